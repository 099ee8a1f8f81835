"""Rows whose numbers can be read, but do not fit the Earth or their neighbours."""

from typing import Any

import numpy as np

from engine.reduction.anomalies import FREE_AIR_GRADIENT
from engine.reference.ellipsoid import NORMAL_GRAVITY_SERIES
from engine.runtime import warn
from engine.units import MGAL
from gravdb import units
from gravdb.errors import InputError
from gravdb.formats.tables.points import PointTable
from gravdb.products import PLAUSIBLE

_LARGEST_ANOMALY = PLAUSIBLE["free-air"][1]
_WITHOUT_HEIGHT = 800
"""How much further from normal gravity, in mGal, a station of unknown height may be."""
_LOWEST_LAND = -440.0
_EARTH_RADIUS_KM = 6371.0
_STEEPEST_GEOID = 0.2
"""In metres per kilometre, kept up over the distance between control points."""


def check_gravity(table: PointTable, role: str, columns: dict[str, Any]) -> None:
    """Catch a wrong unit, a subtracted constant and swapped axes by comparing with the Earth."""
    values, name = columns[f"{role}_mgal"], table.roles[role]
    if role == "gravity":
        level = values + FREE_AIR_GRADIENT / MGAL * np.nan_to_num(columns.get("height_m", 0.0))
        values = level - rough_normal_gravity(columns["lat"])
        placed = np.flatnonzero((columns["lat"] != 0) | (columns["lon"] != 0))
        some = placed[:: len(placed) // 10_000 + 1]
        misfit = typical_size(values[some])
        swapped = typical_size(level[some] - rough_normal_gravity(columns["lon"][some]))
        if misfit > 400 and swapped < misfit / 4 and typical_size(columns["lon"][some]) <= 90:
            raise InputError(
                f"In {table.cells.file}, gravity fits the longitudes and not the latitudes: the "
                "axes look swapped. Name them with --column lat=HEADER --column lon=HEADER."
            )
        if misfit > _LARGEST_ANOMALY and abs(typical_size(level[some]) - 980_000) > 5000:
            typical = typical_size(columns["gravity_mgal"][some])
            fitting = [
                u
                for u in ("ugal", "um/s2", "nm/s2", "m/s2", "gal", "'0.01 mGal'")
                if 0.97 < typical * units.factor(u.strip("'"), "mGal") / 1e6 < 0.99
            ]
            remedy = f"--gravity-unit {fitting[0]}" if fitting else "--quantity, or --gravity-base"
            raise InputError(
                f"In {table.cells.file}, '{name}' is about {typical:.7g}, and gravity is near "
                f"980000 mGal. If it has another unit or meaning, say so with {remedy}."
            )
    limit = np.full(len(table), float(_LARGEST_ANOMALY))
    if role == "gravity":
        limit += np.where(np.isnan(columns.get("height_m", np.nan)), _WITHOUT_HEIGHT, 0)
    table.reject(
        np.abs(values) > limit,
        f"{name} is over {_LARGEST_ANOMALY:.0f} mGal from normal gravity; check its unit and place",
    )


def name_doubtful_heights(
    table: PointTable, columns: dict[str, Any], platform: str | None, good: np.ndarray
) -> None:
    """Warn of depths that are given as heights, and of zeros that stand for missing heights."""
    if "height" not in table.used and "ellipsoidal_height" not in table.used:
        return
    height, file = np.where(good, columns["height_m"], np.nan), table.cells.file
    if platform == "marine" and (high := height > 150).any():
        warn(
            f"{file}: {high.sum():,} marine observations are over 150 m high "
            f"({table.lines_of(high)}). If the column is the sea's depth, name it with --column "
            "water_depth=HEADER."
        )
    is_physical = table.used.get("height") is not None
    below = height < (-20 if is_physical else -130)
    if platform != "sea-bottom" and below.any() and _are_depths(columns, below, good, platform):
        warn(
            f"{file}: {below.sum():,} negative heights look like the sea's depth under a ship "
            f"({table.lines_of(below)}). If they are, give --negative-height depth. If gravity was "
            "measured down there, give --platform sea-bottom."
        )
    zero = height == 0
    if "water_depth_m" in columns:
        zero &= ~(columns["water_depth_m"] > 0)
    known = height > 0
    if platform in (None, "land", "absolute") and zero.any() and known.any():
        km, around = _neighbours(columns, height, zero, known, 4)
        zero[zero] = (around.min(axis=1) > 50) & (km[:, 0] < around.min(axis=1) / 5)
        if zero.any():
            role = "height" if is_physical else "ellipsoidal_height"
            warn(
                f"{file}: {zero.sum():,} heights are 0 among stations that are much higher "
                f"({table.lines_of(zero)}). If 0 means missing, give --missing {role}=0."
            )


def check_control(table: PointTable, columns: dict[str, Any], surface: np.ndarray) -> None:
    """Reject control points whose surface cannot be joined to that of their neighbours."""
    usable = np.isfinite(surface) & ~np.any(list(table.faults.values()), axis=0)
    heights = [columns[name] for name in ("height_m", "ellipsoidal_height_m") if name in columns]
    zero = np.isfinite(surface) & np.any([each == 0 for each in (*heights, surface)], axis=0)
    zero &= np.isfinite(columns["lat"] + columns["lon"])
    known = usable & ~zero
    if zero.any() and known.any():
        km, around = _neighbours(columns, surface, zero, known, 5)
        zero[zero] = _misfits(surface[zero], km, around, 1.0)
        table.reject(zero, "it has 0 for a missing value: its surface does not fit its neighbours")
    if known.sum() > 3:
        km, around = _neighbours(columns, surface, known, known, 8)
        known[known] = _misfits(surface[known], km[:, 1:], around[:, 1:], 5.0)
        table.reject(known, "its surface is metres from that of its neighbours")


def _misfits(values: np.ndarray, km: np.ndarray, around: np.ndarray, margin: float) -> np.ndarray:
    """Which values disagree with most of their neighbours, by more than any slope explains."""
    apart = np.abs(values[:, None] - around) > margin + _STEEPEST_GEOID * km
    return apart.mean(axis=1) > 0.5


def _are_depths(
    columns: dict[str, Any], below: np.ndarray, good: np.ndarray, platform: str | None
) -> bool:
    """Whether the rows `below` sea level fit the others better at the surface."""
    height = columns["height_m"]
    if platform == "marine" or height[below].min() < _LOWEST_LAND:
        return True
    if "gravity_mgal" not in columns:
        return False
    at_surface = columns["gravity_mgal"] - rough_normal_gravity(columns["lat"])
    as_given = at_surface + FREE_AIR_GRADIENT / MGAL * height
    others = good & (height > 0)
    usual = np.median(as_given[others]) if others.any() else 0.0
    return typical_size(at_surface[below] - usual) < typical_size(as_given[below] - usual) / 2


def _neighbours(
    columns: dict[str, Any], values: np.ndarray, of: np.ndarray, among: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """For the rows `of`, the distances in km to the nearest rows `among`, and their values."""
    from scipy.spatial import KDTree

    def on_sphere(rows: np.ndarray) -> np.ndarray:
        lat, lon = np.radians(columns["lat"][rows]), np.radians(columns["lon"][rows])
        return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])

    ranks = list(range(1, min(count, int(among.sum())) + 1))
    chord, nearest = KDTree(on_sphere(among), balanced_tree=False).query(on_sphere(of), ranks)
    return chord * _EARTH_RADIUS_KM, values[among][nearest]


def rough_normal_gravity(lat: np.ndarray) -> np.ndarray:
    """In mGal, on the ellipsoid: enough to tell what is plausible, without loading a kernel."""
    with np.errstate(invalid="ignore"):
        return np.polyval(NORMAL_GRAVITY_SERIES[::-1], np.sin(np.radians(lat)) ** 2) / MGAL


def typical_size(values: np.ndarray) -> float:
    """The median absolute value of those that are known."""
    known = values[np.isfinite(values)]
    return float(np.median(np.abs(known))) if known.size else 0.0
