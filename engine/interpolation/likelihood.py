"""The gradient and the average information of the likelihood of neighbourhoods."""

import numpy as np

from engine.interpolation.cholesky import (
    NO_WEIGHT,
    blocks_for,
    distances,
    empty,
    four_products,
    positions,
    substitute,
)
from engine.interpolation.covariance import Covariance, Family, correlation_at, decay
from engine.interpolation.samples import Samples
from engine.jit import kernel
from engine.lanes import WIDTH, helper, lane_numbers, load, spread, store, total, where
from engine.threads import map_slices

_SIGNAL, _SLOPE, _NUGGET, _ROUGH = range(4)
"""The derivatives of the covariance by the logarithms of `Covariance.parameters`."""


class Likelihood:
    """The neighbourhoods of `samples` round Cartesian `anchors`, for a covariance like `form`.

    Attributes
    ----------
    size : int
        The number of points in all neighbourhoods together.
    """

    def __init__(self, samples: Samples, anchors: np.ndarray, form: Covariance) -> None:
        chosen = samples.neighbours(anchors)
        self.size, count = chosen.size, chosen.shape[1]
        chosen = np.pad(chosen, ((0, 0), (0, -count % WIDTH)), mode="edge")
        self._form = int(form.family), form.local_mean
        offsets = samples.points[chosen] - anchors[:, None]
        self._places = form.axes(anchors) @ offsets.transpose(0, 2, 1)
        self._values, self._noise = samples.values[chosen], samples.sigma[chosen] ** 2
        self._noise[:, count:] = NO_WEIGHT

    def score(self, logarithms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each neighbourhood's gradient and information, at the logarithms of its parameters.

        `logarithms` has the shape (anchors, 4), and the results (anchors, 4) and (anchors, 4, 4).
        """
        parameters, rows = np.exp(logarithms), self._values.shape[1]
        places = self._places / parameters[:, 1, None, None]
        gradient, information = np.empty(parameters.shape), np.empty((len(parameters), 4, 4))

        def score_part(part: slice) -> None:
            work = empty(7 * blocks_for(rows), rows, WIDTH), empty(rows), empty(12, rows)
            given = places[part], self._values[part], self._noise[part], parameters[part]
            _score(*self._form, *given, *work, gradient[part], information[part])

        map_slices(score_part, len(parameters), 200)
        return gradient, information


@helper
def _multiply(matrix: np.ndarray, first: int, vectors: np.ndarray, given: int, out: int) -> None:
    """Row `out` of `vectors` becomes row `given` times the symmetric matrix from block `first`."""
    rows = matrix.shape[1]
    for block in range(rows // WIDTH):
        even = odd = spread(0.0, matrix)
        for i in range(0, rows, 2):
            at = ((first + block) * rows + i) * WIDTH
            even += vectors[given, i] * load(matrix, at)
            odd += vectors[given, i + 1] * load(matrix, at + WIDTH)
        store(vectors, out * rows + block * WIDTH, even + odd)


@helper
def _dot(array: np.ndarray, first: int, second: int, size: int) -> float:
    """The product of two runs of `size` entries, from the flat indices `first` and `second`."""
    sums = spread(0.0, array)
    for i in range(0, size, WIDTH):
        sums += load(array, first + i) * load(array, second + i)
    return total(sums)


@kernel()
def _score(
    family: int,
    local_mean: bool,
    places: np.ndarray,
    values: np.ndarray,
    noise: np.ndarray,
    parameters: np.ndarray,
    matrix: np.ndarray,
    inverses: np.ndarray,
    vectors: np.ndarray,
    gradient: np.ndarray,
    information: np.ndarray,
) -> None:
    """With P as the inverse of the covariance and D as a derivative, the gradient is
    (vᵀPDPv − tr PD)/2, and the information is (DPv)ᵀ P (D'Pv)/2.

    `matrix` holds seven square ones: the covariance and then its factor U, the inverse of Uᵀ, P and
    the four derivatives, all for a variance of one. `vectors` holds the four DPv, P times those,
    and four more rows.
    """
    rows, zero = values.shape[1], 0 * family  # A literal would compile the helpers once more.
    blocks, square = rows // WIDTH, rows * rows
    given, solved, ones, sums = zero + 8, zero + 9, zero + 10, zero + 11
    for n in range(len(values)):
        variance, own = parameters[n, 0], places[n]
        nugget, rough = parameters[n, 2] / variance, parameters[n, 3] / variance
        for block in range(blocks):
            x, y, z = positions(own, block * WIDTH)
            for i in range(rows):
                apart, at = distances(own, i, x, y, z), (block * rows + i) * WIDTH
                if family == Family.MARKOV.value:
                    fall = decay(apart)
                    signal, slope = (1 + apart) * fall, apart * fall * (apart + rough)
                else:
                    fall, apart = spread(0.0, matrix), min(apart, 1.0)
                    signal = correlation_at(family, rough, apart)
                    slope = 1.5 * apart * (1 - apart * apart)
                on_diagonal = abs(lane_numbers(matrix) + (block * WIDTH - i)) < 0.5
                identity = where(on_diagonal, spread(1.0, matrix), 0.0)
                extra = noise[n, i] / variance + nugget + 1e-9
                store(matrix, at, signal + rough * fall + extra * identity)
                store(matrix, at + square, identity)
                store(matrix, at + (3 + _SIGNAL) * square, signal)
                store(matrix, at + (3 + _SLOPE) * square, slope)
                store(matrix, at + (3 + _NUGGET) * square, nugget * identity)
                store(matrix, at + (3 + _ROUGH) * square, rough * fall)
        for block in range(2 * blocks):
            substitute(matrix, inverses, block, max(block - blocks, 0) * WIDTH)
        for block in range(blocks):
            for i in range(0, rows, 4):
                start = max(i, block * WIDTH)
                products = four_products(matrix, blocks, i, blocks + block, start, rows)
                for k in range(4):
                    store(matrix, 2 * square + (block * rows + i + k) * WIDTH, products[k])
        for i in range(rows):
            vectors[given, i], vectors[ones, i] = values[n, i], 1.0
        if local_mean:
            _multiply(matrix, 2 * blocks, vectors, ones, sums)
            mean_variance = 1 / _dot(vectors, ones * rows, sums * rows, rows)
            for block in range(blocks):
                shares = mean_variance * load(vectors, sums * rows + block * WIDTH)
                for i in range(rows):
                    at = 2 * square + (block * rows + i) * WIDTH
                    store(matrix, at, load(matrix, at) - vectors[sums, i] * shares)
        _multiply(matrix, 2 * blocks, vectors, given, solved)
        for p in range(4):
            _multiply(matrix, (3 + p) * blocks, vectors, solved, p)
            _multiply(matrix, 2 * blocks, vectors, p, 4 + p)
            fit = _dot(vectors, solved * rows, p * rows, rows) / variance
            gradient[n, p] = (fit - _dot(matrix, 2 * square, (3 + p) * square, square)) / 2
            for q in range(p + 1):
                both = _dot(vectors, q * rows, (4 + p) * rows, rows) / (2 * variance)
                information[n, p, q] = information[n, q, p] = both
