"""This package holds a table of columns, and what its cells mean as numbers or labels."""
