"""What the name of a column, variable or band says of a grid's values."""

import re
from dataclasses import replace

from gravdb import units
from gravdb.formats.grids.lattice import Raster
from gravdb.formats.tables.headers import read_header
from gravdb.products import unit_of

_BRACKET = re.compile(r"[(\[]([^\d\s][^()\[\]]*)[)\]]\s*$")
_CONVENTIONS = ("tide_system", "height_datum", "gravity_datum", "normal_gravity")


def completed_from_name(raster: Raster, name: str, long_name: str = "") -> Raster:
    """The raster with what a name such as `Elev [ft NAVD88]` adds to what is stated otherwise.

    A long name is prose, so only a unit in brackets at its end counts, which is where GMT puts it.
    """
    header = read_header(name)
    conventions = {key: header.frame[key] for key in _CONVENTIONS if key in header.frame}
    return replace(
        raster,
        unit=raster.unit or unit_in_name(name) or _unit_in_brackets(long_name),
        positive=raster.positive or header.positive,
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


def _unit_in_brackets(text: str) -> str | None:
    bracket = _BRACKET.search(text)
    return bracket[1] if bracket and units.is_unit(bracket[1]) else None
