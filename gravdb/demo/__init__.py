"""A synthetic country to try gravdb on."""
