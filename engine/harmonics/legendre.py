"""Sums of Legendre functions over the degrees: the inner loop of all synthesis.

Threads share out the orders. Within an order, `LANES` latitudes run through the three-term
recurrence side by side, four degrees at a time, which the compiler turns into vector code.

With P(n) = σ(n)·p(n) and (R/r)ⁿ folded in, the recurrence is p(n) = α(n)·qt·p(n−1) − q²·p(n−2),
where t = sin φ and q = R/r. A lane holds its value as p·BIG^level with level ≤ 0, so nothing
underflows at any degree, and no denormal number enters the loop.
"""

import math
from typing import NamedTuple

import numba
import numpy as np

from engine.jit import kernel, prange

LANES = 64
_ORDERS_PER_GROUP = 8
"""Orders that one thread takes in a row: a cache line of coefficients."""
_RESCALE_EVERY = 32
"""The number of degrees between two checks for rescaling."""
_BIG, _ROOT_BIG = 2.0**600, 2.0**300
_QT, _Q2, _BEFORE, _NOW, _P0, _P1, _P2, _P3, _C, _S = (row * LANES for row in range(10))
"""Where each row starts in the work array. Fixed offsets let the compiler rule out aliasing."""
_NON_NEGATIVE = 0xFFFF
"""A mask that leaves a small index unchanged, and proves to the compiler that it is not negative.

The compiler then drops the code for negative indices, which would keep a loop from vectorising.
"""


class _Inputs(NamedTuple):
    """The arguments of `order_sums`, with the latitudes padded to whole blocks of lanes."""

    c: np.ndarray
    s: np.ndarray
    weights: np.ndarray
    slope: bool
    sin: np.ndarray
    cos: np.ndarray
    q: np.ndarray
    limits: np.ndarray
    """The highest order to compute, for each block."""


def highest_order(max_degree: int, cos_lat: float) -> int:
    """The order above which the Legendre functions up to `max_degree` are negligible.

    `cos_lat` is the cosine of the geocentric latitude.
    """
    return min(max_degree, int(max_degree * cos_lat + 60 + 8 * max_degree ** (1 / 3)))


def order_sums(
    c: np.ndarray,
    s: np.ndarray,
    weights: np.ndarray,
    lat: np.ndarray,
    ratio: np.ndarray,
    slope: bool = False,
) -> np.ndarray:
    """For each order m, the sum over n of weights[k, n] · ratioⁿ · (C − iS) · P(n, m)(sin lat).

    For m > 0 the sums are divided by cos lat, which keeps horizontal derivatives finite at the
    poles.

    Parameters
    ----------
    c, s : arrays (degrees, orders)
        Fully normalised coefficients.
    weights : array (sums, degrees)
        A factor for each degree, in each of the sums that are wanted.
    lat : array (latitudes,)
        Geocentric latitude in degrees.
    ratio : array (latitudes,)
        The reference radius divided by the point's radius, R/r.
    slope : bool
        If true, the last sum ignores its weights. It takes the coefficients of degree n + 1 times
        √(((n+1)² − m²)(2n+3)/(2n+1)), which the northward derivative needs.

    Returns
    -------
    complex array (sums, latitudes, orders)
        Orders that are negligible at all the latitudes are left out.
    """
    phi = np.radians(np.pad(lat, (0, -lat.size % LANES), mode="edge"))
    q = np.pad(ratio, (0, -lat.size % LANES), mode="edge")
    widest = np.abs(np.cos(phi)).reshape(-1, LANES).max(axis=1)
    limits = np.array([min(highest_order(len(c) - 1, u), c.shape[1] - 1) for u in widest])
    out = np.zeros((len(weights), q.size, limits.max() + 1), dtype=complex)
    weights = np.array(weights, dtype=float, order="C")
    inputs = _Inputs(c, s, weights, slope, np.sin(phi), np.cos(phi), q, limits)
    _all_orders(inputs, numba.get_num_threads(), out)
    return out[:, : lat.size]


