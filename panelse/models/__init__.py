"""Estimates, scores and bread, a file for each model. No model knows any method.

In the docstrings y is the outcome, x or X the regressors, b their coefficients, e the residual and
w or W the weights. η = x'b is the linear index, with any fixed effects and offset.
"""
