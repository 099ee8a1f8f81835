"""Means of samples that lie closer together than their height or their filter can resolve."""

from dataclasses import dataclass, fields, replace

import numpy as np

from engine.combination.observations import Observations
from engine.combination.tracks import Tracks
from engine.geometry import METRES_PER_DEGREE

USUAL_RESOLUTION = 1000.0
"""The metres along a line that are averaged even on the ground."""
_LONGEST = 4000.0
_ALTIMETRY_CELL = 1 / 30
"""In degrees."""
_FEWEST_MEANS = 50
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
    def of(cls, samples: Observations, resolution: float = USUAL_RESOLUTION) -> "Segments":
        """Average the `samples` over at least `resolution` metres, unless that leaves too few."""
        if not samples.on_track.any():
            count = len(samples)
            zeros, nowhere = np.broadcast_to(0.0, count), np.broadcast_to(0.0, (count, 3))
            ones = np.broadcast_to(1, count)
            return cls(samples, np.arange(count), ones, zeros, zeros, nowhere, zeros)
        found, scale = cls._averaged(samples, resolution, 1.0), 1.0
        while len(found.means) < min(_FEWEST_MEANS, len(samples)) and scale > 1e-4:
            scale /= 4
            found = cls._averaged(samples, resolution, scale)
        return found

    @classmethod
    def _averaged(cls, samples: Observations, resolution: float, scale: float) -> "Segments":
        count, points = len(samples), samples.points
        tracks, cell = Tracks.of(points, samples.line), scale * _cells(samples, resolution)
        first, (along, scatter) = _first_in_cells(samples, cell), np.zeros((2, count))
        heading, length = np.zeros((count, 3)), cell * METRES_PER_DEGREE
        for part in tracks.runs:
            own, distance = tracks.order[part], tracks.along[part]
            aloft = np.median(samples.height[own]) * samples.remote[own[0]]
            wanted = scale * _length(aloft, samples.smoothing[own[0]], resolution)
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


def _length(height: float, smoothing: float, resolution: float) -> float:
    """The metres that are averaged, in steps so coarse that an edit seldom changes them."""
    wanted = min(max(0.7 * height, 1.5 * smoothing, resolution), _LONGEST)
    return float(1000 * 2 ** (np.round(4 * np.log2(wanted / 1000)) / 4))


def _cells(samples: Observations, resolution: float) -> np.ndarray:
    """The side in degrees of each sample's cell. Flights have smaller ones the lower they are."""
    cell = np.full(len(samples), _ALTIMETRY_CELL)
    flown = samples.remote & (samples.line < 0) & (samples.height > 0)
    for survey in np.unique(samples.survey[flown]):
        own = flown & (samples.survey == survey)
        height = float(np.median(samples.height[own]))
        cell[own] = _length(height, 0.0, resolution) / METRES_PER_DEGREE
    return cell


def _first_in_cells(samples: Observations, cell: np.ndarray) -> np.ndarray:
    """For each remote sample without a line, the first in its cell. The others are their own."""
    first, own = np.arange(len(samples)), np.flatnonzero(samples.remote & (samples.line < 0))
    cell = cell[own]
    row = np.floor(samples.lat[own] / cell + 0.25)  # A grid's nodes must not lie on the edges.
    width = cell / 2 * np.round(2 / np.maximum(np.cos(np.radians(row * cell)), 0.02))
    column = np.floor((samples.lon[own] + cell / 4) % 360 / width)
    key = samples.survey[own] * 2.0**32 + row + 1j * column
    _, leaders, member_of = np.unique(key, return_index=True, return_inverse=True)
    first[own] = own[leaders[member_of]]
    return first
