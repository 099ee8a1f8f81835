"""Elementary functions of lanes, to the precision of their floats."""

import math

from engine.lanes import (
    Lanes,
    inlined,
    is_single,
    rough_inverse_root,
    split_exponent,
    spread,
    sqrt,
    where,
)

SERIES_LIMIT = math.tan(math.pi / 8)
"""The largest |u| for which `odd_series` holds."""


@inlined
def inverse_root(x: Lanes) -> Lanes:
    """1/√`x`. In float32, two refinements of a guess are faster than a root and a division."""
    if not is_single(x):
        return 1.0 / sqrt(x)
    y = rough_inverse_root(x)
    error = 1.0 - x * y * y
    y += y * error * (0.5 + 0.375 * error)
    return y + 0.5 * y * (1.0 - x * y * y)


@inlined
def odd_series(u: Lanes, square: Lanes) -> Lanes:
    """u·(1 + q/3 + q²/5 + …): artanh `u` if `square` is q = u², and arctan `u` if it is −u²."""
    value = spread(0.0, u)
    for n in range(7 if is_single(u) else 20, 0, -1):
        value = square * (value + 1 / (2 * n + 1))
    return u + u * value


@inlined
def log(x: Lanes) -> Lanes:
    """The natural logarithm of a positive `x`."""
    mantissa, exponent = split_exponent(x * math.sqrt(2))
    u = (mantissa - math.sqrt(2)) / (mantissa + math.sqrt(2))
    return exponent * math.log(2) + 2.0 * odd_series(u, u * u)


@inlined
def arctan(above: Lanes, below: Lanes) -> Lanes:
    """arctan(`above`/`below`), from −π/2 to π/2. It is zero where both are zero."""
    a, b = abs(above), abs(below)
    small, large = min(a, b), max(max(a, b), 1e-30)
    turned = small > SERIES_LIMIT * large
    u = where(turned, small - large, small) / where(turned, small + large, large)
    angle = odd_series(u, -u * u)
    angle = where(turned, angle + math.pi / 4, angle)
    angle = where(a > b, math.pi / 2 - angle, angle)
    return where(above * below < 0.0, -angle, angle)
