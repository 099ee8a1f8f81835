"""The residual terrain's effects on a grid, to second order in the heights (Forsberg 1984)."""

import math
from dataclasses import dataclass

import numpy as np

from engine.filtering.smoothing import gaussian
from engine.geoid.area import Area
from engine.geoid.corrections import vertical_gradient
from engine.geoid.modification import Modification
from engine.units import GRAVITATIONAL_CONSTANT, MEAN_RADIUS


@dataclass(frozen=True)
class ResidualTerrain:
    """The effects of the residual terrain.

    Attributes
    ----------
    gravity : array of the window's shape
        At the surface, in m/s².
    height_anomaly : array of the target's shape
        Metres.
    """

    gravity: np.ndarray
    height_anomaly: np.ndarray


def residual_terrain(
    area: Area, modification: Modification, height: np.ndarray, density: float
) -> ResidualTerrain:
    """The effects of the masses between the terrain H and a surface H₀ as smooth as the model.

    With d = H − H₀ and L the operator of the vertical gradient, gravity is the plate less the
    terrain correction, 2πGρ·d − πGρ·(L[H² − H₀²] − 2H·L[d]). The potential is that of the
    condensed layer, less πGρ·d². The layer goes through the modified kernel, which keeps out the
    long wavelengths that the model has already.

    Parameters
    ----------
    area : Area
        The target and its window.
    modification : Modification
        The kernel, and the model's degree.
    height : array of the window's shape
        H in metres.
    density : float
        ρ in kg/m³.
    """
    width = 1.18 * MEAN_RADIUS / modification.model_degree

    def rough(values: np.ndarray) -> np.ndarray:
        return values - gaussian(area.window, values, width)

    relief = rough(rough(height))
    squares = rough(height**2 - (height - relief) ** 2)
    factor = math.pi * GRAVITATIONAL_CONSTANT * density
    correction = vertical_gradient(area, squares) - 2 * height * vertical_gradient(area, relief)
    layer = area.near_zone(modification, [2 * factor * relief])[0]
    return ResidualTerrain(
        factor * (2 * relief - correction),
        layer - factor * relief[area.inside] ** 2 / area.normal_gravity(),
    )
