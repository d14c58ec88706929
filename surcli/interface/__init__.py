"""What users touch: the command line, the Python functions, their results, and how those are shown."""
