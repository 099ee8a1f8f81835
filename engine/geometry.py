"""Regions and regular grids in geographic coordinates, in degrees."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from engine.errors import InputError
from engine.units import MEAN_RADIUS

METRES_PER_DEGREE = MEAN_RADIUS * math.pi / 180
_EDGE_TOLERANCE = 1e-9
"""Degrees by which a point may lie outside a region and count as inside: rounding, 0.1 mm."""


@dataclass(frozen=True)
class Region:
    """A box of latitude and longitude.

    Attributes
    ----------
    west, east : float
        Degrees, with `west <= east`. Across 180°, `east` is above 180.
    south, north : float
        Degrees.
    """

    west: float
    east: float
    south: float
    north: float

    def __str__(self) -> str:
        return "/".join(f"{x:.8g}" for x in (self.west, self.east, self.south, self.north))

    @classmethod
    def around(cls, lat: ArrayLike, lon: ArrayLike) -> "Region":
        """The smallest box that holds the points `lat`, `lon` (degrees). It may cross 180°."""
        ordered = np.unique((np.asarray(lon, dtype=float) + 180) % 360 - 180)
        # The box is what remains of the circle without the widest gap between two points.
        widest = int(np.argmax(np.diff(ordered, prepend=ordered[-1] - 360)))
        west, east = float(ordered[widest]), float(ordered[widest - 1])
        latitudes = np.asarray(lat)
        south, north = float(latitudes.min()), float(latitudes.max())
        return cls(west, east if east >= west else east + 360, south, north)

    def unwrap(self, lon: ArrayLike) -> np.ndarray:
        """Move the longitudes `lon` (degrees) by whole turns to within 180° of the box's middle."""
        lon = np.asarray(lon, dtype=float)
        return lon - 360 * np.round((lon - (self.west + self.east) / 2) / 360)

    def contains(self, lat: ArrayLike, lon: ArrayLike) -> np.ndarray:
        """Whether each point lies inside the box or on its edge.

        `lat` and `lon` are in degrees, and the result has their broadcast shape.
        """
        lat, lon = np.asarray(lat), self.unwrap(lon)
        return (
            (lat >= self.south - _EDGE_TOLERANCE)
            & (lat <= self.north + _EDGE_TOLERANCE)
            & (lon >= self.west - _EDGE_TOLERANCE)
            & (lon <= self.east + _EDGE_TOLERANCE)
        )

    def overlaps(self, other: "Region") -> bool:
        """Whether this box and `other` share some area."""
        apart = float(self.unwrap((other.west + other.east) / 2)) - (self.west + self.east) / 2
        widths = self.east - self.west + other.east - other.west
        return self.south < other.north and other.south < self.north and 2 * abs(apart) < widths

    def padded(self, angle: float) -> "Region":
        """The box that holds every point within `angle` degrees of arc of this one."""
        poleward = max(abs(self.south), abs(self.north))
        margin = (360 - (self.east - self.west)) / 2
        if poleward + angle < 90:
            ratio = math.sin(math.radians(angle)) / math.cos(math.radians(poleward))
            margin = min(margin, math.degrees(math.asin(ratio)))
        south, north = max(self.south - angle, -90.0), min(self.north + angle, 90.0)
        return Region(self.west - margin, self.east + margin, south, north)


