"""A whole regression, from its sample to its results. Start reading at `run.py`."""
