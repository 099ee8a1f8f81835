"""The kernels of leave-one-out collocation: choosing neighbours, and solving for their weights."""

import math

import numpy as np

from engine.interpolation.cholesky import NO_WEIGHT, empty
from engine.interpolation.covariance import decay
from engine.interpolation.samples import is_new_neighbour, quadrant
from engine.jit import kernel
from engine.lanes import WIDTH, load, spread, sqrt, store
from engine.threads import map_slices

NEAR_PER_QUADRANT = 6
FAR_PER_QUADRANT = 2
MOST = 4 * (NEAR_PER_QUADRANT + FAR_PER_QUADRANT)
_TARGETS_PER_JOB = 2048


def choose(
    points: np.ndarray, targets: np.ndarray, candidates: np.ndarray, near: int, chosen: np.ndarray
) -> None:
    """Fill each row of `chosen` with the first candidates of each quadrant.

    Parameters
    ----------
    points, targets : arrays (points, 3) and (targets, 3)
        Cartesian positions in metres.
    candidates : integer array (targets, k)
        Indices of points in order of preference, and −1 for none.
    near : int
        The number of leading candidates that are the nearest points. The others come from a thinned
        set, and have their own quota.
    chosen : integer array (targets, MOST)
        Filled with −1 by the caller. Receives indices of points.
    """

    def choose_part(part: slice) -> None:
        taken = np.zeros((part.stop - part.start, 8), np.int64)
        _choose(points, targets[part], candidates[part], near, taken, chosen[part])

    map_slices(choose_part, len(targets), _TARGETS_PER_JOB)


@kernel()
def _choose(
    points: np.ndarray,
    targets: np.ndarray,
    candidates: np.ndarray,
    near: int,
    taken: np.ndarray,
    chosen: np.ndarray,
) -> None:
    for t in range(len(targets)):
        count = 0 * t  # A literal would compile `is_new_neighbour` a second time.
        for c in range(candidates.shape[1]):
            i = candidates[t, c]
            slot, limit = quadrant(points, i, targets, t), NEAR_PER_QUADRANT
            if c >= near:
                slot, limit = slot + 4, FAR_PER_QUADRANT
            if taken[t, slot] < limit and is_new_neighbour(i, chosen, t, count):
                taken[t, slot] += 1
                chosen[t, count] = i
                count += 1


@kernel()
def farthest(points: np.ndarray, own: np.ndarray, chosen: np.ndarray, out: np.ndarray) -> None:
    """Set `out[own]` to the distance from each of `points[own]` to its farthest neighbour.

    `chosen` has a row of neighbours for each, as for `solve`.
    """
    for t in range(len(own)):
        i, largest = own[t], 0.0
        for c in range(chosen.shape[1]):
            j = chosen[t, c] if chosen[t, c] >= 0 else i
            dx, dy = points[j, 0] - points[i, 0], points[j, 1] - points[i, 1]
            dz = points[j, 2] - points[i, 2]
            largest = max(largest, dx * dx + dy * dy + dz * dz)
        out[i] = math.sqrt(largest)


def solve(
    points: np.ndarray,
    noise: np.ndarray,
    targets: np.ndarray,
    chosen: np.ndarray,
    scale: float,
    weights: np.ndarray,
    variance: np.ndarray,
    nugget: float = 0.0,
    signal: float = 1.0,
) -> None:
    """Solve for the collocation weights of a Markov signal with an unknown mean.

    Parameters
    ----------
    points : array (points, 3)
        Cartesian positions in metres.
    noise : array (points,)
        Noise variances.
    targets : array (targets, 3)
        Cartesian positions in metres.
    chosen : integer array (targets, k)
        Each target's neighbours, up to the first −1.
    scale : float
        The covariance's length in metres.
    weights : array (targets, k)
        Receives the weights.
    variance : array (targets,)
        Receives the error variances, divided by the signal's variance.
    nugget, signal : float
        A variance to add to each point's noise, and the signal's variance.
    """
    most, model = chosen.shape[1], (float(scale), float(nugget), float(signal))

    def solve_part(part: slice) -> None:
        work = empty(most + 2, most | 1, WIDTH), empty(most + 1, 4, WIDTH), np.empty(WIDTH, int)
        own = targets[part], chosen[part], model, weights[part], variance[part]
        _solve(points, noise, *own, *work)

    map_slices(solve_part, len(targets), _TARGETS_PER_JOB)


