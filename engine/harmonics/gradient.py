"""Synthesis at many points of varying height by the gradient approach (Hirt 2012).

The points are split into tiles by latitude and height. For each tile the radial derivatives of
the potential are synthesised on a grid at a reference height, interpolated to the points and
summed as a Taylor series. Horizontal derivatives are those of the interpolant. The series runs
along the radius at the point's own geocentric latitude, so it converges to the exact value.
"""

import math
from dataclasses import dataclass, field
from typing import Literal, TypedDict

import numpy as np

from engine.geometry import GridGeometry, Region
from engine.harmonics.legendre import LANES, highest_order, order_sums
from engine.harmonics.series import Series
from engine.harmonics.synthesis import along_parallels, points_tile, synthesize_points
from engine.harmonics.taylor import STENCIL, interpolate
from engine.reference.ellipsoid import GRS80
from engine.runtime import map_tiles, require_memory
from engine.units import ARCSECOND, MGAL

_GRAVITY = 9.8
_SAFETY_FACTOR = 1.5
"""The safety factor on the error predicted from degree variances, which are global means."""
_MAX_ORDER = 30
_TILE_NODES = 1_200_000
"""Grid rows times the larger of columns and orders, in one tile."""
_TILE_POINTS = 1_000_000
_NEAR_POLE = 89.99
"""Beyond this latitude an interpolant gives no eastward derivative, so points are summed."""


@dataclass(frozen=True)
class Strategy:
    """How to evaluate a series at points of varying height.

    Attributes
    ----------
    method : {"auto", "exact", "gradient"}
        "exact" sums the series at each point, and "gradient" uses the gradient approach. "auto"
        takes the cheaper one for each tile. A tile whose sample misses the tolerance is refined.
    height_tolerance, gravity_tolerance, deflection_tolerance : float
        The errors allowed, in metres, m/s² and radians.
    order : int or None
        The order of the Taylor series. By default it follows from the tolerances.
    reference_height : float or None
        The height in metres about which it is expanded. The default is each tile's middle height.
    """

    method: Literal["auto", "exact", "gradient"] = "auto"
    height_tolerance: float = 1e-4
    gravity_tolerance: float = 0.01 * MGAL
    deflection_tolerance: float = 0.01 * ARCSECOND
    order: int | None = None
    reference_height: float | None = None

    @property
    def limits(self) -> np.ndarray:
        """The tolerances on the potential (m²/s²) and its radial and horizontal slopes (m/s²)."""
        height, deflection = self.height_tolerance, self.deflection_tolerance
        return np.array([height * _GRAVITY, self.gravity_tolerance, deflection * _GRAVITY])


class TileRecord(TypedDict):
    """What the gradient approach chose for one tile, and how accurate the result was."""

    points: int
    """The number of points in the tile."""
    checked: int
    """The number of them that were also summed exactly."""
    order: int
    """The order of the Taylor series."""
    reference_height: float
    """In metres above the ellipsoid."""
    spacing: float
    """The grid's step in latitude, in degrees."""
    errors: np.ndarray
    """The largest errors in the potential (m²/s²), and in its radial and its horizontal
    derivatives (m/s²), at the checked points. The shape is (3,)."""


@dataclass
class Audit:
    """What the gradient approach chose for each tile, and the largest errors in its samples."""

    tiles: list[TileRecord] = field(default_factory=list)

    @property
    def errors(self) -> np.ndarray:
        """The largest errors in height anomaly (m), gravity (m/s²) and deflection (radians)."""
        if not self.tiles:
            return np.zeros(3)
        worst = np.max([tile["errors"] for tile in self.tiles], axis=0)
        return worst / [_GRAVITY, 1, _GRAVITY]


