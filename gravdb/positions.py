"""Positions in any CRS as degrees east of Greenwich, and from one datum to another, by PROJ.

A CRS is given as text: a code such as EPSG:2056, WKT, or a PROJ string. `x` is always the easting
or longitude, in the CRS's own unit.
"""

from __future__ import annotations

import math
import re
import warnings
from dataclasses import dataclass, field
from functools import cache
from typing import TYPE_CHECKING, Any

from gravdb.errors import InputError

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import ArrayLike
    from pyproj import CRS, Transformer

WGS84 = "EPSG:4326"
_EPSG_OF_OGC = {"CRS84": WGS84, "CRS83": "EPSG:4269", "CRS27": "EPSG:4267"}
"""The same systems with the longitude first, as ESRI's .prj files and PROJ strings give them."""
_NO_SHIFT = "axis order change|Null geographic offset|geog[23]D"
_GEOCENTRIC_WITHIN = 5.0
"""How far, in metres, a geocentric datum may be from WGS 84."""


@cache
def read_crs(crs: str) -> CRS:
    """The CRS that a text names. It must place points on an ellipsoid."""
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    try:
        system = CRS.from_user_input(crs)
    except CRSError:
        raise InputError(f"'{crs}' is not a known CRS. Give one such as EPSG:4258.") from None
    if system.geodetic_crs is None or not system.geodetic_crs.is_geographic:
        raise InputError(f"'{system.name}' is not a horizontal CRS. Give one such as EPSG:4258.")
    return system


def horizontal_crs(crs: str) -> CRS:
    """A CRS without its heights."""
    system = read_crs(crs)
    return system.sub_crs_list[0] if system.is_compound else system.to_2d()


def geodetic_crs(crs: str) -> CRS:
    """The geographic CRS under any projection or rotated pole, with its own unit and meridian."""
    own = horizontal_crs(crs).geodetic_crs
    assert own is not None
    return own.source_crs if own.is_derived and own.source_crs else own


def label(crs: str) -> str:
    """A CRS in a few words: its code, or else its name."""
    return crs if len(crs) < 80 else read_crs(crs).name


def crs_named_in(text: str) -> tuple[str, str] | None:
    """The geographic CRS with the longest name in a text, and the text without that name."""
    for name, code in _geographic_names():
        if name[:2].lower() in text.lower():
            spelled = r"[\W_]*".join(re.findall(r"[^\W\d_]+|\d+", name))
            rest, count = re.subn(rf"(?i)(?<![^\W_]){spelled}(?![^\W_])", " ", text)
            if count:
                return f"EPSG:{code}", rest
    return None


@cache
def _geographic_names() -> list[tuple[str, str]]:
    from pyproj.database import query_crs_info
    from pyproj.enums import PJType

    known = query_crs_info("EPSG", PJType.GEOGRAPHIC_2D_CRS)
    return sorted(((each.name, each.code) for each in known), key=lambda pair: -len(pair[0]))


def degrees_outside(crs: str, lat: np.ndarray, lon: np.ndarray) -> float:
    """How far the typical point lies from the area that a CRS is meant for, if it has one."""
    import numpy as np

    area, known = horizontal_crs(crs).area_of_use, np.isfinite(lat + lon)
    if area is None:
        return 0.0
    if not known.any():
        return np.inf
    lat, lon = lat[known], lon[known]
    half = ((area.east - area.west) % 360 or 360) / 2
    across = np.abs((lon - area.west - half + 180) % 360 - 180) - half
    along = np.maximum(area.south - lat, lat - area.north)
    return float(np.median(np.maximum(across * np.cos(np.radians(lat)), along).clip(0)))


def vertical_axis(crs: str) -> tuple[float, str | None] | None:
    """Metres upwards per unit of a CRS's third axis, and its vertical datum. None without one.

    The datum is None for ellipsoidal heights.
    """
    system = read_crs(crs)
    if len(system.axis_info) < 3:
        return None
    axis = system.axis_info[2]
    metres = axis.unit_conversion_factor * (-1 if axis.direction == "down" else 1)
    if not system.is_compound:
        return metres, None
    vertical = system.sub_crs_list[1]
    vertical = vertical.source_crs or vertical
    return metres, vertical.datum.name if vertical.datum else vertical.name


