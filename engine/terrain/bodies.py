"""The field of a prism and of a vertical line, for G·ρ = 1.

Coordinates are metres east, north and up from the station. Each function returns the potential,
and the attraction downward, northward and eastward.
"""

import math

from engine.jit import kernel

Effect = tuple[float, float, float, float]


@kernel()
def _log(x: float, r: float, others: float) -> float:
    """ln(x + r), where r² = x² + `others`. Where that is singular, its factor is zero."""
    total = x + r if x >= 0 else others / (r - x)
    return math.log(total) if total > 0 else 0.0


@kernel()
def _arctan(above: float, below: float) -> float:
    return math.atan(above / below) if below != 0 else 0.0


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
    potential = down = to_north = to_east = 0.0
    for corner in range(8):
        is_east, is_north, is_top = corner % 2, corner // 2 % 2, corner // 4
        x = east if is_east else west
        y = north if is_north else south
        z = top if is_top else bottom
        sign = 1.0 if (is_east + is_north + is_top) % 2 == 1 else -1.0
        xx, yy, zz = x * x, y * y, z * z
        r = math.sqrt(xx + yy + zz)
        log_x, log_y, log_z = _log(x, r, yy + zz), _log(y, r, xx + zz), _log(z, r, xx + yy)
        along_x = y * log_z + z * log_y - x * _arctan(y * z, x * r)
        along_y = z * log_x + x * log_z - y * _arctan(z * x, y * r)
        along_z = x * log_y + y * log_x - z * _arctan(x * y, z * r)
        potential += sign * (x * along_x + y * along_y + z * along_z) / 2
        down += sign * along_z
        to_north -= sign * along_y
        to_east -= sign * along_x
    return potential, down, to_north, to_east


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
        The exponential of the potential, so that one logarithm serves for many lines, and the
        attraction in 1/m. Multiply potential and attraction by G·ρ·area for m²/s² and m/s².
    """
    s2 = x * x + y * y
    upper, lower = math.sqrt(s2 + top * top), math.sqrt(s2 + bottom * bottom)
    inverse = 1 / (upper * lower * s2)
    sideways = (top * lower - bottom * upper) * inverse
    ratio = (top + upper) / (bottom + lower)
    if bottom + top < 0:  # The same ratio, without cancellation.
        ratio = (lower - bottom) / (upper - top)
    return ratio, (lower - upper) * s2 * inverse, y * sideways, x * sideways
