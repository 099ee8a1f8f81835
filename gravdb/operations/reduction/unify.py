"""Observations in many frames, brought into one."""

import numpy as np
import pandas as pd

from engine.reduction.anomalies import FREE_AIR_GRADIENT, atmospheric_correction
from engine.reference import tide
from engine.runtime import warn
from engine.units import MGAL
from gravdb.errors import InputError
from gravdb.operations.base import implements
from gravdb.operations.context import Context
from gravdb.operations.inputs import require_quantity, values_at
from gravdb.operations.reduction.declarations import Unify
from gravdb.products import Points

POTSDAM_OFFSET = 14.0
"""By how much Potsdam gravity is too high, in mGal, unless the survey states its own figure."""


def known(rows: pd.DataFrame, field: str) -> list[str]:
    """The stated values of a frame's field."""
    return sorted(set(rows[field].dropna().unique()) - {"unknown"})


def in_conflict(rows: pd.DataFrame) -> bool:
    """Whether observations must be unified before they are used together."""
    mixed = any(len(known(rows, field)) > 1 for field in ("crs", "tide_system", "atmosphere"))
    offset = rows["gravity_offset_mgal"].fillna(0).any() or "potsdam" in known(
        rows, "gravity_datum"
    )
    return bool(mixed or offset)


@implements(Unify)
def unify(operation: Unify, run: Context) -> Points:
    require_quantity(run, operation.points, "observations")
    source = run.points(operation.points)
    rows = source.rows.copy()
    changed = {
        "crs": _horizontal(rows, operation.crs),
        "tide_system": _tide(rows, operation),
        "gravity_datum": _datum(rows),
        "atmosphere": _atmosphere(rows, operation.atmosphere),
    }
    for field in changed:
        if count := int((rows[field] == "unknown").sum()):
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
    on_land = ~rows["platform"].isin(["marine"])
    changes = {
        "gravity_mgal": gravity,
        "free_air_mgal": gravity + gradient * physical * on_land,
        "gravity_disturbance_mgal": gravity + gradient * ellipsoidal,
        "height_m": np.where(rows["height_type"] == "ellipsoidal", ellipsoidal, physical * on_land),
        "ellipsoidal_height_m": ellipsoidal,
    }
    for name, change in changes.items():
        rows[name] = rows[name].where(~which, rows[name] + change)
    return int(which.sum())


def _horizontal(rows: pd.DataFrame, target: str | None) -> int:
    stated = rows["crs"][rows["crs"] != "unknown"]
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
    lat, target = rows["lat"].to_numpy(), operation.tide_system
    published = (rows["gravity_datum"] == "igsn71") & operation.honkasalo
    _shift(rows, published, tide.honkasalo_removal(lat) / MGAL)
    changed = published.copy()
    for source in sorted(set(known(rows, "tide_system")) - {target}):
        which = rows["tide_system"] == source
        gravity = np.where(published, 0.0, tide.gravity_shift(lat, source, target) / MGAL)
        physical = tide.physical_height_shift(lat, source, target)
        _shift(rows, which, gravity, physical, tide.ellipsoidal_height_shift(lat, source, target))
        changed |= which
    rows.loc[changed, "tide_system"] = target
    return int(changed.sum())


def _datum(rows: pd.DataFrame) -> int:
    potsdam = rows["gravity_datum"] == "potsdam"
    offset = rows["gravity_offset_mgal"].fillna(potsdam * POTSDAM_OFFSET)
    rows["gravity_offset_mgal"] = np.nan
    rows.loc[potsdam, "gravity_datum"] = "igsn71"
    return _shift(rows, offset != 0, -offset)


def _atmosphere(rows: pd.DataFrame, target: str) -> int:
    which = ~rows["atmosphere"].isin([target, "unknown"])
    correction = atmospheric_correction(rows["height_m"].fillna(0).to_numpy()) / MGAL
    rows.loc[which, "atmosphere"] = target
    return _shift(rows, which, correction if target == "included" else -correction)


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
    quantity = require_quantity(run, geoid, "geoid", "height-anomaly")
    kind = "orthometric" if quantity == "geoid" else "normal"
    if other := set(known(rows, "height_type")) - {kind, "ellipsoidal"}:
        warn(f"'{geoid}' suits {kind} heights, and is used for {other.pop()} ones too.")
    lat = rows["lat"].to_numpy()
    surface = values_at(run, geoid, lat, rows["lon"].to_numpy())
    if (system := run.meta(geoid).get("tide_system", "unknown")) != "unknown":
        surface = surface + tide.geoid_shift(lat, system, operation.tide_system)
    geometric = rows["height_type"] == "ellipsoidal"
    lacking = rows["ellipsoidal_height_m"].isna()
    filled = rows["height_m"] + np.where(geometric, 0.0, surface)
    rows["ellipsoidal_height_m"] = rows["ellipsoidal_height_m"].fillna(filled)
    physical = rows["ellipsoidal_height_m"] - surface
    rows["height_m"] = rows["height_m"].mask(geometric).fillna(physical)
    rows.loc[geometric, "height_type"] = kind
    return int((lacking & filled.notna()).sum())
