"""The vertical gradient of gridded gravity, for continuing airborne data downward."""

import numpy as np
from scipy import fft

from engine.geometry import METRES_PER_DEGREE, GridGeometry


def planar_gradient(geometry: GridGeometry, values: np.ndarray) -> np.ndarray:
    """The vertical gradient of a harmonic field, in the planar approximation.

    Each wave is multiplied by −|k|. The grid is mirrored at its edges.

    Parameters
    ----------
    geometry : GridGeometry
        The grid's nodes.
    values : array (rows, columns)
        The field on a level surface, in any unit and without NaN.

    Returns
    -------
    array (rows, columns)
        The change of `values` per metre upward.
    """
    north = geometry.lat_step * METRES_PER_DEGREE
    east = geometry.lon_step * METRES_PER_DEGREE * np.cos(np.radians(geometry.lat.mean()))
    rows, columns = (np.pi * np.arange(count) / count for count in geometry.shape)
    return -fft.idctn(fft.dctn(values) * np.hypot(rows[:, None] / north, columns / east))
