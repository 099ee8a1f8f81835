"""From scattered gravity to a grid: thinning, filling in, interpolation and its scores."""