@kernel()
def _prepare_order(
    m: int,
    columns: np.ndarray,
    weights: np.ndarray,
    slope: bool,
    alpha: np.ndarray,
    terms: np.ndarray,
) -> None:
    """Fill α and the weighted coefficients times σ for one order, from degree m at index 0."""
    count, last = weights.shape[1] - m, len(weights) - 1
    sigma, scale = terms[2 * last + 2], terms[2 * last + 3]
    for i in range(count + 1):
        n = m + 1.0 + np.int32(i)
        alpha[i] = math.sqrt((4 * n * n - 1) / ((n - m) * (n + m)))
    for i in range(count):
        scale[i] = alpha[i + 1] / alpha[i]
    sigma[0] = sigma[1] = before = now = 1.0
    for i in range(count):
        before, now = now, before * scale[i]
        sigma[i + 2] = now
    for k in range(last + 1):
        weight = weights[k, m:]
        for part in range(2):
            source, target = columns[part, m % _ORDERS_PER_GROUP, m:], terms[2 * k + part]
            if slope and k == last:
                for i in range(count - 1):
                    target[i] = source[i + 1] * sigma[i] * (2 * (m + i) + 3) / alpha[i]
                target[count - 1] = 0.0
            else:
                for i in range(count):
                    target[i] = source[i] * sigma[i] * weight[i]
            for i in range(count, count + 4):
                target[i] = 0.0
    for i in range(count):
        alpha[i] *= sigma[i] / sigma[i + 1]


@kernel(inline="always")
def _four_terms(terms: np.ndarray, row: int, i: int) -> tuple[float, ...]:
    return terms[row, i], terms[row, i + 1], terms[row, i + 2], terms[row, i + 3]


@kernel(inline="always")
def _recur_four_degrees(work: np.ndarray, j: int, alpha: tuple[float, ...]) -> tuple[float, ...]:
    """Move lane j on by four degrees, and return its p at those that it leaves."""
    qt, q2, p0 = work[_QT + j], work[_Q2 + j], work[_NOW + j]
    p1 = alpha[0] * qt * p0 - q2 * work[_BEFORE + j]
    p2 = alpha[1] * qt * p1 - q2 * p0
    p3 = alpha[2] * qt * p2 - q2 * p1
    work[_BEFORE + j], work[_NOW + j] = p3, alpha[3] * qt * p3 - q2 * p2
    return p0, p1, p2, p3


@kernel(inline="always")
def _add_four_terms(
    work: np.ndarray, at: int, terms: tuple[float, ...], p: tuple[float, ...]
) -> None:
    work[at] = work[at] + terms[0] * p[0] + terms[1] * p[1] + terms[2] * p[2] + terms[3] * p[3]


@kernel(fastmath={"contract"})
def _sum_degrees(
    start: int, stop: int, alpha: np.ndarray, terms: np.ndarray, sums: int, work: np.ndarray
) -> None:
    """Add degrees `start` to `stop` to the first `sums` sums."""
    for i in range(start, stop, 4):
        a = alpha[i], alpha[i + 1], alpha[i + 2], alpha[i + 3]
        if sums == 1:  # The same sum as below, but p stays in registers.
            c, s = _four_terms(terms, 0, i), _four_terms(terms, 1, i)
            for j in range(LANES):
                p = _recur_four_degrees(work, j, a)
                _add_four_terms(work, _C + j, c, p)
                _add_four_terms(work, _S + j, s, p)
            continue
        for j in range(LANES):
            p = _recur_four_degrees(work, j, a)
            work[_P0 + j], work[_P1 + j], work[_P2 + j], work[_P3 + j] = p[0], p[1], p[2], p[3]
        for k in range(sums):
            shift = 2 * LANES * (k & _NON_NEGATIVE)
            c, s = _four_terms(terms, 2 * k, i), _four_terms(terms, 2 * k + 1, i)
            for j in range(LANES):
                p = work[_P0 + j], work[_P1 + j], work[_P2 + j], work[_P3 + j]
                _add_four_terms(work, _C + shift + j, c, p)
                _add_four_terms(work, _S + shift + j, s, p)


