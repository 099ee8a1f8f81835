"""Covariance matrices of neighbourhoods, in the blocks of `engine.interpolation.cholesky`."""

import numpy as np

from engine.combination.covariance import COLUMNS, DEPTHS, LAYERS, NOISE_LENGTHS, Column, Term
from engine.interpolation.cholesky import NO_WEIGHT, positions, substitute
from engine.lanes import (
    WIDTH,
    Lanes,
    helper,
    inlined,
    load,
    rough_inverse_root,
    spread,
    store,
    total,
    where,
)

_OFFSETS = np.array([0.0, -(3**0.5), 3**0.5])
_SHARES = np.array([[1.0, 0.0, 0.0], [2 / 3, 1 / 6, 1 / 6]])
"""A value at one place, and Gauss and Hermite's three places for a Gaussian filter."""
_HEIGHT, _ALOFT, _SMEAR = int(Column.HEIGHT), int(Column.ALOFT), int(Column.SMEAR)
_WHITE, _CORRELATED = int(Column.WHITE), int(Column.CORRELATED)
_TRACK, _SURVEY = int(Column.TRACK), int(Column.SURVEY)
_OF_CONSTANT, _OF_WHITE = int(Term.CONSTANT), int(Term.WHITE)
_OF_CORRELATED, _OF_SURVEY = int(Term.CORRELATED), int(Term.SURVEY_BIAS)


@inlined
def _inverse_cube(squares: Lanes) -> Lanes:
    """One over the cube of the root, to ten digits."""
    root, half = rough_inverse_root(squares), 0.5 * squares
    for _ in range(3):
        root *= 1.5 - half * root * root
    return root * root * root


@helper
def take(table: np.ndarray, chosen: np.ndarray, count: int, places: np.ndarray) -> None:
    """Copy the first `count` rows of `table` that are `chosen` into the columns of `places`.

    The columns that are left get copies with no weight.
    """
    for i in range(places.shape[1]):
        row = chosen[min(i, count - 1)]
        for column in range(COLUMNS):
            places[column, i] = table[row, column]
        if i >= count:
            places[_WHITE, i] = NO_WEIGHT


@helper
def fill_signal(
    weights: np.ndarray,
    places: np.ndarray,
    rows: int,
    targets: np.ndarray,
    first: int,
    matrix: np.ndarray,
    block: int,
) -> None:
    """Write the field's covariances into one block of a matrix.

    Parameters
    ----------
    weights : array (TERMS,)
        The factor of each `Term`.
    places, targets : arrays (COLUMNS, n)
        The `Column`s of the matrix's rows and of its columns.
    rows : int
        The number of rows to fill.
    first : int
        The first of the sixteen targets.
    matrix : array (blocks, rows, WIDTH)
        Receives them.
    block : int
        Which of its blocks does.
    """
    size, at = targets.shape[1], block * matrix.shape[1] * WIDTH
    x, y, z = positions(targets, first)
    u, v, w = positions(targets, _SMEAR * size + first)
    height, aloft = load(targets, _HEIGHT * size + first), load(targets, _ALOFT * size + first)
    theirs = int(total(abs(u) + abs(v) + abs(w)) > 0)
    for i in range(rows):
        own_u, own_v, own_w = places[_SMEAR, i], places[_SMEAR + 1, i], places[_SMEAR + 2, i]
        own, sums = int(abs(own_u) + abs(own_v) + abs(own_w) > 0), spread(0.0, matrix)
        for a in range(1 + 2 * own):
            for b in range(1 + 2 * theirs):
                dx = x + _OFFSETS[b] * u - (places[0, i] + _OFFSETS[a] * own_u)
                dy = y + _OFFSETS[b] * v - (places[1, i] + _OFFSETS[a] * own_v)
                dz = z + _OFFSETS[b] * w - (places[2, i] + _OFFSETS[a] * own_w)
                squares, share = dx * dx + dy * dy + dz * dz, _SHARES[own, a] * _SHARES[theirs, b]
                heights = aloft + places[_ALOFT, i]
                for layer in range(LAYERS):
                    if weights[layer] != 0:
                        depth = heights + DEPTHS[layer]
                        factor = share * weights[layer] * depth
                        sums += factor * _inverse_cube(squares + depth * depth)
                    heights = height + places[_HEIGHT, i]
        store(matrix, at + i * WIDTH, sums + weights[_OF_CONSTANT])


@helper
def fill_covariance(
    weights: np.ndarray, places: np.ndarray, rows: int, own: int, matrix: np.ndarray, block: int
) -> None:
    """Write the covariances of observations, of field and noise, into one block of a matrix.

    `own` is which sixteen of the `places` are its columns. `weights`, `rows`, `matrix` and `block`
    are as for `fill_signal`.
    """
    size, first, at = places.shape[1], own * WIDTH, block * matrix.shape[1] * WIDTH
    fill_signal(weights, places, rows, places, first, matrix, block)
    x, y, z = positions(places, first)
    track, survey = load(places, _TRACK * size + first), load(places, _SURVEY * size + first)
    for i in range(rows):
        sums = load(matrix, at + i * WIDTH)
        sums = where(abs(survey - places[_SURVEY, i]) < 0.5, sums + weights[_OF_SURVEY], sums)
        if places[_TRACK, i] >= 0:
            dx, dy, dz = x - places[0, i], y - places[1, i], z - places[2, i]
            squares, noise = dx * dx + dy * dy + dz * dz, spread(0.0, matrix)
            for kind in range(len(NOISE_LENGTHS)):
                factor = weights[_OF_CORRELATED + kind] * places[_CORRELATED + kind, i]
                if factor != 0:
                    sizes = factor * load(places, (_CORRELATED + kind) * size + first)
                    length = NOISE_LENGTHS[kind]
                    noise += sizes * _inverse_cube(1.0 + squares * (1 / (length * length)))
            sums = where(abs(track - places[_TRACK, i]) < 0.5, sums + noise, sums)
        store(matrix, at + i * WIDTH, sums)
    for lane in range(WIDTH):
        for kind in range(3):
            white = weights[_OF_WHITE + kind] * places[_WHITE + kind, first + lane]
            matrix[block, first + lane, lane] += white


@helper
def factorise(
    weights: np.ndarray, places: np.ndarray, matrix: np.ndarray, inverses: np.ndarray
) -> None:
    """Leave the factor of the observations' covariance in the first blocks of `matrix`.

    `weights` and `places` are as for `fill_signal`, and `inverses` as for `substitute`.
    """
    for block in range(places.shape[1] // WIDTH):
        fill_covariance(weights, places, (block + 1) * WIDTH, block, matrix, block)
        substitute(matrix, inverses, block, 0 * block)
