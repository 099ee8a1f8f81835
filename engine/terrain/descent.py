"""The field of a layer at each station, by a descent through its pyramid.

A node of the pyramid is used as a whole if its estimated error is within the error budget.
Otherwise its children are visited. A single cell is four vertical lines if it passes the same
test, and an exact prism if not. For the Earth's curvature, a mass at the distance s is lowered by
s²/2R.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from engine.geometry import GridGeometry
from engine.jit import kernel, prange
from engine.reference.ellipsoid import GRS80
from engine.terrain.bodies import Effect, line, prism
from engine.terrain.pyramid import (
    BOTTOM,
    COLUMN,
    COLUMN_SIGNS,
    LEAF,
    MASS,
    ROUGHNESS,
    ROW,
    ROW_SIGNS,
    TOP,
)
from engine.units import MEAN_RADIUS

GAUSS = 0.5 / math.sqrt(3)
"""The distance of the two Gauss nodes from a cell's centre, in cells."""
INNER = 3
"""Cells each way from the station's that the smooth inner zone takes."""
_RAYS, _RAY_WEIGHTS = np.polynomial.legendre.leggauss(8)
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(16)


class Station(NamedTuple):
    """A station in the layer's grid.

    Attributes
    ----------
    row, column : float
        Its position, as fractional indices.
    height : float
        Metres, from the same zero as the layer's heights.
    base : float
        The height in metres that replaces the layer's bottom in every cell, or NaN to keep it.
    lift : float
        The metres by which the smooth inner zone is raised at the station, or NaN for flat cells.
    sin, cos : float
        The sine and cosine of its latitude.
    meridian, prime_vertical : float
        The radii of curvature of GRS80 there, in metres.
    lat_step, lon_step : float
        The grid's spacing in radians.
    """

    row: float
    column: float
    height: float
    base: float
    lift: float
    sin: float
    cos: float
    meridian: float
    prime_vertical: float
    lat_step: float
    lon_step: float


class _Cells(NamedTuple):
    """The layer's heights in metres and its density in kg/m³, each of shape (rows, columns)."""

    bottom: np.ndarray
    top: np.ndarray
    density: np.ndarray


def stations_in(grid: GridGeometry, lat: np.ndarray, *first_fields: ArrayLike) -> np.ndarray:
    """Arrange stations as the table that `descend_all` takes.

    Parameters
    ----------
    grid : GridGeometry
        The layer's grid.
    lat : array (stations,)
        Geodetic latitude in degrees.
    *first_fields : arrays (stations,) or floats
        The five fields of `Station` from `row` to `lift`.

    Returns
    -------
    array (stations, 11)
        The fields of `Station`, in order.
    """
    sin, cos = np.sin(np.radians(lat)), np.cos(np.radians(lat))
    w2 = 1 - GRS80.eccentricity_squared * sin**2
    prime_vertical = GRS80.semimajor_axis / np.sqrt(w2)
    radii = prime_vertical * (1 - GRS80.eccentricity_squared) / w2, prime_vertical
    steps = np.radians([grid.lat_step, grid.lon_step])
    return np.column_stack(np.broadcast_arrays(*first_fields, sin, cos, *radii, *steps))


@kernel()
def plane(at: Station, row: float, column: float) -> tuple[float, float, float]:
    """Project a place in the grid onto a station's horizontal plane.

    Parameters
    ----------
    at : Station
        The station.
    row, column : float
        The place, as fractional indices.

    Returns
    -------
    x, y : float
        Metres east and north of the station.
    cos : float
        The cosine of the place's latitude.
    """
    p, q = (row - at.row) * at.lat_step, (column - at.column) * at.lon_step
    sin_p, q2 = p * (1 - p * p * (1 / 6)), q * q
    cos = at.cos * (1 - p * p * 0.5) - at.sin * sin_p
    parallel = at.prime_vertical * cos
    x = parallel * q * (1 - q2 * (1 / 6 - q2 * (1 / 120)))
    return x, at.meridian * sin_p + parallel * at.sin * q2 * (0.5 - q2 * (1 / 24)), cos


@kernel()
def _line_effect(at: Station, row: float, column: float, bottom: float, top: float) -> Effect:
    x, y, _ = plane(at, row, column)
    level = at.height + (x * x + y * y) * (0.5 / MEAN_RADIUS)
    return line(x, y, (bottom if math.isnan(at.base) else at.base) - level, top - level)


@kernel()
def _add_scaled(total: Effect, weight: float, part: Effect) -> Effect:
    a, b, c, d = total
    return a + weight * part[0], b + weight * part[1], c + weight * part[2], d + weight * part[3]


@kernel()
def _add_lines(a: Effect, b: Effect) -> Effect:
    """The sum of two lines' effects. Each holds exp(potential), so those are multiplied."""
    return a[0] * b[0], a[1] + b[1], a[2] + b[2], a[3] + b[3]


@kernel()
def _take_logarithm(lines: Effect) -> Effect:
    """Turn exp(potential) into the potential. One logarithm then serves for several lines."""
    return math.log(lines[0]), lines[1], lines[2], lines[3]


