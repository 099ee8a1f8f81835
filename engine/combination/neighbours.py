"""The observations that a place is predicted from, out to distances that heights call for.

Continuing a field downward draws on data far round. So beyond its nearest observations a
neighbourhood has rings, each twice as wide and half as dense as the one before.
"""

from functools import cached_property

import numpy as np

from engine.combination.observations import Observations
from engine.interpolation.samples import NEAREST, Samples

_RING = 32
"""The observations in a ring, with those that lie inside it."""
_AT_ONCE = 16_384
"""The targets whose candidates are held at once."""
_FEWEST_REMOTE = 6
"""With fewer remote observations than this among the nearest on the ground, they add nothing."""


class Group:
    """The observations of `data` with the indices `members`. Targets are Cartesian, in metres."""

    def __init__(self, data: Observations, members: np.ndarray) -> None:
        self.members = members
        columns = data.lat, data.lon, data.values, data.sigma
        self.samples = Samples(*(x if len(members) == len(data) else x[members] for x in columns))

    def __len__(self) -> int:
        return len(self.members)

    def usual(self, targets: np.ndarray) -> np.ndarray:
        """The indices of up to 64 neighbours of each of the `targets`, from all directions."""
        if not len(self):
            return np.empty((len(targets), 0), np.int64)
        parts = np.split(targets, range(_AT_ONCE, len(targets), _AT_ONCE))
        return np.vstack([self.members[self.samples.neighbours(part)] for part in parts])

    def with_rings(
        self, targets: np.ndarray, count: int, rings: int, before: np.ndarray | None = None
    ) -> np.ndarray:
        """The indices of each target's neighbours. Some repeat, and −1 stands for none.

        Parameters
        ----------
        targets : array (targets, 3)
            The places.
        count, rings : int
            How many of the nearest to take, and how many rings round them.
        before : integer array (targets,) or None
            If given, only observations that come before this place in `order` are taken. About
            half of those that are looked at do.
        """
        if not len(self):
            return np.empty((len(targets), 0), np.int64)
        distance, near = self.samples.tree.nearest(targets, count)
        level = np.log2(np.maximum(distance[:, -1], 4.0)).round().astype(int)
        found = np.hstack(
            [near, *(self.samples.thinned_near(level + k, targets, _RING) for k in range(rings))]
        )
        if before is not None:
            found[self._rank[found] >= before[:, None]] = -1
        return np.where(found < 0, -1, self.members[found])

    @property
    def order(self) -> np.ndarray:
        """The indices of the observations along a curve that keeps neighbours together."""
        return self.members[self.samples.tree.order] if len(self) else self.members

    @cached_property
    def _rank(self) -> np.ndarray:
        rank = np.empty(len(self), np.int64)
        rank[self.samples.tree.order] = np.arange(len(self))
        return rank


class Neighbours:
    """An index of observations, in which those on the `ground` are apart from `remote` ones."""

    def __init__(self, data: Observations) -> None:
        self.ground = Group(data, np.flatnonzero(~data.remote))
        self.remote = Group(data, np.flatnonzero(data.remote))
        self.everything = self.ground.samples
        if len(self.remote):
            self.everything = Samples(data.lat, data.lon, data.values, data.sigma)

    def for_predicting(self, targets: np.ndarray) -> np.ndarray:
        """A row of indices for each of the Cartesian `targets`. A short one ends in −1s."""
        usual = self.ground.usual(targets)
        if not len(self.remote):
            return usual
        wide = np.ones(len(targets), bool)
        if len(self.ground):
            reach = self.ground.samples.distance_to(NEAREST, targets)
            rank = min(_FEWEST_REMOTE, len(self.remote))
            wide = self.remote.samples.distance_to(rank, targets) < reach
        more = np.hstack(
            [
                self.ground.with_rings(targets[wide], 64, 2),
                self.remote.with_rings(targets[wide], 96, 3),
            ]
        )
        chosen = np.pad(usual, ((0, 0), (0, more.shape[1])), constant_values=-1)
        chosen[wide, usual.shape[1] :] = more
        return without_repeats(chosen)


def without_repeats(chosen: np.ndarray) -> np.ndarray:
    """Each row of the indices `chosen` in falling order, with −1 at the end for every repeat."""
    chosen = np.sort(chosen, axis=1)
    chosen[:, 1:][chosen[:, 1:] == chosen[:, :-1]] = -1
    chosen = np.sort(chosen, axis=1)[:, ::-1]
    return np.ascontiguousarray(chosen[:, : np.count_nonzero((chosen >= 0).any(axis=0))])


def renumbered(chosen: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The indices below `count` that are in `chosen`, and `chosen` as places in that list."""
    is_used = np.zeros(count + 1, bool)
    is_used[chosen] = True
    used, place = np.flatnonzero(is_used[:-1]), np.empty(count + 1, np.int64)
    place[used], place[-1] = np.arange(len(used)), -1
    return used, place[chosen]
