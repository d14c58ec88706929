"""The language of `--restrict`, `--test` and `--combine`."""
