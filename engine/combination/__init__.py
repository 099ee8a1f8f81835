"""Collocation in space of land, airborne, marine and altimetric gravity, with their biases."""
