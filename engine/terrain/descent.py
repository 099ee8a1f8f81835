"""The field of a layer at each station, by a descent through its pyramid.

A node of the pyramid is used as a whole if its estimated error is within the error budget.
Otherwise its children are visited. The cells of a leaf are four vertical lines each if they pass
the same test, and exact prisms if not. For the Earth's curvature, a mass at the distance s is
lowered by s²/2R.

Sixteen lines or cells are handled at once, as lanes. The descent goes level by level, so that
which nodes it opens decides no branch.
"""

import math
from typing import NamedTuple

import numpy as np

from engine.jit import kernel
from engine.lanes import (
    Lanes,
    Mask,
    aligned,
    bits_of,
    inlined,
    load,
    mask_of,
    spread,
    sqrt,
    sums_of_four,
    where,
)
from engine.terrain.bodies import DEFLECTIONS, GRAVITY
from engine.terrain.elementary import inverse_root
from engine.terrain.inner_zone import ALONG_RAY, INNER, add_inner_zone
from engine.terrain.pyramid import (
    BOTTOM,
    COLUMN,
    GROUP,
    LEAF,
    MASS,
    ROUGHNESS,
    ROW,
    TOP,
    Pyramid,
    leaf_of,
    leaf_places,
    pyramid_of,
)
from engine.terrain.station import Station, ends, project, stations_in
from engine.terrain.tally import (
    SLOTS,
    WORK_SIZE,
    add_kept,
    add_prisms,
    clear,
    keep,
    keep_prisms,
    summed,
)
from engine.threads import map_slices

__all__ = ["Scope", "Station", "descend", "descend_all", "plane", "stations_in"]

Box = tuple[int, int, int, int]
"""Some cells: their first row, end row, first column and end column."""
NO_CELLS: Box = (0, 0, 0, 0)

GAUSS = 0.5 / math.sqrt(3)
"""The distance of the two Gauss nodes from a cell's centre, in cells."""
_NODE_BUDGET, _RIM_BUDGET = 1.8, 0.06
"""Calibrated factors of the budget: for a node's own error, and for that of its part in the rim."""
_FINEST_RIM = 0.07
"""The diagonal, as a share of the radius, below which the rim opens no node at a budget of 1 m."""
_STATIONS_PER_PART = 512
_LARGEST = 1e15
"""A radius in metres whose square fits in a float32."""


class Scope(NamedTuple):
    """Which cells are summed, and how well.

    Attributes
    ----------
    radius : float
        Cells count if their centres are within this many metres of the station.
    budget : float
        The error allowed for one node, in metres of rock.
    wanted : int
        `GRAVITY`, `POTENTIAL` or `DEFLECTIONS`.
    box : tuple[int, int]
        Unless it is (0, 0), only this many rows and columns on each side of the station's cell are
        summed.
    hole : Box
        Cells to leave out, for stations without a smooth inner zone.
    """

    radius: float
    budget: float
    wanted: int = DEFLECTIONS
    box: tuple[int, int] = (0, 0)
    hole: Box = NO_CELLS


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
    x, y, parallel = project(at, row - at.row, column - at.column)
    return x, y, parallel / at.prime_vertical


@inlined
def _too_coarse(
    size: float, size2: Lanes, s2: Lanes, bottom: Lanes, length: Lanes, rough: Lanes, budget: float
) -> Mask:
    """Where four lines do not suffice for a block. Errors grow as (size/r)⁴ and (size/r)⁶.

    `size` is the block's diagonal at the station's latitude, and `size2` its square at its own.
    """
    half = 0.5 * abs(length)
    gap = max(abs(bottom + 0.5 * length) - half - 2.0 * rough, 0.0)
    q2 = size2 / (s2 + gap * gap)
    return (q2 > 0.7) | (q2 * q2 * (rough + 0.2 * q2 * min(half, size)) > budget)


@inlined
def _lanes_in(nodes: Box, row: int, column: int) -> int:
    """The bits of a group's lanes whose nodes lie in a box of nodes."""
    south, north, west, east = nodes
    i, j = 2 * row, 2 * column
    rows = 0x00FF * ((south <= i) & (i < north)) + 0xFF00 * ((south <= i + 1) & (i + 1 < north))
    return rows & (
        0x0F0F * ((west <= j) & (j < east)) + 0xF0F0 * ((west <= j + 1) & (j + 1 < east))
    )


@inlined
def _whole_nodes(bits: int) -> int:
    """The bits of all four lanes of each node that has any."""
    bits |= bits >> 1
    return 15 * ((bits | bits >> 2) & 0x1111)


