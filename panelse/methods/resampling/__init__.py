"""The jackknives and the bootstraps."""
