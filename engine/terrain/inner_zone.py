"""The cells round a station as a bilinear surface, summed by Gauss's rule on rays from it."""

import math
from typing import Any

import numpy as np

from engine.lanes import (
    Lanes,
    floor,
    gather,
    inlined,
    load,
    spread,
    where,
)
from engine.terrain.pyramid import (
    Pyramid,
)
from engine.terrain.station import Station, ends, project
from engine.terrain.tally import (
    add_kept,
    keep,
)

INNER = 3
"""Cells each way from the station's that the smooth inner zone takes."""
_RAYS, _RAY_WEIGHTS = np.polynomial.legendre.leggauss(8)
_ROOTS, _ROOT_WEIGHTS = np.polynomial.legendre.leggauss(16)
ALONG_RAY = np.concatenate([((_ROOTS + 1) / 2) ** 3, 1.5 * _ROOT_WEIGHTS * ((_ROOTS + 1) / 2) ** 5])
"""Sixteen shares of a ray's length, which crowd towards the station, and then their weights."""


@inlined
def _bilinear(values: np.ndarray, start: int, corner: Lanes, steps: Any, shares: Any) -> Lanes:
    """`values` between four cells. `steps` lead north and east from the offset `corner`."""
    if values.size == 1:
        return spread(values[0], values)
    south, north = gather(values, start, corner), gather(values, start, corner + steps[0])
    corner += steps[1]
    south += shares[1] * (gather(values, start, corner) - south)
    north += shares[1] * (gather(values, start, corner + steps[0]) - north)
    return south + shares[0] * (north - south)


@inlined
def add_inner_zone(
    at: Station, pyramid: Pyramid, radius: float, wanted: int, rule: np.ndarray, work: np.ndarray
) -> None:
    """Add the cells of a `pyramid` round the station `at` to the sums in `work`.

    `radius` and `wanted` are as in the descent's scope, and `rule` is `ALONG_RAY` in the pyramid's
    precision.
    """
    half, stride = INNER + 0.5, pyramid.stride
    i0, j0 = math.floor(at.row + 0.5), math.floor(at.column + 0.5)
    start, last_row, last_column = i0 * stride + j0, pyramid.rows - 1 - i0, pyramid.columns - 1 - j0
    t, t_weight = load(rule, 0), load(rule, 16)
    for ray in range(4 * _RAYS.size):
        side, a = ray // _RAYS.size, ray % _RAYS.size  # West, east, south, north.
        edge, across = half if side % 2 == 1 else -half, half * _RAYS[a]
        up = i0 - at.row + (across if side < 2 else edge)
        right = j0 - at.column + (edge if side < 2 else across)
        fan = half * _RAY_WEIGHTS[a] * abs(right if side < 2 else up) / at.prime_vertical
        x, y, parallel = project(at, t * up, t * right)
        s2 = x * x + y * y
        # Rows and columns count from the station's cell. Beyond the outer nodes, heights stay.
        free_row, free_column = t * up + (at.row - i0), t * right + (at.column - j0)
        row, column = min(max(free_row, -i0), last_row), min(max(free_column, -j0), last_column)
        inside = (abs(row - free_row) <= 0.5) & (abs(column - free_column) <= 0.5)
        density = spread(pyramid.density[0], t)
        if pyramid.density.size > 1:
            density = gather(
                pyramid.density, start, floor(row + 0.5) * stride + floor(column + 0.5)
            )
        i, j = floor(row), floor(column)
        corner, shares = i * stride + j, (row - i, column - j)
        steps = where(row > i, spread(stride, t), 0.0), where(column > j, spread(1.0, t), 0.0)
        top = _bilinear(pyramid.top, start, corner, steps, shares) + at.lift * (1.0 - t) * (1.0 - t)
        bottom, length = ends(at, s2, _bilinear(pyramid.bottom, start, corner, steps, shares), top)
        weight = where(inside & (s2 <= radius**2), density * parallel * t_weight * fan, 0.0)
        keep(work, ray, x, y, bottom, length, weight)
    add_kept(work, 4 * _RAYS.size, wanted)
