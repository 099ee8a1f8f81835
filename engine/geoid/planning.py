"""Where new gravity stations lower a geoid's error most.

The error of the gravity grid is a random field with a known variance and correlation length at
each node. A station there makes it known, to within its noise, which lowers the variance round it
and what its neighbours would add. The best node is taken, one station after another.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from engine.errors import InputError
from engine.geoid.error_terms import markov_correlation
from engine.geometry import METRES_PER_DEGREE, GridGeometry
from engine.runtime import track

_REACH = 5.0
"""In correlation lengths: how far a station is felt."""
_GROWTH = 1.5
"""The geoid's error is worked out anew whenever the stations have grown by this factor."""

Patch = tuple[slice, slice]


@dataclass(frozen=True)
class Outlook:
    """A geoid's error over the target, with some new stations.

    Attributes
    ----------
    mean_square : float
        Of the geoid's standard error, in m².
    effect : array of the window's shape
        As `uncertainty.station_effect` gives it, summed over the sources.
    """

    mean_square: float
    effect: np.ndarray


class GravityErrors:
    """The errors of a gravity grid, as stations are added to it.

    Parameters
    ----------
    nodes : GridGeometry
        The window.
    sigma : array of its shape
        The standard errors in m/s².
    half_length : array of its shape
        The distance in metres at which they correlate by a half.
    noise : float
        The standard error of a new station, in m/s².

    Attributes
    ----------
    variance : array of the window's shape
        What is left, in (m/s²)².
    stations : list of (row, column)
        The nodes that have a new station.
    """

    def __init__(
        self, nodes: GridGeometry, sigma: np.ndarray, half_length: np.ndarray, noise: float
    ) -> None:
        self.nodes, self.sigma, self.half_length, self.noise = nodes, sigma, half_length, noise
        self.variance = sigma**2
        self.stations: list[tuple[int, int]] = []
        self._explained: list[tuple[Patch, np.ndarray]] = []

    def observe(self, row: int, column: int) -> tuple[Patch, np.ndarray]:
        """Add a station at the node in `row` and `column`.

        The result is the patch of nodes that it reaches, and its weight in their prediction.
        """
        patch, covariance = self._prior(row, column)
        for other, values in self._explained:
            down, across = row - other[0].start, column - other[1].start
            if 0 <= down < values.shape[0] and 0 <= across < values.shape[1]:
                here, there = _overlap(patch, other)
                covariance[here] -= values[down, across] * values[there]
        total = self.variance[row, column] + self.noise**2
        # The patches are cut off, so this keeps a correlation from passing 1.
        limit = np.sqrt(self.variance[patch] * self.variance[row, column])
        explained = np.clip(covariance, -limit, limit) / np.sqrt(total)
        self.variance[patch] = np.maximum(self.variance[patch] - explained**2, 0)
        self._explained.append((patch, explained))
        self.stations.append((row, column))
        return patch, explained / np.sqrt(total)

    def _prior(self, row: int, column: int) -> tuple[Patch, np.ndarray]:
        """The nodes round one, and their covariance with it before any new station."""
        nodes, length = self.nodes, self.half_length[row, column]
        north = nodes.lat_step * METRES_PER_DEGREE
        east = nodes.lon_step * METRES_PER_DEGREE * np.cos(np.radians(nodes.lat[row]))
        down, across = (int(_REACH * length / step) + 1 for step in (north, east))
        rows = slice(max(row - down, 0), min(row + down + 1, nodes.rows))
        columns = slice(max(column - across, 0), min(column + across + 1, nodes.columns))
        distance = np.hypot(north * (np.r_[rows] - row)[:, None], east * (np.r_[columns] - column))
        correlation = markov_correlation(distance, length, self.half_length[rows, columns])
        return (rows, columns), self.sigma[row, column] * self.sigma[rows, columns] * correlation


def plan_stations(
    errors: GravityErrors,
    allowed: np.ndarray,
    count: int,
    outlook: Callable[[GravityErrors], Outlook],
) -> np.ndarray:
    """Add stations to the errors one by one, each where it lowers the geoid's error most.

    Parameters
    ----------
    errors : GravityErrors
        It holds the stations afterwards, in their order.
    allowed : boolean array of the window's shape
        The nodes that may get a station, each at most one.
    count : int
        The number of stations.
    outlook : function
        Gives the geoid's error for such errors of gravity.

    Returns
    -------
    array (count + 1,)
        The RMS of the geoid's standard error in metres, before the first station and after each.
        Between two calls of `outlook`, its fall is shared out by the stations' own gains.
    """
    if allowed.sum() < count:
        raise InputError(f"Only {allowed.sum():,} nodes can take a station. Ask for fewer.")
    free, now = allowed.copy(), outlook(errors)
    squares = [now.mean_square]
    for size in track(list(_rounds(count)), "Planning"):
        effect, gains = now.effect.copy(), []
        worth = np.where(free, effect**2 / (errors.variance + errors.noise**2), -1.0)
        for _ in range(size):
            row, column = divmod(int(worth.argmax()), errors.nodes.columns)
            gains.append(worth[row, column] + np.finfo(float).tiny)
            free[row, column] = False
            patch, weights = errors.observe(row, column)
            effect[patch] = np.maximum(effect[patch] - weights * effect[row, column], 0)
            left = effect[patch] ** 2 / (errors.variance[patch] + errors.noise**2)
            worth[patch] = np.where(free[patch], left, -1.0)
        now = outlook(errors)
        fall = max(squares[-1] - now.mean_square, 0.0)
        squares.extend(squares[-1] - fall * np.cumsum(gains) / np.sum(gains))
    return np.sqrt(squares)


def _rounds(count: int) -> Iterator[int]:
    """The numbers of stations between two outlooks."""
    done = 0
    while done < count:
        size = min(max(int(done * (_GROWTH - 1)), 1), count - done)
        yield size
        done += size


def _overlap(one: Patch, other: Patch) -> list[tuple[slice, ...]]:
    """The nodes that two patches share, as indices into each."""
    shared = [(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(one, other, strict=True)]
    return [
        tuple(
            slice(a - own.start, b - own.start) for (a, b), own in zip(shared, patch, strict=True)
        )
        for patch in (one, other)
    ]
