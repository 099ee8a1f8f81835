"""Filters for points and grids."""
