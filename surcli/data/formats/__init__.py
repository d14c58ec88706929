"""Bytes to a table: file formats, encodings, and where a table starts and ends in a file."""
