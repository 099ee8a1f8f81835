"""From scattered points to grids."""
