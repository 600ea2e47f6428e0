"""Sums over rows and groups, a batch at a time. The engine knows no statistics."""
