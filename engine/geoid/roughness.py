"""What rough terrain is likely to cost a geoid. The factors come from closed loops in mountains."""

import numpy as np

from engine.filtering.smoothing import gaussian
from engine.geoid.area import Area
from engine.geoid.corrections import topographic_bias
from engine.reduction.anomalies import plate
from engine.units import CRUST_DENSITY

_RELIEF_WIDTH = 10_000.0
"""The σ in metres of the filter that relief is measured from."""
_GRID_ROUTE_FACTOR = 2.0
_UNRESOLVED_FACTOR = 0.1


def grid_route_error(area: Area, height: np.ndarray) -> float:
    """The likely RMS error in metres of a geoid from gravity on the cells' mean heights.

    That route is of first order in the relief, so its error grows as 2πGρ·relief²/γ.

    Parameters
    ----------
    area
        The error is averaged over its target.
    height
        The cells' mean heights in metres, on the window.
    """
    relief = (height - gaussian(area.window, height, _RELIEF_WIDTH))[area.inside]
    squares = -topographic_bias(np.abs(relief), CRUST_DENSITY, area.normal_gravity())
    return _GRID_ROUTE_FACTOR * float(squares.mean())


def unresolved_correction(unresolved_relief: np.ndarray, density: float) -> np.ndarray:
    """The likely terrain correction in m/s² of relief that is too fine for a DEM.

    Parameters
    ----------
    unresolved_relief
        Means of `Ground.unresolved_relief`, in metres.
    density
        Of the rock, in kg/m³.
    """
    return plate(_UNRESOLVED_FACTOR * unresolved_relief, density)
