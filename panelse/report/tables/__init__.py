"""Results laid out as a `Grid`, which knows no format."""
