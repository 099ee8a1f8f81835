"""Points that repeat one another, and tracks that cross."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from engine.filtering.duplicates import duplicates
from engine.geometry import unit_vectors
from engine.units import MEAN_RADIUS

__all__ = ["crossovers", "duplicates"]

_AT_A_POINT = 1e-6
"""A crossing this share of a segment beyond its end is at that end."""
_SEGMENTS_IN_A_STRETCH = 4
_PAIRS_AT_ONCE = 200_000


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
    along = np.concatenate([[0], np.cumsum(steps)])
    found = [np.empty((0, 2))]
    for i, j in _segments_nearby(points, starts, steps[starts], longest):
        apart = (j > i) & ((track[i] != track[j]) | (along[j] - along[i + 1] > longest))
        i, j = i[apart], j[apart]
        first, second = _crossing_fraction(points, i, j), _crossing_fraction(points, j, i)
        hit = (np.abs(first - 0.5) < 0.5 + _AT_A_POINT) & (np.abs(second - 0.5) < 0.5 + _AT_A_POINT)
        found.append(np.column_stack([i + first.clip(0, 1), j + second.clip(0, 1)])[hit])
    crossings = np.vstack(found)
    # A crossing at a point is found on the segments both before and after it.
    crossings = crossings[np.unique(crossings.round(4), axis=0, return_index=True)[1]]
    return crossings[:, 0], crossings[:, 1]


def _segments_nearby(
    points: np.ndarray, starts: np.ndarray, lengths: np.ndarray, shortest_loop: float
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Batches of pairs of segments, by their first points, that include all which cross.

    Tracks are cut into stretches of one length, so that a long segment does not widen the search.
    """
    size = _SEGMENTS_IN_A_STRETCH * lengths.mean()
    ends = np.cumsum(lengths)
    opens = np.flatnonzero(np.diff(starts, prepend=-2) > 1)
    begin, end = (ends - lengths)[opens], ends[np.append(opens[1:], len(starts)) - 1]
    counts = np.ceil((end - begin) / size).astype(int)
    run = np.repeat(np.arange(len(opens)), counts)
    low = begin[run] + size * (np.arange(len(run)) - (np.cumsum(counts) - counts)[run])
    high = np.minimum(low + size, end[run])
    limits = opens[run], np.append(opens[1:], len(starts))[run] - 1
    first, middle, last = (
        np.searchsorted(ends, x).clip(*limits) for x in (low, (low + high) / 2, high)
    )
    back = ((ends[middle] - (low + high) / 2) / lengths[middle])[:, None]
    centres = points[starts[middle]] * back + points[starts[middle] + 1] * (1 - back)
    # Chords that cross in plan pass above one another, by up to the sag of the longer.
    reach = 1.01 * size + lengths.max() ** 2 / (8 * MEAN_RADIUS)
    one, other = KDTree(centres, balanced_tree=False).query_pairs(reach, output_type="ndarray").T
    one, other = (np.append(each, np.arange(len(run))) for each in (one, other))
    may_loop = (run[one] != run[other]) | (high[other] - low[one] > shortest_loop)
    one, other, held = one[may_loop], other[may_loop], last - first + 1
    totals = np.cumsum(held[one] * held[other])
    total = totals.max(initial=0)
    for offset in range(0, total, _PAIRS_AT_ONCE):
        number = np.arange(offset, min(offset + _PAIRS_AT_ONCE, total))
        pair = np.searchsorted(totals, number, "right")
        i, j = np.divmod(totals[pair] - 1 - number, held[other[pair]])
        yield starts[first[one[pair]] + i], starts[first[other[pair]] + j]


def _crossing_fraction(points: np.ndarray, own: np.ndarray, other: np.ndarray) -> np.ndarray:
    """How far along each own segment it meets the other's great circle; NaN if parallel."""
    normal = np.cross(points[other], points[other + 1] - points[other])
    step = points[own + 1] - points[own]
    rate = (normal * step).sum(axis=1)
    sine = np.abs(rate) / np.linalg.norm(normal, axis=1) / np.linalg.norm(step, axis=1)
    gap = (normal * (points[other] - points[own])).sum(axis=1)
    return np.divide(gap, rate, out=np.full(len(own), np.nan), where=sine > 0.02)
