"""A file for each format. None knows what a table is about."""
