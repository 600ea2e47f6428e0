"""Models fitted by maximum likelihood, and Newton's method that they share."""
