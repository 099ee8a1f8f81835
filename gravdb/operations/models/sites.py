"""Where `synth` evaluates a model: its points or nodes, with their heights."""

from dataclasses import dataclass

import numpy as np

from engine.geometry import GridGeometry, Region
from engine.harmonics.sites import Sites
from engine.runtime import require_memory, warn
from engine.sampling import sample
from gravdb.errors import InputError
from gravdb.operations.context import Context
from gravdb.operations.datums import geocentric_points
from gravdb.operations.inputs import (
    require_cover,
    require_known,
    require_quantity,
    require_room,
    resampled,
    windows_at,
)
from gravdb.operations.models.declarations import Synth
from gravdb.operations.values import to_geometry
from gravdb.products import Points

_BYTES_PER_SITE = 320
_LOWEST = -12e3


@dataclass(frozen=True)
class Placement:
    """Sites, each with a height of some `kind`, and the DEM's height there if one is given."""

    source: Points | GridGeometry
    sites: Sites
    height: np.ndarray | float
    kind: np.ndarray | str
    ground: np.ndarray | None


def place(op: Synth, run: Context) -> Placement:
    if op.points is not None:
        return _place_points(op, run, geocentric_points(run, op.points))
    grid = to_geometry(str(op.region), str(op.spacing))
    require_room(grid, _BYTES_PER_SITE)
    sites = Sites(grid.lat[:, None], grid.lon[None, :])
    if op.dem is None:
        return Placement(grid, sites, op.height or 0.0, "ellipsoidal", None)
    ground = _ground(run, op.dem, grid)
    return Placement(grid, sites, ground, "normal", ground)


def _place_points(op: Synth, run: Context, points: Points) -> Placement:
    if not len(points):
        raise InputError(f"'{op.points}' holds no points.")
    require_memory(_BYTES_PER_SITE * len(points), f"{len(points):,} points")
    sites = Sites(points["lat"].astype(float), points["lon"].astype(float))
    if op.height is not None:
        return Placement(points, sites, op.height, "ellipsoidal", None)
    height, ellipsoidal = (
        points[name].astype(float) if points.has(name) else np.full(len(points), np.nan)
        for name in ("height_m", "ellipsoidal_height_m")
    )
    kind = _height_types(points)
    if np.isfinite(ellipsoidal).any():
        kind = np.where(np.isfinite(ellipsoidal), "ellipsoidal", kind)
    height = np.where(np.isfinite(ellipsoidal), ellipsoidal, height)
    absent = np.isnan(height)
    if unknown := np.count_nonzero(
        ~absent & ~np.isin(kind, ("ellipsoidal", "normal", "orthometric"))
    ):
        warn(f"{unknown:,} heights are of unknown type, and are taken as normal heights.")
    ground = None if op.dem is None else _ground(run, op.dem, sites)
    if ground is not None:
        height, kind = np.where(absent, ground, height), np.where(absent, "normal", kind)
    elif absent.all():
        warn("The points have no heights, so they are put on the ellipsoid. --dem lifts them.")
        return Placement(points, sites, 0.0, "ellipsoidal", None)
    elif absent.any():
        warn(f"{absent.sum():,} points have no height, and get no value. --dem would supply one.")
    if np.nanmin(height) < _LOWEST:
        raise InputError(
            f"Point {np.nanargmin(height) + 1} has a height of {np.nanmin(height):g} m, below any "
            "sea floor. If that marks a missing height, leave the field empty."
        )
    return Placement(points, sites, height, kind, ground)


def _height_types(points: Points) -> np.ndarray:
    """One for each point, or a single one if all have the same."""
    if not points.has("height_type"):
        return np.asarray(points.frame.height_type)
    codes, kinds = points.rows["height_type"].factorize(use_na_sentinel=False)
    return np.asarray(kinds, "U11")[codes if len(kinds) > 1 else 0]


def _ground(run: Context, dem: str, target: GridGeometry | Sites) -> np.ndarray:
    """The height of the land or the sea's surface. Coarser nodes take their cells' means."""
    require_quantity(run, dem, "elevation")
    if isinstance(target, GridGeometry):
        require_cover(run, dem, target.region)
        ground, (lat, lon) = resampled(run, dem, target, least=0.0), target.mesh()
    else:
        lat, lon = target.lat, target.lon
        require_cover(run, dem, Region.around(lat, lon))
        # The cover allows a thousandth of a cell beyond the edge.
        box, ground = run.geometry(dem).extent, np.full(lat.size, np.nan)
        inside = lat.clip(box.south, box.north), box.unwrap(lon).clip(box.west, box.east)
        for own, window in windows_at(run, dem, *inside):
            ground[own] = sample(window.geometry, np.maximum(window.values, 0), lat[own], lon[own])
    require_known(dem, ground, lat, lon)
    return ground
