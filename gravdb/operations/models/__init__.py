"""Harmonic models: their import, their tools and their evaluation."""
