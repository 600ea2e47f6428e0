"""What is computed from a fitted model: tests, marginal effects, first stages and summaries."""
