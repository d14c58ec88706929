"""From a file to a table whose cells have a meaning."""
