"""Measures how the scores of a model are correlated, and advises which standard error to report."""
