"""Scattered values, and the neighbours that a place is predicted from."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from engine.errors import InputError
from engine.filtering.duplicates import duplicates
from engine.geometry import unit_vectors
from engine.jit import kernel
from engine.lanes import inlined
from engine.nearest import PointTree, first_in_each_cube
from engine.threads import map_slices
from engine.units import MEAN_RADIUS

NEAREST = 40
"""The points that a neighbourhood takes for being nearest, whatever their direction."""
_PER_QUADRANT, _RINGS, _CANDIDATES = 2, 3, 16
_STEPS = (0, 1, 3)
"""How often each thinned set's cells double, from half the reach of the nearest points."""
_NEIGHBOURS = NEAREST + 4 * _PER_QUADRANT * _RINGS
_NESTED_FROM = 12
"""Above this level a set is thinned from the one below it, which is faster and gives the same."""


@dataclass(frozen=True, eq=False)
class Samples:
    """Scattered values.

    Distances are chords of the mean sphere, so they are true at any latitude and across 180°.

    Attributes
    ----------
    lat, lon : arrays (points,)
        Degrees.
    values, sigma : arrays (points,)
        The values and their standard errors, in any one unit.
    """

    lat: np.ndarray
    lon: np.ndarray
    values: np.ndarray
    sigma: np.ndarray

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, which: Any) -> "Samples":
        return Samples(self.lat[which], self.lon[which], self.values[which], self.sigma[which])

    @cached_property
    def points(self) -> np.ndarray:
        """Cartesian positions on the mean sphere in metres, shape (points, 3)."""
        return MEAN_RADIUS * unit_vectors(self.lat, self.lon)

    def require(self, count: int, method: str) -> None:
        """Raise `InputError` with fewer than `count` points. `method` starts the message."""
        if len(self) < count:
            raise InputError(
                f"{method} needs at least {count} separate points, and has {len(self)}."
            )

    def merged(self, distance: float) -> "Samples":
        """Replace each cluster of points by its weighted mean.

        A cluster holds the points within `distance` metres of its most precise one.
        """
        best = duplicates(self.lat, self.lon, self.sigma, distance)[0]
        group, weight = np.unique(best, return_inverse=True)[1], self.sigma**-2
        total = np.bincount(group, weight)
        x, y, z, values = (
            np.bincount(group, weight * each) / total for each in (*self.points.T, self.values)
        )
        lat, lon = np.degrees([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)])
        return Samples(lat, lon, values, total**-0.5)

    def distance_to(self, rank: int, targets: np.ndarray) -> np.ndarray:
        """The distance in metres from each target to its `rank`-th nearest point, counted from 1.

        `targets` are Cartesian positions in metres, shape (n, 3). The result has the shape (n,),
        and is infinite if there are too few points.
        """
        return self.tree.distance_to(rank, targets)

    def neighbours(self, targets: np.ndarray) -> np.ndarray:
        """Choose 64 neighbours for each target, or all points if there are fewer.

        They are the 40 nearest, and two per quadrant from each of three ever thinner sets, so
        that a dense track or cluster does not hide what lies beyond it.

        Parameters
        ----------
        targets : array (n, 3)
            Cartesian positions in metres.

        Returns
        -------
        integer array (n, 64)
            Indices of points.
        """
        distance, near = self.tree.nearest(targets, _NEIGHBOURS)
        if len(self) <= _NEIGHBOURS:
            return near
        first = np.log2(np.maximum(distance[:, NEAREST - 1], 2.0)).round().astype(int) - 1
        rings = np.stack([self.thinned_near(first + x, targets, _CANDIDATES) for x in _STEPS], 1)
        chosen, targets = near.copy(), np.ascontiguousarray(targets)

        def choose(part: slice) -> None:
            taken = np.zeros((part.stop - part.start, _RINGS, 4), np.int64)
            own = targets[part], near[part], rings[part]
            _choose_by_quadrant(self.points, *own, taken, chosen[part])

        map_slices(choose, len(targets), 2048)
        return chosen

    def thinned_near(self, levels: np.ndarray, targets: np.ndarray, count: int) -> np.ndarray:
        """The indices of the nearest points of thinned sets, shape (n, count), or −1 for none.

        Parameters
        ----------
        levels : integer array (n,)
            Each target's set has the best point of every cube with sides of 2^level metres.
        targets : array (n, 3)
            Cartesian positions in metres.
        count : int
            How many to find.
        """
        near = np.full((len(targets), count), -1)
        for level in np.unique(levels).tolist():
            rows, members = np.flatnonzero(levels == level), self.thinned(level)
            if level not in self._trees:
                self._trees[level] = PointTree(self.points[members])
            found = members[self._trees[level].nearest(targets[rows], count)[1]]
            near[rows, : found.shape[1]] = found
        return near

    def spread_out(self, count: int) -> np.ndarray:
        """The indices of at most `count` points that cover the data's area evenly."""
        for level in range(24, 0, -1):
            members = self.thinned(level)
            if len(members) >= count:
                break
        return np.sort(np.random.default_rng(0).permutation(members)[:count])

    @cached_property
    def tree(self) -> PointTree:
        """An index of the points."""
        return PointTree(self.points)

    @cached_property
    def _levels(self) -> dict[int, np.ndarray]:
        return {}

    @cached_property
    def _trees(self) -> dict[int, PointTree]:
        return {}

    def thinned(self, level: int) -> np.ndarray:
        """The index of the best point of each cube with sides of 2^`level` metres."""
        if level not in self._levels:
            nested = level > _NESTED_FROM
            among = np.sort(self.thinned(level - 1)) if nested else np.arange(len(self))
            among = among[np.argsort(self.sigma[among], kind="stable")]
            self._levels[level] = among[first_in_each_cube(self.points[among], 2**level)]
        return self._levels[level]


