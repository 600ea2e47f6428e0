"""--save: the rows of the input, with what a model says of each."""
