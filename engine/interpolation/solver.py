"""The kernels of collocation: one factorisation for each patch, then all of the patch's nodes."""

import math

import numpy as np

from engine.interpolation.covariance import Family, correlate
from engine.interpolation.patches import OVERLAP
from engine.jit import kernel, prange

_BLOCK = 32
"""Nodes that go through the triangular solve side by side."""


@kernel()
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for k in range(a.size):
        total += a[k] * b[k]
    return total


@kernel()
def _squared_distances(
    x: float, y: float, z: float, places: np.ndarray, first: int, out: np.ndarray
) -> None:
    xs, ys, zs = places[0, first:], places[1, first:], places[2, first:]
    for i in range(out.size):
        out[i] = (xs[i] - x) ** 2 + (ys[i] - y) ** 2 + (zs[i] - z) ** 2


@kernel()
def _transform_point(
    axes: np.ndarray, x: float, y: float, z: float, places: np.ndarray, i: int
) -> None:
    for k in range(3):
        places[k, i] = axes[k, 0] * x + axes[k, 1] * y + axes[k, 2] * z


@kernel()
def _eliminate(upper: np.ndarray, rows: np.ndarray, i: int, first: int, row: np.ndarray) -> None:
    """Take from `row` each of the first i of `rows`, from its entry `first` on, times upper[:, i].

    The inner loops sum nothing across their index, so they vectorise without `fastmath`.
    """
    for j in range(0, i - 3, 4):
        f0, f1, f2, f3 = upper[j, i], upper[j + 1, i], upper[j + 2, i], upper[j + 3, i]
        c0, c1 = rows[j, first:], rows[j + 1, first:]
        c2, c3 = rows[j + 2, first:], rows[j + 3, first:]
        for b in range(row.size):
            row[b] -= (f0 * c0[b] + f1 * c1[b]) + (f2 * c2[b] + f3 * c3[b])
    for j in range(i - i % 4, i):
        f0, c0 = upper[j, i], rows[j, first:]
        for b in range(row.size):
            row[b] -= f0 * c0[b]


@kernel()
def _factorise(
    family: int, rough: float, places: np.ndarray, noise: np.ndarray, upper: np.ndarray
) -> float:
    """Cholesky's factor in the first columns of `upper`. The columns after them are right-hand
    sides, which come out substituted forward. Returns the constant added to every covariance."""
    count, constant = noise.size, 0.0
    for i in range(count):
        _squared_distances(places[0, i], places[1, i], places[2, i], places, i, upper[i, i:count])
        correlate(family, rough, upper[i, i:count])
        if family == Family.TENSION.value:
            # With a local mean a constant changes no result, and it makes the matrix definite.
            constant = max(constant, 2 - 4 * upper[0, i])
    for i in range(count):
        row = upper[i, i:]
        row[0] += noise[i]
        for b in range(count - i):
            row[b] += constant
        _eliminate(upper, upper, i, i, row)
        row[0] = max(row[0], 1e-14)
        inverse = 1 / math.sqrt(row[0])
        for b in range(row.size):
            row[b] *= inverse
    return constant


@kernel()
def _substitute(upper: np.ndarray, columns: np.ndarray, constant: float, sums: np.ndarray) -> None:
    """Substitute covariances forward. `sums` gets their squares, and their products with the two
    right-hand sides."""
    count, width = columns.shape
    squares, values, ones = sums[0], sums[1], sums[2]
    for b in range(width):
        squares[b] = values[b] = ones[b] = 0.0
    for i in range(count):
        row = columns[i]
        for b in range(width):
            row[b] += constant
        _eliminate(upper, columns, i, 0, row)
        inverse, value, one = 1 / upper[i, i], upper[i, count], upper[i, count + 1]
        for b in range(width):
            row[b] *= inverse
        for b in range(width):
            squares[b] += row[b] * row[b]
            values[b] += row[b] * value
            ones[b] += row[b] * one


