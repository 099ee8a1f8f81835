"""A layer of mass at ever coarser resolution.

A node stands for a block of cells: 4 × 4 at the lowest level, and twice as wide at each above.
It holds four vertical lines of equal mass whose positions, tops and bottoms have the block's
means and covariances. So it keeps the block's slope and roughness, which a mean height loses.

Nodes are kept in groups of 2 × 2, whose sixteen lines fill the lanes of a vector. The children of
a node are the group with the same row and column, one level down.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from engine.jit import kernel
from engine.terrain.lanes import (
    WIDTH,
    Lanes,
    aligned,
    floor,
    gather,
    inlined,
    lane_numbers,
    load,
    spread,
    sqrt,
    store,
    where,
)
from engine.terrain.threads import in_parts

LEAF = 4
ROW, COLUMN, BOTTOM, TOP, MASS, ROUGHNESS = range(0, 6 * WIDTH, WIDTH)
"""Where each field of a group starts. Positions are in cells, and `MASS` is that of one line."""
GROUP = 6 * WIDTH
"""The floats in a group."""

_GROUPS_AT_ONCE = WIDTH // 2
_GROUPS_PER_PART = 8192


class Pyramid(NamedTuple):
    """A layer's cells and nodes, all in floats of one precision.

    Attributes
    ----------
    bottom, top, density : flat arrays
        In metres and kg/m³, row by row. One that is the same in all cells has a single entry.
    rows, columns : int
        The number of cells each way.
    groups : flat array
        The fields of every group, level by level from the finest.
    levels : integer array (levels, 3)
        The index of each level's first group, and its numbers of rows and columns of groups.
    """

    bottom: np.ndarray
    top: np.ndarray
    density: np.ndarray
    rows: int
    columns: int
    groups: np.ndarray
    levels: np.ndarray


def pyramid_of(
    fields: tuple[ArrayLike, ArrayLike, ArrayLike], cos: np.ndarray, columns: int, dtype: DTypeLike
) -> Pyramid:
    """Build the pyramid of a layer.

    Parameters
    ----------
    fields : three floats or arrays that broadcast to (rows, columns)
        The layer's bottom and top in metres, and its density in kg/m³, which is not negative.
    cos : array (rows,)
        The cosine of each row's latitude.
    columns : int
        The number of cells in a row.
    dtype : float32 or float64
        The precision of the pyramid, and of the sums that use it.
    """
    shape = cos.size, columns
    bottom, top, density = (
        np.require(np.broadcast_to(x, shape) if np.size(x) > 1 else x, dtype, ["C", "W"]).ravel()
        for x in fields
    )
    levels, count, side = [], 0, LEAF
    while side == LEAF or side < max(shape):
        side *= 2
        rows = math.ceil(shape[0] / side)
        padded = _GROUPS_AT_ONCE * math.ceil(columns / side / _GROUPS_AT_ONCE)
        levels.append((count, rows, padded))
        count += rows * padded
    pyramid = Pyramid(bottom, top, density, *shape, aligned(count * GROUP, dtype), np.array(levels))
    for level, (_, rows, padded) in enumerate(levels):
        fill = partial(_fill_part, pyramid, cos, level)
        in_parts(fill, rows, max(_GROUPS_PER_PART // padded, 1))
    return pyramid


def build(
    bottom: np.ndarray, top: np.ndarray, density: np.ndarray, cos: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The nodes of a layer's pyramid as a table.

    Parameters
    ----------
    bottom, top : arrays (rows, columns)
        The layer's surfaces in metres.
    density : array (rows, columns)
        In kg/m³, and not negative.
    cos : array (rows,)
        The cosine of each row's latitude.

    Returns
    -------
    nodes : array (nodes, 18)
        The rows, columns, bottoms and tops of each node's four lines, its mass and its roughness,
        level by level from the finest. A node without mass holds zeros.
    levels : integer array (levels, 3)
        The index of each level's first node, and its numbers of rows and columns.
    """
    # One more level holds the single node at the top.
    wider = [np.pad(x, ((0, 0), (0, 2 * max(top.shape)))) for x in (bottom, top, density)]
    pyramid = pyramid_of((wider[0], wider[1], wider[2]), cos, wider[0].shape[1], float)
    tables, levels = [], []
    for level, (first, rows, columns) in enumerate(pyramid.levels):
        groups = pyramid.groups[first * GROUP :][: rows * columns * GROUP]
        nodes = groups.reshape(rows, columns, 6, 2, 2, 4).transpose(0, 3, 1, 4, 2, 5)
        shape = [math.ceil(count / (LEAF << level)) for count in top.shape]
        nodes = nodes.reshape(2 * rows, 2 * columns, 24)[: shape[0], : shape[1]].reshape(-1, 24)
        levels.append((sum(map(len, tables)), *shape))
        table = np.column_stack([nodes[:, :16], 4 * nodes[:, 16], nodes[:, 20]])
        tables.append(np.where(table[:, 16:17] > 0, table, 0.0))
        if shape == [1, 1]:
            break
    return np.concatenate(tables), np.array(levels)


@inlined
def cells_at(values: np.ndarray, start: int, offsets: Lanes) -> Lanes:
    """One of a pyramid's three arrays of cell `values`, at the flat indices `start` + `offsets`."""
    if values.size == 1:
        return spread(values[0], values)
    return gather(values, start, offsets)


def _fill_part(pyramid: Pyramid, cos: np.ndarray, level: int, start: int, stop: int) -> None:
    items, nodes = aligned(2 * WIDTH * GROUP, pyramid.groups.dtype).reshape(2, -1)
    _fill_rows(pyramid, cos, level, start, stop, items, nodes)


