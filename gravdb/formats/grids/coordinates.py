"""Which axis of a grid is which, and the unit and CRS of its coordinates."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from gravdb import units
from gravdb.errors import InputError
from gravdb.positions import horizontal_crs

AXIS_NAMES = {
    "y": ("lat", "latitude", "y", "northing", "rlat"),
    "x": ("lon", "long", "longitude", "x", "easting", "rlon"),
}
PROJ_KEYS = ("proj4", "proj4text", "proj4string")
_STANDARD_NAMES = {
    "y": ("latitude", "grid_latitude", "projection_y_coordinate"),
    "x": ("longitude", "grid_longitude", "projection_x_coordinate"),
}
_DEGREES_TOWARDS = re.compile(
    r"(?:decimal[ _])?(?:deg(?:rees?)?|°)[ _.(]*(n|s|e|w)(?:orth|outh|ast|est)?\b.*"
)


def axis_of(name: str, attributes: Mapping[str, Any]) -> str | None:
    """Whether a variable is the coordinate "y" or "x", by its name or else its CF attributes."""
    for axis, names in AXIS_NAMES.items():
        if name.lower() in names:
            return axis
    for axis, names in _STANDARD_NAMES.items():
        if attributes.get("standard_name") in names or attributes.get("axis") == axis.upper():
            return axis
    if towards := _DEGREES_TOWARDS.fullmatch(str(attributes.get("units")).lower()):
        return "y" if towards[1] in "ns" else "x"
    return None


def in_unit_of_crs(what: str, values: np.ndarray, unit: str | None, crs: str | None) -> np.ndarray:
    """Coordinates in the unit of their CRS, or without one in degrees north or east."""
    if not unit or unit.lower() in ("x", "y", "user_x_unit", "user_y_unit"):  # GMT's for none.
        return values
    if in_brackets := re.search(r"\[(.+)]$", unit):
        unit = in_brackets[1]
    if towards := _DEGREES_TOWARDS.fullmatch(unit.lower()):
        values, unit = -values if towards[1] in "sw" else values, "degree"
    elif re.fullmatch(r"(decimal|arc)?[ _]?deg(rees?)?([ _]l(at|on)\w*)?", unit.lower()):
        unit = "degree"
    if crs is None and unit == "degree":
        return values
    wanted, size = "degree", 1.0
    if crs:
        system = horizontal_crs(crs)
        size = system.axis_info[0].unit_conversion_factor
        wanted, size = ("m", size) if system.is_projected else ("degree", np.degrees(size))
    if not units.is_unit(unit, like=wanted):
        unlike = "its CRS is not" if crs else "not in degrees"
        raise InputError(f"{what} is in {unit}, and {unlike}. Give its CRS with --crs.")
    scale = units.factor(unit, wanted) / size
    # A "foot" beside a CRS in US survey feet is that foot, and they differ by 2 in a million.
    return values if abs(scale - 1) < 1e-5 else values * scale


def crs_of_mapping(name: str, attributes: Mapping[str, Any]) -> str | None:
    """The CRS that the attributes of a CF grid mapping describe, if they describe one."""
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    for key in ("crs_wkt", "spatial_ref", "epsg_code"):
        if attributes.get(key):
            return str(attributes[key])
    kind = attributes.get("grid_mapping_name")
    if kind is None:
        return next((str(attributes[key]) for key in PROJ_KEYS if attributes.get(key)), None)
    if kind == "latitude_longitude" and len(attributes) == 1:
        return None
    try:
        return CRS.from_cf(dict(attributes)).to_wkt()
    except (CRSError, KeyError) as error:
        raise InputError(f"The grid mapping of {name} is not understood: {error}.") from None
