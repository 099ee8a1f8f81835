"""Running operations and recipes, and committing what they make."""
