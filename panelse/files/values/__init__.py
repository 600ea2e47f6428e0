"""Turns the stored values of a column into numbers, dates or ids."""
