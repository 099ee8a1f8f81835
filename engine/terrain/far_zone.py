"""The field of the cells outside a box round each station, by FFT.

It needs stations that all lie alike within their cells, as the nodes of a grid on the DEM's
lattice do. A cell's effect is taken as a polynomial in its height above the station. Expanded, that
is a sum of convolutions of powers of the cells' heights, times powers of the station's. The kernels
change with latitude, so they are made for some parallels and blended between those.
"""

import math
from dataclasses import dataclass
from itertools import product

import numba
import numpy as np

from engine.geometry import METRES_PER_DEGREE, GridGeometry
from engine.reduction.anomalies import plate
from engine.terrain.bodies import DEFLECTIONS, GRAVITY, POTENTIAL
from engine.terrain.descent import GAUSS
from engine.terrain.inner_zone import INNER
from engine.terrain.station import Station, project, stations_in
from engine.units import GRAVITATIONAL_CONSTANT, MEAN_RADIUS

_PARTS = {GRAVITY: [1], POTENTIAL: [0, 1], DEFLECTIONS: [0, 1, 2, 3]}
_CELL_WIDTH_CHANGE = 0.02
"""The share by which a cell's width may change from one kernel's parallel to the next."""
_SECONDS = {"descent": 5e-6, "inner zone": 1.5e-6, "cell": 2e-9, "transform": 8e-9, "line": 50e-9}
"""Typical costs. Only their ratios matter. They are fixed, so every machine decides alike."""


@dataclass(frozen=True)
class Plan:
    """How the far zone of a grid of stations is computed.

    Attributes
    ----------
    box : tuple[int, int]
        The rows and columns on each side of a station's cell that are summed directly.
    reach : tuple[int, int]
        The rows and columns on each side that the kernels span.
    stride : int
        The most rows between two parallels for which kernels are made.
    terms : int
        The number of terms of the polynomial in height.
    cell_level, station_level : float
        The middle heights of the cells and of the stations, in metres.
    spread : float
        The most, in metres, that a cell's height above a station differs from `cell_level` −
        `station_level`.
    """

    box: tuple[int, int]
    reach: tuple[int, int]
    stride: int
    terms: int
    cell_level: float
    station_level: float
    spread: float


