"""Observations in many frames, brought into one."""

from typing import get_args

import numpy as np
import pandas as pd

from engine.reduction.anomalies import FREE_AIR_GRADIENT
from engine.reference.tide import honkasalo_removal
from engine.runtime import warn
from engine.units import MGAL
from gravdb.frames import (
    HEIGHT_TYPE_OF_QUANTITY,
    POTSDAM_OFFSET,
    UNKNOWN,
    Frame,
    KnownTideSystem,
    frame_column,
    stated_values,
)
from gravdb.operations.base import implements
from gravdb.operations.context import Context
from gravdb.operations.datums import geocentric_crs, has_local_datum, move_to
from gravdb.operations.inputs import require_quantity, values_at
from gravdb.operations.reduction.declarations import Unify
from gravdb.operations.reduction.delivered import in_other_field, restate
from gravdb.products import Points


def in_conflict(rows: pd.DataFrame) -> bool:
    """Whether observations must be unified before they are used together, or with a DEM."""
    if len(stated_values(rows, "crs")) > 1 or has_local_datum(rows):
        return True
    # What is unknown is used as it stands, and so must not pass for another row's convention.
    for name, usual in (("tide_system", "zero"), ("atmosphere", "excluded")):
        if rows[name].nunique() > 1 and stated_values(rows, name) != [usual]:
            return True
    stated = "ellipsoidal_tide_system" in rows
    if stated and (_ellipsoidal_tide_systems(rows) != rows["tide_system"]).any():
        return True
    if "potsdam" in stated_values(rows, "gravity_datum") or in_other_field(rows, "GRS80").any():
        return True
    offsets = rows.reindex(columns=["gravity_offset_mgal", "height_offset_m"])
    return bool(offsets.fillna(0).to_numpy().any())


def unified(run: Context, points: str) -> Points:
    """Points in one geocentric frame: raw ones in conflict go through `unify` as a step."""
    given = run.points(points)
    if given.frame.quantity != "observations" or not in_conflict(given.rows):
        return given
    return run.points(run.step("unified", Unify(points=points, crs=geocentric_crs(given.rows))))


@implements(Unify)
def unify(operation: Unify, run: Context) -> Points:
    require_quantity(run, operation.points, "observations")
    source = run.points(operation.points)
    rows, meta = source.rows.copy(deep=False), dict(source.meta)
    restated = restate(rows, "GRS80", *_delivered_heights(rows))
    stated = rows["crs"][rows["crs"] != UNKNOWN]
    used = [] if stated.empty else move_to(rows, operation.crs or str(stated.mode()[0]))
    changed = {
        "crs": sum(each["points"] for each in used),
        "tide_system": _tide(rows, operation, _with_honkasalo_term(source, operation)),
        "gravity_datum": _datum(rows),
        "atmosphere": _atmosphere(rows, Frame(atmosphere=operation.atmosphere)),
    }
    for field in changed:
        if count := int((rows[field] == UNKNOWN).sum()):
            warn(f"{count:,} observations have an unknown {field}, and were left as they are.")
    if restated:
        changed["normal_gravity"] = restated
    if lowered := _vertical_datum(rows, operation.height_datum):
        changed["height_datum"] = lowered
    if operation.uplift:
        changed["epoch"] = _epoch(rows, operation, run, operation.uplift)
    if operation.geoid:
        changed["heights"] = _heights(rows, operation, run, operation.geoid)
    meta["summary"] = {"observations": len(rows), "changed": changed}
    if used:
        meta["transformations"] = [*meta.get("transformations", []), *used]
        meta["summary"]["transformations"] = used
    if operation.honkasalo:
        meta["honkasalo_removed"] = True
    return Points(rows, meta)


