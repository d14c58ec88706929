"""Simulation designs and the Monte Carlo runner."""
