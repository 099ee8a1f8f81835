"""What a grid file says of its quantity, unit, sign and frame, held against the options."""

import re
from dataclasses import replace
from typing import get_args

import numpy as np

from engine.reference.formulas import SEA_LEVEL_FORMULAS
from engine.runtime import warn
from gravdb import positions, units
from gravdb.bands import parts
from gravdb.errors import InputError
from gravdb.formats.attributes import stated_frame
from gravdb.formats.grids.lattice import Raster
from gravdb.formats.tables.columns import UNITS_IN_PROSE
from gravdb.formats.tables.headers import frame_in
from gravdb.frames import EllipsoidName, Frame, conflicts
from gravdb.operations.importing.grid_declarations import ImportGrid
from gravdb.operations.importing.grid_gravity import ANOMALIES, is_grs67, stated_formula
from gravdb.products import LAYER_OF_QUANTITY, unit_of

_QUANTITY_WORDS = {
    "terrain-correction": r"terrain.?corr",
    "bouguer": r"bouguer|anomaly.bg|\b[cs]ba\b",
    "isostatic": r"isostatic",
    "height-anomaly": r"quasi|height.?anomal",
    "disturbance": r"disturbance",
    "free-air": r"free.?air|gravity.?anomal|\bfaa\b",
    "geoid": r"geoid",
    "gravitation without the centrifugal part": r"gravitation.ell",
    "an equivalent water column": r"^water.column",
}
"""What a file's own label shows it to hold. The first match counts."""
_REFERENCE_SURFACE = r"(over|above|below|on|to|wrt).(the.)?([\w-]+ ){0,2}(quasi.?)?geoid"
_TERRAIN = r"(elevation|topograph|bathymetr).*geoid"
_VERTICAL_UNITS = (
    "z_units",
    "zunits",
    "vertical_units",
    "vertical_unit",
    "geospatial_vertical_units",
)
_HEIGHTS = ("elevation", "water-depth", "geoid", "height-anomaly")
_ABOVE_SEA_LEVEL = r"[ _]+(above\b.*|a\.?m?\.?s\.?l\.?|msl)$"
_NO_UNIT = ("", "1", "-", "none", "unknown", "unspecified", "n/a")
_POSITIVE = {"elevation": "up", "uplift": "up", "water-depth": "down"}
_FRAME_OPTIONS = ("tide_system", "ellipsoid", "atmosphere", "height_datum", "gravity_datum")
_OF_THE_GRAVITY_FIELD = ("free-air", "disturbance", "geoid", "height-anomaly", "gravity")


def check_quantity(operation: ImportGrid, tile: Raster) -> None:
    """Refuse a file that says it holds something else, unless the user insists."""
    label = re.sub(_REFERENCE_SURFACE, "", tile.label.lower()).replace("_", " ")
    if operation.quantity == "elevation":
        label = re.sub(_TERRAIN, "", label)
    named = next((name for name, words in _QUANTITY_WORDS.items() if re.search(words, label)), None)
    source = tile.label
    if named is None and operation.quantity in ANOMALIES:
        # A title may speak of several things, so it counts only where it leaves no doubt.
        source = " ".join(tile.remarks)
        other = re.search("bouguer|isostatic", source.lower())
        if other and not re.search(r"free.?air|\bfaa\b|disturbance", source, re.I):
            named = other[0]
    if named in (None, operation.quantity):
        return
    says = f"{tile.name} says that it holds {named} ({source[:120]})"
    # Published quasigeoids are often labelled as geoids, so between those two the option decides.
    surfaces = {named, operation.quantity} == {"geoid", "height-anomaly"}
    if not operation.override_quantity and not surfaces:
        raise InputError(
            f"{says}, not {operation.quantity}. Check --quantity and --layer, or if the file is "
            "wrong add --override-quantity."
        )
    warn(f"{says}; {operation.quantity} was recorded.")


def tile_crs(operation: ImportGrid, tile: Raster) -> str | None:
    """The option's CRS, or else the file's. An option without heights keeps the file's."""
    stated = tile.crs
    if stated is None:
        return operation.crs
    try:
        own = positions.read_crs(stated)
    except InputError:
        if operation.crs:
            return operation.crs
        raise InputError(
            f"The CRS of {tile.name} is not understood: '{stated[:80]}'. Give it with --crs."
        ) from None
    if not operation.crs:
        return stated
    given = positions.read_crs(operation.crs)
    if not positions.horizontal_crs(stated).equals(
        positions.horizontal_crs(operation.crs), ignore_axis_order=True
    ):
        warn(f"{tile.name} states the CRS {own.name}; {given.name} was used.")
    if own.is_compound and len(given.axis_info) == 2:
        from pyproj.crs import CompoundCRS

        return CompoundCRS(given.name, [given, own.sub_crs_list[1]]).to_wkt()
    return operation.crs


