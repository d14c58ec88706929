"""Results for people: what each command shows, and how that becomes text or a picture."""
