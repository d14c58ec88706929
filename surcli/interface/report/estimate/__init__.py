"""What an estimate shows."""
