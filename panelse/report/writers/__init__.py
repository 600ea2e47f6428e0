"""A writer for each output format. Writers see only grids and records, and no statistics."""