def plan(
    grid: GridGeometry,
    fields: tuple[np.ndarray, ...],
    at: Station,
    radius: float,
    tolerance: float,
    wanted: int = DEFLECTIONS,
) -> Plan | None:
    """Decide whether and how to compute the far zone by FFT.

    Parameters
    ----------
    grid : GridGeometry
        The layer's grid.
    fields : three arrays (rows, columns)
        The layer's bottom and top in metres, and its density in kg/m³.
    at : Station
        All stations, with an array of shape (stations,) in each field.
    radius : float
        The radius of the circle round each station, in metres.
    tolerance : float
        The RMS error in gravity to aim for, in m/s².
    wanted : int
        `GRAVITY`, `POTENTIAL` or `DEFLECTIONS`.

    Returns
    -------
    Plan or None
        None where the FFT does not apply, or would be slower or less accurate than the descent.
    """
    bottom, top, density = fields
    rows, columns = np.asarray(at.row), np.asarray(at.column)
    if any(np.ptp(x - np.round(x - x[0])) > 1e-6 for x in (rows, columns)):
        return None
    floors = bottom if np.isnan(at.base).all() else np.asarray(at.base)
    low, high = min(floors.min(), top.min()), max(floors.max(), top.max())
    spread = max((high - low + np.ptp(at.height)) / 2, 1.0)
    dy = grid.lat_step * METRES_PER_DEGREE
    dx = grid.lon_step * METRES_PER_DEGREE * np.array([np.min(at.cos), np.max(at.cos)])
    nearest = max(2 * spread, 2.5 * math.hypot(dy, dx[1]))
    box = max(math.ceil(nearest / dy), INNER), max(math.ceil(nearest / dx[0]), INNER)
    decay = math.asinh(nearest / spread)
    terms = 2 + math.ceil(math.log(max(float(plate(spread, density.max())) / tolerance, 1)) / decay)
    reach = math.ceil(1.01 * radius / dy) + 1, math.ceil(1.05 * radius / dx[0]) + 1
    # Between two kernels' parallels, the cells on the rim count in part. That must matter little.
    lowest, highest = np.min(at.height), np.max(at.height)
    furthest = max(abs(high - lowest), abs(low - highest)) + radius**2 / (2 * MEAN_RADIUS)
    steepest = min(furthest, radius / math.sqrt(2))
    on_rim = dx[1] * dy * (high - low) * steepest / math.hypot(radius, steepest) ** 3
    on_rim *= math.sqrt(4 + _CELL_WIDTH_CHANGE * math.prod(reach))
    if GRAVITATIONAL_CONSTANT * density.max() * on_rim > 3 * tolerance:
        return None
    turning = math.radians(grid.lat_step) * max(np.abs(np.divide(at.sin, at.cos)).max(), 1)
    stride = max(int(_CELL_WIDTH_CHANGE / turning), 1)
    cells = (min(2 * stride, np.ptp(rows)) + 2 * reach[0]) * (np.ptp(columns) + 2 * reach[1])
    each = (
        cells * (1 + len(_PARTS[wanted]) * (2 + terms / 8)) * _SECONDS["transform"]
        + 16 * math.prod(reach) * _SECONDS["line"]
    )
    near = _SECONDS["inner zone"] + _SECONDS["cell"] * (2 * box[0] + 1) * (2 * box[1] + 1)
    seconds = terms * each * (np.ptp(rows) // stride + 2) + rows.size * near
    if seconds > rows.size * _SECONDS["descent"] or cells * terms > 2e7:
        return None
    return Plan(box, reach, stride, terms, (low + high) / 2, float(lowest + highest) / 2, spread)


def far_zone(
    grid: GridGeometry,
    fields: tuple[np.ndarray, ...],
    at: Station,
    radius: float,
    how: Plan,
    wanted: int = DEFLECTIONS,
) -> np.ndarray:
    """The field of the cells that lie within the radius but outside the plan's box, for G = 1.

    `grid`, `fields`, `at`, `radius` and `wanted` are as for `plan`, and `how` is its result.

    Returns
    -------
    array (stations, 4)
        The potential and the attraction downward, northward and eastward. Multiply by G for m²/s²
        and m/s². What is not wanted is zero.
    """
    from scipy import fft

    bottom, top, density = fields
    mass = density * np.cos(np.radians(grid.lat))[:, None]
    place = np.array([at.row, at.column])
    offset = place[:, 0] - np.floor(place[:, 0] + 0.5)
    rows, columns = np.round(place - offset[:, None]).astype(int)
    height = (np.asarray(at.height) - how.station_level) / how.spread
    base = (np.asarray(at.base) - how.cell_level) / how.spread
    has_base, out = not np.isnan(base).all(), np.zeros((rows.size, 4))
    knots = np.linspace(rows.min(), rows.max(), math.ceil(np.ptp(rows) / how.stride) + 1)
    for knot, hat in zip(knots, np.eye(knots.size), strict=True):
        weight = np.interp(rows, knots, hat)
        own = np.flatnonzero(weight)
        if own.size == 0:
            continue
        i, j = (
            np.arange(x[own].min() - reach, x[own].max() + reach + 1)
            for x, reach in zip((rows, columns), how.reach, strict=True)
        )
        window = np.ix_(i.clip(0, grid.rows - 1), j.clip(0, grid.columns - 1))
        in_grid = ((i >= 0) & (i < grid.rows))[:, None] & (j >= 0) & (j < grid.columns)
        masses = np.where(in_grid, mass[window], 0.0)
        upper, lower = ((x[window] - how.cell_level) / how.spread for x in (top, bottom))
        powers = np.arange(how.terms)[:, None, None]
        sources = masses * (upper**powers if has_base else upper**powers - lower**powers)
        shape = [fft.next_fast_len(x.size, real=True) for x in (i, j)]
        threads = numba.get_num_threads()
        spectra = fft.rfft2(sources, shape, workers=threads)
        # The kernels start in the corner, so each result lies at its window's first cell.
        taken = rows[own] - i[0] - how.reach[0], columns[own] - j[0] - how.reach[1]
        latitude = grid.south + (knot + offset[0]) * grid.lat_step
        all_kernels = _kernels(grid, latitude, offset, radius, how)
        for part in _PARTS[wanted]:
            kernels = fft.rfft2(all_kernels[part], shape, workers=threads).conj()
            total = np.zeros(own.size)
            for power in range(how.terms):
                terms = range(power, how.terms)
                summed = sum(math.comb(k, power) * kernels[k] * spectra[k - power] for k in terms)
                total += (-height[own]) ** power * fft.irfft2(summed, shape)[taken]
                if has_base:
                    level = fft.irfft2(kernels[power] * spectra[0], shape)[taken]
                    total -= (base[own] - height[own]) ** power * level
            out[own, part] += weight[own] * total
    area = np.multiply(at.meridian, at.prime_vertical) * at.lat_step * at.lon_step
    return out * area[:, None]


def _kernels(
    grid: GridGeometry, latitude: float, offset: np.ndarray, radius: float, how: Plan
) -> np.ndarray:
    """The convolution kernels, of shape (4 effects, terms, rows, columns) round a station.

    A cell is four vertical lines. Their effect is a polynomial in the height that they reach up
    to, and the kernels hold its coefficients.
    """
    i, j = np.meshgrid(*(np.arange(-n, n + 1.0) for n in how.reach), indexing="ij")
    at = Station(*stations_in(grid, np.array([latitude]), *offset, 0.0, np.nan, np.nan)[0])
    up, right = i - at.row, j - at.column
    outside = (np.abs(i) > how.box[0]) | (np.abs(j) > how.box[1])
    counts = outside & (np.hypot(*project(at, up, right)[:2]) <= radius)
    nodes = np.cos(np.pi * (np.arange(how.terms) + 0.5) / how.terms)
    heights = how.cell_level - how.station_level + how.spread * nodes[:, None]
    values = np.zeros((4, how.terms, np.count_nonzero(counts)))
    for north, east in product((-GAUSS, GAUSS), repeat=2):
        x, y, _ = project(at, up[counts] + north, right[counts] + east)
        s2 = x * x + y * y
        z = heights - s2 / (2 * MEAN_RADIUS)
        inverse = 1 / np.sqrt(s2 + z * z)
        sideways = z * inverse / s2
        values += np.array([np.arcsinh(z / np.sqrt(s2)), inverse, y * sideways, x * sideways]) / 4
    kernels = np.zeros((4, how.terms, *i.shape))
    kernels[..., counts] = np.linalg.inv(np.vander(nodes, increasing=True)) @ values
    return kernels
