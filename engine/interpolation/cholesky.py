"""The covariance matrix of a neighbourhood and its Cholesky factor, sixteen columns at a time.

A matrix is an array (blocks, rows, WIDTH), in which a block holds sixteen columns. Four rows of a
block stay in registers while the rows above them are taken off.
"""

import math

import numpy as np

from engine.interpolation.covariance import Family, correlation_at, tension_green_function
from engine.lanes import WIDTH, Lanes, aligned, helper, inlined, load, spread, sqrt, store

NO_WEIGHT = 1e60
"""The noise variance of the copies of a point that fill up the last block."""


def blocks_for(count: int) -> int:
    """The number of blocks that hold `count` columns."""
    return -(-count // WIDTH)


def empty(*shape: int) -> np.ndarray:
    """An empty array of that shape, which starts on a line of the cache."""
    return aligned(math.prod(shape), float).reshape(shape)


@inlined
def distances(places: np.ndarray, i: int, x: Lanes, y: Lanes, z: Lanes) -> Lanes:
    """From column `i` of `places`, shape (3 or more, n), to the positions `x`, `y`, `z`."""
    dx, dy, dz = x - places[0, i], y - places[1, i], z - places[2, i]
    return sqrt(dx * dx + dy * dy + dz * dz)


@inlined
def positions(places: np.ndarray, first: int) -> tuple[Lanes, Lanes, Lanes]:
    """The x, y and z of sixteen columns of `places`, from the column `first` on."""
    size = places.shape[1]
    return load(places, first), load(places, size + first), load(places, 2 * size + first)


@helper
def fill_block(
    form: tuple[int, float, float],
    places: np.ndarray,
    rows: int,
    targets: np.ndarray,
    first: int,
    matrix: np.ndarray,
    block: int,
) -> None:
    """Write correlations into one block of a matrix.

    Parameters
    ----------
    form : tuple[int, float, float]
        The value of the `Family`, the share of the rough term, and for a spline a constant to add.
    places, targets : arrays (3 or more, n)
        Positions divided by the covariance's length, for the rows and for the columns.
    rows : int
        The number of rows to fill.
    first : int
        The first of the sixteen targets.
    matrix : array (blocks, rows, WIDTH)
        Receives them.
    block : int
        Which of its blocks does.
    """
    family, rough, constant = form
    (x, y, z), at = positions(targets, first), block * matrix.shape[1] * WIDTH
    for i in range(rows):
        apart = distances(places, i, x, y, z)
        if family == Family.TENSION.value:
            store(matrix, at + i * WIDTH, apart)
            for lane in range(WIDTH):
                matrix[block, i, lane] = constant - tension_green_function(matrix[block, i, lane])
        else:
            store(matrix, at + i * WIDTH, correlation_at(family, rough, apart))


@inlined
def four_products(
    matrix: np.ndarray, left: int, i: int, right: int, start: int, stop: int
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Four rows of a block of a product AᵀB, summed over the rows from `start` to before `stop`.

    A starts at the block `left` of `matrix`, and `i` is the first of its four columns. B is the
    block `right`.
    """
    block, lane = np.uint64(left + i // WIDTH), np.uint64(i % WIDTH)
    one, at = np.uint64(1), right * matrix.shape[1] * WIDTH
    a = b = c = d = spread(0.0, matrix)
    for j in range(start, stop):
        row, above = load(matrix, at + j * WIDTH), np.uint64(j)
        a += matrix[block, above, lane] * row
        b += matrix[block, above, lane + one] * row
        c += matrix[block, above, lane + one + one] * row
        d += matrix[block, above, lane + one + one + one] * row
    return a, b, c, d


@helper
def substitute(matrix: np.ndarray, inverses: np.ndarray, block: int, start: int) -> None:
    """Substitute one block forward, through the upper triangle U of the first blocks.

    Applied to each block of a symmetric matrix in turn, it leaves the factor U of UᵀU there.

    Parameters
    ----------
    matrix : array (blocks, rows, WIDTH)
        The square matrix or its factor, followed by blocks of right-hand sides.
    inverses : array (rows,)
        One over each entry of U's diagonal. It is filled as the factor is found.
    block : int
        The block to overwrite.
    start : int
        A multiple of four. The rows before it are zero in this block.
    """
    rows = matrix.shape[1]
    for i in range(start, min(rows, (block + 1) * WIDTH), 4):
        a, b, c, d = four_products(matrix, 0 * i, i, block, start, i)
        own, lane = np.uint64(i // WIDTH), i % WIDTH
        for k in range(4):
            row = np.uint64(i + k)
            at = (block * rows + i + k) * WIDTH
            left = load(matrix, at) - a
            if i // WIDTH == block:
                store(matrix, at, left)
                pivot = matrix[own, row, np.uint64(lane + k)]
                inverses[row] = 1 / math.sqrt(pivot if pivot > 1e-14 else 1e-14)
            left *= inverses[row]
            store(matrix, at, left)
            # The rows still to come move up. What is added past the fourth is never used.
            a = b + matrix[own, row, np.uint64((lane + k + 1) % WIDTH)] * left
            b = c + matrix[own, row, np.uint64((lane + k + 2) % WIDTH)] * left
            c = d + matrix[own, row, np.uint64((lane + k + 3) % WIDTH)] * left