@kernel()
def _lines_suffice(
    size2: float, s2: float, roughness: float, thickness: float, budget: float
) -> bool:
    """Whether four lines suffice for a block. Their errors grow as (size/s)⁴ and (size/s)⁶."""
    q2 = size2 / s2
    return q2 < 0.7 and q2 * q2 * (roughness + 0.1 * q2 * thickness) < budget


@kernel()
def _bilinear(values: np.ndarray, row: float, column: float) -> float:
    last_row, last_column = values.shape[0] - 1, values.shape[1] - 1
    row, column = min(max(row, 0.0), last_row), min(max(column, 0.0), last_column)
    i, j = int(row), int(column)
    k, m, up, right = min(i + 1, last_row), min(j + 1, last_column), row - i, column - j
    south = values[i, j] + right * (values[i, m] - values[i, j])
    return south + up * (values[k, j] + right * (values[k, m] - values[k, j]) - south)


@kernel()
def _inner_zone_effect(
    at: Station,
    layer: _Cells,
    radius: float,
) -> Effect:
    """The cells round the station, as a bilinear surface, by Gauss's rule on rays."""
    bottom, top, density = layer
    total, half = (0.0, 0.0, 0.0, 0.0), INNER + 0.5
    i0, j0 = math.floor(at.row + 0.5), math.floor(at.column + 0.5)
    for side in range(4):  # West, east, south, north.
        edge = half if side % 2 == 1 else -half
        for a in range(_RAYS.size):
            across = half * _RAYS[a]
            if side < 2:
                up, right = i0 - at.row + across, j0 - at.column + edge
                to_edge = abs(right)
            else:
                up, right = i0 - at.row + edge, j0 - at.column + across
                to_edge = abs(up)
            fan = half * _RAY_WEIGHTS[a] * to_edge
            for b in range(_POINTS.size):
                root = (_POINTS[b] + 1) / 2
                t = root * root * root
                row, column = at.row + t * up, at.column + t * right
                i, j = math.floor(row + 0.5), math.floor(column + 0.5)
                x, y, cos = plane(at, row, column)
                inside = 0 <= i < top.shape[0] and 0 <= j < top.shape[1]
                if inside and density[i, j] != 0 and x * x + y * y <= radius**2:
                    upper = _bilinear(top, row, column) + at.lift * (1 - t) ** 2
                    part = _take_logarithm(
                        _line_effect(at, row, column, _bilinear(bottom, row, column), upper)
                    )
                    mass = density[i, j] * cos
                    total = _add_scaled(total, mass * fan * _WEIGHTS[b] * 1.5 * t * root**2, part)
    return total


@kernel()
def _cell_effect(at: Station, i: int, j: int, bottom: float, top: float, budget: float) -> Effect:
    """One cell's effect per unit of area."""
    x, y, cos = plane(at, float(i), float(j))
    dx, dy, s2 = at.prime_vertical * cos * at.lon_step, at.meridian * at.lat_step, x * x + y * y
    bottom = bottom if math.isnan(at.base) else at.base
    if top == bottom:
        return 0.0, 0.0, 0.0, 0.0
    if _lines_suffice(dx * dx + dy * dy, s2, 0.0, min(abs(top - bottom), math.sqrt(s2)), budget):
        lines = 1.0, 0.0, 0.0, 0.0
        for k in range(4):
            row, column = i + GAUSS * ROW_SIGNS[k], j + GAUSS * COLUMN_SIGNS[k]
            lines = _add_lines(lines, _line_effect(at, row, column, bottom, top))
        return _add_scaled((0.0, 0.0, 0.0, 0.0), 0.25, _take_logarithm(lines))
    level = at.height + s2 * (0.5 / MEAN_RADIUS)
    whole = prism(x - dx / 2, x + dx / 2, y - dy / 2, y + dy / 2, bottom - level, top - level)
    return _add_scaled((0.0, 0.0, 0.0, 0.0), 1 / (dx * dy), whole)


@kernel()
def _block_effect(
    at: Station,
    layer: _Cells,
    block: tuple[int, int, int, int],
    radius: float,
    budget: float,
) -> Effect:
    """The effect of the cells in `block`: its first row, end row, first column and end column.

    The cells of a smooth inner zone are left out.
    """
    bottom, top, density = layer
    total, smooth = (0.0, 0.0, 0.0, 0.0), not math.isnan(at.lift)
    i0, j0 = math.floor(at.row + 0.5), math.floor(at.column + 0.5)
    for i in range(max(block[0], 0), min(block[1], top.shape[0])):
        for j in range(max(block[2], 0), min(block[3], top.shape[1])):
            x, y, cos = plane(at, float(i), float(j))
            if x * x + y * y > radius * radius or density[i, j] == 0:
                continue
            if not (smooth and abs(i - i0) <= INNER and abs(j - j0) <= INNER):
                one = _cell_effect(at, i, j, bottom[i, j], top[i, j], budget)
                total = _add_scaled(total, density[i, j] * cos, one)
    return total


