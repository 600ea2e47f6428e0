"""Entity and time, calendar periods, and the estimation sample."""