@dataclass(frozen=True)
class GridGeometry:
    """The nodes of a regular grid. Arrays on it have shape (rows, columns), south-west first.

    Attributes
    ----------
    south, west : float
        The latitude and longitude of the first node, in degrees.
    lat_step, lon_step : float
        The spacing in degrees. A node is the centre of a cell of this size.
    rows, columns : int
        The numbers of nodes from south to north and from west to east.
    """

    south: float
    west: float
    lat_step: float
    lon_step: float
    rows: int
    columns: int

    @classmethod
    def over(cls, region: Region, lon_step: float, lat_step: float) -> "GridGeometry":
        """The grid whose outer nodes lie on the bounds of `region`.

        Parameters
        ----------
        region : Region
            Its sides must be whole numbers of steps, to 0.02 of a step.
        lon_step, lat_step : float
            The spacing in degrees. It is adjusted to divide the sides exactly.
        """
        rows, lat_step = _count_nodes(region.north - region.south, lat_step, "south to north")
        columns, lon_step = _count_nodes(region.east - region.west, lon_step, "west to east")
        return cls(region.south, region.west, lat_step, lon_step, rows, columns)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and columns."""
        return self.rows, self.columns

    @property
    def size(self) -> int:
        """The number of nodes."""
        return self.rows * self.columns

    @property
    def lat(self) -> np.ndarray:
        """The latitudes of the rows in degrees, shape (rows,)."""
        return self.south + self.lat_step * np.arange(self.rows)

    @property
    def lon(self) -> np.ndarray:
        """The longitudes of the columns in degrees, shape (columns,)."""
        return self.west + self.lon_step * np.arange(self.columns)

    @property
    def region(self) -> Region:
        """The box through the outer nodes."""
        east = self.west + self.lon_step * (self.columns - 1)
        return Region(self.west, east, self.south, self.south + self.lat_step * (self.rows - 1))

    @property
    def extent(self) -> Region:
        """The box that the cells cover: half a step beyond the outer nodes."""
        nodes, lon, lat = self.region, self.lon_step / 2, self.lat_step / 2
        return Region(nodes.west - lon, nodes.east + lon, nodes.south - lat, nodes.north + lat)

    @property
    def period(self) -> int | None:
        """The number of columns in a full turn if the grid goes round the globe, else None."""
        turn = round(360 / self.lon_step)
        closes = self.columns >= turn and abs(turn * self.lon_step - 360) < 1e-3 * self.lon_step
        return turn if closes else None

    def mesh(self) -> tuple[np.ndarray, np.ndarray]:
        """The latitude and longitude of every node in degrees, each of shape (rows, columns)."""
        lon, lat = np.meshgrid(self.lon, self.lat)
        return lat, lon

    def subgrid(self, row: int, column: int, rows: int, columns: int) -> "GridGeometry":
        """Another grid on the same lattice. It may reach beyond this one.

        Parameters
        ----------
        row, column : int
            The indices in this grid of its south-west node. They may be negative.
        rows, columns : int
            Its size.
        """
        south, west = self.south + row * self.lat_step, self.west + column * self.lon_step
        return replace(self, south=south, west=west, rows=rows, columns=columns)

    def strided(self, down: int, across: int) -> "GridGeometry":
        """The nodes of an array's `[::down, ::across]`."""
        steps = self.lat_step * down, self.lon_step * across
        shape = -(-self.rows // down), -(-self.columns // across)
        return GridGeometry(self.south, self.west, *steps, *shape)

    def tiles(self, size: int) -> list[tuple[slice, slice]]:
        """Split the grid into tiles of at most `size` nodes each way, as row and column slices."""
        return [
            (slice(i, min(i + size, self.rows)), slice(j, min(j + size, self.columns)))
            for i in range(0, self.rows, size)
            for j in range(0, self.columns, size)
        ]

    def part(self, rows: slice, columns: slice) -> "GridGeometry":
        """The grid of the slices `rows` and `columns`, such as `tiles` returns."""
        shape = rows.stop - rows.start, columns.stop - columns.start
        return self.subgrid(rows.start, columns.start, *shape)

    def window(
        self, region: Region, margin: int = 0
    ) -> tuple["GridGeometry", np.ndarray, np.ndarray]:
        """The part of the grid that covers a region.

        It stops at the grid's edges, except that the columns of a global grid wrap round.

        Parameters
        ----------
        region : Region
            The box to cover.
        margin : int
            The number of nodes to add on each side.

        Returns
        -------
        part : GridGeometry
            The window.
        rows, columns : 1-D integer arrays
            The indices of its rows and columns in this grid.
        """
        middle = (region.west + region.east) / 2
        turns = float(self.region.unwrap(middle)) - middle
        first_row = math.floor((region.south - self.south) / self.lat_step + 1e-6) - margin
        last_row = math.ceil((region.north - self.south) / self.lat_step - 1e-6) + margin
        first = math.floor((region.west + turns - self.west) / self.lon_step + 1e-6) - margin
        last = math.ceil((region.east + turns - self.west) / self.lon_step - 1e-6) + margin
        first_row, last_row = max(first_row, 0), min(last_row, self.rows - 1)
        if self.period:
            last = min(last, first + self.period - 1)
        else:
            first, last = max(first, 0), min(last, self.columns - 1)
        if first_row > last_row or first > last:
            raise InputError(f"The grid covers {self.region}, and none of {region} (W/E/S/N).")
        rows, columns = np.arange(first_row, last_row + 1), np.arange(first, last + 1)
        part = self.subgrid(first_row, first, rows.size, columns.size)
        if self.period:
            columns = columns % self.period
        return part, rows, columns

    def missing(self, region: Region) -> list[str]:
        """The parts of `region` that the cells do not cover, in words. Empty if they cover it."""
        have, slack = self.extent, 1e-3 * min(self.lat_step, self.lon_step)
        middle = (region.west + region.east) / 2
        turns = float(have.unwrap(middle)) - middle
        gaps = [("south", region.south, have.south), ("north", have.north, region.north)]
        if not self.period:
            gaps += [
                ("west", region.west, have.west - turns),
                ("east", have.east - turns, region.east),
            ]
        return [f"{side} from {a:.6g}° to {b:.6g}°" for side, a, b in gaps if b - a > slack]


def unit_vectors(lat: ArrayLike, lon: ArrayLike) -> np.ndarray:
    """Cartesian positions on the unit sphere, with z to the north pole and x to longitude 0.

    Parameters
    ----------
    lat, lon : arrays that broadcast to one shape (...)
        Degrees.

    Returns
    -------
    array (..., 3)
        x, y and z.
    """
    phi, lam = np.radians(lat), np.radians(lon)
    out, cos = np.empty((*np.broadcast(phi, lam).shape, 3)), np.cos(phi)
    out[..., 0], out[..., 1], out[..., 2] = cos * np.cos(lam), cos * np.sin(lam), np.sin(phi)
    return out


def local_axes(targets: np.ndarray) -> np.ndarray:
    """The unit vectors east, north and up at Cartesian positions.

    `targets` has the shape (n, 3). The result has the shape (n, 3, 3), with one vector in each row.
    """
    up = targets / np.linalg.norm(targets, axis=1, keepdims=True)
    lon = np.arctan2(up[:, 1], up[:, 0])
    east = np.column_stack([-np.sin(lon), np.cos(lon), np.zeros(len(lon))])
    return np.stack([east, np.cross(up, east), up], axis=1)


def _count_nodes(span: float, step: float, direction: str) -> tuple[int, float]:
    """The node count and exact step along a span, allowing for a step that was rounded."""
    steps = round(span / step)
    if abs(span / step - steps) > 0.02 or (span > 0 and steps == 0):
        raise InputError(
            f"The region is {span:.8g}° from {direction}, which is not a whole number of "
            f"{step:.8g}° steps. Its bounds are nodes: change the region or the spacing."
        )
    if steps == 0:
        return 1, step
    return steps + 1, span / steps