@kernel()
def _descend(
    at: Station,
    layer: _Cells,
    pyramid: tuple[np.ndarray, np.ndarray],
    box: tuple[int, int],
    radius: float,
    budget: float,
    out: np.ndarray,
) -> None:
    """Fill `out` with the four effects at one station, for G = 1."""
    top = layer.top
    nodes, levels = pyramid
    total, smooth = (0.0, 0.0, 0.0, 0.0), not math.isnan(at.lift)
    if smooth:
        total = _inner_zone_effect(at, layer, radius)
    i0, j0 = math.floor(at.row + 0.5), math.floor(at.column + 0.5)
    rim = radius * min(0.02 * budget**0.25, 0.1)
    stack, depth = np.zeros((4 * len(levels), 3), dtype=np.int64), 1
    stack[0, 0] = len(levels) - 1
    if box[0] != 0:  # Only the box is summed, and the pyramid is not visited.
        block, depth = (i0 - box[0], i0 + box[0] + 1, j0 - box[1], j0 + box[1] + 1), 0
        total = _add_scaled(total, 1.0, _block_effect(at, layer, block, radius, budget))
    while depth > 0:
        depth -= 1
        level, row, column = stack[depth, 0], stack[depth, 1], stack[depth, 2]
        n, cells = levels[level, 0] + row * levels[level, 2] + column, LEAF << level
        if nodes[n, MASS] == 0:
            continue
        south, north = row * cells, min((row + 1) * cells, top.shape[0])
        west, east = column * cells, min((column + 1) * cells, top.shape[1])
        x, y, cos = plane(at, (south + north - 1) / 2, (west + east - 1) / 2)
        dx = (east - west) * at.prime_vertical * cos * at.lon_step
        dy = (north - south) * at.meridian * at.lat_step
        s2, size2 = x * x + y * y, dx * dx + dy * dy
        s, reach = math.sqrt(s2), 0.55 * math.sqrt(size2)
        if s - reach > radius:
            continue
        inner = smooth and south - INNER <= i0 < north + INNER and west - INNER <= j0 < east + INNER
        thickness = abs(nodes[n, TOP] - (nodes[n, BOTTOM] if math.isnan(at.base) else at.base))
        whole = not inner and (s + reach < radius or reach < rim)
        if whole and _lines_suffice(size2, s2, nodes[n, ROUGHNESS], min(thickness, s), budget):
            # The share of the block that lies inside the circle.
            part = min(max(0.5 + (radius - s) * s / math.sqrt((x * dx) ** 2 + (y * dy) ** 2), 0), 1)
            if part > 0:
                lines = 1.0, 0.0, 0.0, 0.0
                for k in range(4):
                    lower, upper = nodes[n, BOTTOM + k], nodes[n, TOP + k]
                    one = _line_effect(at, nodes[n, ROW + k], nodes[n, COLUMN + k], lower, upper)
                    lines = _add_lines(lines, one)
                total = _add_scaled(total, part * nodes[n, MASS] / 4, _take_logarithm(lines))
        elif level > 0:
            for i in range(2 * row, min(2 * row + 2, levels[level - 1, 1])):
                for j in range(2 * column, min(2 * column + 2, levels[level - 1, 2])):
                    stack[depth, 0], stack[depth, 1], stack[depth, 2] = level - 1, i, j
                    depth += 1
        else:
            block = south, north, west, east
            total = _add_scaled(total, 1.0, _block_effect(at, layer, block, radius, budget))
    scale = at.meridian * at.prime_vertical * at.lat_step * at.lon_step
    for k in range(4):
        out[k] = total[k] * scale


@kernel(parallel=True)
def descend_all(
    stations: np.ndarray,
    bottom: np.ndarray,
    top: np.ndarray,
    density: np.ndarray,
    nodes: np.ndarray,
    levels: np.ndarray,
    box: tuple[int, int],
    radius: float,
    budget: float,
    out: np.ndarray,
) -> None:
    """Fill `out` with the field of a layer at each station, for G = 1.

    Parameters
    ----------
    stations : array (stations, 11)
        As `stations_in` returns it.
    bottom, top, density : arrays (rows, columns)
        The layer's surfaces in metres, and its density in kg/m³.
    nodes, levels : arrays
        The layer's pyramid, as `pyramid.build` returns it.
    box : tuple[int, int]
        (0, 0) to sum the whole circle. Otherwise only this many rows and columns on each side of
        the station's cell are summed.
    radius : float
        The circle's radius in metres.
    budget : float
        The error allowed for one node, in metres of rock.
    out : array (stations, 4)
        Receives the potential and the attraction downward, northward and eastward. Multiply by G
        for m²/s² and m/s².
    """
    for p in prange(len(stations)):
        f = stations[p]
        layer = _Cells(bottom, top, density)
        at = Station(f[0], f[1], f[2], f[3], f[4], f[5], f[6], f[7], f[8], f[9], f[10])
        _descend(at, layer, (nodes, levels), box, radius, budget, out[p])
