"""Terrain effects, alone and on top of a global model."""
