"""The command line: one file per command, shared options defined once."""
