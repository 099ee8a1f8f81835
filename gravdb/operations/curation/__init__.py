"""Selecting, correcting and tagging observations."""
