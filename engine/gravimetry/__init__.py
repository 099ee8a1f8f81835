"""Relative gravimetry: the Earth tide and network adjustment."""
