"""A table of columns, and what its cells mean as numbers or labels."""
