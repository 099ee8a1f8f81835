"""Which nodes of a grid lie near stations."""

import math

import numpy as np

from engine.geometry import GridGeometry
from engine.jit import kernel
from engine.units import MEAN_RADIUS


def within_reach(nodes: GridGeometry, lat: np.ndarray, lon: np.ndarray, reach: float) -> np.ndarray:
    """Whether each node has a station within a distance.

    Parameters
    ----------
    nodes
        The grid, which must not go round the Earth.
    lat, lon
        The stations, in degrees.
    reach
        The distance as a chord, in metres.
    """
    east = np.radians(nodes.region.unwrap(lon) - nodes.west)
    changes = np.zeros((nodes.rows, nodes.columns + 1), np.int32)
    steps = math.radians(nodes.lat_step), math.radians(nodes.lon_step)
    _mark(np.radians(nodes.lat), np.radians(lat), east, *steps, reach / MEAN_RADIUS / 2, changes)
    return changes.cumsum(axis=1, dtype=np.int32)[:, :-1] > 0


@kernel()
def _mark(
    rows: np.ndarray,
    lat: np.ndarray,
    east: np.ndarray,
    lat_step: float,
    lon_step: float,
    half_chord: float,
    changes: np.ndarray,
) -> None:
    """In each row, add 1 where a station's circle begins, and take it away where it has ended."""
    angle, columns = 2 * math.asin(min(half_chord, 1.0)), changes.shape[1] - 1
    sines, cosines = np.sin(rows / 2), np.cos(rows / 2)
    for i in range(lat.size):
        first = max(math.ceil((lat[i] - angle - rows[0]) / lat_step), 0)
        last = min(math.floor((lat[i] + angle - rows[0]) / lat_step), rows.size - 1)
        sine, cosine = math.sin(lat[i] / 2), math.cos(lat[i] / 2)
        for row in range(first, last + 1):
            left = half_chord**2 - (sines[row] * cosine - cosines[row] * sine) ** 2
            radii = (1 - 2 * sine**2) * (1 - 2 * sines[row] ** 2)
            side = 2 * math.asin(math.sqrt(min(max(left / radii, 0.0), 1.0)))
            start = max(math.ceil((east[i] - side) / lon_step), 0)
            stop = min(math.floor((east[i] + side) / lon_step) + 1, columns)
            if start < stop:
                changes[row, start] += 1
                changes[row, stop] -= 1