@kernel()
def _solve(
    points: np.ndarray,
    noise: np.ndarray,
    targets: np.ndarray,
    chosen: np.ndarray,
    model: tuple[float, float, float],
    weights: np.ndarray,
    variance: np.ndarray,
    low: np.ndarray,
    places: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Sixteen targets go through Cholesky's method side by side, one in each lane.

    `places` holds the neighbours' offsets from the target and their noise, and then the target.
    `low` is the factor, with one over each entry of its diagonal. Its last two rows are the
    right-hand sides, so factorising also substitutes forward.
    """
    scale, nugget, signal = model
    n, stride, zero = chosen.shape[1], low.shape[1] * WIDTH, spread(0.0, low)
    right, ones = n * stride, (n + 1) * stride
    for first in range(0, len(targets), WIDTH):
        for lane in range(WIDTH):
            t, count = min(first + lane, len(targets) - 1), 0
            for i in range(n + 1):
                is_given = count == i and i < n and chosen[t, i] >= 0
                for axis in range(3):
                    offset = points[chosen[t, i], axis] - targets[t, axis] if is_given else 0.0
                    places[i, axis, lane] = offset * (1 / scale)
                places[i, 3, lane] = noise[chosen[t, i]] if is_given else NO_WEIGHT
                count += is_given
            counts[lane] = count
        for i in range(n + 2):
            row, own = i * stride, 4 * WIDTH * min(i, n)
            for j in range(min(i, n)):
                other = 4 * WIDTH * j
                dx = load(places, own) - load(places, other)
                dy = load(places, own + WIDTH) - load(places, other + WIDTH)
                dz = load(places, own + 2 * WIDTH) - load(places, other + 2 * WIDTH)
                x = min(sqrt(dx * dx + dy * dy + dz * dz), 40.0)
                store(low, row + j * WIDTH, (1.0 + x) * decay(x) if i <= n else zero + 1.0)
            if i < n:
                share = (load(places, own + 3 * WIDTH) + nugget) / signal
                store(low, row + i * WIDTH, 1.0 + max(share, 1e-10))
        for j in range(n):
            column, inverse = j * WIDTH, zero
            for i in range(j, n + 2):
                left = load(low, i * stride + column)
                for k in range(0, column, WIDTH):
                    left -= load(low, i * stride + k) * load(low, j * stride + k)
                if i == j:
                    inverse = 1.0 / sqrt(max(left, 1e-14))
                store(low, i * stride + column, inverse if i == j else left * inverse)
        explained = summed = weight = zero
        for k in range(0, n * WIDTH, WIDTH):
            a, b = load(low, right + k), load(low, ones + k)
            explained, summed, weight = explained + a * a, summed + a * b, weight + b * b
        shortfall = (1.0 - summed) / weight
        store(places, 0, max(1.0 - explained + shortfall * (1.0 - summed), 0.0))
        for i in range(n - 1, -1, -1):
            column = i * WIDTH
            left = load(low, right + column) + shortfall * load(low, ones + column)
            for k in range(i + 1, n):
                left -= load(low, k * stride + column) * load(low, right + k * WIDTH)
            store(low, right + column, left * load(low, i * stride + column))
        for lane in range(min(WIDTH, len(targets) - first)):
            variance[first + lane] = places[0, 0, lane] if counts[lane] else 1.0
            for i in range(counts[lane]):
                weights[first + lane, i] = low[n, i, lane]
