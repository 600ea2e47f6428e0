"""Readers for the formats that store typed columns, and for workbooks."""