@kernel()
def quadrant(points: np.ndarray, i: int, targets: np.ndarray, t: int) -> int:
    """The quadrant in which `points[i]` lies, seen from `targets[t]`.

    Both arrays hold Cartesian positions, shape (n, 3). The result is 0 for south-west, 1 for south-
    east, 2 for north-west and 3 for north-east.
    """
    x, y, z = targets[t, 0], targets[t, 1], targets[t, 2]
    dx, dy, dz = points[i, 0] - x, points[i, 1] - y, points[i, 2] - z
    east = x * dy - y * dx > 0
    north = (x * x + y * y) * dz - z * (x * dx + y * dy) > 0
    return 2 * north + east


@inlined
def is_new_neighbour(point: int, chosen: np.ndarray, t: int, count: int) -> bool:
    """Whether the index `point` is not −1, and not among the first `count` of `chosen[t]`."""
    new = point >= 0
    for j in range(count):  # Without an early return, the loop vectorises.
        new &= chosen[t, j] != point
    return new


@kernel()
def _choose_by_quadrant(
    points: np.ndarray,
    targets: np.ndarray,
    near: np.ndarray,
    rings: np.ndarray,
    taken: np.ndarray,
    chosen: np.ndarray,
) -> None:
    """Fill each row after its nearest points. Places left empty take the next nearest points."""
    for t in range(len(targets)):
        count = NEAREST + 0 * t  # A literal would compile `is_new_neighbour` a second time.
        for ring in range(_RINGS):
            for c in range(_CANDIDATES):
                i = rings[t, ring, c]
                side = quadrant(points, i, targets, t)
                if taken[t, ring, side] < _PER_QUADRANT and is_new_neighbour(i, chosen, t, count):
                    taken[t, ring, side] += 1
                    chosen[t, count] = i
                    count += 1
        for c in range(NEAREST, _NEIGHBOURS):
            if count < _NEIGHBOURS and is_new_neighbour(near[t, c], chosen, t, count):
                chosen[t, count] = near[t, c]
                count += 1
