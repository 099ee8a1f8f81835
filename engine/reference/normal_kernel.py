"""The normal gravity field in closed form, in ellipsoidal coordinates u and β."""

import math

import numpy as np

from engine.jit import kernel, prange


@kernel()
def _legendre_second_kind(x: float) -> tuple[float, float, float]:
    """arctan x, q and q′ at x = E/u, by series: the closed forms lose six digits."""
    arctan, q, slope, power = x, 0.0, 0.0, x * x
    for k in range(1, 10):
        term = power / ((2 * k + 1) * (2 * k + 3))
        arctan -= power * x / (2 * k + 1)
        q += 2 * k * x * term
        slope += 6 * term
        power *= -x * x
    return arctan, q, slope


@kernel(parallel=True)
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
    arctan0, q0, _ = _legendre_second_kind(focus / b)
    for i in prange(lat.size):
        sin, cos = math.sin(math.radians(lat[i])), math.cos(math.radians(lat[i]))
        prime_vertical = a / math.sqrt(1 - e2 * sin * sin)
        p, z = (prime_vertical + height[i]) * cos, (prime_vertical * (1 - e2) + height[i]) * sin
        d = p * p + z * z - focus2
        u2 = (d + math.sqrt(d * d + 4 * focus2 * z * z)) / 2
        u, v2 = math.sqrt(u2), u2 + focus2
        v = math.sqrt(v2)
        sb, cb = z / u, p / v
        arctan, q, slope = _legendre_second_kind(focus / u)
        zonal = spin * a * a / q0 * (sb * sb / 2 - 1 / 6)
        along_u = (spin * u * cb * cb - (gm + zonal * focus * slope) / v2) * v
        along_beta = spin * (a * a * q / q0 - v2) * sb * cb
        metric = u2 + focus2 * sb * sb
        axial = (along_u * u * cb / v - along_beta * sb) * v / metric
        polar = (along_u * sb + along_beta * u * cb / v) * v / metric
        out[0, i] = gm / focus * (arctan - arctan0) + zonal * q + spin * (p * p / 2 - a * a / 3)
        out[1, i] = math.sqrt(axial * axial + polar * polar)
        out[2, i] = axial * cos + polar * sin
        out[3, i] = polar * cos - axial * sin
