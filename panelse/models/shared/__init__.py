"""What the models have in common, and what is done with a fitted one."""
