"""Points in local or mixed horizontal datums, moved to the datum of DEMs and models."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from engine.runtime import warn
from gravdb import positions
from gravdb.errors import InputError
from gravdb.frames import stated_values
from gravdb.operations.context import Context
from gravdb.products import Points


def geocentric_points(run: Context, reference: str) -> Points:
    """Points as they meet a DEM or a model. Those in a local datum are moved, and say how."""
    points = run.points(reference)
    rows = points.rows
    if "crs" not in rows:
        rows = rows.assign(crs=points.frame.crs)
    if not has_local_datum(rows):
        return points
    if "height_type" not in rows:
        rows = rows.assign(height_type=points.frame.height_type)
    rows, target = rows.copy(), geocentric_crs(rows)
    used = move_to(rows, target)
    meta = {**points.meta, "crs": target, "transformations": used}
    return replace(points, rows=rows[points.rows.columns], meta=meta)


def has_local_datum(rows: pd.DataFrame) -> bool:
    return not all(map(positions.is_geocentric, stated_values(rows, "crs")))


def geocentric_crs(rows: pd.DataFrame) -> str:
    """The commonest geocentric CRS of the rows, or else WGS 84."""
    usable = [crs for crs in stated_values(rows, "crs") if positions.is_geocentric(crs)]
    return str(rows["crs"][rows["crs"].isin(usable)].mode()[0]) if usable else positions.WGS84


def move_to(rows: pd.DataFrame, target: str) -> list[dict[str, Any]]:
    """Convert positions and ellipsoidal heights in place, and list the transformations used."""
    sources = [crs for crs in stated_values(rows, "crs") if crs != target]
    if not sources:
        return []
    if not positions.horizontal_crs(target).is_geographic:
        raise InputError(f"{target} is not a geographic CRS.")
    target = target if target == positions.WGS84 else positions.geographic_crs(target)
    rows[["lat", "lon"]] = rows[["lat", "lon"]].astype(float)
    return [_move(rows, source, target) for source in sources]


def _move(rows: pd.DataFrame, source: str, target: str) -> dict[str, Any]:
    which = rows["crs"] == source
    own = rows[which].reindex(columns=["height_m", "ellipsoidal_height_m"]).astype(float)
    geometric = own["height_m"].where(rows["height_type"][which] == "ellipsoidal")
    heights = {"height_m": geometric, "ellipsoidal_height_m": own["ellipsoidal_height_m"]}
    heights = {name: values for name, values in heights.items() if values.count()}
    # The first release stored grads, and longitudes from other meridians, as they came.
    lat, lon = positions.to_degrees(source, rows["lon"][which], rows["lat"][which])
    record = {"from": source, "to": target, "name": "none needed", "accuracy_m": None}
    if shift := _shift(source, target, lat, lon, bool(heights)):
        level = own["ellipsoidal_height_m"].fillna(own["height_m"]).fillna(0).to_numpy()
        lat, lon, raised = shift.apply(lat, lon, level)
        for name, values in heights.items():
            rows[name] = rows[name].mask(
                which, own[name].mask(values.notna(), values + raised - level)
            )
        record = shift.record()
        told = f"{which.sum():,} positions were converted to {target} by {shift}."
        if heights:
            told += (
                f" That adds {np.mean(raised - level):.1f} m to ellipsoidal heights, which are "
                f"taken to be above the ellipsoid of {source}."
            )
        warn(told)
    rows.loc[which, "lat"], rows.loc[which, "lon"], rows.loc[which, "crs"] = lat, lon, target
    return {**record, "points": int(which.sum())}


def _shift(
    source: str, target: str, lat: np.ndarray, lon: np.ndarray, heights: bool
) -> positions.DatumShift | None:
    """None within one datum, and between two geocentric ones that PROJ does not connect."""
    if positions.geographic_crs(source) == target:
        return None
    try:
        return positions.datum_shift(source, target, lat, lon, heights)
    except InputError:
        if not positions.same_datum(source, target):
            raise
    warn(f"PROJ cannot take {source} to {target} here. Both are geocentric, so they count as one.")
    return None