def conversion(operation: ImportGrid, tile: Raster) -> tuple[float, str]:
    """What a tile's values are multiplied by, sign included, and that in words."""
    wanted = unit_of(LAYER_OF_QUANTITY[operation.quantity])
    unit, factor = _unit(operation, tile, wanted)
    words = wanted if factor == 1 else f"{unit}, converted to {wanted or 'a fraction'}"
    direction = _direction(operation, tile)
    if direction != _POSITIVE.get(operation.quantity):
        return -factor, f"{words}; positive {direction}, so the sign was changed"
    return factor, words


def grid_frame(operation: ImportGrid, tiles: list[Raster]) -> Frame:
    """The conventions that the files state, under those that the options do."""
    given = operation.model_dump(include=set(_FRAME_OPTIONS), exclude_none=True)
    if operation.normal_gravity in get_args(EllipsoidName):
        given.setdefault("ellipsoid", operation.normal_gravity)
    frames, whole = [_own_frame(operation, tile) for tile in tiles], Frame()
    for frame in frames:
        whole = whole.completed(frame)
    for key, stated in conflicts(frames, whole.known().keys() - given.keys()).items():
        remedy = f"State the right one with {operation.flag(key)}"
        raise InputError(
            f"The tiles differ in {key.replace('_', ' ')} ({', '.join(map(str, stated))}). "
            f"{remedy if key in _FRAME_OPTIONS else 'Import them apart'}."
        )
    for tile, frame in zip(tiles, frames, strict=True):
        for key, own in frame.known().items():
            if given.get(key, own) != own:
                warn(
                    f"{tile.name} states {key.replace('_', ' ')} {own}; {given[key]} was recorded."
                )
    whole = replace(whole, **given)
    for tile in tiles:
        _mind_the_remarks(operation, tile, whole)
    return whole


def _mind_the_remarks(operation: ImportGrid, tile: Raster, frame: Frame) -> None:
    """Prose may speak of anything, so a convention in it is pointed out and not used."""
    settled = frame.known() | {"crs": tile.crs}
    if operation.quantity not in ANOMALIES or operation.normal_gravity or stated_formula(tile):
        settled["normal_gravity"] = True
    for key, value in frame_in("\n".join(tile.remarks)).items():
        if not settled.get(key) and value not in (positions.WGS84, "GRS80"):
            warn(
                f"A title in {tile.name} mentions {value}. If that is its "
                f"{key.replace('_', ' ')}, give {operation.flag(key)}."
            )


def _own_frame(operation: ImportGrid, tile: Raster) -> Frame:
    # Normal gravity that will not be converted is that of the grid's ellipsoid.
    formula = stated_formula(tile)
    if operation.normal_gravity or (
        operation.quantity in ANOMALIES and formula in SEA_LEVEL_FORMULAS
    ):
        formula = None
    frame, unread = stated_frame({"ellipsoid": formula, **tile.attributes})
    if operation.quantity in ANOMALIES and is_grs67(tile):
        unread.pop("ellipsoid", None)
    for key, text in unread.items():
        says = f"{tile.name} states {key.replace('_', ' ')} '{text}', which gravdb does not know"
        matters = key in _FRAME_OPTIONS and operation.quantity in _OF_THE_GRAVITY_FIELD
        if key == "gravity_datum":
            matters = operation.quantity in (*ANOMALIES, "gravity")
        if key == "ellipsoid" and operation.normal_gravity:
            matters = False
        if matters and getattr(operation, key) is None:
            raise InputError(
                f"{says}. Convert the grid, or say what it is with {operation.flag(key)}."
            )
        warn(f"{says}. It was not recorded.")
    if vertical := _vertical_axis(operation, tile):
        if datum := vertical[1]:
            return frame.completed(Frame(height_datum=datum))
        warn(f"The CRS of {tile.name} has ellipsoidal heights, and not heights above sea level.")
        return frame.completed(Frame(height_type="ellipsoidal"))
    return frame


def _vertical_axis(operation: ImportGrid, tile: Raster) -> tuple[float, str | None] | None:
    """The third axis of the tile's CRS, if the values are coordinates along it."""
    if tile.crs and operation.quantity in ("elevation", "water-depth"):
        return positions.vertical_axis(tile.crs)
    return None


