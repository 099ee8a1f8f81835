"""Spherical harmonics: synthesis, functionals of the gravity field, analysis and cap models."""
