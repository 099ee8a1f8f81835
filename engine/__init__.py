"""Numerics of physical geodesy: arrays in, arrays out, SI units with angles in degrees."""
