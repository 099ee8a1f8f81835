"""Means of samples that lie closer together than their height or their filter can resolve."""

from dataclasses import dataclass, fields, replace

import numpy as np

from engine.combination.observations import Observations
from engine.combination.tracks import Tracks
from engine.geometry import METRES_PER_DEGREE

_SHORTEST, _LONGEST = 1000.0, 4000.0
"""The metres of a line that are averaged."""
_CELL = 1 / 30
"""The side in degrees of the cells in which remote samples without a line are averaged."""
_MEDIAN_OF_SQUARES = 0.455
"""Of a normal variable with a variance of one."""


@dataclass(frozen=True, eq=False)
class Segments:
    """Observations, with the samples along lines replaced by their means over short segments.

    Remote samples that have no line are averaged in cells. The others stay as they are.

    Attributes
    ----------
    means : Observations
        Their `sigma` is still that of one sample.
    member_of : integer array (samples,)
        The mean that each sample went into.
    counts : integer array (means,)
        The samples in each mean.
    length : array (means,)
        The usual distance in metres from one mean of a line or of cells to the next.
    along : array (means,)
        The distance in metres from the middle of the line.
    heading : array (means, 3)
        The line's direction as a Cartesian unit vector, or zeros.
    scatter : array (means,)
        The variance of the noise from one sample to the next.
    """

    means: Observations
    member_of: np.ndarray
    counts: np.ndarray
    length: np.ndarray
    along: np.ndarray
    heading: np.ndarray
    scatter: np.ndarray

    @classmethod
    def of(cls, samples: Observations) -> "Segments":
        """Average the `samples`."""
        count = len(samples)
        if not samples.on_track.any():
            zeros, nowhere = np.broadcast_to(0.0, count), np.broadcast_to(0.0, (count, 3))
            ones = np.broadcast_to(1, count)
            return cls(samples, np.arange(count), ones, zeros, zeros, nowhere, zeros)
        points, tracks = samples.points, Tracks.of(samples.points, samples.line)
        first, (along, scatter) = _first_in_cells(samples), np.zeros((2, count))
        heading, length = np.zeros((count, 3)), np.full(count, _CELL * METRES_PER_DEGREE)
        for part in tracks.runs:
            own, distance = tracks.order[part], tracks.along[part]
            aloft = np.median(samples.height[own]) * samples.remote[own[0]]
            wanted = np.clip(max(0.7 * aloft, 1.5 * samples.smoothing[own[0]]), _SHORTEST, _LONGEST)
            wanted = 250 * np.round(wanted / 250)
            number = distance // wanted
            first[own] = own[np.searchsorted(number, number)]
            along[own], length[own] = distance - distance[-1] / 2, wanted
            if len(own) > 2:
                length[own] = max(wanted, np.median(np.diff(distance)))
                heading[own] = np.gradient(points[own], axis=0)
                bends = np.diff(samples.values[own], 2)
                scatter[own] = np.median(bends**2) / (6 * _MEDIAN_OF_SQUARES)
        leaders, member_of, counts = np.unique(first, return_inverse=True, return_counts=True)

        def mean(values: np.ndarray) -> np.ndarray:
            return np.bincount(member_of, values) / counts

        x, y, z = map(mean, points.T)
        averaged = {
            "lat": np.degrees(np.arctan2(z, np.hypot(x, y))),
            "lon": np.degrees(np.arctan2(y, x)),
            "sigma": np.sqrt(mean(samples.sigma**2)),
            **{name: mean(getattr(samples, name)) for name in ("height", "values", "coastal")},
        }
        direction = heading[leaders]
        direction /= np.maximum(np.linalg.norm(direction, axis=1, keepdims=True), 1e-9)
        means = replace(samples[leaders], **averaged)
        scatter = np.where(
            means.line < 0, (mean(samples.values**2) - means.values**2), mean(scatter)
        )
        return cls(means, member_of, counts, length[leaders], mean(along), direction, scatter)

    def plus(self, change: np.ndarray) -> "Segments":
        """The same, as if each sample had been greater by its entry in `change`."""
        values = self.means.values + np.bincount(self.member_of, change) / self.counts
        return replace(self, means=replace(self.means, values=values))

    def subset(self, which: np.ndarray) -> "Segments":
        """The means with the indices `which`, each as its own only sample."""
        rest = [getattr(self, each.name)[which] for each in fields(self)[2:]]
        return Segments(self.means[which], np.arange(len(which)), *rest)


def _first_in_cells(samples: Observations) -> np.ndarray:
    """For each remote sample without a line, the first in its cell. The others are their own."""
    first, own = np.arange(len(samples)), np.flatnonzero(samples.remote & (samples.line < 0))
    row = np.floor(samples.lat[own] / _CELL + 0.25)  # A grid's nodes must not lie on the edges.
    width = _CELL / 2 * np.round(2 / np.maximum(np.cos(np.radians(row * _CELL)), 0.02))
    column = np.floor((samples.lon[own] + _CELL / 4) % 360 / width)
    key = (samples.survey[own] * 2**14 + row + 2**13) * 2**14 + column
    _, leaders, member_of = np.unique(key, return_index=True, return_inverse=True)
    first[own] = own[leaders[member_of]]
    return first
