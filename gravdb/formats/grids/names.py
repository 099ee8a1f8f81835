"""What the name of a column, variable or band says of a grid's values."""

import re
from dataclasses import replace

from gravdb import units
from gravdb.formats.grids.lattice import Raster
from gravdb.formats.tables.headers import read_header
from gravdb.products import unit_of

_BRACKET = re.compile(r"[(\[]([^\d\s][^()\[\]]*)[)\]]\s*$")
_IN_UNIT = re.compile(r"\bin ((?:\S+ ){0,2}?\S+?)(?= (?:above|below|relative)\b|[,;]|\.?$)", re.I)
_CONVENTIONS = ("tide_system", "height_datum", "gravity_datum", "normal_gravity")


def completed_from_name(raster: Raster, name: str, long_name: str = "") -> Raster:
    """The raster with what a name such as `Elev [ft NAVD88]` adds to what is stated otherwise.

    A unit may say more too, as `m below sea level` does.
    """
    header = read_header(name)
    unit = raster.unit or unit_in_name(name) or _unit_in_long_name(long_name)
    frame, positive = header.frame, raster.positive or header.positive
    if unit and " " in unit and not units.is_unit(unit):
        stated = read_header(f"({unit})")
        if stated.unit and not stated.remark:
            unit, positive, frame = stated.unit, positive or stated.positive, frame | stated.frame
    if direction := re.search(r"positive[ _=:]*(up|down)", long_name, re.I):
        positive = positive or direction[1]
    conventions = {key: frame[key] for key in _CONVENTIONS if key in frame}
    return replace(
        raster,
        unit=unit,
        positive=positive,
        remarks=[each for each in (long_name, *raster.remarks) if each],
        attributes={**conventions, **raster.attributes},
    )


def unit_in_name(name: str) -> str | None:
    """The unit that a name states, or what stands in its place and is not understood."""
    if name.endswith(("_kg_m3", "_mm_yr")):
        return unit_of(name)
    words = re.split(r"[\s_]+", name.strip())
    ratio = "/".join(words[-2:])  # The headers of tables know no densities or rates.
    if len(words) > 2 and (units.is_unit(ratio, "kg/m³") or units.is_unit(ratio, "mm/yr")):
        return ratio
    header = read_header(name)
    return _unit_in_brackets(name) or header.unit or header.unknown


def _unit_in_long_name(text: str) -> str | None:
    """The unit in `Elevation [ft]`, as GMT writes it, in `height in feet`, or in `feet` alone.

    A length with a number in round brackets, as in `Elevation (30 m)`, is the size of the cells.
    """
    if unit := _unit_in_brackets(text):
        return unit
    if square := re.search(r"\[([^][]+)]\s*$", text):
        header = read_header(square[0])
        return square[1] if header.unit or header.unknown else None
    if (scaled := re.search(r"\((\d[^()]*)\)\s*$", text)) and units.is_unit(scaled[1], "mGal"):
        return scaled[1]
    candidates = [*_IN_UNIT.findall(text), text]
    return next((each for each in candidates if not each[:1].isdigit() and units.kind(each)), None)


def _unit_in_brackets(text: str) -> str | None:
    bracket = _BRACKET.search(text)
    return bracket[1] if bracket and units.is_unit(bracket[1]) else None
