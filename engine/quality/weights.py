"""The kernels of leave-one-out collocation: choosing neighbours, and solving for their weights."""

import math

import numpy as np

from engine.interpolation.samples import is_new_neighbour, quadrant
from engine.jit import kernel, prange

NEAR_PER_QUADRANT = 6
FAR_PER_QUADRANT = 2
MOST = 4 * (NEAR_PER_QUADRANT + FAR_PER_QUADRANT)


@kernel(parallel=True)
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
    for t in prange(targets.shape[0]):
        taken = np.zeros(8, np.int64)
        count = 0
        for c in range(candidates.shape[1]):
            i = candidates[t, c]
            if not is_new_neighbour(i, chosen[t], count):
                continue
            slot, limit = quadrant(points, i, targets, t), NEAR_PER_QUADRANT
            if c >= near:
                slot, limit = slot + 4, FAR_PER_QUADRANT
            if taken[slot] < limit:
                taken[slot] += 1
                chosen[t, count] = i
                count += 1


@kernel()
def _correlation(a: np.ndarray, i: int, b: np.ndarray, j: int, scale: float) -> float:
    dx, dy, dz = a[i, 0] - b[j, 0], a[i, 1] - b[j, 1], a[i, 2] - b[j, 2]
    ratio = math.sqrt(dx * dx + dy * dy + dz * dz) / scale
    return (1 + ratio) * math.exp(-ratio)


@kernel(parallel=True)
def solve(
    points: np.ndarray,
    noise: np.ndarray,
    targets: np.ndarray,
    chosen: np.ndarray,
    scale: float,
    weights: np.ndarray,
    variance: np.ndarray,
) -> None:
    """Solve for the collocation weights of a Markov signal with variance 1 and an unknown mean.

    Parameters
    ----------
    points : array (points, 3)
        Cartesian positions in metres.
    noise : array (points,)
        Noise variances, divided by the signal's variance.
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
    """
    for t in prange(targets.shape[0]):
        n = 0
        while n < chosen.shape[1] and chosen[t, n] >= 0:
            n += 1
        # Rows n and n + 1 hold the right-hand sides, so factorising also substitutes forward.
        low = np.empty((n + 2, n))
        for i in range(n):
            for j in range(i):
                low[i, j] = _correlation(points, chosen[t, i], points, chosen[t, j], scale)
            low[i, i] = 1 + noise[chosen[t, i]]
            low[n, i] = _correlation(points, chosen[t, i], targets, t, scale)
            low[n + 1, i] = 1.0
        for j in range(n):
            for i in range(j, n + 2):
                total = low[i, j]
                for k in range(j):
                    total -= low[i, k] * low[j, k]
                low[i, j] = math.sqrt(max(total, 1e-14)) if i == j else total / low[j, j]
        explained, summed, ones = 0.0, 0.0, 0.0
        for i in range(n):
            explained += low[n, i] * low[n, i]
            summed += low[n, i] * low[n + 1, i]
            ones += low[n + 1, i] * low[n + 1, i]
        shortfall = (1 - summed) / ones if n > 0 else 0.0
        variance[t] = max(1 - explained + shortfall * (1 - summed), 0.0)
        for i in range(n - 1, -1, -1):
            total = low[n, i] + shortfall * low[n + 1, i]
            for k in range(i + 1, n):
                total -= low[k, i] * weights[t, k]
            weights[t, i] = total / low[i, i]