@kernel()
def _predict_patch(
    data: np.ndarray,
    chosen: np.ndarray,
    axes: np.ndarray,
    parameters: np.ndarray,
    form: tuple[int, bool, float],
    nodes: np.ndarray,
    span: np.ndarray,
    out: np.ndarray,
) -> None:
    family, local_mean, trust = form
    count, variance, nugget = chosen.size, parameters[0], parameters[2]
    rough = parameters[3] / variance
    places, noise, upper = np.empty((3, count)), np.empty(count), np.empty((count, count + 2))
    for i in range(count):
        point = data[chosen[i]]
        _transform_point(axes, point[0], point[1], point[2], places, i)
        noise[i] = (point[4] + nugget) / variance + 1e-9
        upper[i, count], upper[i, count + 1] = point[3], 1.0
    constant = _factorise(family, rough, places, noise, upper)
    values, ones = upper[:, count], upper[:, count + 1]
    mean_variance = 1 / _dot(ones, ones) if local_mean else 0.0
    mean = mean_variance * _dot(ones, values)
    for i in range(count):
        values[i] -= mean * ones[i]
    misfit = _dot(values, values) / variance
    freedom = count - 1 if local_mean else count
    scale = 1 + (misfit - freedom) / (count + trust)
    targets, columns = np.zeros((3, _BLOCK)), np.empty((count, _BLOCK))
    sums, width = np.empty((3, _BLOCK)), span[3] - span[2]
    for start in range(0, len(out), _BLOCK):
        taken = min(_BLOCK, len(out) - start)
        for b in range(taken):
            node = nodes[span[0] + (start + b) // width, span[2] + (start + b) % width]
            _transform_point(axes, node[0], node[1], node[2], targets, b)
        for i in range(count):
            _squared_distances(places[0, i], places[1, i], places[2, i], targets, 0, columns[i])
        correlate(family, rough, columns.reshape(-1))
        _substitute(upper, columns, constant, sums)
        for b in range(taken):
            left = max(1 + rough - sums[0, b] + mean_variance * (1 - sums[2, b]) ** 2, 0.0)
            out[start + b, 0] = mean + sums[1, b]
            out[start + b, 1] = scale * (variance * left + nugget)


@kernel(parallel=True)
def predict(
    data: np.ndarray,
    chosen: np.ndarray,
    axes: np.ndarray,
    parameters: np.ndarray,
    form: tuple[int, bool, float],
    nodes: np.ndarray,
    spans: np.ndarray,
    starts: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill `out` with each patch's prediction and error variance at its nodes.

    Parameters
    ----------
    data : array (points, 5)
        Each point's Cartesian x, y and z in metres, its value and its noise variance.
    chosen : integer array (patches, k)
        Each patch's neighbours, as rows of `data`.
    axes : array (patches, 3, 3)
        `Covariance.axes` divided by the covariance's length, in 1/m.
    parameters : array (patches, 4)
        Each patch's `Covariance.parameters`.
    form : tuple[int, bool, float]
        The value of the `Family`, whether the mean is local, and the weight of the covariance, as a
        number of points, against a patch's own misfit when the errors are scaled. With an infinite
        weight they are not scaled.
    nodes : array (rows, columns, 3)
        The Cartesian positions of the grid's nodes, in metres.
    spans : integer array (patches, 4)
        As `Patches.spans` returns them.
    starts : integer array (patches + 1,)
        The row of `out` at which each patch starts, and the end of the last.
    out : array (starts[-1], 2)
        Receives the value and its error variance, for each patch row by row.
    """
    for p in prange(len(spans)):
        own = out[starts[p] : starts[p + 1]]
        _predict_patch(data, chosen[p], axes[p], parameters[p], form, nodes, spans[p], own)


@kernel()
def _blending_weight(offset: float) -> float:
    """A weight that falls smoothly from one to zero across a box's edge, at an offset of ½."""
    u = min(max((0.5 + OVERLAP - abs(offset)) / (2 * OVERLAP), 0.0), 1.0)
    return u * u * (3 - 2 * u)


@kernel()
def blend(
    centre: np.ndarray,
    size: np.ndarray,
    spans: np.ndarray,
    lat: np.ndarray,
    lon: np.ndarray,
    parts: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add up the overlapping patches at each node, with weights that fade at their edges.

    Parameters
    ----------
    centre, size : arrays (patches, 2)
        The attributes of `Patches`, in degrees.
    spans : integer array (patches, 4)
        As `Patches.spans` returns them.
    lat, lon : arrays (rows,) and (columns,)
        The grid's nodes in degrees.
    parts : array (n, 2)
        The values and variances that `predict` wrote.
    sums : array (3, rows, columns)
        The weighted values, the weighted variances and the weights are added to it.
    """
    at = 0
    for p in range(len(spans)):
        for i in range(spans[p, 0], spans[p, 1]):
            across = _blending_weight((lat[i] - centre[p, 0]) / size[p, 0])
            for j in range(spans[p, 2], spans[p, 3]):
                weight = across * _blending_weight((lon[j] - centre[p, 1]) / size[p, 1])
                sums[0, i, j] += weight * parts[at, 0]
                sums[1, i, j] += weight * parts[at, 1]
                sums[2, i, j] += weight
                at += 1
