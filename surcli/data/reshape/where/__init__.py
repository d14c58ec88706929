"""This package holds the language of `--where`."""