@cache
def geographic_crs(crs: str) -> str:
    """The CRS of degrees east of Greenwich in the same datum: its code, or else its WKT."""
    from pyproj import CRS

    horizontal = horizontal_crs(crs)
    own = geodetic_crs(crs)
    if _meridian(own) or own.axis_info[0].unit_name.lower() != "degree":
        described = own.to_json_dict()
        datum = described.get("datum") or described["datum_ensemble"]
        datum.pop("prime_meridian", None)
        for part in (described, datum):
            part.pop("id", None)
            part["name"] = re.sub(r"\s*\(.*\)$", "", part["name"])  # As in "MGI (Ferro)".
        described["coordinate_system"] = CRS(WGS84).to_json_dict()["coordinate_system"]
        own = CRS.from_json_dict(described)
    named = own.datum is not None and not own.datum.name.lower().startswith("unknown")
    if named and (code := own.to_authority(min_confidence=60)):
        return _EPSG_OF_OGC.get(code[1], ":".join(code))
    if horizontal.is_bound:  # Its own shift to WGS 84 is all that is known of the datum.
        own = CRS.from_json_dict({**horizontal.to_json_dict(), "source_crs": own.to_json_dict()})
    return own.to_wkt()


def to_degrees(crs: str, x: ArrayLike, y: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Latitude and longitude in `geographic_crs(crs)`. They are not finite where there are none."""
    import numpy as np
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    horizontal, own = horizontal_crs(crs), geodetic_crs(crs)
    lon, lat = np.asarray(x, float), np.asarray(y, float)
    if horizontal.is_projected or horizontal.is_derived:
        source = horizontal.source_crs if horizontal.is_bound else horizontal
        try:
            lon, lat = Transformer.from_crs(source, own, always_xy=True).transform(lon, lat)
        except ProjError:
            raise InputError(
                f"PROJ cannot convert from '{label(crs)}'. Check its parameters, or give --crs."
            ) from None
    degrees = round(float(np.degrees(own.axis_info[0].unit_conversion_factor)), 12)
    lat, lon = np.asarray(lat) * degrees, np.asarray(lon) * degrees
    if meridian := _meridian(own):
        lon = lon + meridian
        lon = np.where(lon < -180, lon + 360, lon)
    return lat, lon


@cache
def is_geocentric(crs: str) -> bool:
    """Whether a CRS's datum agrees with WGS 84 within a few metres, as ETRS89 and NAD83 do.

    An unknown CRS is taken to. A datum on such an ellipsoid may still be local, as GGRS87 is.
    """
    if crs in ("unknown", WGS84, "EPSG:4258", "EPSG:4269"):
        return True
    from pyproj import Geod

    system = read_crs(geographic_crs(crs))
    assert system.ellipsoid is not None
    axes = system.ellipsoid.semi_major_metre, system.ellipsoid.semi_minor_metre
    if abs(axes[0] - 6378137.0) > 1.5 or abs(axes[1] - 6356752.3) > 1.5:
        return False
    if re.match(r"WGS 84|ITRF|IGS|IGb|ETR[SF]|NAD83|GDA|SIRGAS", system.name):
        return True
    for transformer in _candidates(system, read_crs(WGS84), None)[:1]:
        west, south, east, north = system.area_of_use.bounds if system.area_of_use else (0, 0, 0, 0)
        lon, lat = (west + east) / 2 if west < east else west, (south + north) / 2
        distance = Geod(ellps="WGS84").inv(lon, lat, *transformer.transform(lon, lat))[2]
        return bool(distance < _GEOCENTRIC_WITHIN)
    return True


def same_datum(first: str, second: str) -> bool:
    """Whether positions need no shift: the datums are one, both geocentric, or one is unknown."""
    if first == second or "unknown" in (first, second):
        return True
    if is_geocentric(first) and is_geocentric(second):
        return True
    return geographic_crs(first) == geographic_crs(second)


@dataclass(frozen=True)
class DatumShift:
    """A transformation between two geographic CRSs, in degrees east of Greenwich."""

    source: str
    target: str
    name: str
    accuracy_m: float | None
    transformer: Transformer = field(repr=False, compare=False)

    def __str__(self) -> str:
        if self.accuracy_m is None:
            return f"{self.name}, of unstated accuracy"
        return f"{self.name}, accurate to {self.accuracy_m:g} m"

    def record(self) -> dict[str, Any]:
        """What a product's `meta` or a summary keeps of it."""
        return {
            "from": self.source,
            "to": self.target,
            "name": self.name,
            "accuracy_m": self.accuracy_m,
        }

    def apply(
        self, lat: ArrayLike, lon: ArrayLike, height: ArrayLike = 0.0, inverse: bool = False
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Latitude, longitude and ellipsoidal height in the target, or back in the source.

        A longitude stays on its side of 180°, and a missing height stays missing.
        """
        import numpy as np

        y, x, z = np.broadcast_arrays(*(np.asarray(each, float) for each in (lat, lon, height)))
        east, north, up = self.transformer.transform(
            x, y, np.nan_to_num(z), direction="INVERSE" if inverse else "FORWARD"
        )
        if (np.isfinite(x + y) & ~np.isfinite(east + north)).any():
            raise InputError(f"Some positions are outside the area of '{self.name}'. Check --crs.")
        east = east + 360 * np.round((x - east) / 360)
        return np.asarray(north), np.asarray(east), np.where(np.isnan(z), np.nan, up)


def datum_shift(
    source: str, target: str, lat: ArrayLike, lon: ArrayLike, heights: bool = False
) -> DatumShift:
    """PROJ's best installed transformation for the area of some positions, in degrees.

    With `heights` it is one that converts ellipsoidal heights, which a grid of shifts does not.
    A ballpark transformation, which only renames the datum, is refused.
    """
    source, target = geographic_crs(source), geographic_crs(target)
    systems, area = (read_crs(source), read_crs(target)), _area(lat, lon)
    found = _candidates(systems[0].to_3d(), systems[1].to_3d(), area)
    if heights:
        found = [each for each in found if "gridshift" not in each.definition]
    if not found:
        west, south, east, north = area or (-180, -90, 180, 90)
        raise InputError(
            f"PROJ has no transformation from {systems[0].name} to {systems[1].name} for "
            f"{west:.2f}/{east:.2f}/{south:.2f}/{north:.2f}, only a ballpark one that may be "
            "hundreds of metres wrong. Check the CRS and the order of the axes, install PROJ's "
            "grid for the datum, or give --crs as a PROJ string with +towgs84."
        )
    best = found[0]
    steps = [step for step in best.description.split(" + ") if not re.search(_NO_SHIFT, step)]
    accuracy = best.accuracy if best.accuracy >= 0 else None
    return DatumShift(source, target, " + ".join(steps) or best.description, accuracy, best)


def geocentric_shift(
    crs: str, lat: ArrayLike, lon: ArrayLike, heights: bool = False
) -> DatumShift | None:
    """The shift from a local datum to WGS 84, or None for a datum that is geocentric already."""
    return None if is_geocentric(crs) else datum_shift(crs, WGS84, lat, lon, heights)


def _meridian(system: CRS) -> float:
    """How many degrees east of Greenwich a CRS counts its longitudes from."""
    meridian = system.prime_meridian
    return (
        math.degrees(meridian.longitude * float(meridian.unit_conversion_factor))
        if meridian
        else 0.0
    )


def _candidates(source: CRS, target: CRS, area: tuple[float, ...] | None) -> list[Transformer]:
    """The transformations that are installed and no ballpark ones, the best first."""
    from pyproj.transformer import AreaOfInterest, TransformerGroup

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Best transformation is not available")
        group = TransformerGroup(
            source,
            target,
            always_xy=True,
            area_of_interest=AreaOfInterest(*area) if area else None,
            allow_ballpark=False,
        )
    return list(group.transformers)


def _area(lat: ArrayLike, lon: ArrayLike) -> tuple[float, ...] | None:
    """West, south, east and north of positions. West is the greater across 180°."""
    import numpy as np

    lats, lons = np.asarray(lat, float), np.asarray(lon, float)
    lats, lons = lats[np.isfinite(lats)], lons[np.isfinite(lons)]
    if not (lats.size and lons.size):
        return None
    lons = min((lons + 180) % 360 - 180, lons % 360, key=lambda each: float(np.ptp(each)))
    west, east = ((float(each) + 180) % 360 - 180 for each in (lons.min(), lons.max()))
    return west, max(float(lats.min()), -90.0), east, min(float(lats.max()), 90.0)
