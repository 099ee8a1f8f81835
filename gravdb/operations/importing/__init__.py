"""Importing observations, points, control points and grids."""
