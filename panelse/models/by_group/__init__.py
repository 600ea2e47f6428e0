"""Least squares in many groups or rolling windows at once."""