def synthesize_surface(
    series: Series,
    lat: np.ndarray,
    radius: np.ndarray,
    lon: np.ndarray,
    strategy: Strategy,
    audit: Audit | None = None,
) -> np.ndarray:
    """The potential and its gradient at many points, to a tolerance.

    Parameters
    ----------
    series : Series
        The potential.
    lat, radius, lon : arrays (points,)
        Geocentric latitude in degrees, radius in metres and longitude in degrees.
    strategy : Strategy
        The method and the tolerances.
    audit : Audit or None
        Receives a record of each tile that used the gradient approach.

    Returns
    -------
    array (4, points)
        The potential in m²/s², and its derivatives outward, north and east in m/s². A point with a
        NaN coordinate gives NaN.
    """
    remaining = np.isfinite(lat + radius + lon)
    out = np.full((4, lat.size), np.nan)
    if strategy.method != "exact":
        parts = _split_into_tiles(
            series, lat, radius, lon, remaining & (np.abs(lat) < _NEAR_POLE), strategy
        )
        tiles = ((series, lat[p], radius[p], lon[p], strategy) for p in parts)
        results = map_tiles(_synthesize_tile, tiles, "Synthesis", len(parts)) if parts else ()
        for index, result in enumerate(results):
            if result is None:
                continue
            values, record = result
            out[:, parts[index]] = values
            remaining[parts[index]] = False
            if audit is not None:
                audit.tiles.append(record)
    if remaining.any():
        place = lat[remaining], radius[remaining], lon[remaining]
        out[:, remaining] = synthesize_points(series, *place, gradient=True)
    return out


def _ellipsoid_radius(lat: np.ndarray) -> np.ndarray:
    """The ellipsoid's radius at a geocentric latitude. Any ellipsoid serves as the reference."""
    e2 = GRS80.eccentricity_squared
    return GRS80.semiminor_axis / np.sqrt(1 - e2 * np.cos(np.radians(lat)) ** 2)


def _split_into_tiles(
    series: Series,
    lat: np.ndarray,
    radius: np.ndarray,
    lon: np.ndarray,
    usable: np.ndarray,
    strategy: Strategy,
) -> list[np.ndarray]:
    """The points of each tile that is worth a grid: bands of latitude, in layers of height."""
    index = np.flatnonzero(usable)
    if not index.size:
        return []
    degree = max(series.max_degree, 30)
    step, lat = 180 / (3 * degree), lat[index]
    width = max(min(np.ptp(lon[index]), 360) / step, degree)
    band = step * np.clip(_TILE_NODES / width - STENCIL, 32, 500)
    band = (np.ptp(lat) + 1e-9) / math.ceil((np.ptp(lat) + 1e-9) / band)
    height = radius[index] - _ellipsoid_radius(lat)
    layer = np.floor((height - height.min()) / (series.radius * min(3.2 / degree, 0.02)))
    key = np.floor((lat - lat.min()) / band) + 1e4 * layer
    order = np.argsort(key, kind="stable")
    parts = []
    for part in np.split(index[order], np.flatnonzero(np.diff(key[order])) + 1):
        if strategy.method == "gradient" or part.size > 3 * LANES:
            parts += np.array_split(part, math.ceil(part.size / _TILE_POINTS))
    return parts


def _synthesize_tile(
    series: Series, lat: np.ndarray, radius: np.ndarray, lon: np.ndarray, strategy: Strategy
) -> tuple[np.ndarray, TileRecord] | None:
    """The field at a tile's points and a record of it, or None if exact sums serve better."""
    height = radius - _ellipsoid_radius(lat)
    reference = strategy.reference_height
    if reference is None:
        reference = float(height.min() + height.max()) / 2
    offset = (height - reference) / (radius - height + reference)
    box = Region.around(lat, lon if np.ptp(lon) > 180 else [lon.min(), lon.max()])
    lon, auto = box.unwrap(lon), strategy.method == "auto"
    for margin in (1, 30, 1000):
        order, phase = _choose_order_and_step(
            series, radius.min(), np.abs(offset).max(), strategy.limits / margin
        )
        order = order if strategy.order is None else strategy.order
        grid = _interpolation_grid(box, series.max_degree, phase)
        terms, size = len(series.c) ** 2 / 2, max(grid.columns, len(series.c))
        cost = (order + 2) * grid.rows * (0.25 * terms + 100 * size) + 1000 * lat.size
        if auto and cost > terms * (lat.size - 3 * LANES):
            return None
        require_memory(40 * (order + 2) * grid.rows * size, "The grid of radial derivatives")
        table = _radial_derivatives(series, grid, reference, order)
        values = _interpolate_to_points(table, grid, reference, order, lat, lon, offset)
        pick = _points_to_check(offset, values)
        miss = np.abs(
            values[:, pick] - points_tile(series, lat[pick], radius[pick], lon[pick], True)
        )
        errors = np.array([miss[0].max(), miss[1].max(), miss[2:].max()])
        if strategy.order is not None or np.all(errors <= strategy.limits / 3):
            break
    else:  # Even the finest grid missed the tolerance.
        if auto:
            return None
    return values, {
        "points": lat.size,
        "checked": pick.size,
        "order": order,
        "reference_height": reference,
        "spacing": grid.lat_step,
        "errors": errors,
    }


