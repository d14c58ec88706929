"""What each command returns: its fields, and the ways to show or save them."""
