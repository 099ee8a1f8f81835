"""Observations in many frames, brought into one."""

import numpy as np
import pandas as pd

from engine.reduction.anomalies import FREE_AIR_GRADIENT
from engine.reference.tide import honkasalo_removal
from engine.runtime import warn
from engine.units import MGAL
from gravdb.errors import InputError
from gravdb.frames import HEIGHT_TYPE_OF_QUANTITY, UNKNOWN, Frame, stated_values
from gravdb.operations.base import implements
from gravdb.operations.context import Context
from gravdb.operations.inputs import require_quantity, values_at
from gravdb.operations.reduction.declarations import Unify
from gravdb.products import Points

POTSDAM_OFFSET = 14.0
"""By how much Potsdam gravity is too high, in mGal, unless the survey states its own figure."""


def in_conflict(rows: pd.DataFrame) -> bool:
    """Whether observations must be unified before they are used together."""
    if any(len(stated_values(rows, name)) > 1 for name in ("crs", "tide_system", "atmosphere")):
        return True
    if "potsdam" in stated_values(rows, "gravity_datum"):
        return True
    return bool(rows["gravity_offset_mgal"].fillna(0).any())


@implements(Unify)
def unify(operation: Unify, run: Context) -> Points:
    require_quantity(run, operation.points, "observations")
    source = run.points(operation.points)
    rows = source.rows.copy()
    changed = {
        "crs": _horizontal(rows, operation.crs),
        "tide_system": _tide(rows, operation),
        "gravity_datum": _datum(rows),
        "atmosphere": _atmosphere(rows, Frame(atmosphere=operation.atmosphere)),
    }
    for field in changed:
        if count := int((rows[field] == UNKNOWN).sum()):
            warn(f"{count:,} observations have an unknown {field}, and were left as they are.")
    if operation.uplift:
        changed["epoch"] = _epoch(rows, operation, run, operation.uplift)
    if operation.geoid:
        changed["heights"] = _heights(rows, operation, run, operation.geoid)
    return Points(rows, {**source.meta, "summary": {"observations": len(rows), "changed": changed}})


def _shift(
    rows: pd.DataFrame,
    which: pd.Series,
    gravity: np.ndarray | pd.Series,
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


def _horizontal(rows: pd.DataFrame, target: str | None) -> int:
    stated = rows["crs"][rows["crs"] != UNKNOWN]
    if stated.empty:
        return 0
    from pyproj import CRS, Transformer
    from pyproj.exceptions import ProjError

    target = target or str(stated.mode()[0])
    for source in sorted(set(stated) - {target}):
        which = rows["crs"] == source
        try:
            if not CRS(target).is_geographic:
                raise InputError(f"{target} is not a geographic CRS.")
            change = Transformer.from_crs(source, target, always_xy=True, allow_ballpark=False)
            lon, lat = change.transform(rows["lon"][which], rows["lat"][which], errcheck=True)
        except ProjError as error:
            raise InputError(f"PROJ cannot take {source} to {target}: {error}") from None
        rows.loc[which, "lat"], rows.loc[which, "lon"], rows.loc[which, "crs"] = lat, lon, target
    return int((stated != target).sum())


def _tide(rows: pd.DataFrame, operation: Unify) -> int:
    lat, target = rows["lat"].to_numpy(), Frame(tide_system=operation.tide_system)
    with_honkasalo_term = (rows["gravity_datum"] == "igsn71") & operation.honkasalo
    _shift(rows, with_honkasalo_term, honkasalo_removal(lat) / MGAL)
    changed = with_honkasalo_term.copy()
    for system in stated_values(rows, "tide_system"):
        if system == target.tide_system:
            continue
        which, source = rows["tide_system"] == system, Frame(tide_system=system)
        gravity = np.where(with_honkasalo_term, 0.0, source.gravity_shift(lat, target) / MGAL)
        physical = source.physical_height_shift(lat, target)
        _shift(rows, which, gravity, physical, source.ellipsoidal_height_shift(lat, target))
        changed |= which
    rows.loc[changed, "tide_system"] = target.tide_system
    return int(changed.sum())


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
