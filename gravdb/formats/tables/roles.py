"""What the columns of a table mean: from the user's options, the headers, or the format."""

import re
import unicodedata

from gravdb.errors import InputError, suggest
from gravdb.formats.tables.cells import Cells

_SPELLINGS = {
    "station": "station stationid stationname stationno stn sta id name point pointid site nomenc",
    "time": "time date datetime timestamp",
    "lat": "lat latitude phi φ latitud breite geodeticlatitude",
    "lon": "lon long lng longitude lambda λ longitud lange geodeticlongitude",
    "x": "x easting east e",
    "y": "y northing north",
    "height": "height h z elevation elev alt altitude heightsealevel hohe altura stationheight "
    "orthometricheight normalheight hortho hnormal hovergeoid",
    "ellipsoidal_height": "ellipsoidalheight ellipsoidheight ellheight hell hellipsoid altelips "
    "heightellipsoid zwgs84",
    "water_depth": "waterdepth depth corrdepth",
    "flight_height": "flightheight",
    "ice_thickness": "icethickness",
    "gravity": "gravity g grav gobs obsg og observedgravity obsgrav obsgravity graobs gravedad",
    "free_air": "freeair freeairanomaly faa fa",
    "gravity_disturbance": "gravitydisturbance disturbance",
    "sigma": "sigma std stdev sd error err uncertainty accuracy sigmag gravityerror",
    "height_sigma": "heightsigma sigmah heighterror",
    "position_sigma": "positionsigma",
    "geoid": "geoid n geoidheight undulation geoidundulation",
    "height_anomaly": "heightanomaly zeta ζ",
    "value": "value anomaly gravityanomaly dg",
    "group": "group",
    "note": "note notes remark remarks comment",
}
_ROLE_OF = {word: role for role, words in _SPELLINGS.items() for word in words.split()}
_DECORATION = re.compile(r"(wgs84|etrs89|nad83|nad27|deg|degrees|dd|dms)$")
_UNITS = {
    "mgal": "mgal",
    "μgal": "ugal",
    "ugal": "ugal",
    "microgal": "ugal",
    "μm/s2": "um/s2",
    "um/s2": "um/s2",
    "gu": "um/s2",
    "m/s2": "m/s2",
    "ms2": "m/s2",
    "gal": "gal",
    "feet": "ft",
    "ft": "ft",
    "mm": "mm",
    "cm": "cm",
    "km": "km",
    "m": "m",
}
_UNIT = re.compile(rf"[\s_(\[]+({'|'.join(map(re.escape, _UNITS))})[\s)\]]*$")
FACTORS = {
    "mgal": 1.0,
    "ugal": 1e-3,
    "um/s2": 0.1,
    "m/s2": 1e5,
    "gal": 1e3,
    "m": 1.0,
    "ft": 0.3048,
    "mm": 1e-3,
    "cm": 1e-2,
    "km": 1e3,
}
"""From each unit to mGal or metres."""


def unit_in(header: str) -> str | None:
    """The unit that ends a header, as a key of `FACTORS`."""
    match = _UNIT.search(_without_accents(header))
    return _UNITS[match[1]] if match else None


def assign(cells: Cells, given: list[str], axes: str | None) -> dict[str, str]:
    """For each role that the table has, its column. `given` holds ROLE=HEADER."""
    roles: dict[str, str] = {}
    names = list(cells.columns)
    for text in given:
        word, _, header = (part.strip() for part in text.partition("="))
        role = "ellipsoidal_height" if word == "h" else role_of(word)
        if role is None:
            raise InputError(f"In --column {text}, '{word}' is no role: {', '.join(_SPELLINGS)}.")
        matches = [n for n in names if n == header] or [
            n for i, n in enumerate(names, 1) if header.lower() in (n.lower(), str(i))
        ]
        if not matches:
            raise InputError(f"{cells.file} has no column '{header}'.{suggest(header, names)}")
        roles[role] = matches[0]
    if not cells.has_header:
        return _by_position(cells, roles, axes)
    if "geometry_x" in names and not roles.keys() & {"lat", "x"} and cells.crs:
        roles |= {"x": "geometry_x", "y": "geometry_y"}
    letters = {re.sub(r"[\s_(\[].*", "", name): name for name in names if role_of(name) == "height"}
    if {"h", "H"} <= letters.keys():
        roles = {"ellipsoidal_height": letters["h"], "height": letters["H"], **roles}
    found: dict[str, list[str]] = {}
    for name in names:
        role = role_of(name)
        if role and role not in roles and name not in roles.values():
            found.setdefault(role, []).append(name)
    for role, candidates in found.items():
        if len(candidates) == 1 or role in ("station", "note"):
            roles[role] = candidates[0]
        elif role == "time":
            roles["time"], roles["clock"] = sorted(candidates, key=str.lower)[:2]
        else:
            raise InputError(
                f"In {cells.file}, any of {candidates} could be the {role}. "
                f"Choose with --column {role}=HEADER."
            )
    return roles


def _without_accents(header: str) -> str:
    """A header in lower case, without accents or the ^ of an exponent."""
    text = unicodedata.normalize("NFKD", header).lower().replace("^", "")
    return "".join(char for char in text if not unicodedata.combining(char)).strip()


def role_of(header: str) -> str | None:
    """The role that a header names, in any of its usual spellings."""
    bare = re.sub(r"[(\[].*", "", _UNIT.sub("", _without_accents(header)))
    word = re.sub(r"[\W_]", "", bare)
    return _ROLE_OF.get(word) or _ROLE_OF.get(_DECORATION.sub("", word))


def _by_position(cells: Cells, roles: dict[str, str], axes: str | None) -> dict[str, str]:
    if roles.keys() & {"lat", "x"}:
        return roles
    if cells.format == "gravsoft":
        order = ["station", "lat", "lon", "height", "value"]
    elif axes and len(cells.columns) <= 4:
        after_position = ["height", "value"] if len(cells.columns) == 4 else ["value"]
        order = [*axes.split(","), *after_position]
    else:
        axes_hint = ""
        if len(cells.columns) <= 4:
            axes_hint = "--axes lat,lon or lon,lat (then any height, then the value), "
        raise InputError(
            f"{cells.file} has no header, so its {len(cells.columns)} columns could be in any "
            "order. Give --format gravsoft (id, lat, lon, height, value), "
            f"{axes_hint}or each column's number: --column lat=1 "
            "--column lon=2 and so on."
        )
    placed = dict(zip(order, cells.columns, strict=False))
    return {role: name for role, name in placed.items() if name not in roles.values()} | roles
