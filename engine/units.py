"""Physical constants, and the field's customary units in SI."""

import math

MGAL = 1e-5
"""One milligal in m/s²."""
ARCSECOND = math.pi / 648_000
"""One second of arc in radians."""
GRAVITATIONAL_CONSTANT = 6.6743e-11
"""m³/(kg·s²), CODATA 2018."""
MEAN_RADIUS = 6_371_000.0
"""The Earth's mean radius in metres."""
CRUST_DENSITY = 2670.0
"""The conventional density of the topography in kg/m³."""
SEA_WATER_DENSITY = 1030.0
"""kg/m³."""
