"""What rough terrain is likely to cost a geoid. The factors come from closed loops in mountains."""

import numpy as np

from engine.filtering.smoothing import gaussian
from engine.geoid.area import Area
from engine.geoid.corrections import topographic_bias
from engine.reduction.anomalies import plate
from engine.units import CRUST_DENSITY

_RELIEF_WIDTH = 10_000.0
"""The σ in metres of the filter that relief is measured from."""
_GRID_ROUTE_FACTOR = 3.5
_UNRESOLVED_FACTOR = 0.1
_VALLEY_WIDTH = 450.0
"""In metres. Cells that are wider lose whole valleys, which the bends between them do not show."""
_MISFIT_FACTOR = 0.02
"""A station's squared misfit to a DEM of cell means, over the squared bend of that DEM."""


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


def unresolved_correction(
    unresolved_relief: np.ndarray, cell_size: float, density: float
) -> np.ndarray:
    """The likely terrain correction in m/s² of relief that is too fine for a DEM.

    Parameters
    ----------
    unresolved_relief
        The last of `ground_means`, in metres.
    cell_size
        The side of the DEM's cells, in metres.
    density
        Of the rock, in kg/m³.
    """
    lost_valleys = max(cell_size / _VALLEY_WIDTH, 1.0) ** 0.8
    return plate(_UNRESOLVED_FACTOR * lost_valleys * unresolved_relief, density)


def confirmed_share(unresolved_relief: np.ndarray, misfit: np.ndarray, cell_size: float) -> float:
    """How much of that relief the stations confirm, from 0 to 1: none if they lie on the DEM.

    Parameters
    ----------
    unresolved_relief, misfit
        At each station: as for `unresolved_correction`, and its height above the DEM, in metres.
    cell_size
        The side of the DEM's cells, in metres.
    """
    expected = _MISFIT_FACTOR * cell_size * unresolved_relief.sum()
    return min(float(np.sum(misfit**2) / expected), 1.0) if expected else 1.0
