"""Terms whose scores the model forces to sum to about zero within clusters. Start at `check.py`."""
