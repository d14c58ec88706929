"""A file's own layout to one row per unit and period: stacking, spreading, joins and filters."""
