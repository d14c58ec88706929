"""Tests whose distribution needs more than a table of chi-squared or F."""
