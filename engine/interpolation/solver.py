"""The kernels of collocation: one factorisation for each patch, then all of the patch's nodes."""

import numpy as np

from engine.geometry import GridGeometry
from engine.interpolation.cholesky import NO_WEIGHT, blocks_for, empty, fill_block, substitute
from engine.interpolation.covariance import Family
from engine.interpolation.patches import OVERLAP, Patches
from engine.jit import kernel
from engine.lanes import WIDTH, inlined, load, spread, store
from engine.threads import map_slices

_NODES_PER_JOB = 30_000


@inlined
def _transform_point(
    axes: np.ndarray, p: int, x: float, y: float, z: float, places: np.ndarray, i: int
) -> None:
    for k in range(3):
        places[k, i] = axes[p, k, 0] * x + axes[p, k, 1] * y + axes[p, k, 2] * z


@kernel()
def _predict_patches(
    data: np.ndarray,
    chosen: np.ndarray,
    axes: np.ndarray,
    parameters: np.ndarray,
    form: tuple[int, bool, float],
    nodes: np.ndarray,
    spans: np.ndarray,
    starts: np.ndarray,
    out: np.ndarray,
    matrix: np.ndarray,
    inverses: np.ndarray,
    places: np.ndarray,
    targets: np.ndarray,
) -> None:
    """After its square, `matrix` has a block for the values and ones, and a block for nodes."""
    family, local_mean, trust = form
    count, rows = chosen.shape[1], matrix.shape[1]
    zero = 0 * count  # A literal would compile the helpers once more.
    known, wanted = rows // WIDTH, rows // WIDTH + 1
    for p in range(len(spans)):
        variance, nugget = parameters[p, 0], parameters[p, 2]
        rough, constant = parameters[p, 3] / variance, 0.0
        for i in range(rows):
            point = chosen[p, min(i, count - 1)]
            _transform_point(axes, p, data[point, 0], data[point, 1], data[point, 2], places, i)
            store(matrix, (known * rows + i) * WIDTH, spread(1.0, matrix))
            matrix[known, i, 0] = data[point, 3]
        if family == Family.TENSION.value:
            # With a local mean a constant changes no result, and it makes the matrix definite.
            fill_block((family, rough, 0.0), places, count, places, zero, matrix, wanted)
            for i in range(count):
                constant = max(constant, 2 - 4 * matrix[wanted, i, 0])
        shape = family, rough, constant
        for block in range(known):
            fill_block(shape, places, (block + 1) * WIDTH, places, block * WIDTH, matrix, block)
        for i in range(rows):
            noise = (data[chosen[p, i], 4] + nugget) / variance + 1e-9 if i < count else NO_WEIGHT
            matrix[i // WIDTH, i, i % WIDTH] += noise
        for block in range(wanted):
            substitute(matrix, inverses, block, zero)
        weight = weighted = misfit = 0.0
        for i in range(count):
            weight += matrix[known, i, 1] * matrix[known, i, 1]
            weighted += matrix[known, i, 1] * matrix[known, i, 0]
        mean_variance = 1 / weight if local_mean else 0.0
        mean = mean_variance * weighted
        for i in range(count):
            matrix[known, i, 0] -= mean * matrix[known, i, 1]
            misfit += matrix[known, i, 0] * matrix[known, i, 0]
        freedom = count - 1 if local_mean else count
        scale = 1 + (misfit / variance - freedom) / (count + trust)
        row, column = spans[p, 0], spans[p, 2]
        for start in range(starts[p], starts[p + 1], WIDTH):
            taken = min(WIDTH, starts[p + 1] - start)
            for lane in range(WIDTH):
                x, y, z = nodes[row, column, 0], nodes[row, column, 1], nodes[row, column, 2]
                _transform_point(axes, p, x, y, z, targets, lane)
                if start + lane + 1 < starts[p + 1]:
                    column += 1
                    if column == spans[p, 3]:
                        row, column = row + 1, spans[p, 2]
            fill_block(shape, places, rows, targets, zero, matrix, wanted)
            substitute(matrix, inverses, wanted, zero)
            explained = values = ones = spread(0.0, matrix)
            for i in range(count):
                solved = load(matrix, (wanted * rows + i) * WIDTH)
                explained += solved * solved
                values += solved * matrix[known, i, 0]
                ones += solved * matrix[known, i, 1]
            left = max(1 + rough - explained + mean_variance * (1.0 - ones) * (1.0 - ones), 0.0)
            store(targets, 0, mean + values)
            store(targets, WIDTH, scale * (variance * left + nugget))
            for lane in range(taken):
                out[start + lane, 0], out[start + lane, 1] = targets[0, lane], targets[1, lane]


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
    blocks = blocks_for(chosen.shape[1])
    rows = blocks * WIDTH

    def predict_part(part: slice) -> None:
        work = empty(blocks + 2, rows, WIDTH), empty(rows), empty(3, rows), empty(3, WIDTH)
        own = chosen[part], axes[part], parameters[part], form, nodes, spans[part]
        _predict_patches(data, *own, starts[part.start :], out, *work)

    # A factorisation costs about as much as 50 nodes.
    per_job = _NODES_PER_JOB * len(spans) // (starts[-1] + 50 * len(spans) + 1)
    map_slices(predict_part, len(spans), int(per_job) + 1)


@inlined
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
    parts : array (n, k)
        What was predicted at each patch's nodes, such as values and their variances.
    sums : array (k + 1, rows, columns)
        Each of those times the weights is added to it, and last the weights.
    """
    at, count = 0, parts.shape[1]
    for p in range(len(spans)):
        for i in range(spans[p, 0], spans[p, 1]):
            across = _blending_weight((lat[i] - centre[p, 0]) / size[p, 0])
            for j in range(spans[p, 2], spans[p, 3]):
                weight = across * _blending_weight((lon[j] - centre[p, 1]) / size[p, 1])
                for column in range(count):
                    sums[column, i, j] += weight * parts[at, column]
                sums[count, i, j] += weight
                at += 1


def patch_weights(patches: Patches, nodes: GridGeometry, weights: np.ndarray) -> np.ndarray:
    """The transpose of blending: from `weights` on the `nodes` to those on each of the `patches`.

    They are in the order in which `predict` writes its results.
    """
    spans, total = patches.spans(nodes), np.zeros((1, *nodes.shape))
    layout = patches.centre, patches.size, spans, nodes.lat, nodes.lon
    out = np.empty(((spans[:, 1] - spans[:, 0]) * (spans[:, 3] - spans[:, 2])).sum())
    blend(*layout, np.empty((len(out), 0)), total)
    _unblend(*layout, weights / total[0], out)
    return out


@kernel()
def _unblend(
    centre: np.ndarray,
    size: np.ndarray,
    spans: np.ndarray,
    lat: np.ndarray,
    lon: np.ndarray,
    weights: np.ndarray,
    out: np.ndarray,
) -> None:
    at = 0
    for p in range(len(spans)):
        for i in range(spans[p, 0], spans[p, 1]):
            across = _blending_weight((lat[i] - centre[p, 0]) / size[p, 0])
            for j in range(spans[p, 2], spans[p, 3]):
                along = _blending_weight((lon[j] - centre[p, 1]) / size[p, 1])
                out[at] = across * along * weights[i, j]
                at += 1
