"""The estimation sample: which rows a regression uses, and its design matrix."""
