"""Overlapping patches of a grid, each small enough to be predicted from one neighbourhood.

A box of latitude and longitude is halved until its nearest points reach well beyond it. Boxes
start from a global lattice, so a node's value hardly depends on the region asked for.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from engine.geometry import METRES_PER_DEGREE, GridGeometry, unit_vectors
from engine.interpolation.samples import NEAREST, Samples
from engine.units import MEAN_RADIUS

OVERLAP = 0.25
"""How far a patch reaches beyond its box on each side, as a share of the box's size."""
_ROOT_BOX_DEGREES = 15.0
_WEIGHTED_TILE = 256
_REACH = 0.95
"""The least distance to the 40th nearest point, over the box's diagonal."""


@dataclass(frozen=True, eq=False)
class Patches:
    """Boxes of latitude and longitude. A patch is a box with its `OVERLAP`.

    Attributes
    ----------
    centre, size : arrays (patches, 2)
        The boxes' centres and sides, as latitude and longitude in degrees.
    """

    centre: np.ndarray
    size: np.ndarray

    def __getitem__(self, which: Any) -> "Patches":
        return Patches(self.centre[which], self.size[which])

    @property
    def points(self) -> np.ndarray:
        """The centres as Cartesian positions in metres, shape (patches, 3)."""
        return MEAN_RADIUS * unit_vectors(*self.centre.T)

    def spans(self, nodes: GridGeometry) -> np.ndarray:
        """The indices of the `nodes` in each patch, shape (patches, 4).

        They are the first row, the row after the last, the first column and the column after the
        last.
        """
        reach = (0.5 + OVERLAP) * self.size
        low, high = self.centre - reach, self.centre + reach
        return np.column_stack(
            [
                np.searchsorted(line, edge[:, axis])
                for axis, line in enumerate((nodes.lat, nodes.lon))
                for edge in (low, high)
            ]
        )

    def touch(self, nodes: GridGeometry) -> np.ndarray:
        """Whether each patch holds one of the `nodes`, shape (patches,)."""
        south, north, west, east = self.spans(nodes).T
        return (north > south) & (east > west)


def cover(samples: Samples, nodes: GridGeometry) -> Patches:
    """Cover the grid `nodes` with patches, which are smaller where the `samples` are denser."""
    first = np.floor(nodes.west / _ROOT_BOX_DEGREES) - 1
    columns = np.arange(first, nodes.region.east / _ROOT_BOX_DEGREES + 1)
    lat, lon = np.meshgrid(np.arange(-90, 90, _ROOT_BOX_DEGREES), _ROOT_BOX_DEGREES * columns)
    centre = np.column_stack([lat.ravel(), lon.ravel()]) + _ROOT_BOX_DEGREES / 2
    boxes, done = Patches(centre, np.full(centre.shape, _ROOT_BOX_DEGREES)), []
    smallest = 0.5 * min(nodes.lat_step, nodes.lon_step) * METRES_PER_DEGREE
    while len(boxes.centre):
        boxes = boxes[boxes.touch(nodes)]
        sides = boxes.size * METRES_PER_DEGREE
        sides[:, 1] *= np.cos(np.radians(np.abs(boxes.centre[:, 0]) - boxes.size[:, 0] / 2))
        diagonal = np.hypot(*sides.T)
        small_enough = samples.distance_to(NEAREST, boxes.points) >= _REACH * diagonal
        small_enough = (small_enough & (diagonal < 2e5)) | (diagonal < smallest)
        done.append(boxes[small_enough])
        # Halve the other boxes along their longer side, which `longer` marks with a 1.
        boxes, longer = boxes[~small_enough], np.eye(2)[sides[~small_enough].argmax(axis=1)]
        shift, size = longer * boxes.size / 4, boxes.size * (1 - longer / 2)
        # The halves stay side by side, because neighbouring places are searched for faster.
        centre = np.stack([boxes.centre - shift, boxes.centre + shift], axis=1).reshape(-1, 2)
        boxes = Patches(centre, np.repeat(size, 2, axis=0))
    return Patches(np.vstack([x.centre for x in done]), np.vstack([x.size for x in done]))


def weighted_tiles(weights: np.ndarray, nodes: GridGeometry) -> list[tuple[slice, slice]]:
    """The rows and columns of small tiles that hold all `nodes` whose `weights` are not zero."""
    tiles = []
    for rows, columns in nodes.tiles(_WEIGHTED_TILE):
        down, across = (np.flatnonzero(weights[rows, columns].any(axis=x)) for x in (1, 0))
        if down.size:
            south, north = (rows.start + down[[0, -1]]).tolist()
            west, east = (columns.start + across[[0, -1]]).tolist()
            tiles.append((slice(south, north + 1), slice(west, east + 1)))
    return tiles
