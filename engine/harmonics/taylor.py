"""Interpolation of a grid of Taylor coefficients, and the sum of the series at each point."""

import math

import numpy as np

from engine.jit import kernel, prange

STENCIL = 10
"""Nodes each way in the Lagrange interpolation."""
_CHUNK = 1024
_DENOMINATORS = np.array(
    [1 / math.prod(i - j for j in range(STENCIL) if j != i) for i in range(STENCIL)]
)


@kernel(fastmath={"contract"})
def _lagrange(position: float, weight: np.ndarray, slope: np.ndarray) -> int:
    """Fill the weights of the value and its derivative, and return the stencil's first node."""
    first = int(position) - (STENCIL // 2 - 1)
    x, product, derivative = position - first, 1.0, 0.0
    for i in range(STENCIL):
        weight[i], slope[i] = product * _DENOMINATORS[i], derivative * _DENOMINATORS[i]
        product, derivative = product * (x - i), derivative * (x - i) + product
    product, derivative = 1.0, 0.0
    for i in range(STENCIL - 1, -1, -1):
        weight[i], slope[i] = weight[i] * product, slope[i] * product + weight[i] * derivative
        product, derivative = product * (x - i), derivative * (x - i) + product
    return first


@kernel(fastmath={"contract"})
def _interpolate_some(
    table: np.ndarray,
    terms: int,
    coordinates: tuple[np.ndarray, np.ndarray, np.ndarray],
    points: np.ndarray,
    out: np.ndarray,
) -> None:
    """One thread's part of `interpolate`. Unsigned indices let its loops vectorise."""
    row, column, offset = coordinates
    up, up_slope = np.zeros(STENCIL), np.zeros(STENCIL)
    across, across_slope = np.zeros(STENCIL), np.zeros(STENCIL)
    width = STENCIL * terms
    line, line_slope = np.zeros(width), np.zeros(width)
    flat, stride = table.reshape(table.size), np.uint64(table.shape[1])
    for p in points:
        first = _lagrange(row[p], up, up_slope) * table.shape[1]
        first += _lagrange(column[p], across, across_slope) * terms
        for j in range(width):
            value, slope, at = 0.0, 0.0, np.uint64(first + j)
            for i in range(STENCIL):
                value += up[i] * flat[at + np.uint64(i) * stride]
                slope += up_slope[i] * flat[at + np.uint64(i) * stride]
            line[j], line_slope[j] = value, slope
        potential, radial, north, east, x = 0.0, 0.0, 0.0, 0.0, offset[p]
        for k in range(terms - 1, -1, -1):
            value, by_row, by_column = 0.0, 0.0, 0.0
            for i in range(STENCIL):
                at = np.uint64(i * terms + k)
                value += across[i] * line[at]
                by_row += across[i] * line_slope[at]
                by_column += across_slope[i] * line[at]
            if k > 0:
                radial = radial * x + k * value
            if k < terms - 1:
                potential = potential * x + value
                north, east = north * x + by_row, east * x + by_column
        out[0, p], out[1, p], out[2, p], out[3, p] = potential, radial, north, east


@kernel(parallel=True)
def interpolate(
    table: np.ndarray,
    terms: int,
    row: np.ndarray,
    column: np.ndarray,
    offset: np.ndarray,
    points: np.ndarray,
    out: np.ndarray,
) -> None:
    """Interpolate the coefficients Aₖ to points, and sum Σ Aₖ·offsetᵏ and its derivatives.

    Each result has terms − 1 terms, so the last A enters only the derivative by offset.

    Parameters
    ----------
    table : array (rows, columns · terms)
        Aₖ at [row, column · terms + k].
    terms : int
        The number of coefficients at each node.
    row, column : arrays (n,)
        The points' fractional indices. A whole stencil round each must lie inside the table.
    offset : array (n,)
        The variable of the series at each point.
    points : integer array (n,)
        The order in which to visit the points.
    out : array (4, n)
        Receives the sum, and its derivatives by offset, row and column.
    """
    for chunk in prange((points.size + _CHUNK - 1) // _CHUNK):
        some = points[chunk * _CHUNK : (chunk + 1) * _CHUNK]
        _interpolate_some(table, terms, (row, column, offset), some, out)
