"""One file per method, and the registry of what each needs and promises."""
