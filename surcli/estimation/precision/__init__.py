"""Residuals to a weight: graphical lasso, factors, penalty selection."""
