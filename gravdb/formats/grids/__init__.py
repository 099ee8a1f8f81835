"""Reading grid files."""