def _delivered_heights(rows: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The heights at which anomalies and disturbances hold. At sea that is the surface."""
    geometric, sunk = rows["height_type"] == "ellipsoidal", rows["platform"] == "sea-bottom"
    physical = rows["height_m"].mask(geometric)
    physical = physical.mask(sunk | (physical.isna() & (rows["platform"] == "marine")), 0.0)
    ellipsoidal = rows["ellipsoidal_height_m"].fillna(rows["height_m"].where(geometric))
    return physical.to_numpy(), ellipsoidal.mask(sunk).to_numpy()


def _shift(
    rows: pd.DataFrame,
    which: pd.Series,
    gravity: np.ndarray | pd.Series | float = 0.0,
    physical: np.ndarray | pd.Series | float = 0.0,
    ellipsoidal: np.ndarray | pd.Series | float = 0.0,
) -> int:
    """Add to gravity (mGal) and heights (m), and to delivered anomalies as they follow."""
    gradient = FREE_AIR_GRADIENT / MGAL
    physical = np.where(rows["platform"] == "marine", 0.0, physical)  # A ship stays at sea level.
    changes = {
        "gravity_mgal": gravity,
        "free_air_mgal": gravity + gradient * physical,
        "gravity_disturbance_mgal": gravity + gradient * ellipsoidal,
        "height_m": np.where(rows["height_type"] == "ellipsoidal", ellipsoidal, physical),
        "ellipsoidal_height_m": ellipsoidal,
    }
    for name, change in changes.items():
        rows[name] = rows[name].where(~which, rows[name] + change)
    return int(which.sum())


def _with_honkasalo_term(source: Points, operation: Unify) -> pd.Series:
    """The rows to remove it from. Zero-tide and tide-free gravity has lost it already."""
    asked = (source.rows["gravity_datum"] == "igsn71") & operation.honkasalo
    lost = source.rows["tide_system"].isin(["zero", "free"]) | ("honkasalo_removed" in source.meta)
    if count := int((asked & lost).sum()):
        warn(f"{count:,} observations lack the Honkasalo term already, so it was not removed.")
    return asked & ~lost


def _ellipsoidal_tide_systems(rows: pd.DataFrame) -> pd.Series:
    return frame_column(rows, "ellipsoidal_tide_system", rows["tide_system"])


def _tide(rows: pd.DataFrame, operation: Unify, with_honkasalo_term: pd.Series) -> int:
    lat, target = rows["lat"].to_numpy(), Frame(tide_system=operation.tide_system)
    of_heights, of_gnss = rows["tide_system"], _ellipsoidal_tide_systems(rows)
    of_gravity = of_heights.mask(with_honkasalo_term, "zero")
    _shift(rows, with_honkasalo_term, honkasalo_removal(lat) / MGAL)
    changed = with_honkasalo_term.copy()
    for system in get_args(KnownTideSystem):
        if system == target.tide_system:
            continue
        source = Frame(tide_system=system)
        _shift(rows, of_gravity == system, source.gravity_shift(lat, target) / MGAL)
        _shift(rows, of_heights == system, physical=source.physical_height_shift(lat, target))
        _shift(rows, of_gnss == system, ellipsoidal=source.ellipsoidal_height_shift(lat, target))
        changed |= (of_heights == system) | (of_gnss == system)
    rows["tide_system"] = of_gravity.where(of_gravity == UNKNOWN, target.tide_system)
    if "ellipsoidal_tide_system" in rows:
        stated = frame_column(rows, "ellipsoidal_tide_system")
        rows["ellipsoidal_tide_system"] = stated.mask(stated.notna(), target.tide_system)
    return int(changed.sum())


def _vertical_datum(rows: pd.DataFrame, name: str | None) -> int:
    """Subtract the stated offsets. Their datum is named as given, or as that of the other rows."""
    offset = frame_column(rows, "height_offset_m").astype(float)
    if offset.isna().all():
        return 0
    which = offset.fillna(0) != 0
    others = stated_values(rows[~which], "height_datum")
    common = name or (others[0] if len(others) == 1 else UNKNOWN)
    rows.loc[offset.notna() if name else which, "height_datum"] = common
    rows["height_offset_m"] = np.nan
    return _shift(rows, which, physical=-offset)


def _datum(rows: pd.DataFrame) -> int:
    potsdam = rows["gravity_datum"] == "potsdam"
    offset = rows["gravity_offset_mgal"].fillna(potsdam.map({True: POTSDAM_OFFSET, False: 0.0}))
    rows["gravity_offset_mgal"] = np.nan
    rows.loc[potsdam, "gravity_datum"] = "igsn71"
    return _shift(rows, offset != 0, -offset)


def _atmosphere(rows: pd.DataFrame, target: Frame) -> int:
    changed, height = 0, rows["height_m"].fillna(0).to_numpy()
    for stated in stated_values(rows, "atmosphere"):
        if stated != target.atmosphere:
            which = rows["atmosphere"] == stated
            rows.loc[which, "atmosphere"] = target.atmosphere
            shift = Frame(atmosphere=stated).atmosphere_shift(height, target)
            changed += _shift(rows, which, shift / MGAL)
    return changed


def _epoch(rows: pd.DataFrame, operation: Unify, run: Context, uplift: str) -> int:
    require_quantity(run, uplift, "uplift")
    when = rows["epoch"].fillna(rows["time"].dt.year + (rows["time"].dt.day_of_year - 0.5) / 365.25)
    if count := int(when.isna().sum()):
        warn(f"{count:,} observations have neither epoch nor time, and were not moved.")
    rate = values_at(run, uplift, rows["lat"].to_numpy(), rows["lon"].to_numpy())
    rise = rate * (operation.epoch - when) / 1000
    which = when.notna() & (rows["platform"] != "marine")
    rows.loc[which, "epoch"] = operation.epoch
    return _shift(rows, which, operation.uplift_gravity * rise, rise, rise)


def _heights(rows: pd.DataFrame, operation: Unify, run: Context, geoid: str) -> int:
    """Give every observation a physical `height_m` and an `ellipsoidal_height_m`."""
    kind = HEIGHT_TYPE_OF_QUANTITY[require_quantity(run, geoid, *HEIGHT_TYPE_OF_QUANTITY)]
    if other := set(stated_values(rows, "height_type")) - {kind, "ellipsoidal"}:
        warn(f"'{geoid}' suits {kind} heights, and is used for {other.pop()} ones too.")
    lat = rows["lat"].to_numpy()
    surface = values_at(run, geoid, lat, rows["lon"].to_numpy())
    surface += run.frame(geoid).geoid_shift(lat, to=Frame(tide_system=operation.tide_system))
    geometric = rows["height_type"] == "ellipsoidal"
    lacking = rows["ellipsoidal_height_m"].isna()
    filled = rows["height_m"] + np.where(geometric, 0.0, surface)
    rows["ellipsoidal_height_m"] = rows["ellipsoidal_height_m"].fillna(filled)
    physical = rows["ellipsoidal_height_m"] - surface
    rows["height_m"] = rows["height_m"].mask(geometric).fillna(physical)
    rows.loc[geometric, "height_type"] = kind
    return int((lacking & filled.notna()).sum())
