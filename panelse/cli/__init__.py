"""Flags in, exit codes out. Nothing here imports polars or NumPy until a command runs."""
