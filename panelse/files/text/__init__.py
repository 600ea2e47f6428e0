"""Delimited text: its separator, header, rows and footer. Sheets follow the same rules."""
