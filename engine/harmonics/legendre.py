"""Sums of Legendre functions over the degrees: the inner loop of all synthesis.

Threads share out the orders. `engine.harmonics.recurrence` runs through the degrees of each.
"""

import math
from functools import lru_cache

import numba
import numpy as np

from engine.harmonics.recurrence import (
    BIG,
    BLOCK,
    LEVEL,
    QCOS,
    ROOT_BIG,
    SECTORAL,
    SUMS,
    Q,
    sum_degrees,
)
from engine.jit import kernel
from engine.lanes import (
    WIDTH,
    Lanes,
    aligned,
    helper,
    inlined,
    load,
    spread,
    store,
    transpose,
    where,
)
from engine.threads import thread_map

LANES = 64
"""The number of latitudes at whose multiples work is best split."""
_ORDERS_PER_GROUP = WIDTH
"""Orders that one thread takes in a row, because their coefficients lie side by side."""
_NEGLIGIBLE = 2.0**-76
"""A Legendre function below this stays under the rounding error for the next eight degrees."""
_WORTH_THREADS = 2_000_000
"""The fewest terms for which threads save time."""
_SIGMA, _ALPHA, _INVERSE = 0, 2, 4
"""Pairs of rows in `_tables`."""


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
    phi = np.radians(np.pad(lat, (0, -lat.size % BLOCK), mode="edge"))
    q = np.pad(ratio, (0, -lat.size % BLOCK), mode="edge")
    sin, cos = np.sin(phi), np.cos(phi)
    widest = np.abs(cos).reshape(-1, BLOCK).max(axis=1)
    limits = np.array([min(highest_order(len(c) - 1, u), c.shape[1] - 1) for u in widest])
    out = np.zeros((len(weights), lat.size, limits.max() + 1), dtype=complex)
    size = WIDTH * (len(c) // WIDTH + 3)
    padded = np.zeros((len(weights), size))
    padded[:, : len(c)] = weights
    c, s = (np.require(each, float, ["C", "W"]) for each in (c, s))
    given = c, s, padded, bool(slope), _tables(size), limits
    negligible = _NEGLIGIBLE * np.minimum(q, 1.0) ** len(c)
    threads = numba.get_num_threads() if out.size * len(c) > _WORTH_THREADS else 1

    def fill(thread: int) -> None:
        places = np.array([q * sin, q * cos, q, negligible, 0 * sin, 0 * sin], float)
        columns = _zeros(2, _ORDERS_PER_GROUP, size)
        terms = _zeros(2 * len(weights) + 1, size)
        work = places, columns, terms, _zeros(SUMS + 2 * len(weights) * BLOCK)
        _orders_of_thread(*given, thread, threads, *work, out.view(float))

    thread_map(fill, range(threads))
    return out


def _zeros(*shape: int) -> np.ndarray:
    array = aligned(math.prod(shape), float).reshape(shape)
    array[...] = 0
    return array


@lru_cache(8)
def _tables(size: int) -> np.ndarray:
    """The factors of σ(n), α(n) and (2n + 3)/a(n + 1), where a(n)² = (4n² − 1)/(n² − m²).

    Each is a function of n, times another function at n − m and at n + m. They are two rows.
    """
    j = np.maximum(np.arange(2 * size + 1, dtype=np.longdouble), 1)
    a = np.sqrt([4 * j * j - 1, 1 / j])
    sigma = np.ones_like(a)
    sigma[:, 2:] = a[:, 2:] / a[:, 1:-1]
    for parity in range(2):
        sigma[:, parity::2] = sigma[:, parity::2].cumprod(axis=1)
    alpha = a[:, 1:] * sigma[:, :-1] / sigma[:, 1:]
    inverse = 1 / a[:, 1:]
    inverse[0] *= 2 * j[1:] + 1
    return np.vstack([sigma[:, :-1], alpha, inverse]).astype(float)


@inlined
def _factor(tables: np.ndarray, row: int, n: int, m: int) -> Lanes:
    """One of the functions of `_tables`, for sixteen degrees from n on."""
    first, second = row * tables.shape[1] + n, (row + 1) * tables.shape[1] + n
    return load(tables, first) * load(tables, second - m) * load(tables, second + m)


@helper
def _copy_columns(coefficients: np.ndarray, m: int, columns: np.ndarray, part: int) -> None:
    """Copy a group of orders to the rows of `columns[part]`, from degree m on."""
    (degrees, orders), size = coefficients.shape, columns.shape[2]
    for n in range(m, degrees, WIDTH):
        if n + WIDTH <= degrees and m + WIDTH <= orders:
            at = part * WIDTH * size + n
            for i in range(WIDTH):
                store(columns, at + i * size, load(coefficients, (n + i) * orders + m))
            transpose(columns, at, size)
        else:
            for degree in range(n, min(n + WIDTH, degrees)):
                for i in range(min(WIDTH, orders - m)):
                    columns[part, i, degree] = coefficients[degree, m + i]


@helper
def _prepare_order(
    m: int,
    count: int,
    columns: np.ndarray,
    weights: np.ndarray,
    slope: bool,
    tables: np.ndarray,
    terms: np.ndarray,
) -> None:
    """Fill `terms` from degree m at index 0: α, and then each sum's weighted C and S times σ."""
    size, last = terms.shape[1], len(weights) - 1
    c = m % _ORDERS_PER_GROUP * size + m
    s = c + _ORDERS_PER_GROUP * size
    for i in range(0, count + 7, WIDTH):
        sigma = _factor(tables, _SIGMA, m + i, m)
        store(terms, i, _factor(tables, _ALPHA, m + i, m))
        for k in range(last + 1):
            weight, at = load(weights, k * size + m + i), i
            if slope and k == last:
                weight, at = _factor(tables, _INVERSE, m + i, m), i + 1
            store(terms, (2 * k + 1) * size + i, load(columns, c + at) * sigma * weight)
            store(terms, (2 * k + 2) * size + i, load(columns, s + at) * sigma * weight)


@kernel()
def _orders_of_thread(
    c: np.ndarray,
    s: np.ndarray,
    weights: np.ndarray,
    slope: bool,
    tables: np.ndarray,
    limits: np.ndarray,
    thread: int,
    threads: int,
    places: np.ndarray,
    columns: np.ndarray,
    terms: np.ndarray,
    work: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill one thread's share of the orders, as real and imaginary parts in turn."""
    size, rows = places.shape[1], out.shape[1]
    for m in range(out.shape[2] // 2):
        growth = math.sqrt((2 * m + 1) / (2 * m)) if m > 1 else math.sqrt(3.0)
        for first in range(0, size, WIDTH):
            step = growth * load(places, (QCOS if m > 1 else Q) * size + first)
            value = load(places, SECTORAL * size + first) * step if m > 0 else spread(1.0, work)
            small, level = abs(value) < 1 / ROOT_BIG, load(places, LEVEL * size + first)
            store(places, SECTORAL * size + first, value * where(small, spread(BIG, work), 1.0))
            store(places, LEVEL * size + first, where(small, level - 1.0, level))
        if m // _ORDERS_PER_GROUP % threads != thread:
            continue
        if m % _ORDERS_PER_GROUP == 0:
            _copy_columns(c, m, columns, 0 * m)
            _copy_columns(s, m, columns, 0 * m + 1)
        _prepare_order(m, len(c) - m, columns, weights, slope, tables, terms)
        sigma = tables[_SIGMA, m] * tables[_SIGMA + 1, 2 * m]
        for first in range(0, rows, BLOCK):
            if m > limits[first // BLOCK]:
                continue
            sum_degrees(len(c) - m, terms, places, first, sigma, work)
            for k in range(len(out)):
                for j in range(min(BLOCK, rows - first)):
                    out[k, first + j, 2 * m] = work[SUMS + 2 * k * BLOCK + j]
                    out[k, first + j, 2 * m + 1] = -work[SUMS + (2 * k + 1) * BLOCK + j]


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