def _choose_order_and_step(
    series: Series, radius: float, offset: float, limits: np.ndarray
) -> tuple[int, float]:
    """The Taylor order, and the phase that the top degree advances per grid step.

    Each is the cheapest whose error, predicted from the degree variances, is within the limits.
    """
    n = series.degrees
    amplitude = np.sqrt(series.degree_variances()) * (series.radius / radius) ** n
    amplitude *= _SAFETY_FACTOR * series.gm / radius

    def suffices(relative: np.ndarray, slope_gain: float) -> bool:
        error = amplitude * relative
        slope = np.linalg.norm(error * (n + 1)) / radius
        return bool(np.all(np.array([np.linalg.norm(error), slope, slope * slope_gain]) <= limits))

    order, remainder = 0, (n + 2) * offset
    while order < _MAX_ORDER and not suffices(remainder, 1.0):
        order += 1
        remainder = remainder * (n + 2 + order) * offset / (order + 1)
    phase, lagrange = 2.0, math.sqrt(2 / (math.pi * STENCIL))
    while phase > 0.2:
        if suffices(lagrange * np.sin(phase * n / max(n[-1], 1) / 2) ** STENCIL, math.pi / phase):
            break
        phase *= 0.95
    return order, phase


def _interpolation_grid(box: Region, max_degree: int, phase: float) -> GridGeometry:
    """Nodes round `box` for the stencil. Past a pole, they run down the opposite meridian."""
    degree = max(max_degree, 30)
    widest = math.cos(math.radians(np.clip(0, box.south, box.north)))
    lat_step = math.degrees(phase / degree)
    lon_step = math.degrees(phase / highest_order(degree, widest))
    rows = math.ceil((box.north - box.south) / lat_step) + STENCIL + 1
    columns = math.ceil((box.east - box.west) / lon_step) + STENCIL + 1
    south, west = box.south - lat_step * STENCIL / 2, box.west - lon_step * STENCIL / 2
    return GridGeometry(south, west, lat_step, lon_step, rows, columns)


def _radial_derivatives(
    series: Series, grid: GridGeometry, reference: float, order: int
) -> np.ndarray:
    """rᵏ/k! · ∂ᵏV/∂rᵏ for k up to order + 1 on the reference surface, indexed [row, column, k]."""
    weights = np.ones((order + 2, len(series.c)))
    for k in range(1, order + 2):
        weights[k] = -weights[k - 1] * (series.degrees + k) / k
    lat, radius = grid.lat, _ellipsoid_radius(grid.lat) + reference
    sums = order_sums(series.c, series.s, weights, lat, series.radius / radius)
    table = np.empty((*grid.shape, order + 2))
    for k in range(order + 2):
        rest = along_parallels(sums[k : k + 1], grid.lon)[0] * np.cos(np.radians(lat))[:, None]
        table[..., k] = (rest + sums[k, :, :1].real) * (series.gm / radius)[:, None]
    return table


def _interpolate_to_points(
    table: np.ndarray,
    grid: GridGeometry,
    reference: float,
    order: int,
    lat: np.ndarray,
    lon: np.ndarray,
    offset: np.ndarray,
) -> np.ndarray:
    row, column = (lat - grid.south) / grid.lat_step, (lon - grid.west) / grid.lon_step
    out = np.empty((4, lat.size))
    nearby = np.argsort(row.astype(np.int16), kind="stable")
    interpolate(table.reshape(grid.rows, -1), order + 2, row, column, offset, nearby, out)
    phi, e2, ellipse = np.radians(lat), GRS80.eccentricity_squared, _ellipsoid_radius(lat)
    cos, surface = np.cos(phi), ellipse + reference
    tilt = -ellipse * e2 * cos * np.sin(phi) / (1 - e2 * cos**2) / surface
    radius = surface * (1 + offset)
    out[1] /= surface
    out[2] = out[2] / (math.radians(grid.lat_step) * radius) - out[1] * tilt
    out[3] /= math.radians(grid.lon_step) * radius * cos
    return out


def _points_to_check(offset: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Points to sum exactly: the lowest, the highest, the most disturbed and an even spread."""
    if offset.size <= LANES:
        return np.arange(offset.size)
    count = LANES // 4
    scores = (offset, -offset, -np.einsum("kp,kp->p", values[1:], values[1:]))
    picks = [np.argpartition(score, count)[:count] for score in scores]
    return np.unique([*picks, np.linspace(0, offset.size - 1, count).astype(int)])
