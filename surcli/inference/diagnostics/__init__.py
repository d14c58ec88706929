"""Measures of fit, and checks of the assumptions."""
