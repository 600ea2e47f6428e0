"""From a fitted model to its results under each method."""
