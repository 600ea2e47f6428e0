"""Estimates, scores and bread. No model knows any method."""
