"""Data steps, which lead from raw downloads to a panel."""
