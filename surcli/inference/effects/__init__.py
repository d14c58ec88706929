"""Quantities made of coefficients: combinations, means over units, paths and long runs."""