@inlined
def _take_cells(
    pyramid: Pyramid, cos: np.ndarray, row: int, column: int, items: np.ndarray
) -> None:
    """Fill `items` with the cells of sixteen leaves in a row, a leaf in each lane."""
    for item in range(WIDTH):
        i = LEAF * row + item // LEAF
        j = LEAF * lane_numbers(items) + (LEAF * column + item % LEAF)
        held = min(i, pyramid.rows - 1)
        start, offsets = held * pyramid.columns, min(j, pyramid.columns - 1)
        mass = cells_at(pyramid.density, start, offsets) * (cos[held] if i == held else 0.0)
        store(items, item * GROUP + ROW, spread(i, items))
        store(items, item * GROUP + COLUMN, j)
        store(items, item * GROUP + BOTTOM, cells_at(pyramid.bottom, start, offsets))
        store(items, item * GROUP + TOP, cells_at(pyramid.top, start, offsets))
        store(items, item * GROUP + MASS, where(j < pyramid.columns, mass, 0.0))


@inlined
def _take_lines(pyramid: Pyramid, level: int, row: int, column: int, items: np.ndarray) -> None:
    """Fill `items` with the lines of sixteen groups in a row of `level`, a group in each lane."""
    first, rows, columns = (
        pyramid.levels[level, 0],
        pyramid.levels[level, 1],
        pyramid.levels[level, 2],
    )
    held = min(column, columns - 1)
    start = (first + min(row, rows - 1) * columns + held) * GROUP
    offsets = GROUP * min(lane_numbers(items), columns - 1 - held)
    exists = lane_numbers(items) < (columns - column if row < rows else 0)
    for item in range(WIDTH):
        for field in range(ROW, MASS, WIDTH):
            store(
                items, item * GROUP + field, gather(pyramid.groups, start + field + item, offsets)
            )
        mass = gather(pyramid.groups, start + MASS + item, offsets)
        store(items, item * GROUP + MASS, where(exists, mass, 0.0))


@inlined
def _mean(items: np.ndarray, field: int, per_mass: Lanes) -> Lanes:
    """The mean by mass of one field. It is exact where all items agree."""
    first, mean = load(items, field), spread(0.0, items)
    for item in range(0, WIDTH * GROUP, GROUP):
        mean += load(items, item + MASS) * (load(items, item + field) - first)
    return first + mean * per_mass


@inlined
def _condense(items: np.ndarray, own_variance: float, nodes: np.ndarray, start: int) -> None:
    """Condense each lane's sixteen items to four lines, and put them in `nodes` from `start` on.

    `own_variance` is that of an item's position.
    """
    zero = mass = spread(0.0, items)
    for item in range(0, WIDTH * GROUP, GROUP):
        mass += load(items, item + MASS)
    per_mass = where(mass > 0.0, 1.0 / mass, 0.0)
    row = column = roughness = zero
    a = b = c = zero
    for field in range(ROW, MASS, WIDTH):
        mean = _mean(items, field, per_mass)
        if field == ROW:
            row = mean
        elif field == COLUMN:
            column = mean
        zy = zx = zz = zyx = zyy = zero
        for item in range(0, WIDTH * GROUP, GROUP):
            y, x = load(items, item + ROW) - row, load(items, item + COLUMN) - column
            z = load(items, item + field) - mean
            weighted = load(items, item + MASS) * per_mass * z
            zy, zx, zz = zy + weighted * y, zx + weighted * x, zz + weighted * z
            zyx, zyy = zyx + weighted * y * x, zyy + weighted * y * y
        # The lines lie at u, v = ±1, where the row is a·u and the column b·u + c·v.
        along_u = along_v = twist = zero
        if field == ROW:
            a = along_u = sqrt(max(zz + own_variance, 0.01))
        elif field == COLUMN:
            b = along_u = zy / a
            c = along_v = sqrt(max(zz + own_variance - b * b, 0.01))
        else:
            along_u = zy / a
            along_v = (zx - b * along_u) / c
            rest = sqrt(max(zz - along_u * along_u - along_v * along_v, 0.0))
            twist = where(a * zyx < b * zyy, -rest, rest)
            roughness += sqrt(zz)
        for k in range(4):
            u, v = 2 * (k % 2) - 1, 2 * (k // 2) - 1
            line = mean + u * along_u + v * along_v + u * v * twist
            store(nodes, start + k * GROUP + field, line)
    for k in range(4):
        store(nodes, start + k * GROUP + MASS, 0.25 * mass)
        store(nodes, start + k * GROUP + ROUGHNESS, roughness)


@kernel()
def _fill_rows(
    pyramid: Pyramid,
    cos: np.ndarray,
    level: int,
    start: int,
    stop: int,
    items: np.ndarray,
    nodes: np.ndarray,
) -> None:
    """Fill some rows of a level's groups. `items` and `nodes` are room to work in."""
    first, columns = pyramid.levels[level, 0], pyramid.levels[level, 2]
    lane = lane_numbers(items)
    node = floor(lane / 4)
    upper = floor(node / 2)
    offsets = (4 * upper + lane - 4 * node) * GROUP + node - 2 * upper
    for row in range(start, stop):
        for column in range(0, columns, _GROUPS_AT_ONCE):
            for half in range(2):
                if level == 0:
                    _take_cells(pyramid, cos, 2 * row + half, 2 * column, items)
                else:
                    _take_lines(pyramid, level - 1, 2 * row + half, 2 * column, items)
                _condense(items, 1 / 12 if level == 0 else 0.0, nodes, 4 * GROUP * half)
            for k in range(_GROUPS_AT_ONCE):
                group = (first + row * columns + column + k) * GROUP
                for field in range(0, GROUP, WIDTH):
                    store(pyramid.groups, group + field, gather(nodes, field + 2 * k, offsets))
