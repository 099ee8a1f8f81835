"""Smoothing, resampling, sampling and arithmetic of grids."""
