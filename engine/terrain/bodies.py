"""The field of prisms and of vertical lines, for G·ρ = 1.

Coordinates are metres east, north and up from the station. Each function returns the potential,
and the attraction downward, northward and eastward.
"""

import math

import numpy as np

from engine.jit import kernel
from engine.lanes import WIDTH, Lanes, bits_of, inlined, spread, sqrt, total, where
from engine.terrain.elementary import SERIES_LIMIT, arctan, inverse_root, log, odd_series

Effect = tuple[float, float, float, float]
Effects = tuple[Lanes, Lanes, Lanes, Lanes]

GRAVITY, POTENTIAL, DEFLECTIONS = 0, 1, 2
"""How much of the field is wanted. Each includes those before it, and the rest is left zero."""

_TINY = 1e-12
"""In m². Added to a squared distance, it keeps finite what is then multiplied by zero."""
_DOUBLE = np.zeros(1)


@inlined
def lines(x: Lanes, y: Lanes, bottom: Lanes, length: Lanes, wanted: int) -> Effects:
    """The fields of sixteen vertical lines of mass, each with a cross-section of 1 m².

    No formula takes the difference between the two ends, so float32 serves at any distance.

    Parameters
    ----------
    x, y : lanes
        Metres east and north of the station.
    bottom, length : lanes
        The lower end in metres above the station, and the upper end above the lower.
    wanted : int
        `GRAVITY`, `POTENTIAL` or `DEFLECTIONS`.
    """
    s2, top = x * x + (y * y + _TINY), bottom + length
    top2, bottom2 = s2 + top * top, s2 + bottom * bottom
    over_top, over_bottom = inverse_root(top2), inverse_root(bottom2)
    to_top, to_bottom = top2 * over_top, bottom2 * over_bottom
    ratio, both = length / (to_top + to_bottom), over_top * over_bottom
    potential = sideways = spread(0.0, x)
    if wanted >= POTENTIAL:
        across = top * bottom < 0.0
        if bits_of(abs(ratio) > SERIES_LIMIT) == 0:
            potential = 2.0 * odd_series(ratio, ratio * ratio)
        else:
            upper, lower = abs(top) + to_top, abs(bottom) + to_bottom
            size = abs(log(where(across, upper * lower, upper) / where(across, s2, lower)))
            potential = where(length < 0.0, -size, size)
        if wanted >= DEFLECTIONS:
            sin_top, sin_bottom = top * over_top, bottom * over_bottom
            above = where(across, sin_top - sin_bottom, length * both * (top + bottom) * both)
            below = where(across, s2, sin_top + sin_bottom)
            # Where the ends are equally far from the station's level, both are zero.
            sideways = where(abs(below) > 0.0, above / below, 0.0)
    return potential, -ratio * (top + bottom) * both, y * sideways, x * sideways


@inlined
def _log(x: Lanes, r: Lanes, others: Lanes, scale: Lanes) -> Lanes:
    """ln(`scale`·(x + r)), where r² = x² + `others`. Where that is singular, its factor is zero."""
    return log(where(x < 0.0, (others + _TINY) / (r - x), x + r) * scale)


@inlined
def prisms(
    x: Lanes, y: Lanes, width: Lanes, depth: Lanes, bottom: Lanes, length: Lanes, wanted: int
) -> Effects:
    """The fields of sixteen rectangular prisms, by the closed form of Nagy et al. (2000).

    Parameters
    ----------
    x, y : lanes
        The centres, in metres east and north of the station.
    width, depth : lanes
        The sides from west to east and from south to north, in metres.
    bottom, length, wanted
        As for `lines`.
    """
    potential = down = to_north = to_east = spread(0.0, x)
    for corner in range(8):
        is_top, is_east, is_north = corner % 2, corner // 2 % 2, corner // 4
        e, n = x + (is_east - 0.5) * width, y + (is_north - 0.5) * depth
        z = bottom + is_top * length
        sign = 1.0 if (is_east + is_north + is_top) % 2 == 1 else -1.0
        ee, nn, zz = e * e, n * n, z * z
        r = sqrt(ee + nn + zz + _TINY)
        # A factor that is the same at a face's four corners cancels, and keeps the terms small.
        scale = 1.0 / (abs(z) + abs(x) + abs(y) + abs(depth) + _TINY)
        log_e, log_n = _log(e, r, nn + zz, scale), _log(n, r, ee + zz, scale)
        along_z = e * log_n + n * log_e - z * arctan(e * n, z * r)
        down += sign * along_z
        if wanted >= POTENTIAL:
            log_z = _log(z, r, ee + nn, 1.0 / (abs(depth) + _TINY))
            along_e = n * log_z + z * log_n - e * arctan(n * z, e * r)
            along_n = z * log_e + e * log_z - n * arctan(z * e, n * r)
            potential += sign / 2 * (e * along_e + n * along_n + z * along_z)
            to_north -= sign * along_n
            to_east -= sign * along_e
    return potential, down, to_north, to_east


@inlined
def _first(effects: Effects) -> Effect:
    """The field of one body, of which all lanes hold a copy."""
    a, b, c, d = effects
    return total(a) / WIDTH, total(b) / WIDTH, total(c) / WIDTH, total(d) / WIDTH


@kernel()
def prism(
    west: float, east: float, south: float, north: float, bottom: float, top: float
) -> Effect:
    """The field of a rectangular prism, by the closed form of Nagy et al. (2000).

    It is finite on faces, edges and corners, and inside.

    Parameters
    ----------
    west, east, south, north, bottom, top : float
        The prism's faces, in metres east, north and up from the station.

    Returns
    -------
    potential, down, north, east : float
        In m² and m. Multiply by G·ρ for m²/s² and m/s².
    """
    one = spread(1.0, _DOUBLE)
    x, y = one * (west + east) / 2, one * (south + north) / 2
    sides = one * (east - west), one * (north - south)
    return _first(prisms(x, y, sides[0], sides[1], one * bottom, one * (top - bottom), DEFLECTIONS))


@kernel()
def line(x: float, y: float, bottom: float, top: float) -> Effect:
    """The field of a vertical line of mass with a cross-section of 1 m².

    Parameters
    ----------
    x, y : float
        The line's position in metres east and north of the station. It must not be (0, 0).
    bottom, top : float
        Its ends, in metres above the station.

    Returns
    -------
    exp_potential, down, north, east : float
        The exponential of the potential, and the attraction in 1/m. Multiply potential and
        attraction by G·ρ·area for m²/s² and m/s².
    """
    one = spread(1.0, _DOUBLE)
    found = _first(lines(one * x, one * y, one * bottom, one * (top - bottom), DEFLECTIONS))
    return math.exp(found[0]), found[1], found[2], found[3]
