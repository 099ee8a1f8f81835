"""The field on the level surface, by blending the solutions of overlapping patches."""

from dataclasses import dataclass

import numpy as np

from engine.combination.covariance import COLUMNS, DEPTHS, LAYERS, Term
from engine.combination.matrices import factorise, fill_signal, take
from engine.geometry import GridGeometry, unit_vectors
from engine.interpolation.cholesky import empty, substitute
from engine.interpolation.patches import Patches
from engine.interpolation.solver import blend
from engine.jit import kernel
from engine.lanes import WIDTH, load, spread, store
from engine.threads import map_slices
from engine.units import MEAN_RADIUS

_PRIOR_POINTS = 20.0
"""The weight of the covariance, as a number of points, against a patch's own misfit."""
_PATCHES_PER_JOB = 64


@dataclass(frozen=True, eq=False)
class Tile:
    """All that the prediction of some nodes depends on.

    Attributes
    ----------
    nodes : GridGeometry
        The nodes.
    patches : Patches
        Those that hold one of the nodes.
    table : array (observations, COLUMNS)
        The observations that they use.
    values : array (observations, k)
        Up to sixteen sets of values to predict from. The first is the observed one.
    chosen : integer array (patches, n)
        Each patch's rows of the table. A short neighbourhood ends in −1s.
    weights : array (patches, TERMS)
        Each patch's covariance.
    """

    nodes: GridGeometry
    patches: Patches
    table: np.ndarray
    values: np.ndarray
    chosen: np.ndarray
    weights: np.ndarray


def predict(tile: Tile) -> np.ndarray:
    """The field at the nodes of a `tile`, its standard error, and the other sets of values.

    The shape is (k + 1, rows, columns).
    """
    nodes, patches = tile.nodes, tile.patches
    spans, counts = patches.spans(nodes), (tile.chosen >= 0).sum(axis=1)
    starts = np.append(0, np.cumsum((spans[:, 1] - spans[:, 0]) * (spans[:, 3] - spans[:, 2])))
    places = MEAN_RADIUS * unit_vectors(nodes.lat[:, None], nodes.lon)
    parts = np.empty((starts[-1], tile.values.shape[1] + 1))
    variances = (tile.weights[:, :LAYERS] / DEPTHS**2).sum(axis=1) + tile.weights[:, Term.CONSTANT]
    sizes = -(-counts // WIDTH)
    order = np.argsort(sizes, kind="stable")

    def predict_part(part: slice) -> None:
        for blocks in np.unique(sizes[order[part]]).tolist():
            own, rows = order[part][sizes[order[part]] == blocks], blocks * WIDTH
            work = empty(blocks + 2, rows, WIDTH), empty(rows), empty(COLUMNS, rows)
            targets = empty(COLUMNS + 1, WIDTH)
            targets[:] = 0
            given = tile.table, tile.values, tile.chosen, counts, tile.weights, variances
            _predict_patches(own, *given, places, spans, starts, parts, *work, targets)

    map_slices(predict_part, len(order), _PATCHES_PER_JOB)
    sums = np.zeros((parts.shape[1] + 1, *nodes.shape))
    blend(patches.centre, patches.size, spans, nodes.lat, nodes.lon, parts, sums)
    result = sums[:-1] / sums[-1]
    np.sqrt(result[1], out=result[1])
    return result


@kernel()
def _predict_patches(
    patches: np.ndarray,
    table: np.ndarray,
    values: np.ndarray,
    chosen: np.ndarray,
    counts: np.ndarray,
    weights: np.ndarray,
    variances: np.ndarray,
    nodes: np.ndarray,
    spans: np.ndarray,
    starts: np.ndarray,
    out: np.ndarray,
    matrix: np.ndarray,
    inverses: np.ndarray,
    places: np.ndarray,
    targets: np.ndarray,
) -> None:
    """After its square, `matrix` has a block for the sets of values, and a block for nodes.

    The last row of `targets` is room for one result.
    """
    rows, sets = matrix.shape[1], values.shape[1]
    zero = 0 * rows  # A literal would compile the helpers once more.
    known, wanted = rows // WIDTH, rows // WIDTH + 1
    for p in patches:
        count = counts[p]
        take(table, chosen[p], count, places)
        factorise(weights[p], places, matrix, inverses)
        for i in range(rows):
            store(matrix, (known * rows + i) * WIDTH, spread(0.0, matrix))
            for k in range(sets):
                matrix[known, i, k] = values[chosen[p, min(i, count - 1)], k]
        substitute(matrix, inverses, known, zero)
        misfit = 0.0
        for i in range(count):
            misfit += matrix[known, i, 0] * matrix[known, i, 0]
        scale = 1 + (misfit - count) / (count + _PRIOR_POINTS)
        row, column = spans[p, 0], spans[p, 2]
        for start in range(starts[p], starts[p + 1], WIDTH):
            taken = min(WIDTH, starts[p + 1] - start)
            for lane in range(taken):
                for axis in range(3):
                    targets[axis, lane] = nodes[row, column, axis]
                column += 1
                if column == spans[p, 3]:
                    row, column = row + 1, spans[p, 2]
            fill_signal(weights[p], places, rows, targets, zero, matrix, wanted)
            substitute(matrix, inverses, wanted, zero)
            for k in range(sets + 1):
                sums = spread(0.0, matrix)
                for i in range(count):
                    solved = load(matrix, (wanted * rows + i) * WIDTH)
                    sums += solved * solved if k == 1 else solved * matrix[known, i, max(k - 1, 0)]
                if k == 1:
                    sums = scale * max(variances[p] - sums, 0.0)
                store(targets, COLUMNS * WIDTH, sums)
                for lane in range(taken):
                    out[start + lane, k] = targets[COLUMNS, lane]
