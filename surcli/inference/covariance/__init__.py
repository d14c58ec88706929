"""Covariances other than the classical one: sandwiches, the bootstrap and the exact theory."""
