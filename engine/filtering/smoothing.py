"""Smoothing a grid over true distances."""

import numpy as np
from scipy.signal import fftconvolve

from engine.geometry import METRES_PER_DEGREE, GridGeometry


def gaussian(geometry: GridGeometry, values: np.ndarray, sigma: float) -> np.ndarray:
    """A Gaussian filter with the standard deviation `sigma` in metres.

    Unknown values and the outside of the grid have no weight, so edges are not drawn to zero.
    """
    known = np.isfinite(values)
    layers = np.stack([np.where(known, values, 0.0), known.astype(float)])
    along = geometry.lon_step * METRES_PER_DEGREE * np.cos(np.radians(geometry.lat))
    for row, step in enumerate(np.maximum(along, 1e-3)):
        bell = _bell(sigma / step, geometry.columns)
        layers[:, row] = fftconvolve(layers[:, row], bell[None, :], mode="same", axes=1)
    bell = _bell(sigma / (geometry.lat_step * METRES_PER_DEGREE), geometry.rows)
    total, weight = fftconvolve(layers, bell[None, :, None], mode="same", axes=1)
    return np.divide(total, weight, out=np.full(values.shape, np.nan), where=weight > 1e-6)


def _bell(sigma: float, count: int) -> np.ndarray:
    reach = min(int(np.ceil(4 * sigma)), count)
    weights = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
    return weights / weights.sum()
