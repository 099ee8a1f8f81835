"""Geoid heights and sea surface topography from GNSS at sea (Märdla 2017, eqs. 119 to 123)."""

import numpy as np
import pandas as pd

from engine.geoid.sea_level import Gauge, sea_level
from gravdb.errors import InputError
from gravdb.frames import QUANTITY_OF_SURFACE, Frame
from gravdb.operations.base import implements
from gravdb.operations.context import Context
from gravdb.operations.heights.declarations import SeaSurface
from gravdb.operations.inputs import require_quantity, values_at
from gravdb.products import LAYER_OF_QUANTITY, Points


@implements(SeaSurface)
def sea_surface(operation: SeaSurface, run: Context) -> Points:
    track = run.points(operation.points)
    lat, lon, times = track["lat"], track["lon"], _seconds(track, operation.points)
    antenna = _column(track, "antenna_height_m", operation.antenna_height)
    if np.isnan(antenna).any():
        raise InputError("Give --antenna-height, or a column antenna_height_m for every point.")
    freeboard = _column(track, "freeboard_m", operation.freeboard)
    instant = _ellipsoidal(track, operation.points) - antenna - freeboard

    gauges = _gauges(run.points(operation.gauges), operation.gauges)
    level = sea_level(gauges, lat, lon, times, operation.gap_hours * 3600)
    if (unread := np.isnan(level)).any():
        first = pd.Timestamp(times[unread].min(), unit="s").round("s")
        raise InputError(
            f"No gauge has readings round {unread.sum():,} of the points, the first at {first} "
            "UTC. Check the time zones, add readings or raise --gap-hours."
        )
    mean = surface = instant - level
    if operation.sea_topography:
        require_quantity(run, operation.sea_topography, "elevation")
        surface = mean - values_at(run, operation.sea_topography, lat, lon)
    layer = LAYER_OF_QUANTITY[QUANTITY_OF_SURFACE[operation.surface]]
    added = {
        "sea_surface_m": instant,
        "sea_level_m": level,
        "mean_sea_surface_m": mean,
        layer: surface,
    }
    summary = {"points": len(track), "gauges": len(gauges)}
    frame = Frame("control", "m", crs=track.frame.crs, tide_system=operation.tide_system)
    if operation.geoid:
        require_quantity(run, operation.geoid, *QUANTITY_OF_SURFACE.values())
        geoid = values_at(run, operation.geoid, lat, lon)
        geoid = geoid + run.frame(operation.geoid).geoid_shift(lat, to=frame)
        added["sea_surface_topography_m"] = topography = mean - geoid
        summary |= {"topography_mean_m": topography.mean(), "topography_std_m": topography.std()}
    meta = frame.to_meta(value=layer, surface=operation.surface, summary=summary)
    return Points(track.rows.assign(**added), meta)


def _ellipsoidal(points: Points, name: str) -> np.ndarray:
    if points.has("ellipsoidal_height_m"):
        return _column(points, "ellipsoidal_height_m", None)
    if points.frame.height_type != "ellipsoidal":
        raise InputError(f"'{name}' needs GNSS heights: import it with --height-type ellipsoidal.")
    return points["height_m"]


def _column(points: Points, name: str, default: float | None) -> np.ndarray:
    values = points.rows.get(name, pd.Series(np.nan, points.rows.index))
    if values.dtype.kind not in "fi":
        raise InputError(f"The column {name} holds text where metres are needed.")
    return values.fillna(np.nan if default is None else default).to_numpy(dtype=float)


def _seconds(points: Points, name: str) -> np.ndarray:
    column = next((c for c in points.rows if c.lower() in ("time", "datetime", "timestamp")), None)
    if column is None:
        raise InputError(f"'{name}' needs a column named time.")
    text = points.rows[column].astype("str")
    times = pd.to_datetime(text, utc=True, format="ISO8601", errors="coerce")
    if (bad := times.isna()).any():
        raise InputError(
            f"Row {bad.argmax() + 1} of '{name}' has the time '{text[bad].iloc[0]}'. Write it as "
            "2024-02-17T10:30:00, with an offset such as +02:00 unless it is UTC."
        )
    return (times - pd.Timestamp(0, tz="UTC")).dt.total_seconds().to_numpy()


def _gauges(points: Points, name: str) -> list[Gauge]:
    """A gauge for each place."""
    rows = points.rows.assign(seconds=_seconds(points, name)).sort_values("seconds")
    if (largest := rows["height_m"].abs().max()) > 15:
        raise InputError(
            f"'{name}' has a sea level of {largest:g} m. Readings are metres from the mean sea "
            "surface: import them with --height-unit if they are in another unit."
        )
    rows = rows.drop_duplicates(["lat", "lon", "seconds", "height_m"])
    if (twice := rows.duplicated(["lat", "lon", "seconds"])).any():
        raise InputError(f"Row {twice.idxmax() + 1} of '{name}' is a second reading of its time.")
    return [
        Gauge(lat, lon, each["seconds"].to_numpy(), each["height_m"].to_numpy())
        for (lat, lon), each in rows.groupby(["lat", "lon"])
    ]
