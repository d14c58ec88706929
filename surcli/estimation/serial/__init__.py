"""Serial correlation: the process, its filter, the test for it, its estimation, and forecasts."""