def _unit(operation: ImportGrid, tile: Raster, wanted: str) -> tuple[str, float]:
    """The unit that the option, the file or its CRS states, and its size in the wanted one."""
    stated = re.sub(_ABOVE_SEA_LEVEL, "", _stated_unit(operation, tile, wanted), flags=re.I)
    if not wanted:
        unit = operation.unit or stated
        return unit, 0.01 if unit.lower() in ("%", "percent") else 1.0
    if stated.lower() in _NO_UNIT:
        stated = ""
    if operation.unit:
        factor = units.factor(operation.unit, wanted)
        if stated and units.is_unit(stated) and not _is_size(stated, wanted, factor):
            warn(f"{tile.name} states the unit {stated}; {operation.unit} was used.")
        return operation.unit, factor
    if vertical := _vertical_axis(operation, tile):
        metres = abs(vertical[0])
        of_crs = positions.read_crs(tile.crs or "").axis_info[2].unit_name
        if stated not in ("", of_crs) and not _is_size(stated, wanted, metres):
            raise InputError(
                f"{tile.name} is in {stated}, but its CRS has heights in {of_crs}. Say which is "
                "right with --unit."
            )
        return of_crs, metres
    if not stated:
        _mind_other_units(operation, tile, wanted)
    if stated in ("", wanted):
        return wanted, 1.0
    if not units.is_unit(stated):
        raise InputError(
            f"The unit '{stated}' of {tile.name} is not understood. State it with --unit, as in "
            f"--unit {wanted}."
        )
    if not units.is_unit(stated, like=wanted):
        raise InputError(
            f"{tile.name} is in {stated}, so it is not {operation.quantity}. Check --quantity, or "
            "if the file is wrong give --unit."
        )
    return stated, units.factor(stated, wanted)


def _stated_unit(operation: ImportGrid, tile: Raster, wanted: str) -> str:
    """The unit of the values themselves, or else one that the file states for all its content."""
    if tile.unit:
        return tile.unit.strip()
    for key in _VERTICAL_UNITS if operation.quantity in _HEIGHTS else ():
        text = str(tile.attributes.get(key) or "").strip()
        if text and not text.upper().startswith("EPSG"):
            return text
    text = str(tile.attributes.get("units", ""))
    return text if text and wanted and units.is_unit(text, like=wanted) else ""


def _mind_other_units(operation: ImportGrid, tile: Raster, wanted: str) -> None:
    """Values without a unit are not silently taken to be in ours, if the file hints at another."""
    for line in tile.remarks if wanted in UNITS_IN_PROSE else ():
        if word := re.search(UNITS_IN_PROSE[wanted], line, re.I):
            raise InputError(
                f"{tile.name} mentions '{word[0]}' ({line[:80]}), and its values have no unit. "
                "Give --unit."
            )
    if tile.crs and operation.quantity in _HEIGHTS:
        unit = positions.horizontal_crs(tile.crs).axis_info[0].unit_name
        if "foot" in unit.lower():
            warn(
                f"The coordinates of {tile.name} are in feet, and its values state no unit. They "
                f"were taken as metres. If they are in feet too, give --unit '{unit}'."
            )


def _is_size(unit: str, wanted: str, size: float) -> bool:
    """Whether a unit has that size. The two feet count as one, since files call both "ft"."""
    return units.is_unit(unit, like=wanted) and abs(units.factor(unit, wanted) / size - 1) < 1e-5


def _direction(operation: ImportGrid, tile: Raster) -> str | None:
    """Which way the values grow. Only heights, depths and uplift have a direction."""
    usual = _POSITIVE.get(operation.quantity)
    if usual is None:
        if operation.positive:
            raise InputError(f"--positive is for {', '.join(_POSITIVE)}.")
        return None
    if operation.positive:
        return operation.positive
    if tile.positive:
        stated = str(tile.positive).strip().lower()
        if stated not in ("up", "down"):
            raise InputError(f"{tile.name} states positive '{stated}'. Give --positive up or down.")
        return stated
    vertical = _vertical_axis(operation, tile)
    if vertical and vertical[0] < 0:
        return "down"
    overall = str(tile.attributes.get("geospatial_vertical_positive", "")).strip().lower()
    if overall in ("up", "down") and overall != usual:
        raise InputError(
            f"{tile.name} states that its vertical axis is positive {overall}, but not that its "
            "values are. Give --positive up or down."
        )
    # Files that are labelled as depths hold them with either sign.
    is_depth = usual == "up" and re.search("depth|subsidence", tile.label, re.I)
    if is_depth and sum(np.nansum(np.sign(part), dtype=float) for part in parts(tile.values)) > 0:
        raise InputError(
            f"{tile.name} holds {tile.label}, mostly above zero. Give --positive down to change "
            "its sign, or --positive up to keep it."
        )
    return usual
