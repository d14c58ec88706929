"""This package finds what a file's layout seems to be, and the options that would fit it."""
