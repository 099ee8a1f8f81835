"""The gradient and the average information of the likelihood of neighbourhoods."""

import numpy as np

from engine.combination.covariance import COLUMNS, Column
from engine.combination.matrices import factorise, fill_covariance, take
from engine.interpolation.cholesky import blocks_for, empty, four_products, substitute
from engine.jit import kernel
from engine.lanes import WIDTH, load, spread, store

_VALUE = int(Column.VALUE)


def score(
    table: np.ndarray, chosen: np.ndarray, weights: np.ndarray, changes: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """What the gradient and the average information of neighbourhoods are summed from.

    With P as the inverse of the covariance, D as a derivative and v as the values, the gradient is
    (vᵀPDPv − tr PD)/2, and the information is (DPv)ᵀP(D'Pv)/2 (Gilmour et al. 1995).

    Parameters
    ----------
    table : array (observations, COLUMNS)
        As `Model.table` gives it.
    chosen : integer array (neighbourhoods, k)
        Rows of the table. A short neighbourhood ends in −1s.
    weights : array (neighbourhoods, TERMS)
        The factors of the covariance.
    changes : array (neighbourhoods, parameters, TERMS)
        Their derivatives by each parameter.

    Returns
    -------
    gradient, moved : arrays (neighbourhoods, parameters, rows)
        Each observation's part in the gradient, and DPv. The rows are k rounded up to blocks.
    inverse : array (neighbourhoods, rows, rows)
        P.
    """
    blocks = blocks_for(chosen.shape[1])
    rows = blocks * WIDTH
    gradient, moved = np.empty((2, *changes.shape[:2], rows))
    inverse, counts = np.empty((len(chosen), rows, rows)), (chosen >= 0).sum(axis=1)
    work = empty(COLUMNS, rows), empty(2 * blocks, rows, WIDTH), empty(rows), empty(rows)
    _score(table, chosen, counts, weights, changes, *work, gradient, moved, inverse)
    return gradient, moved, inverse


@kernel()
def _score(
    table: np.ndarray,
    chosen: np.ndarray,
    counts: np.ndarray,
    weights: np.ndarray,
    changes: np.ndarray,
    places: np.ndarray,
    matrix: np.ndarray,
    inverses: np.ndarray,
    solved: np.ndarray,
    gradient: np.ndarray,
    moved: np.ndarray,
    inverse: np.ndarray,
) -> None:
    """`matrix` holds the factor U and the inverse of Uᵀ, and later a block of a derivative."""
    rows, parameters = places.shape[1], changes.shape[1]
    blocks, zero = rows // WIDTH, 0 * rows  # A literal would compile the helpers once more.
    for n in range(len(chosen)):
        take(table, chosen[n], counts[n], places)
        factorise(weights[n], places, matrix, inverses)
        for block in range(blocks):
            for i in range(rows):
                store(matrix, ((blocks + block) * rows + i) * WIDTH, spread(0.0, matrix))
            for lane in range(WIDTH):
                matrix[blocks + block, block * WIDTH + lane, lane] = 1.0
            substitute(matrix, inverses, blocks + block, block * WIDTH)
        for block in range(blocks):
            sums = spread(0.0, matrix)
            for i in range(0, rows, 4):
                start = max(i, block * WIDTH)
                products = four_products(matrix, blocks, i, blocks + block, start, rows)
                for k in range(4):
                    store(inverse, (n * rows + i + k) * rows + block * WIDTH, products[k])
                    sums += products[k] * places[_VALUE, i + k]
            store(solved, block * WIDTH, sums)
        for p in range(parameters):
            for block in range(blocks):
                fill_covariance(changes[n, p], places, rows, block, matrix, zero)
                product = trace = spread(0.0, matrix)
                for i in range(rows):
                    row = load(matrix, i * WIDTH)
                    product += row * solved[i]
                    trace += row * load(inverse, (n * rows + i) * rows + block * WIDTH)
                at = (n * parameters + p) * rows + block * WIDTH
                store(moved, at, product)
                store(gradient, at, 0.5 * (product * load(solved, block * WIDTH) - trace))
