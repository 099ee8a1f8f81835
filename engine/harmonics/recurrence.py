"""The three-term recurrence of the Legendre functions of one order, and sums over its degrees.

With P(n) = σ(n)·p(n) and (R/r)ⁿ folded in, the recurrence is p(n+1) = α(n)·qt·p(n) − q²·p(n−1),
where t = sin φ and q = R/r. A lane holds its value as p·BIG^level with level ≤ 0, so nothing
underflows at any degree.

Sixteen latitudes take four degrees at a time in vector registers. Two such sets take turns, so that
one computes while the other waits for its last result.
"""

import numpy as np

from engine.lanes import WIDTH, Lanes, bits_of, fused, helper, inlined, load, spread, store, where

BLOCK = 2 * WIDTH
"""The latitudes in one call."""
BIG, ROOT_BIG = 2.0**600, 2.0**300
QT, QCOS, Q, NEGLIGIBLE, SECTORAL, LEVEL = range(6)
"""The rows that describe the latitudes: q·sin φ, q·cos φ, q, the size of p below which it is left
out of the sums, and P(m, m) with its level."""
_QUIET_DEGREES, _RESCALE_EVERY = 8, 32
"""The degrees between two checks: while all p are negligible, and while some levels are below 0."""
_NOW, _BEFORE, _QT, _Q2, _LEVEL, SUMS = (row * BLOCK for row in range(6))
"""Where each row starts in the work array."""


@inlined
def _four_degrees(terms: np.ndarray, i: int, work: np.ndarray, side: int) -> tuple[Lanes, ...]:
    """Move sixteen lanes on by four degrees, and return their p at those that they leave."""
    qt, q2, p0 = load(work, _QT + side), load(work, _Q2 + side), load(work, _NOW + side)
    p1 = fused(terms[0, np.uint64(i)] * qt, p0, -(q2 * load(work, _BEFORE + side)))
    p2 = fused(terms[0, np.uint64(i + 1)] * qt, p1, -(q2 * p0))
    p3 = fused(terms[0, np.uint64(i + 2)] * qt, p2, -(q2 * p1))
    store(work, _BEFORE + side, p3)
    store(work, _NOW + side, fused(terms[0, np.uint64(i + 3)] * qt, p3, -(q2 * p2)))
    return p0, p1, p2, p3


@inlined
def _add_four_terms(
    terms: np.ndarray, row: int, i: int, p: tuple[Lanes, ...], work: np.ndarray, side: int
) -> None:
    at, own = SUMS + (row - 1) * BLOCK + side, np.uint64(row)
    total = fused(terms[own, np.uint64(i)], p[0], load(work, at))
    total = fused(terms[own, np.uint64(i + 1)], p[1], total)
    total = fused(terms[own, np.uint64(i + 2)], p[2], total)
    store(work, at, fused(terms[own, np.uint64(i + 3)], p[3], total))


@helper
def sum_degrees(
    count: int, terms: np.ndarray, places: np.ndarray, first: int, sigma: float, work: np.ndarray
) -> None:
    """Sum the degrees of one order for a `BLOCK` of latitudes.

    Parameters
    ----------
    count : int
        The number of degrees, from the order on.
    terms : array (1 + 2 · sums, count + 7 or more)
        α, and then each sum's weighted C and S times σ, which are zero after the last degree.
    places : array (6, latitudes)
        With the rows from `QT` to `LEVEL`.
    first : int
        The block's first latitude.
    sigma : float
        σ at the first degree.
    work : array (SUMS + 2 · sums · BLOCK,)
        From the index `SUMS` on, it receives a row for each of C and S of each sum.
    """
    size, rows, zero = places.shape[1], len(terms), spread(0.0, work)
    for side in range(0, BLOCK, WIDTH):
        q = load(places, Q * size + first + side)
        store(work, _NOW + side, load(places, SECTORAL * size + first + side) / sigma)
        store(work, _BEFORE + side, zero)
        store(work, _QT + side, load(places, QT * size + first + side))
        store(work, _Q2 + side, q * q)
        store(work, _LEVEL + side, load(places, LEVEL * size + first + side))
    for at in range(SUMS, work.size, WIDTH):
        store(work, at, zero)
    start, counting = 0, 0
    while start < count:
        waiting = 0
        for side in range(0, BLOCK, WIDTH):
            now, level = load(work, _NOW + side), load(work, _LEVEL + side)
            grown = (level < 0.0) & (abs(now) > ROOT_BIG)
            if bits_of(grown):
                factor = where(grown, zero + 1 / BIG, 1.0)
                now, level = now * factor, where(grown, level + 1.0, level)
                store(work, _NOW + side, now)
                store(work, _BEFORE + side, load(work, _BEFORE + side) * factor)
                store(work, _LEVEL + side, level)
                for at in range(SUMS + side, work.size, BLOCK):
                    store(work, at, where(grown, 0.0, load(work, at)))
            least = load(places, NEGLIGIBLE * size + first + side)
            waiting |= bits_of(level < 0.0)
            counting |= bits_of(~((level < 0.0) | (abs(now) < least)))
        stop = min(start + _RESCALE_EVERY, count) if waiting else count
        if not counting:
            stop = start + _QUIET_DEGREES
        if counting and rows == 3:  # The same as below, for a single sum and without its loop.
            for i in range(start, stop, 4):
                for side in range(0, BLOCK, WIDTH):
                    p = _four_degrees(terms, i, work, side)
                    _add_four_terms(terms, rows - 2, i, p, work, side)
                    _add_four_terms(terms, rows - 1, i, p, work, side)
        else:
            for i in range(start, stop, 4):
                for side in range(0, BLOCK, WIDTH):
                    p = _four_degrees(terms, i, work, side)
                    for row in range(1, rows if counting else 1):
                        _add_four_terms(terms, row, i, p, work, side)
        start = stop
    for at in range(SUMS, work.size, WIDTH):
        store(work, at, where(load(work, _LEVEL + at % BLOCK) < 0.0, 0.0, load(work, at)))
