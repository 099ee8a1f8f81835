"""The field of the distant masses over a tile, as one polynomial that all its places share.

Masses that lie half a tile's width beyond the tile have a smooth field in it. That field is summed
at Chebyshev's nodes in latitude, longitude and height, and interpolated. The nodes are fixed by the
tile, so a place's value does not depend on the other places.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from engine.geometry import Region
from engine.jit import kernel
from engine.terrain.blocks import Blocks
from engine.terrain.bodies import POTENTIAL
from engine.terrain.descent import Scope, descend
from engine.terrain.forward import budget_for, layer_pyramid
from engine.terrain.station import stations_in
from engine.units import GRAVITATIONAL_CONSTANT, MGAL

LOWEST, HIGHEST = -11_000.0, 13_000.0
"""The heights in metres between which the polynomial holds."""

_TERMS = 9, 9, 5
"""In latitude, longitude and height."""
_NEAREST = 24
"""The fewest blocks between a tile and its distant masses, which keeps them smooth in height."""
_ALIGNMENT = 8
"""The distant masses begin at a multiple of this many blocks, where the pyramid's nodes do."""
_TOLERANCE = 0.003 * MGAL
"""It is tight because large blocks that err little in gravity can err much in the potential."""


@dataclass(frozen=True, eq=False)
class DistantField:
    """The potential and the downward attraction in a box, as a series of Chebyshev polynomials."""

    box: Region
    coefficients: np.ndarray
    """By the degree in latitude, in longitude and in height, and then for the two quantities."""

    def at(self, lat: np.ndarray, lon: np.ndarray, height: np.ndarray) -> np.ndarray:
        """The field in m²/s² and m/s², shape (2, n), at `lat` and `lon` in the box and `height`."""
        places = lat, self.box.unwrap(lon), height
        north, east, up = (
            np.ascontiguousarray(chebyshev.chebvander((2 * x - low - high) / (high - low), n - 1))
            for x, (low, high), n in zip(places, _limits(self.box), _TERMS, strict=True)
        )
        by_height = np.zeros((lat.size, 2 * _TERMS[2]))
        _sum_across(north, east, self.coefficients.reshape(*_TERMS[:2], -1), by_height)
        return (by_height.reshape(-1, _TERMS[2], 2) * up[:, :, None]).sum(axis=1).T


class DistantMasses:
    """Splits the `blocks` into those near a tile, and the field of the others."""

    def __init__(self, blocks: Blocks) -> None:
        self.blocks = blocks
        self._pyramids = [layer_pyramid(layer, _TOLERANCE) for layer in blocks.layers()]

    def split(self, rows: slice, columns: slice) -> tuple[Blocks, DistantField | None]:
        """The blocks near the tile with these `rows` and `columns`, and the rest's field if any."""
        lattice = self.blocks.geometry
        margin = max((rows.stop - rows.start) // 2, (columns.stop - columns.start) // 2, _NEAREST)
        near_rows, near_columns = (
            slice(
                max((span.start - margin) // _ALIGNMENT * _ALIGNMENT, 0),
                min(-(-(span.stop + margin) // _ALIGNMENT) * _ALIGNMENT, count),
            )
            for span, count in zip((rows, columns), lattice.shape, strict=True)
        )
        near = self.blocks.part(near_rows, near_columns)
        if near.geometry.shape == lattice.shape:
            return near, None
        box = lattice.part(rows, columns).extent
        nodes = [chebyshev.chebpts1(count) for count in _TERMS]
        axes = [(a + b + x * (b - a)) / 2 for x, (a, b) in zip(nodes, _limits(box), strict=True)]
        lat, lon, height = (x.ravel() for x in np.meshgrid(*axes, indexing="ij"))
        row, column = (
            (lat - lattice.south) / lattice.lat_step,
            (lon - lattice.west) / lattice.lon_step,
        )
        stations = stations_in(lattice, lat, row, column, height, np.nan, np.nan)
        hole = near_rows.start, near_rows.stop, near_columns.start, near_columns.stop
        scope = Scope(np.inf, budget_for(_TOLERANCE), POTENTIAL, hole=hole)
        first, second = (descend(stations, each, scope)[:, :2] for each in self._pyramids)
        values = (first + second).reshape(*_TERMS, 2)
        inverses = [np.linalg.inv(chebyshev.chebvander(x, x.size - 1)) for x in nodes]
        for axis, inverse in enumerate(inverses):
            values = np.moveaxis(np.tensordot(inverse, values, (1, axis)), 0, axis)
        return near, DistantField(box, GRAVITATIONAL_CONSTANT * np.ascontiguousarray(values))


def _limits(box: Region) -> list[tuple[float, float]]:
    return [(box.south, box.north), (box.west, box.east), (LOWEST, HIGHEST)]


@kernel(fastmath={"contract"})
def _sum_across(north: np.ndarray, east: np.ndarray, series: np.ndarray, out: np.ndarray) -> None:
    """Add the sums over the first two axes to `out`. BLAS would round a place by its position."""
    for p in range(len(out)):
        for i in range(_TERMS[0]):
            for j in range(_TERMS[1]):
                weight = north[p, i] * east[p, j]
                for k in range(2 * _TERMS[2]):
                    out[p, k] += weight * series[i, j, k]