@inlined
def _add_level(
    at: Station,
    pyramid: Pyramid,
    scope: Scope,
    level: int,
    box: Box,
    queue: np.ndarray,
    span: tuple[int, int],
    work: np.ndarray,
) -> int:
    """Sum the groups in a span of the queue, append the nodes to open, and return the new end.

    Nodes that touch `box` are opened whatever their error.
    """
    groups, radius, hole = pyramid.groups, scope.radius, scope.hole
    first, columns = pyramid.levels[level, 0], pyramid.levels[level, 2]
    side, shift, end = LEAF << level, level + 2, span[1]
    touching = box[0] >> shift, -(-box[1] >> shift), box[2] >> shift, -(-box[3] >> shift)
    within = -(-hole[0] >> shift), hole[1] >> shift, -(-hole[2] >> shift), hole[3] >> shift
    whole = 0, pyramid.rows >> shift, 0, pyramid.columns >> shift
    dy = side * at.meridian * at.lat_step
    size = math.sqrt(dy * dy + (side * at.prime_vertical * at.cos * at.lon_step) ** 2)
    # The rim may cut a node if it passes between these distances from one of its lines.
    inside, outside = radius - 0.35 * size, radius + 0.35 * size
    rim_budget = _RIM_BUDGET * scope.budget * radius**3 / size**2
    if size > 0.3 * radius:
        rim_budget = -1.0
    elif size < radius * _FINEST_RIM * math.sqrt(math.sqrt(scope.budget)):
        rim_budget = math.inf
    for batch in range(span[0], span[1], SLOTS):
        count = min(SLOTS, span[1] - batch)
        for slot in range(count):
            entry = queue[np.uint64(batch + slot)]
            row, column = entry >> 32, entry & 0xFFFFFFFF
            start = (first + row * columns + column) * GROUP
            up, right = load(groups, start + ROW) - at.row, load(groups, start + COLUMN) - at.column
            x, y, parallel = project(at, up, right)
            s2, dx = x * x + y * y, parallel * (side * at.lon_step)
            bottom, length = ends(at, s2, load(groups, start + BOTTOM), load(groups, start + TOP))
            mass, rough = load(groups, start + MASS), load(groups, start + ROUGHNESS)
            counted = bits_of(mass > 0.0)
            coarse = _too_coarse(
                size, dx * dx + dy * dy, s2, bottom, length, rough, _NODE_BUDGET * scope.budget
            )
            opened = bits_of(coarse)
            cut = bits_of(s2 > inside * abs(inside))
            if cut != 0:
                counted &= _whole_nodes(bits_of(s2 < outside * outside))
                lever = spread(radius, s2)
                if scope.wanted == GRAVITY:
                    lever = min(0.3 * (abs(bottom) + abs(length)), radius)
                error = (rough + (0.02 + 0.7 / side) * abs(length)) * lever
                # The share is that of a whole block, so one that the grid's edge clips is opened.
                clipped = 0
                if (2 * row + 2 > whole[1]) | (2 * column + 2 > whole[3]):
                    clipped = ~_lanes_in(whole, row, column)
                opened |= cut & (bits_of(error > rim_budget) | clipped)
                mass *= _share_inside(radius, s2, x * dx, y * dy)
            forced = 0
            if (
                (touching[0] <= 2 * row + 1)
                & (2 * row < touching[1])
                & (touching[2] <= 2 * column + 1)
                & (2 * column < touching[3])
            ):
                forced = _lanes_in(touching, row, column)
                counted &= ~_lanes_in(within, row, column)
            if scope.box[0] != 0:
                counted &= forced
            opened = _whole_nodes(opened | forced) & counted
            for node in range(4):
                queue[np.uint64(end)] = 2 * entry + (node // 2 << 32) + node % 2
                end += opened >> 4 * node & 1
            keep(work, slot, x, y, bottom, length, where(mask_of(counted & ~opened), mass, 0.0))
        add_kept(work, count, scope.wanted)
    return end


@inlined
def _share_inside(radius: float, s2: Lanes, across_x: Lanes, across_y: Lanes) -> Lanes:
    """For each line, the share of its quarter of the node that lies inside the circle."""
    s = sqrt(s2)
    middle = 0.25 * sums_of_four(s)
    margin = radius - middle - (s - middle) * (0.25 / GAUSS)
    per_width = s * inverse_root(across_x * across_x + across_y * across_y + 1e-12)
    return min(max(0.5 + 2.0 * margin * per_width, 0.0), 1.0)


@inlined
def _holds(box: Box, row: Lanes, column: Lanes) -> Mask:
    return (row >= box[0]) & (row < box[1]) & (column >= box[2]) & (column < box[3])


@inlined
def _add_leaves(
    at: Station,
    pyramid: Pyramid,
    scope: Scope,
    boxes: tuple[Box, Box],
    leaves: np.ndarray,
    work: np.ndarray,
) -> None:
    """Sum the cells of `leaves` that lie in the first of the `boxes`, and not in the second."""
    (i, j), zero, slot, waiting = leaf_places(work), spread(0.0, work), 0, 0
    dy = at.meridian * at.lat_step
    size = math.sqrt(dy * dy + (at.prime_vertical * at.cos * at.lon_step) ** 2)
    for leaf in leaves:
        row, column = LEAF * (leaf >> 32), LEAF * (leaf & 0xFFFFFFFF)
        x, y, parallel = project(at, i + (row - at.row), j + (column - at.column))
        s2, dx = x * x + y * y, parallel * at.lon_step
        counted = _holds(boxes[0], i + row, j + column) & ~_holds(boxes[1], i + row, j + column)
        start, stride = row * pyramid.stride + column, pyramid.stride
        floors, tops = leaf_of(pyramid.bottom, start, stride), leaf_of(pyramid.top, start, stride)
        bottom, length = ends(at, s2, floors, tops)
        weight = leaf_of(pyramid.density, start, stride) * parallel * (1 / at.prime_vertical)
        counted = counted & (s2 <= scope.radius**2) & (abs(weight * length) > 0.0)
        if bits_of(counted) == 0:
            continue
        coarse = _too_coarse(size, dx * dx + dy * dy, s2, bottom, length, zero, scope.budget)
        exact = bits_of(counted & coarse)
        if exact != 0:
            keep(work, slot, x, y, bottom, length, weight)
            waiting = keep_prisms(work, slot, exact, dx, dy, waiting, scope.wanted)
        weight = where(counted & ~coarse, weight, 0.0)
        for k in range(4):
            east, north = x + GAUSS * (2 * (k % 2) - 1) * dx, y + GAUSS * (2 * (k // 2) - 1) * dy
            keep(work, slot + k, east, north, bottom, length, 0.25 * weight)
        slot += 4
        if slot == SLOTS:
            add_kept(work, slot, scope.wanted)
            slot = 0
    add_kept(work, slot, scope.wanted)
    if waiting > 0:
        add_prisms(work, waiting, dy, scope.wanted)


@kernel()
def _descend(
    stations: np.ndarray,
    pyramid: Pyramid,
    scope: Scope,
    rule: np.ndarray,
    queue: np.ndarray,
    work: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add the field at each station to `out`. `queue` is room for every node's row and column."""
    for p in range(len(stations)):
        f = stations[p]
        at = Station(f[0], f[1], f[2], f[3], f[4], f[5], f[6], f[7], f[8], f[9], f[10])
        scale = at.meridian * at.prime_vertical * at.lat_step * at.lon_step
        i, j = math.floor(at.row + 0.5), math.floor(at.column + 0.5)
        box, hole = (0, pyramid.rows, 0, pyramid.columns), scope.hole
        if not math.isnan(at.lift):
            hole = i - INNER, i + INNER + 1, j - INNER, j + INNER + 1
        opened = hole
        if scope.box[0] != 0:
            up, right = scope.box
            opened = i - up, i + up + 1, j - right, j + right + 1
            box = opened[0], min(opened[1], box[1]), opened[2], min(opened[3], box[3])
        clear(work)
        queue[0], first, end = 0, 0, 1
        for level in range(len(pyramid.levels) - 1, -1, -1):
            first, end = (
                end,
                _add_level(at, pyramid, scope, level, opened, queue, (first, end), work),
            )
        if end > first:  # Otherwise there is no mass near the station.
            _add_leaves(at, pyramid, scope, (box, hole), queue[first:end], work)
            on_grid = -INNER <= i < pyramid.rows + INNER and -INNER <= j < pyramid.columns + INNER
            if on_grid and not math.isnan(at.lift):
                add_inner_zone(at, pyramid, scope.radius, scope.wanted, rule, work)
        for k in range(4):
            out[p, k] = scale * summed(work, k)


def descend(stations: np.ndarray, pyramid: Pyramid, scope: Scope) -> np.ndarray:
    """The field of a layer at each station, for G = 1.

    Parameters
    ----------
    stations : array (stations, 11)
        As `stations_in` returns it. Neighbours are faster if they follow each other.
    pyramid : Pyramid
        The layer.
    scope : Scope
        What to sum.

    Returns
    -------
    array (stations, 4)
        The potential and the attraction downward, northward and eastward. Those that are not wanted
        are NaN. Multiply by G for m²/s² and m/s².
    """
    out, rule = np.zeros((len(stations), 4)), ALONG_RAY.astype(pyramid.groups.dtype)
    scope = scope._replace(radius=min(float(scope.radius), _LARGEST), budget=float(scope.budget))

    def part(own: slice) -> None:
        queue = np.empty(4 * pyramid.groups.size // GROUP + 2, np.int64)
        work = aligned(WORK_SIZE, rule.dtype)
        _descend(stations[own], pyramid, scope, rule, queue, work, out[own])

    map_slices(part, len(stations), _STATIONS_PER_PART)
    if scope.wanted < DEFLECTIONS:
        out[:, 2:] = np.nan
    if scope.wanted == GRAVITY:
        out[:, 0] = np.nan
    return out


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
        As `pyramid.build` returns them. They are not read: the nodes are made from the cells.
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
    if len(stations):
        at = Station(*stations[0])
        lat = math.atan2(at.sin, at.cos) + (np.arange(len(top)) - at.row) * at.lat_step
        pyramid = pyramid_of((bottom, top, density), np.cos(lat), top.shape[1], float)
        out[:] = descend(stations, pyramid, Scope(radius, budget, box=box))
