"""Absorbed effects: solving for them, counting them, and finding the rows that they separate."""
