"""What the default adds to a covariance for everything that it estimated."""
