"""Text → tree → polars expressions. A formula is parsed, never evaluated as Python."""
