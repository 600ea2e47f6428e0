"""A result → tables, data and plots, in every format. No statistics."""
