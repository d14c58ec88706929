"""This package turns a file into a table whose cells have a meaning."""
