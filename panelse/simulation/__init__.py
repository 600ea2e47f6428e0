"""Monte Carlo experiments: the designs, the draws, and the table of rejection rates."""
