"""A table and a specification to the stacked system of arrays."""
