"""What the estimators of standard errors have in common: base classes and algebra."""
