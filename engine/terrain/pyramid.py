"""A layer of mass at ever coarser resolution.

A node stands for a block of cells: 4 × 4 at the lowest level, and twice as wide at each above.
It holds four vertical lines of equal mass whose positions, tops and bottoms have the block's
means and covariances. So it keeps the block's slope and roughness, which a mean height loses.
"""

import math

import numba
import numpy as np

from engine.jit import kernel, prange

LEAF = 4
ROW, COLUMN, BOTTOM, TOP, MASS, ROUGHNESS = 0, 4, 8, 12, 16, 17
"""A node's fields. The first four have an entry per line, and positions are in cells."""
_FIELDS = 18
ROW_SIGNS, COLUMN_SIGNS = (-1.0, 1.0, -1.0, 1.0), (-1.0, -1.0, 1.0, 1.0)
"""The side of the centre on which each of the four lines lies."""


def build(
    bottom: np.ndarray, top: np.ndarray, density: np.ndarray, cos: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Build the pyramid of a layer.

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
        The fields `ROW` to `ROUGHNESS` of every node, level by level from the finest.
    levels : integer array (levels, 3)
        The index of each level's first node, and its numbers of rows and columns.
    """
    rows, columns = (math.ceil(count / LEAF) for count in top.shape)
    levels = [(0, rows, columns)]
    while rows * columns > 1:
        first = levels[-1][0] + rows * columns
        rows, columns = (rows + 1) // 2, (columns + 1) // 2
        levels.append((first, rows, columns))
    nodes, table = np.zeros((levels[-1][0] + 1, _FIELDS)), np.array(levels)
    for level in range(len(levels)):
        _fill_level(bottom, top, density, cos, table, level, nodes)
    return nodes, table


@kernel()
def _condense(items: np.ndarray, count: int, spread: float, node: np.ndarray) -> None:
    """Fill a node from rows of (row, column, bottom, top, mass), which are left centred.

    `spread` is each item's own variance in position.
    """
    mass = 0.0
    for i in range(count):
        mass += items[i, 4]
    if mass <= 0:
        return
    node[MASS] = mass
    for field in range(4):
        mean = 0.0
        for i in range(count):
            mean += items[i, 4] * items[i, field]
        for i in range(count):
            items[i, field] -= mean / mass
        for k in range(4):
            node[4 * field + k] = mean / mass
    yy = xx = spread
    xy = 0.0
    for i in range(count):
        w, y, x = items[i, 4] / mass, items[i, 0], items[i, 1]
        yy, xy, xx = yy + w * y * y, xy + w * x * y, xx + w * x * x
    a = math.sqrt(yy)
    b = xy / a
    c = math.sqrt(max(xx - b * b, 1e-12))
    for k in range(4):
        u, v = ROW_SIGNS[k], COLUMN_SIGNS[k]
        node[ROW + k] += a * u
        node[COLUMN + k] += b * u + c * v
    for field in range(2, 4):
        zu = zv = zz = twist = 0.0
        for i in range(count):
            wz, u = items[i, 4] / mass * items[i, field], items[i, 0] / a
            v = (items[i, 1] - b * u) / c
            zu += wz * u
            zv += wz * v
            zz += wz * items[i, field]
            twist += wz * u * v
        rest = math.copysign(math.sqrt(max(zz - zu * zu - zv * zv, 0.0)), twist)
        node[ROUGHNESS] += math.sqrt(zz)
        for k in range(4):
            u, v = ROW_SIGNS[k], COLUMN_SIGNS[k]
            node[4 * field + k] += zu * u + zv * v + rest * u * v


@kernel()
def _fill_row(
    bottom: np.ndarray,
    top: np.ndarray,
    density: np.ndarray,
    cos: np.ndarray,
    levels: np.ndarray,
    level: int,
    row: int,
    nodes: np.ndarray,
) -> None:
    items = np.zeros((LEAF * LEAF, 5))
    for column in range(levels[level, 2]):
        node = nodes[levels[level, 0] + row * levels[level, 2] + column]
        count = 0 * row  # A literal 0 would compile `_condense` a second time.
        if level == 0:
            for i in range(LEAF * row, min(LEAF * row + LEAF, top.shape[0])):
                for j in range(LEAF * column, min(LEAF * column + LEAF, top.shape[1])):
                    items[count, 0], items[count, 1] = i, j
                    items[count, 2], items[count, 3] = bottom[i, j], top[i, j]
                    items[count, 4] = density[i, j] * cos[i]
                    count += 1
        else:
            first, rows, columns = levels[level - 1, 0], levels[level - 1, 1], levels[level - 1, 2]
            for i in range(2 * row, min(2 * row + 2, rows)):
                for j in range(2 * column, min(2 * column + 2, columns)):
                    child = first + i * columns + j
                    for k in range(4):
                        for field in range(4):
                            items[count, field] = nodes[child, 4 * field + k]
                        items[count, 4] = nodes[child, MASS] / 4
                        count += 1
        _condense(items, count, 1 / 12 if level == 0 else 0.0, node)


@kernel(parallel=True)
def _fill_level(
    bottom: np.ndarray,
    top: np.ndarray,
    density: np.ndarray,
    cos: np.ndarray,
    levels: np.ndarray,
    level: int,
    nodes: np.ndarray,
) -> None:
    for row in prange(levels[level, 1]):
        _fill_row(bottom, top, density, cos, levels, level, numba.int64(row), nodes)  # type: ignore[arg-type]
