"""Surface harmonic analysis of a global grid, by FFT and quadrature (Sneeuw 1994)."""

import math

import numpy as np
from scipy import fft

from engine.errors import InputError
from engine.geometry import GridGeometry
from engine.harmonics.series import Series
from engine.jit import kernel
from engine.reference.ellipsoid import Ellipsoid
from engine.runtime import require_memory, track


def legendre_table(order: int, max_degree: int, lat: np.ndarray) -> np.ndarray:
    """The fully normalised Legendre functions P(n, m)(sin lat) of one order.

    Parameters
    ----------
    order, max_degree : int
        m, and the last degree n.
    lat : array (latitudes,)
        Degrees.

    Returns
    -------
    array (max_degree − order + 1, latitudes)
        Row i holds the degree `order` + i.
    """
    out = np.empty((max_degree - order + 1, lat.size))
    _fill_table(order, np.sin(np.radians(lat)), np.cos(np.radians(lat)), out)
    return out


@kernel()
def _fill_table(m: int, sin: np.ndarray, cos: np.ndarray, out: np.ndarray) -> None:
    """Each latitude keeps a power of two apart from its mantissa, so that nothing underflows."""
    norm = 1.0 if m == 0 else 2.0
    for i in range(1, m + 1):
        norm *= (2 * i + 1) / (2 * i)
    before, now = np.zeros(sin.size), np.zeros(sin.size)
    exponent, scale = np.zeros(sin.size), np.zeros(sin.size)
    for j in range(sin.size):
        power = m * math.log2(max(cos[j], 1e-300))
        exponent[j] = math.floor(power)
        now[j] = math.sqrt(norm) * 2.0 ** (power - exponent[j])
    previous = 1.0
    for i in range(len(out)):
        if i % 16 == 0:
            for j in range(sin.size):
                too_large = abs(now[j]) > 2.0**100
                if too_large:
                    now[j], before[j] = now[j] / 2.0**100, before[j] / 2.0**100
                    exponent[j] += 100
                if too_large or i == 0:
                    scale[j] = 2.0 ** exponent[j] if exponent[j] > -600 else 0.0
        n = float(m + i + 1)
        a = math.sqrt((4 * n * n - 1) / ((n - m) * (n + m)))
        b, previous, row = a / previous, a, out[i]
        for j in range(sin.size):
            row[j] = now[j] * scale[j]
            before[j], now[j] = now[j], a * sin[j] * now[j] - b * before[j]


def resolved_degree(geometry: GridGeometry) -> int:
    """The highest degree that `analyse` recovers from a grid: a little under half its rows."""
    by_rows = int(0.495 * 180 / geometry.lat_step) - 4
    return min(by_rows, round(360 / geometry.lon_step - 1) // 2)


def analyse(
    geometry: GridGeometry, values: np.ndarray, max_degree: int, ellipsoid: Ellipsoid
) -> Series:
    """Expand a global grid in surface spherical harmonics.

    Rows that include the poles take Clenshaw-Curtis weights, and cell centres take Fejér's.

    Parameters
    ----------
    geometry : GridGeometry
        A global grid in geodetic latitude, with its outer rows on the poles or half a step from
        them.
    values : array (rows, columns)
        In any unit, without NaN.
    max_degree : int
        At most `resolved_degree(geometry)`.
    ellipsoid : Ellipsoid
        Converts the latitudes to geocentric ones.

    Returns
    -------
    Series
        A series in geocentric latitude, with coefficients in the unit of `values`, and with a GM
        and radius of 1.
    """
    box, step = geometry.region, geometry.lat_step
    gap = (box.south + 90) / step
    symmetric = abs(box.north + box.south) < 1e-2 * step
    if not (geometry.period and symmetric and min(abs(gap), abs(gap - 0.5)) < 1e-2):
        raise InputError(
            f"Harmonic analysis needs a global grid, with its outer rows on the poles or half a "
            f"step from them. This one covers {box} (W/E/S/N)."
        )
    if not 0 <= max_degree <= resolved_degree(geometry):
        raise InputError(
            f"This grid resolves degree {max(resolved_degree(geometry), 0)} at most. Lower "
            "--max-degree, or use a finer grid."
        )
    if voids := np.count_nonzero(~np.isfinite(values)):
        raise InputError(f"The grid has {voids:,} nodes without a value. Fill them first.")
    require_memory(3 * values.nbytes, "The analysis")
    moments = np.zeros(geometry.rows)
    moments[::2] = 2 / (1 - np.arange(0, geometry.rows, 2) ** 2)
    rows_on_poles = gap < 0.25
    weights = fft.dct(moments, type=1 if rows_on_poles else 3) * step / 180
    if rows_on_poles:
        weights[[0, -1]] /= 2
    flat, sin = 1 - ellipsoid.eccentricity_squared, np.sin(np.radians(geometry.lat))
    weights *= flat / (1 - (1 - flat**2) * sin**2) ** 1.5  # d(sin geocentric) / d(sin geodetic)
    spectrum = fft.rfft(values[:, : geometry.period], norm="forward")[:, : max_degree + 1]
    spectrum *= np.exp(-1j * np.radians(geometry.west) * np.arange(max_degree + 1))
    spectrum *= weights[:, None] / 2
    half = (geometry.rows + 1) // 2
    south, north = spectrum[:half].copy(), spectrum[::-1][:half]
    south[geometry.rows // 2 :] = 0  # The equator counts once.
    lat = np.abs(ellipsoid.geocentric(geometry.lat[:half])[0])
    c, s = np.zeros((2, max_degree + 1, max_degree + 1))
    for m in track(range(max_degree + 1), "Analysis"):
        table = legendre_table(m, max_degree, lat)
        for odd, folded in enumerate((north[:, m] + south[:, m], north[:, m] - south[:, m])):
            c[m + odd :: 2, m] = table[odd::2] @ folded.real.copy()
            s[m + odd :: 2, m] = table[odd::2] @ -folded.imag
    return Series(c, s)
