"""The release, and the version of the JSON that it writes."""

__version__ = "0.3.0"
SCHEMA_VERSION = 1
