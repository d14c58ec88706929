"""The saved fit, and all that serves the fits of earlier releases."""
