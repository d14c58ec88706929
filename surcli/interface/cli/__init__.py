"""The command line is built from the declared options, and each command calls its public function."""
