"""This package turns bytes into a table. It knows file formats, encodings, and where a table starts and ends."""
