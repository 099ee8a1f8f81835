"""The normal equations of the biases, with the field and the noise as correlated errors.

The likelihood of all observations is taken as a product: that of each small block, given its
neighbours in the blocks before it (Vecchia 1988; Stein, Chi and Welty 2004). So the cost grows in
proportion to the data, and there are no seams. Observations on the ground come first, so a flight
is compared with the ground all round it.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from engine.combination.covariance import COLUMNS, Column, Model
from engine.combination.matrices import factorise, take
from engine.combination.neighbours import Group, Neighbours, renumbered, without_repeats
from engine.combination.segments import Segments
from engine.interpolation.cholesky import blocks_for, empty, substitute
from engine.interpolation.fitting import VaryingCovariance
from engine.jit import kernel
from engine.lanes import WIDTH
from engine.runtime import map_tiles
from engine.threads import thread_map

_ON_THE_GROUND, _REMOTE = 64, 32
"""The observations in a block."""
_BLOCKS_AT_ONCE = 500
_MANY = 100_000
"""With more observations on the ground, blocks in the middle of a land survey are passed over."""


def normal_equations(
    data: Segments,
    index: Neighbours,
    model: Model,
    varying: VaryingCovariance,
    unknowns: np.ndarray,
    factors: np.ndarray,
) -> sparse.csr_array:
    """AᵀC⁻¹A, where C is the covariance of the observations and the last column of A their values.

    Parameters
    ----------
    data : Segments
        The observations.
    index : Neighbours
        Their means.
    model, varying
        As `fit_model` and `fit_local` give them.
    unknowns, factors : arrays (means, k)
        The other columns of A in which each observation has an entry, and those entries.
    """
    size = int(unknowns.max()) + 2
    count, batches = in_batches(data, index, model, varying)
    arguments = (
        (table, unknowns[used], factors[used], chosen, length, weights, size)
        for used, table, chosen, length, weights in batches
    )
    total = sparse.csr_array((size, size))
    for part in map_tiles(_of_blocks, arguments, "Adjusting lines and surveys", count):
        total = total + part
    return total


def in_batches(
    data: Segments, index: Neighbours, model: Model, varying: VaryingCovariance
) -> tuple[int, Iterator[tuple[np.ndarray, np.ndarray, np.ndarray, int, np.ndarray]]]:
    """The number of batches of blocks, and the batches.

    Each has the indices of the means that it uses, their table, each block's rows of that table,
    the number of places at the end of a row that are for the block's own, and each block's weights.
    `data`, `index`, `model` and `varying` are as for `normal_equations`.
    """
    starts = [
        (group, length, start)
        for group, length in ((index.ground, _ON_THE_GROUND), (index.remote, _REMOTE))
        for start in range(0, len(group), length * _BLOCKS_AT_ONCE)
    ]

    def batches() -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray, int, np.ndarray]]:
        for group, length, start in starts:
            centres, earlier, own = _blocks(data, index, group, length, start)
            used, chosen = renumbered(np.hstack([earlier, own]), len(data.means))
            yield used, model.table(data, used), chosen, length, model.weights(varying.at(centres))

    return len(starts), batches()


def _blocks(
    data: Segments, index: Neighbours, group: Group, length: int, start: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The centres of a batch of blocks, the neighbours before each, and its own observations."""
    means, own = data.means, group.order[start : start + length * _BLOCKS_AT_ONCE]
    own = np.pad(own, (0, -len(own) % length), constant_values=-1).reshape(-1, length)
    centres = means.points[np.where(own < 0, own[:, :1], own)].mean(axis=1)
    centres *= np.linalg.norm(means.points[0]) / np.linalg.norm(centres, axis=1, keepdims=True)
    before = start + length * np.arange(len(own))
    if group is index.remote:
        earlier = group.with_rings(centres, 144, 2, before)
        earlier = np.hstack([index.ground.with_rings(centres, 192, 3), earlier])
        return centres, without_repeats(earlier), own
    if len(group) > _MANY:
        members = np.where(own < 0, own[:, :1], own)
        mixed = np.ptp(means.survey[members], axis=1) > 0
        useful = mixed | means.on_track[members].any(axis=1)
        centres, own, before = centres[useful], own[useful], before[useful]
    return centres, without_repeats(group.with_rings(centres, 160, 2, before)), own


def _of_blocks(
    table: np.ndarray,
    unknowns: np.ndarray,
    factors: np.ndarray,
    chosen: np.ndarray,
    length: int,
    weights: np.ndarray,
    size: int,
) -> sparse.csr_array:
    def of_block(number: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        rows = chosen[number][chosen[number] >= 0]
        own, known = np.count_nonzero(chosen[number, -length:] >= 0), blocks_for(len(rows))
        present, column = np.unique(unknowns[rows], return_inverse=True)
        present = np.append(present, size - 1)
        matrix = empty(known + blocks_for(len(present)), known * WIDTH, WIDTH)
        design, place = matrix[known:], np.arange(len(rows))
        design[:] = 0
        column = column.reshape(len(rows), -1)
        design[column // WIDTH, place[:, None], column % WIDTH] = factors[rows]
        block, lane = divmod(len(present) - 1, WIDTH)
        design[block, place, lane] = table[rows, Column.VALUE]
        work = empty(COLUMNS, known * WIDTH), empty(known * WIDTH)
        _whiten(table, rows, weights[number], *work, matrix)
        white = design[:, len(rows) - own : len(rows)].transpose(1, 0, 2).reshape(own, -1)
        white = white[:, : len(present)]
        count = len(present)
        return (white.T @ white).ravel(), np.repeat(present, count), np.tile(present, count)

    if not len(chosen):
        return sparse.csr_array((size, size))
    found = thread_map(of_block, range(len(chosen)))
    values, rows, columns = map(np.concatenate, zip(*found, strict=True))
    return sparse.csr_array((values, (rows, columns)), shape=(size, size))


@kernel()
def _whiten(
    table: np.ndarray,
    chosen: np.ndarray,
    weights: np.ndarray,
    places: np.ndarray,
    inverses: np.ndarray,
    matrix: np.ndarray,
) -> None:
    """Divide the blocks after the square of `matrix` by the factor of the covariance."""
    take(table, chosen, len(chosen), places)
    factorise(weights, places, matrix, inverses)
    for block in range(places.shape[1] // WIDTH, len(matrix)):
        substitute(matrix, inverses, block, 0 * block)
