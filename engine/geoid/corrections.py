"""The parts of the additive corrections that need no global model. Arrays are in SI units."""

import math

import numpy as np

from engine.geoid.area import Area, gradient_radius
from engine.geoid.convolution import CapKernel, chord, integrate
from engine.units import GRAVITATIONAL_CONSTANT, MEAN_RADIUS, MGAL

_AIR_ATTRACTION = 0.874 * MGAL
"""The attraction of the whole atmosphere, were it inside the Earth (Moritz 1980)."""
_AIR_SCALE_HEIGHT = _AIR_ATTRACTION / (4 * math.pi * GRAVITATIONAL_CONSTANT * 1.23)
"""8.5 km: the height of an exponential atmosphere of that mass and 1.23 kg/m³ at sea level."""


def vertical_gradient(area: Area, gravity: np.ndarray) -> np.ndarray:
    """∂g/∂r on the window, for anomalies or disturbances with their long wavelengths removed.

    ∂g/∂r = 1/(2πr) ∬ (g − g_P)/t³ dσ − 2g_P/r with the chord t (Heiskanen and Moritz 1967,
    eq. 2-217). Beyond half a degree g is taken to average zero. The outermost nodes get zero.
    """
    radius = gradient_radius(area.target)
    cap = CapKernel(radius, np.ones(2), 3, -1.5 - 1 / chord(radius))
    inner = slice(1, area.window.rows - 1), slice(1, area.window.columns - 1)
    gradient = np.pad(integrate(cap, area.lattice, [gravity], inner, "Gravity gradient")[0], 1)
    return gradient / area.ellipsoid.geocentric(area.window.lat[:, None])[1]


def continuation_to_sea_level(
    anomaly: np.ndarray, gradient: np.ndarray, height: np.ndarray, gamma: np.ndarray
) -> np.ndarray:
    """What the height anomaly gains when it is continued harmonically down to sea level.

    Δg·H/γ − ∂Δg/∂r·H²/(2γ), from ∂ζ/∂h = −Δg/γ (Ågren 2004).
    """
    return (anomaly - gradient * height / 2) * height / gamma


def topographic_bias(
    height: np.ndarray, density: np.ndarray | float, gamma: np.ndarray
) -> np.ndarray:
    """The true geoid less the harmonically continued one: −2πGρ/γ·(H² + 2H³/3R) (Sjöberg 2007)."""
    height = np.maximum(height, 0)
    factor = 2 * math.pi * GRAVITATIONAL_CONSTANT * density / gamma
    return -factor * height**2 * (1 + 2 * height / (3 * MEAN_RADIUS))


def air_attraction(height: np.ndarray) -> np.ndarray:
    """The attraction that normal gravity and global models count for the air above `height`."""
    return _AIR_ATTRACTION * np.exp(-height / _AIR_SCALE_HEIGHT)


def air_indirect_effect(height: np.ndarray, gamma: np.ndarray) -> np.ndarray:
    """The change in geoid height from putting the air above `height` back: −8 mm at sea level."""
    return -air_attraction(height) * _AIR_SCALE_HEIGHT / gamma
