"""The study file: a paper's tables as TOML. It is data, and nothing in it is run as code."""
