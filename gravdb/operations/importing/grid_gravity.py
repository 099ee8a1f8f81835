"""Grids on an older normal gravity formula or in the Potsdam datum, brought to today's."""

from dataclasses import replace

import numpy as np

from engine.reference.formulas import SEA_LEVEL_FORMULAS, formula_gravity
from engine.runtime import warn
from engine.units import MGAL
from gravdb.bands import LazyArray, mapped
from gravdb.errors import InputError
from gravdb.formats.grids.lattice import Raster
from gravdb.formats.grids.mosaic import Mosaic
from gravdb.formats.tables.headers import frame_in
from gravdb.frames import POTSDAM_OFFSET, UNKNOWN, Frame
from gravdb.operations.importing.grid_declarations import ImportGrid

ANOMALIES = ("free-air", "disturbance")


def stated_formula(tile: Raster) -> str | None:
    """The normal gravity that a tile states: by our name for it, or else in its own words."""
    text = str(tile.attributes.get("normal_gravity") or "")
    if not text and is_grs67(tile):
        return "1967"
    return frame_in(text).get("normal_gravity", text) or None


def is_grs67(tile: Raster) -> bool:
    """Whether a tile names GRS67 as its ellipsoid, as ICGEM's grids may."""
    return frame_in(str(tile.attributes.get("ellipsoid"))).get("normal_gravity") == "1967"


def old_formula(operation: ImportGrid, tiles: list[Raster]) -> str | None:
    """The formula of 1930 or 1967, if the anomalies are on one of them."""
    given = operation.normal_gravity
    if operation.quantity not in ANOMALIES:
        if given:
            raise InputError(f"--normal-gravity is for {' and '.join(ANOMALIES)}.")
        return None
    stated = {stated_formula(tile) for tile in tiles} - {None}
    if given and stated - {given}:
        warn(f"The normal gravity is stated as {(stated - {given}).pop()}; {given} was used.")
    formulas = {given} if given else stated
    if formulas.isdisjoint(SEA_LEVEL_FORMULAS):
        return None
    if len(formulas) > 1:
        raise InputError("The tiles differ in their normal gravity formula. Import them apart.")
    return formulas.pop()


def modernise(whole: Mosaic, frame: Frame, formula: str | None) -> tuple[Frame, list[str]]:
    """Convert the mosaic's values. Return their new frame, and what was done in words."""
    if formula == "1930" and frame.gravity_datum == UNKNOWN:
        raise InputError(
            "Anomalies on the formula of 1930 are usually in the Potsdam datum, which is "
            f"{POTSDAM_OFFSET:g} mGal too high. Give --gravity-datum potsdam or igsn71."
        )
    lat, done = whole.geometry.lat[:, np.newaxis], []
    if formula:
        frame = replace(frame, ellipsoid=frame.ellipsoid_name)
        change = (formula_gravity(lat, formula) - formula_gravity(lat, frame.ellipsoid)) / MGAL
        old = whole.values
        whole.values = LazyArray(
            old.shape, float, lambda start, stop: old[start:stop] + change[start:stop]
        )
        done.append(f"from the formula of {formula} to {frame.ellipsoid}")
        warn(
            f"The anomalies were converted {done[-1]}, which adds {change.mean():.2f} mGal. A grid "
            "has no heights, so they keep the free-air gradient that they were made with."
        )
    if frame.gravity_datum == "potsdam" and frame.quantity in (*ANOMALIES, "gravity"):
        frame = replace(frame, gravity_datum="igsn71")
        whole.values = mapped(whole.values, lambda band: band.astype(float) - POTSDAM_OFFSET, float)
        done.append("from the Potsdam datum to IGSN71")
        warn(f"The values were converted {done[-1]}, which takes off {POTSDAM_OFFSET:g} mGal.")
    return frame, done
