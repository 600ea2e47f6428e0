"""Which column to believe: simulations, and checks on one's own data."""
