"""Samples along flight lines and ships' tracks: their order, and their filter."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

_FILTERS = 250.0 * 2 ** np.arange(0, 5.1, 0.25)
"""The σ in metres of the filters that are tried."""
_MOST_SAMPLES = 50_000
_ROUGHNESS_SCALE = 5000.0
"""The σ in metres of the filter that parts the short waves along a line from the long ones."""
_CLEAR_GAIN = 0.9
"""A filter is believed if it leaves at most this share of the short waves' power."""


@dataclass(frozen=True, eq=False)
class Tracks:
    """Samples in the order of their tracks.

    Attributes
    ----------
    order : integer array (samples on tracks,)
        Their indices, track by track.
    track : integer array (samples on tracks,)
        The track of each, in that order.
    along : array (samples on tracks,)
        The distance in metres from the track's first sample.
    """

    order: np.ndarray
    track: np.ndarray
    along: np.ndarray

    @classmethod
    def of(cls, points: np.ndarray, track: np.ndarray) -> "Tracks":
        """Put samples in order. `points` are Cartesian, and `track` is −1 for those on none.

        A track keeps the order of its rows, unless going from one end to the other is shorter.
        """
        order = np.flatnonzero(track >= 0)
        order = order[np.argsort(track[order], kind="stable")]
        along = np.empty(len(order))
        for part in _runs(track[order]):
            own = points[order[part]]
            end = own[np.linalg.norm(own - own[0], axis=1).argmax()]
            from_end = np.argsort(-np.linalg.norm(own - end, axis=1), kind="stable")
            along[part], other = _path(own), _path(own[from_end])
            if other[-1] < 0.9 * along[part][-1]:
                order[part], along[part] = order[part][from_end], other
        return cls(order, track[order], along)

    @property
    def runs(self) -> list[slice]:
        """Where each track lies in the arrays."""
        return _runs(self.track)

    def filtered(self, values: np.ndarray, smoothing: np.ndarray) -> np.ndarray:
        """`values` after a Gaussian filter along each track, whose σ in metres is `smoothing`.

        Both arrays have an entry for every sample, on a track or not.
        """
        result = values.copy()
        for part in self.runs:
            own = self.order[part]
            result[own] = _gaussian(self.along[part], values[own], smoothing[own[0]])
        return result

    def likely_filter(self, observed: np.ndarray, modelled: np.ndarray) -> float:
        """The σ in metres of the filter that makes `modelled` most like `observed`, or else zero.

        Both have an entry for every sample. Only short waves are compared, so it takes rough
        terrain in `modelled` for a filter to show.
        """
        parts, power = self.runs, np.zeros(1 + _FILTERS.size)
        for part in parts[:: len(self.order) // _MOST_SAMPLES + 1]:
            own, along = self.order[part], self.along[part]
            inner = np.minimum(along, along[-1] - along) > 2 * _ROUGHNESS_SCALE
            for index, width in enumerate([0.0, *_FILTERS]):
                left = observed[own] - _gaussian(along, modelled[own], width)
                power[index] += np.sum(
                    (left - _gaussian(along, left, _ROUGHNESS_SCALE))[inner] ** 2
                )
        if power.min() >= _CLEAR_GAIN * power[0]:
            return 0.0
        return float(_FILTERS[power.argmin() - 1])


def _runs(track: np.ndarray) -> list[slice]:
    starts = np.flatnonzero(np.diff(track, prepend=-1)).tolist()
    return [slice(a, b) for a, b in zip(starts, [*starts[1:], len(track)], strict=False)]


def _path(points: np.ndarray) -> np.ndarray:
    return np.append(0.0, np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1)))


def _gaussian(along: np.ndarray, values: np.ndarray, width: float) -> np.ndarray:
    """A straight line through the samples round each one, with weights that fall with distance.

    In the middle of a track that is their weighted mean. At its ends it keeps a slope.
    """
    if not width:
        return values
    # Samples are shared between the two nearest of evenly spaced knots, and long gaps are closed.
    step = width / 8
    place = np.append(0.0, np.cumsum(np.minimum(np.diff(along), 8 * width))) / step
    knot, size = place.astype(int), int(place[-1]) + 2
    share = place - knot

    def smoothed(given: np.ndarray) -> np.ndarray:
        knots = np.bincount(knot, given * (1 - share), size)
        knots += np.bincount(knot + 1, given * share, size)
        return np.interp(place, np.arange(size), gaussian_filter1d(knots, 8, mode="constant"))

    weight = smoothed(np.ones(len(values)))
    centre, mean = smoothed(place) / weight, smoothed(values) / weight
    spread = smoothed(place**2) / weight - centre**2
    slope = (smoothed(place * values) / weight - centre * mean) / (spread + 0.1)
    return mean + slope * (place - centre)
