"""Points that repeat one another, and tracks that cross."""

import numpy as np
from scipy.spatial import KDTree

from engine.filtering.duplicates import duplicates
from engine.geometry import unit_vectors
from engine.units import MEAN_RADIUS

__all__ = ["crossovers", "duplicates"]


def crossovers(
    lat: np.ndarray, lon: np.ndarray, track: np.ndarray, longest: float
) -> tuple[np.ndarray, np.ndarray]:
    """Find where tracks cross each other or themselves.

    Parameters
    ----------
    lat, lon : arrays (points,)
        Degrees, in order along each track.
    track : array (points,)
        The label of each point's track.
    longest : float
        Metres. Consecutive points that are further apart are not joined. Two segments of one track
        count as crossing only if more than this length of track lies between them.

    Returns
    -------
    first, second : arrays (crossings,)
        The crossing on each of its two segments, as a fractional index into the points.
    """
    points = MEAN_RADIUS * unit_vectors(lat, lon)
    steps = np.linalg.norm(np.diff(points, axis=0), axis=1)
    starts = np.flatnonzero((track[1:] == track[:-1]) & (steps > 0) & (steps <= longest))
    if starts.size < 2:
        return np.empty(0), np.empty(0)
    tree = KDTree((points[starts] + points[starts + 1]) / 2)
    along = np.concatenate([[0], np.cumsum(steps)])
    found = []
    for offset in range(0, starts.size, 5000):
        part = KDTree(tree.data[offset : offset + 5000])
        pairs = part.sparse_distance_matrix(tree, steps[starts].max(), output_type="ndarray")
        i, j = starts[pairs["i"] + offset], starts[pairs["j"]]
        apart = (j > i) & ((track[i] != track[j]) | (along[j] - along[i + 1] > longest))
        i, j = i[apart], j[apart]
        first, second = _crossing_fraction(points, i, j), _crossing_fraction(points, j, i)
        hit = (first >= 0) & (first < 1) & (second >= 0) & (second < 1)
        found.append(np.column_stack([i + first, j + second])[hit])
    crossings = np.unique(np.vstack(found), axis=0)
    return crossings[:, 0], crossings[:, 1]


def _crossing_fraction(points: np.ndarray, own: np.ndarray, other: np.ndarray) -> np.ndarray:
    """How far along each own segment it meets the other's great circle; NaN if parallel."""
    normal = np.cross(points[other], points[other + 1] - points[other])
    step = points[own + 1] - points[own]
    rate = (normal * step).sum(axis=1)
    sine = np.abs(rate) / np.linalg.norm(normal, axis=1) / np.linalg.norm(step, axis=1)
    gap = (normal * (points[other] - points[own])).sum(axis=1)
    return np.divide(gap, rate, out=np.full(len(own), np.nan), where=sine > 0.02)
