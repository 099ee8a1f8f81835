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
    """The vertical gradient of gravity, by a surface integral.

    ∂g/∂r = 1/(2πr) ∬ (g − g_P)/t³ dσ − 2g_P/r with the chord t (Heiskanen and Moritz 1967,
    eq. 2-217). Beyond half a degree g is taken to average zero. The outermost nodes get zero.

    Parameters
    ----------
    area : Area
        The target and its window.
    gravity : array of the window's shape
        Anomalies or disturbances in m/s², with their long wavelengths removed.

    Returns
    -------
    array of the window's shape
        ∂g/∂r in 1/s².
    """
    cap, inner = gradient_kernel(area)
    gradient = np.pad(integrate(cap, area.lattice, [gravity], inner, "Gravity gradient")[0], 1)
    return gradient / area.ellipsoid.geocentric(area.window.lat[:, None])[1]


def gradient_kernel(area: Area) -> tuple[CapKernel, tuple[slice, slice]]:
    """The kernel of `vertical_gradient`, and the nodes of the window of `area` that get a value."""
    radius = gradient_radius(area.target)
    inner = slice(1, area.window.rows - 1), slice(1, area.window.columns - 1)
    return CapKernel(radius, np.ones(2), 3, -1.5 - 1 / chord(radius)), inner


def continuation_to_sea_level(
    anomaly: np.ndarray, gradient: np.ndarray, height: np.ndarray, gamma: np.ndarray
) -> np.ndarray:
    """The change in the height anomaly when it is continued harmonically down to sea level.

    Δg·H/γ − ∂Δg/∂r·H²/(2γ), from ∂ζ/∂h = −Δg/γ (Ågren 2004).

    Parameters
    ----------
    anomaly : array
        Δg at the surface, in m/s².
    gradient : array
        ∂Δg/∂r in 1/s².
    height : array
        H in metres.
    gamma : array
        Normal gravity in m/s².

    Returns
    -------
    array
        Metres, with the broadcast shape.
    """
    return (anomaly - gradient * height / 2) * height / gamma


def topographic_bias(
    height: np.ndarray, density: np.ndarray | float, gamma: np.ndarray
) -> np.ndarray:
    """The true geoid minus the harmonically continued one: −2πGρ/γ·(H² + 2H³/3R) (Sjöberg 2007).

    Parameters
    ----------
    height : array
        H in metres. Negative heights give zero.
    density : float or array
        ρ in kg/m³.
    gamma : array
        Normal gravity in m/s².

    Returns
    -------
    array
        Metres, with the broadcast shape.
    """
    height = np.maximum(height, 0)
    factor = 2 * math.pi * GRAVITATIONAL_CONSTANT * density / gamma
    return -factor * height**2 * (1 + 2 * height / (3 * MEAN_RADIUS))


def air_attraction(height: np.ndarray) -> np.ndarray:
    """The attraction in m/s² of the air above `height` metres, if it lay inside the Earth.

    Normal gravity and global models include it, but a gravimeter at that height does not feel it.
    """
    return _AIR_ATTRACTION * np.exp(-height / _AIR_SCALE_HEIGHT)


def air_indirect_effect(height: np.ndarray, gamma: np.ndarray) -> np.ndarray:
    """The change in geoid height in metres from restoring the air: −8 mm at sea level.

    `height` is that of the ground in metres, and `gamma` is normal gravity in m/s².
    """
    return -air_attraction(height) * _AIR_SCALE_HEIGHT / gamma
