"""A grid's values at other places."""

import numpy as np
from numpy.typing import ArrayLike

from engine.geometry import GridGeometry

_ROUNDING = 1e-7


def sample(
    geometry: GridGeometry, values: np.ndarray, lat: ArrayLike, lon: ArrayLike
) -> np.ndarray:
    """Bilinear values at points: level in the outer half cells, and NaN beyond them.

    A point is NaN if a node that has weight in it is.
    """
    row = (np.asarray(lat, dtype=float) - geometry.south) / geometry.lat_step
    column = (geometry.region.unwrap(lon) - geometry.west) / geometry.lon_step
    south, north, up = _bracket(row, geometry.rows, None)
    west, east, right = _bracket(column, geometry.columns, geometry.period)
    lower = values[south, west] * (1 - right) + values[south, east] * right
    upper = values[north, west] * (1 - right) + values[north, east] * right
    return lower * (1 - up) + upper * up


def resample(geometry: GridGeometry, values: np.ndarray, target: GridGeometry) -> np.ndarray:
    """Values on another grid: bilinear, after averaging over its cells where they are larger."""
    from scipy.ndimage import convolve1d

    ratios = target.lat_step / geometry.lat_step, target.lon_step / geometry.lon_step
    for axis, ratio in enumerate(ratios):
        if ratio > 1 + 1e-6:
            reach = int(np.ceil(ratio / 2 - 0.5 - _ROUNDING))
            weights = np.clip(ratio / 2 + 0.5 - np.abs(np.arange(-reach, reach + 1)), 0, 1)
            values = convolve1d(values, weights / weights.sum(), axis=axis, mode="nearest")
    return sample(geometry, values, target.lat[:, None], target.lon[None, :])


def _bracket(
    position: np.ndarray, count: int, period: int | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The nodes on each side of a position, and the second one's weight (NaN outside)."""
    inside = np.abs(position - (count - 1) / 2) <= (np.inf if period else count / 2 + 1e-3)
    position = np.where(inside, position, 0.0)
    if not period:
        position = np.clip(position, 0, count - 1)
    nearest = np.round(position)
    position = np.where(np.abs(position - nearest) < _ROUNDING, nearest, position)
    before, after = np.floor(position).astype(int), np.ceil(position).astype(int)
    weight = np.where(inside, position - before, np.nan)
    return before % (period or count), after % (period or count), weight