@kernel()
def _sum_lanes(
    count: int, alpha: np.ndarray, terms: np.ndarray, sums: int, work: np.ndarray, level: np.ndarray
) -> None:
    """Run one block of lanes through `count` degrees. Sums count only once a lane is at level 0."""
    start, waiting = 0 * count, 0  # A literal 0 would compile `_sum_degrees` a second time.
    for j in range(LANES):
        if level[j] < 0:
            waiting += 1
    while waiting > 0 and start < count:
        stop = min(start + _RESCALE_EVERY, count)
        _sum_degrees(start, stop, alpha, terms, sums if waiting < LANES else 0, work)
        for j in range(LANES):
            if level[j] < 0 and abs(work[_NOW + j]) > _ROOT_BIG:
                work[_NOW + j] /= _BIG
                work[_BEFORE + j] /= _BIG
                level[j] += 1
                if level[j] == 0:
                    waiting -= 1
                for row in range(2 * sums):
                    work[_C + row * LANES + j] = 0.0
        start = stop
    _sum_degrees(start, count, alpha, terms, sums, work)


@kernel()
def _orders_of_thread(inputs: _Inputs, thread: int, threads: int, out: np.ndarray) -> None:
    """Fill one thread's share of the orders."""
    c, s, weights, slope, sin, cos, q, limits = inputs
    sums, size = len(weights), len(c) + 8
    alpha, terms = np.zeros(size), np.zeros((2 * sums + 2, size))
    work, level = np.zeros(_C + 2 * sums * LANES), np.zeros(LANES)
    columns = np.zeros((2, _ORDERS_PER_GROUP, size))
    sectoral, sectoral_level = np.zeros(q.size), np.zeros(q.size)
    for m in range(out.shape[2]):
        growth = math.sqrt((2 * m + 1) / max(2 * m, 1))
        for j in range(q.size):
            if m < 2:
                sectoral[j] = 1.0 if m == 0 else math.sqrt(3.0) * q[j]
                continue
            sectoral[j] *= growth * q[j] * cos[j]
            if abs(sectoral[j]) < 1 / _ROOT_BIG:
                sectoral[j] *= _BIG
                sectoral_level[j] -= 1
        if m // _ORDERS_PER_GROUP % threads != thread:
            continue
        if m % _ORDERS_PER_GROUP == 0:
            for n in range(m, len(c)):
                for i in range(min(_ORDERS_PER_GROUP, c.shape[1] - m)):
                    columns[0, i, n], columns[1, i, n] = c[n, m + i], s[n, m + i]
        _prepare_order(m, columns, weights, slope, alpha, terms)
        for block in range(limits.size):
            if m > limits[block]:
                continue
            first = block * LANES
            for j in range(_C, work.size):
                work[j] = 0.0
            for j in range(LANES):
                work[_QT + j], work[_Q2 + j] = q[first + j] * sin[first + j], q[first + j] ** 2
                work[_BEFORE + j], work[_NOW + j] = 0.0, sectoral[first + j]
                level[j] = sectoral_level[first + j]
            _sum_lanes(len(c) - m, alpha, terms, sums, work, level)
            for k in range(sums):
                at = _C + 2 * LANES * k
                for j in range(LANES):
                    if level[j] == 0:
                        out[k, first + j, m] = complex(work[at + j], -work[at + LANES + j])


@kernel(parallel=True)
def _all_orders(inputs: _Inputs, threads: int, out: np.ndarray) -> None:
    for thread in prange(threads):
        signed: int = numba.int64(thread)  # type: ignore[assignment]
        _orders_of_thread(inputs, signed, threads, out)


@kernel()
def sum_orders(sums: np.ndarray, lon: np.ndarray, out: np.ndarray) -> None:
    """Compute out[k, j] = Re Σ sums[k, j, m] · exp(im·lon[j]) over m > 0, by Horner's rule.

    Parameters
    ----------
    sums : complex array (sums, points, orders)
        As `order_sums` returns them.
    lon : array (points,)
        Radians.
    out : array (sums, points)
        Receives the result.
    """
    for j in range(lon.size):
        turn = complex(math.cos(lon[j]), math.sin(lon[j]))
        for k in range(len(sums)):
            total = 0j
            for m in range(sums.shape[2] - 1, 0, -1):
                total = (total + sums[k, j, m]) * turn
            out[k, j] = total.real
