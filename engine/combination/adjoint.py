"""The way back through collocation in space: from weights on nodes to weights on observations."""

import numpy as np

from engine.combination.combination import Combination
from engine.combination.covariance import COLUMNS
from engine.combination.matrices import factorise, fill_signal, take
from engine.combination.normals import in_batches
from engine.combination.prediction import Tile
from engine.geometry import GridGeometry, unit_vectors
from engine.interpolation.cholesky import blocks_for, empty, substitute
from engine.interpolation.patches import weighted_tiles
from engine.interpolation.solver import patch_weights
from engine.jit import kernel
from engine.lanes import WIDTH
from engine.runtime import track
from engine.threads import thread_map
from engine.units import MEAN_RADIUS


def sample_weights(found: Combination, nodes: GridGeometry, weights: np.ndarray) -> np.ndarray:
    """The transpose of `Combination.grid`, with the biases estimated anew from any values.

    Parameters
    ----------
    found : Combination
        Its covariances are held, and so is which surveys' biases are taken out.
    nodes : GridGeometry
        The grid.
    weights : array (rows, columns)
        On its nodes.

    Returns
    -------
    array (samples,)
        Their sum with any values equals that of `weights` with the grid of those values.
    """
    total, parts = np.zeros(len(found.data.means)), weighted_tiles(weights, nodes)
    for part in track(parts, "Tracing the interpolation"):
        used, tile = found.tile(nodes.part(*part))
        total[used] += _of_tile(tile, weights[part])
    data = found.data
    return ((total - through_biases(found, total)) / data.counts)[data.member_of]


def through_biases(found: Combination, weights: np.ndarray) -> np.ndarray:
    """The weights on the means of `found` that give the sum of `weights` with their biases."""
    biases = found.biases
    if biases is None or not (response := biases.response(biases.design.T @ weights)).any():
        return np.zeros(len(weights))
    return _divided(found, biases.design @ response)


def _of_tile(tile: Tile, weights: np.ndarray) -> np.ndarray:
    spans, shares = tile.patches.spans(tile.nodes), patch_weights(tile.patches, tile.nodes, weights)
    ends = np.cumsum((spans[:, 1] - spans[:, 0]) * (spans[:, 3] - spans[:, 2]))
    places, on_nodes = MEAN_RADIUS * unit_vectors(*tile.nodes.mesh()), np.split(shares, ends[:-1])

    def of_patch(number: int) -> tuple[np.ndarray, np.ndarray]:
        (south, north, west, east), own = spans[number], on_nodes[number]
        targets = np.zeros((COLUMNS + 1, blocks_for(len(own)) * WIDTH))
        targets[:3, : len(own)] = places[south:north, west:east].reshape(-1, 3).T
        targets[COLUMNS, : len(own)] = own
        rows = tile.chosen[number][tile.chosen[number] >= 0]
        return rows, _solved(tile.table, rows, tile.weights[number], targets, np.zeros(len(rows)))

    patches = [number for number, own in enumerate(on_nodes) if own.any()]
    return _added(thread_map(of_patch, patches), len(tile.table))


def _divided(found: Combination, values: np.ndarray) -> np.ndarray:
    """C⁻¹ times `values`, with the covariance C as the adjustment of the biases took it."""
    count, batches = in_batches(found.data, found.index, found.model, found.varying)
    total = np.zeros(len(values))
    for _ in track(range(count), "Tracing the biases"):
        used, table, chosen, length, weights = next(batches)
        total[used] += _of_blocks(values[used], table, chosen, length, weights)
    return total


def _of_blocks(
    values: np.ndarray, table: np.ndarray, chosen: np.ndarray, length: int, weights: np.ndarray
) -> np.ndarray:
    def of_block(number: int) -> tuple[np.ndarray, np.ndarray]:
        rows = chosen[number][chosen[number] >= 0]
        earlier = int(np.count_nonzero(chosen[number, :-length] >= 0))
        nowhere = np.empty((COLUMNS + 1, 0))
        return rows, _solved(table, rows, weights[number], nowhere, values[rows], earlier)

    blocks = np.flatnonzero((np.append(values, 0.0)[chosen] != 0).any(axis=1)).tolist()
    return _added(thread_map(of_block, blocks), len(table))


def _added(parts: list[tuple[np.ndarray, np.ndarray]], count: int) -> np.ndarray:
    if not parts:
        return np.zeros(count)
    rows, values = map(np.concatenate, zip(*parts, strict=True))
    return np.bincount(rows, values, count)


def _solved(
    table: np.ndarray,
    rows: np.ndarray,
    weights: np.ndarray,
    targets: np.ndarray,
    values: np.ndarray,
    earlier: int = 0,
) -> np.ndarray:
    """C⁻¹ times the sum of `values` and the covariances with `targets`, weighted by their last row.

    The inverse of the covariance of the first `earlier` rows is taken off C⁻¹.
    """
    size = blocks_for(len(rows)) * WIDTH
    work = empty(COLUMNS, size), empty(size // WIDTH + 1, size, WIDTH), empty(size)
    values = np.pad(values, (0, size - len(rows)))
    _solve(table, rows, weights, targets, earlier, *work, values)
    return values[: len(rows)]


@kernel()
def _solve(
    table: np.ndarray,
    chosen: np.ndarray,
    weights: np.ndarray,
    targets: np.ndarray,
    earlier: int,
    places: np.ndarray,
    matrix: np.ndarray,
    inverses: np.ndarray,
    values: np.ndarray,
) -> None:
    count, last = len(chosen), len(matrix) - 1
    take(table, chosen, count, places)
    factorise(weights, places, matrix, inverses)
    for first in range(0, targets.shape[1], WIDTH):
        fill_signal(weights, places, count, targets, first, matrix, last)
        for i in range(count):
            for lane in range(WIDTH):
                values[i] += matrix[last, i, lane] * targets[COLUMNS, first + lane]
    for i in range(len(values)):
        for lane in range(WIDTH):
            matrix[last, i, lane] = values[i]
    substitute(matrix, inverses, last, 0 * count)
    for i in range(count - 1, -1, -1):
        left = matrix[last, i, 0] if i >= earlier else 0.0
        for j in range(i + 1, count):
            left -= matrix[j // WIDTH, i, j % WIDTH] * values[j]
        values[i] = left * inverses[i]
