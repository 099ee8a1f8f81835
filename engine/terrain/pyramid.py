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
from engine.lanes import (
    WIDTH,
    Lanes,
    aligned,
    floor,
    inlined,
    lane_numbers,
    load,
    load_square,
    spread,
    sqrt,
    store,
    transpose,
    where,
)
from engine.threads import map_slices

LEAF = 4
ROW, COLUMN, BOTTOM, TOP, MASS, ROUGHNESS = range(0, 6 * WIDTH, WIDTH)
"""Where each field of a group starts. Positions are in cells, and `MASS` is that of one line."""
GROUP = 6 * WIDTH
"""The floats in a group."""

_GROUPS_PER_PART = 8192


class Pyramid(NamedTuple):
    """A layer's cells and nodes, all in floats of one precision.

    Attributes
    ----------
    bottom, top, density : flat arrays
        In metres and kg/m³, row by row. One that is the same in all cells has a single entry.
    rows, columns : int
        The number of cells each way.
    stride : int
        The length of a row in those arrays, which are padded to whole leaves.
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
    stride: int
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
    bottom, top, density = (_padded(np.asarray(x), shape, dtype) for x in fields)
    levels, count, side = [], 0, LEAF
    while side == LEAF or side < max(shape):
        side *= 2
        levels.append((count, *(math.ceil(x / side) for x in shape)))
        count += levels[-1][1] * levels[-1][2]
    groups, stride = aligned(count * GROUP, dtype), columns + -columns % LEAF
    pyramid = Pyramid(bottom, top, density, *shape, stride, groups, np.array(levels))
    for level, (_, rows, across) in enumerate(levels):
        map_slices(
            partial(_fill_part, pyramid, cos, level), rows, max(_GROUPS_PER_PART // across, 1)
        )
    return pyramid


def _padded(values: np.ndarray, shape: tuple[int, int], dtype: DTypeLike) -> np.ndarray:
    """The cells as a flat array, with their edges continued to whole leaves."""
    if values.size == 1:
        return values.astype(dtype).ravel()
    rows, columns = shape
    out = np.empty((rows + -rows % LEAF, columns + -columns % LEAF), dtype)
    out[:rows, :columns] = values
    out[:rows, columns:] = out[:rows, columns - 1 : columns]
    out[rows:] = out[rows - 1]
    return out.ravel()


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
    tables: list[np.ndarray] = []
    levels = []
    for level, (first, rows, columns) in enumerate(pyramid.levels):
        groups = pyramid.groups[first * GROUP :][: rows * columns * GROUP]
        nodes = groups.reshape(rows, columns, 6, 2, 2, 4).transpose(0, 3, 1, 4, 2, 5)
        shape = [math.ceil(count / (LEAF << level)) for count in top.shape]
        nodes = nodes.reshape(2 * rows, 2 * columns, 24)[: shape[0], : shape[1]].reshape(-1, 24)
        levels.append((sum(len(table) for table in tables), *shape))
        table = np.column_stack([nodes[:, :16], 4 * nodes[:, 16], nodes[:, 20]])
        tables.append(np.where(table[:, 16:17] > 0, table, 0.0))
        if shape == [1, 1]:
            break
    return np.concatenate(tables), np.array(levels)


@inlined
def leaf_of(values: np.ndarray, start: int, stride: int) -> Lanes:
    """The leaf at the index `start` of a pyramid's cell `values`, whose rows are `stride` long."""
    if values.size == 1:
        return spread(values[0], values)
    return load_square(values, start, stride)


@inlined
def leaf_places(like: np.ndarray) -> tuple[Lanes, Lanes]:
    """The row and the column within a leaf of each lane, with the precision of `like`."""
    row = floor(lane_numbers(like) / LEAF)
    return row, lane_numbers(like) - LEAF * row


def _fill_part(pyramid: Pyramid, cos: np.ndarray, level: int, own: slice) -> None:
    items, nodes = aligned(2 * WIDTH * GROUP, pyramid.groups.dtype).reshape(2, -1)
    _fill_rows(pyramid, cos, level, own.start, own.stop, items, nodes)


@inlined
def _take_leaves(
    pyramid: Pyramid, cos: np.ndarray, row: int, column: int, items: np.ndarray
) -> None:
    """Fill `items` with every second leaf of a row, laid out like groups."""
    i, j = leaf_places(items)
    stride, weight = pyramid.stride, spread(0.0, items)
    for k in range(min(LEAF, pyramid.rows - LEAF * row)):
        weight = where(abs(i - k) < 0.5, cos[LEAF * row + k], weight)
    first = LEAF * min(row, (pyramid.rows - 1) // LEAF) * stride
    for lane in range(WIDTH):
        west, item = LEAF * (column + 2 * lane), lane * GROUP
        start = first + min(west, stride - LEAF)
        mass = leaf_of(pyramid.density, start, stride) * weight
        store(items, item + ROW, i + LEAF * row)
        store(items, item + COLUMN, j + west)
        store(items, item + BOTTOM, leaf_of(pyramid.bottom, start, stride))
        store(items, item + TOP, leaf_of(pyramid.top, start, stride))
        store(items, item + MASS, where(j < pyramid.columns - west, mass, 0.0))


@inlined
def _take_groups(pyramid: Pyramid, level: int, row: int, column: int, items: np.ndarray) -> None:
    """Fill `items` with every second group of a row in `level`."""
    levels = pyramid.levels
    first, rows, columns = levels[level, 0], levels[level, 1], levels[level, 2]
    for lane in range(WIDTH):
        own = column + 2 * lane
        start = (first + min(row, rows - 1) * columns + min(own, columns - 1)) * GROUP
        for field in range(ROW, ROUGHNESS, WIDTH):
            store(items, lane * GROUP + field, load(pyramid.groups, start + field))
        if row >= rows or own >= columns:
            store(items, lane * GROUP + MASS, spread(0.0, items))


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
    for row in range(start, stop):
        for column in range(0, columns, WIDTH):
            # Sixteen groups are made at once. Between the transposes, each has a lane to itself.
            for node in range(4):
                i, j = 2 * row + node // 2, 2 * column + node % 2
                if level == 0:
                    _take_leaves(pyramid, cos, i, j, items)
                else:
                    _take_groups(pyramid, level - 1, i, j, items)
                for field in range(ROW, ROUGHNESS, WIDTH):
                    transpose(items, field, GROUP)
                _condense(items, 1 / 12 if level == 0 else 0.0, nodes, 4 * GROUP * node)
            for field in range(0, GROUP, WIDTH):
                transpose(nodes, field, GROUP)
            group = (first + row * columns + column) * GROUP
            for k in range(0, min(WIDTH, columns - column) * GROUP, WIDTH):
                store(pyramid.groups, group + k, load(nodes, k))
