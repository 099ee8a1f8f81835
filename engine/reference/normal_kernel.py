"""The normal gravity field in closed form, in ellipsoidal coordinates u and β."""

import math

import numpy as np

_AT_ONCE = 8192
"""Points whose arrays fit in the processor's cache. This is then as fast as a compiled loop."""

_K = np.arange(1, 9)
_ARCTAN = (-1.0) ** _K / (2 * _K + 1)
_SLOPE = -6 * _ARCTAN / (2 * _K + 3)
_Q = _K * _SLOPE / 3


def _legendre_second_kind(x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """arctan x, q and q′ at x = E/u, by series: the closed forms lose six digits."""
    square = x * x
    sums = []
    for factors in (_ARCTAN, _Q, _SLOPE):
        total = factors[-1] * square
        for factor in factors[-2::-1]:
            total += factor
            total *= square
        sums.append(total)
    return x + x * sums[0], x * sums[1], sums[2]


def normal_field_at(
    lat: np.ndarray,
    height: np.ndarray,
    a: float,
    b: float,
    gm: float,
    omega: float,
    out: np.ndarray,
) -> None:
    """Fill `out` with the normal field at points.

    Parameters
    ----------
    lat, height : arrays (n,)
        Geodetic latitude in degrees and ellipsoidal height in metres.
    a, b : float
        The ellipsoid's semi-axes in metres.
    gm, omega : float
        Its GM in m³/s² and angular velocity in rad/s.
    out : array (4, n)
        Receives U − U₀ in m²/s², then γ and its upward and northward components in m/s².
    """
    focus2 = (a - b) * (a + b)
    focus, e2, spin = math.sqrt(focus2), focus2 / (a * a), omega * omega
    arctan0, q0, _ = _legendre_second_kind(np.array([focus / b]))
    for start in range(0, lat.size, _AT_ONCE):
        i = slice(start, start + _AT_ONCE)
        sin, cos = np.sin(np.radians(lat[i])), np.cos(np.radians(lat[i]))
        prime_vertical = a / np.sqrt(1 - e2 * sin * sin)
        p, z = (prime_vertical + height[i]) * cos, (prime_vertical * (1 - e2) + height[i]) * sin
        d = p * p + z * z - focus2
        u2 = (d + np.sqrt(d * d + 4 * focus2 * z * z)) / 2
        u, v2 = np.sqrt(u2), u2 + focus2
        v = np.sqrt(v2)
        sb, cb = z / u, p / v
        arctan, q, slope = _legendre_second_kind(focus / u)
        zonal = spin * a * a / q0 * (sb * sb / 2 - 1 / 6)
        along_u = (spin * u * cb * cb - (gm + zonal * focus * slope) / v2) * v
        along_beta = spin * (a * a / q0 * q - v2) * sb * cb
        scale, slant = v / (u2 + focus2 * sb * sb), u * cb / v
        axial = (along_u * slant - along_beta * sb) * scale
        polar = (along_u * sb + along_beta * slant) * scale
        out[0, i] = gm / focus * (arctan - arctan0) + zonal * q + spin * (p * p / 2 - a * a / 3)
        out[1, i] = np.sqrt(axial * axial + polar * polar)
        out[2, i] = axial * cos + polar * sin
        out[3, i] = polar * cos - axial * sin
