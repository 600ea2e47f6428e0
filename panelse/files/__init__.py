"""Any file → a lazy table of the columns in use, each read as what it is used for."""
