"""The potential, GM, radius and ellipsoid of a surface, against those of the heights it meets."""

from dataclasses import replace

from engine.runtime import warn
from gravdb.errors import InputError
from gravdb.frames import Frame, conflicts

_NAMES = {"gm": "GM", "radius": "reference radius", "ellipsoid": "ellipsoid"}


def with_potential(heights: Frame, w0: float | None) -> Frame:
    """The frame of some heights with the W₀ of an option, which must not contradict their own."""
    if w0 is None:
        return heights
    if heights.w0 not in (None, w0):
        raise InputError(f"The points state W₀ = {heights.w0} m²/s². Leave --w0 out.")
    return replace(heights, w0=w0)


def compare_constants(name: str, surface: Frame, heights: Frame) -> None:
    """Warn of each constant that differs. `Frame.potential_shift` converts W₀."""
    for field, (own, other) in conflicts([surface, heights], _NAMES).items():
        warn(f"The {_NAMES[field]} is {own} for '{name}' and {other} for the points.")
    if heights.w0 is None or heights.w0 == surface.w0:
        return
    if surface.w0 is None:
        warn(f"'{name}' states no W₀, so it was not converted to {heights.w0} m²/s².")
    else:
        warn(f"'{name}' was converted from W₀ = {surface.w0} to {heights.w0} m²/s².")
