"""This package stacks, spreads, joins and filters a file until it has one row per unit and period."""
