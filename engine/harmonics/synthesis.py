"""Exact synthesis of a harmonic series, on grids and at scattered points.

A grid takes one Legendre sum per parallel and a chirp FFT along it. Scattered points take one
Legendre sum each: for many points at high degree, see `engine.harmonics.gradient`.

Latitudes here are geocentric, in degrees. For another spectral operator than the potential's,
pass `series.weighted(...)`.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from engine.errors import InputError
from engine.harmonics.legendre import LANES, order_sums, sum_orders
from engine.harmonics.series import Series
from engine.runtime import map_tiles, require_memory
from engine.threads import map_slices

_TILE_TERMS = 2_400_000
"""Latitudes times orders in one tile: under a second at degree 2190."""
_FFT_VALUES = 50_000
"""The numbers that are transformed together. They stay in the processor's cache."""


def synthesize_grid(
    series: Series, lat: ArrayLike, radius: ArrayLike, lon: ArrayLike, gradient: bool = False
) -> np.ndarray:
    """The potential on a grid whose parallels each have their own radius.

    Parameters
    ----------
    series : Series
        The potential.
    lat, radius : arrays (rows,) or floats
        The geocentric latitude in degrees and the radius in metres of each parallel.
    lon : array (columns,)
        Evenly spaced longitudes in degrees.
    gradient : bool
        Whether to return the derivatives too.

    Returns
    -------
    array (rows, columns) or (4, rows, columns)
        The potential in m²/s². With `gradient`, its derivatives outward, north and east follow, in
        m/s².
    """
    lat, radius = (np.ravel(x).astype(float) for x in np.broadcast_arrays(lat, radius))
    lon = np.ravel(lon).astype(float)
    if np.abs(lon - np.linspace(lon[0], lon[-1], lon.size)).max() > 1e-9:
        raise InputError("The longitudes of a grid must be evenly spaced.")
    require_memory(8 * lat.size * lon.size * (4 if gradient else 1), "The grid")
    out = np.empty((4 if gradient else 1, lat.size, lon.size))
    parts = _split_into_tiles(np.arange(lat.size), len(series.c) + lon.size // 4)
    tiles = ((series, lat[p], radius[p], lon, gradient) for p in parts)
    for index, values in enumerate(map_tiles(_grid_tile, tiles, "Synthesis", len(parts))):
        out[:, parts[index]] = values
    return out if gradient else out[0]


def synthesize_points(
    series: Series, lat: ArrayLike, radius: ArrayLike, lon: ArrayLike, gradient: bool = False
) -> np.ndarray:
    """The potential at scattered points, by one exact sum for each.

    Parameters
    ----------
    series : Series
        The potential.
    lat, radius, lon : arrays that broadcast to one shape (...)
        Geocentric latitude in degrees, radius in metres and longitude in degrees.
    gradient : bool
        Whether to return the derivatives too.

    Returns
    -------
    array (...) or (4, ...)
        The potential in m²/s². With `gradient`, its derivatives outward, north and east follow, in
        m/s². A point with a NaN coordinate gives NaN.
    """
    shape = np.broadcast(lat, radius, lon).shape
    lat, radius, lon = (np.ravel(x).astype(float) for x in np.broadcast_arrays(lat, radius, lon))
    out = np.full((4 if gradient else 1, lat.size), np.nan)
    known = np.flatnonzero(np.isfinite(lat + radius + lon))
    parts = _split_into_tiles(known[np.argsort(np.abs(lat[known]), kind="stable")], len(series.c))
    tiles = ((series, lat[p], radius[p], lon[p], gradient) for p in parts)
    for index, values in enumerate(map_tiles(points_tile, tiles, "Synthesis", len(parts))):
        out[:, parts[index]] = values
    return out.reshape(4, *shape) if gradient else out.reshape(shape)


def points_tile(
    series: Series, lat: np.ndarray, radius: np.ndarray, lon: np.ndarray, gradient: bool
) -> np.ndarray:
    """One tile of `synthesize_points`, computed in this process.

    `series` and `gradient` are as there. `lat`, `radius` and `lon` are finite and have the shape
    (n,). The result has the shape (4, n) with the gradient, and (1, n) without.
    """
    return _field(series, lat, radius, partial(_at_longitudes, lon=lon), gradient)[..., 0]


def along_parallels(sums: np.ndarray, lon: np.ndarray) -> np.ndarray:
    """Compute Re Σ sums[k, row, m] · exp(im·lon) over m > 0, at each longitude.

    Bluestein's convolution serves any even spacing, whether or not it divides the circle.

    Parameters
    ----------
    sums : complex array (sums, rows, orders)
        As `order_sums` returns them.
    lon : array (columns,)
        Evenly spaced longitudes in degrees.

    Returns
    -------
    array (sums, rows, columns)
        In the unit of `sums`.
    """
    orders = sums.shape[-1]
    size = fft.next_fast_len(orders + lon.size - 1)
    step = (np.longdouble(lon[-1]) - lon[0]) / max(lon.size - 1, 1)
    index = np.arange(max(orders, lon.size), dtype=np.longdouble)
    chirp = _phase_factor(index**2 * step / 2)
    before = chirp[:orders] * _phase_factor(index[:orders] * lon[0])
    before[0] = 0
    response = np.zeros(size, dtype=complex)
    response[: lon.size] = chirp[: lon.size].conj()
    response[size - orders + 1 :] = chirp[orders - 1 : 0 : -1].conj()
    response = fft.fft(response)
    out = np.empty((*sums.shape[:2], lon.size))

    def transform(rows: slice) -> None:
        padded = np.empty((rows.stop - rows.start, size), dtype=complex)
        for k in range(len(sums)):
            np.multiply(sums[k, rows], before, out=padded[:, :orders])
            padded[:, orders:] = 0
            spectrum = fft.fft(padded, overwrite_x=True)
            spectrum *= response
            values = fft.ifft(spectrum, overwrite_x=True)[:, : lon.size]
            values *= chirp[: lon.size]
            out[k, rows] = values.real

    map_slices(transform, sums.shape[1], 8 * max(_FFT_VALUES // (8 * size), 1))
    return out


def _phase_factor(degrees: np.ndarray) -> np.ndarray:
    return np.exp(1j * np.radians((degrees % 360).astype(float)))


def _split_into_tiles(indices: np.ndarray, width: int) -> list[np.ndarray]:
    size = LANES * max(2, _TILE_TERMS // (LANES * max(width, 100)))
    return [indices[start : start + size] for start in range(0, indices.size, size)]


def _grid_tile(
    series: Series, lat: np.ndarray, radius: np.ndarray, lon: np.ndarray, gradient: bool
) -> np.ndarray:
    return _field(series, lat, radius, partial(along_parallels, lon=lon), gradient)


def _at_longitudes(sums: np.ndarray, lon: np.ndarray) -> np.ndarray:
    out = np.empty(sums.shape[:2])
    sum_orders(np.ascontiguousarray(sums), np.radians(lon), out)
    return out[..., None]


def _field(
    series: Series,
    lat: np.ndarray,
    radius: np.ndarray,
    over_orders: Callable[[np.ndarray], np.ndarray],
    gradient: bool,
) -> np.ndarray:
    """The potential and perhaps its gradient, indexed [part, latitude, longitude].

    Northward, cos φ · dP(n, m)/dφ is a sum of P(n, m) and P(n−1, m), and dP(n, 0)/dφ is a
    multiple of P(n, 1). Neither needs a division by cos φ, so the poles are ordinary points.
    """
    n, ratio = series.degrees, series.radius / radius
    ones = np.ones(n.size)
    weights = np.stack([ones, n, n] if gradient else [ones])
    sums = order_sums(series.c, series.s, weights, lat, ratio, slope=gradient)
    sin, cos = np.sin(np.radians(lat))[:, None], np.cos(np.radians(lat))[:, None]
    rest, r = over_orders(sums), radius[:, None]
    whole = rest[:2] * cos if gradient else np.multiply(rest, cos, out=rest)
    whole += sums[:2, :, :1].real
    whole *= series.gm / r
    if not gradient:
        return whole
    north = ratio[:, None] * rest[2] - sin * rest[1]
    if series.max_degree > 0:
        zonal = np.stack([np.zeros(n.size), series.c[:, 0] * np.sqrt(n * (n + 1) / 2)], axis=1)
        zonal_sums = order_sums(zonal, np.zeros_like(zonal), weights[:1], lat, ratio)
        north += cos * zonal_sums[0, :, 1:].real
    east = over_orders(sums[:1] * (1j * np.arange(sums.shape[2])))[0]
    scale = series.gm / r**2
    return np.stack([whole[0], -(whole[0] + whole[1]) / r, scale * north, scale * east])
