"""What a user can ask for. Nothing here imports a numerical library, so the command line starts quickly."""
