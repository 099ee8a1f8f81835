"""A geoid from points at any place: its smooth field there, plus the masses summed for the place.

Such a grid keeps the smooth field as layers, and in its meta what the masses were made from. So
it is as right between its nodes, and at another height, as on them.
"""

from dataclasses import dataclass
from typing import Any, Literal, TypedDict

import numpy as np
import pandas as pd

from engine.geoid.smooth_field import SmoothField, helmert_separation
from engine.geometry import METRES_PER_DEGREE, GridGeometry
from engine.reference.ellipsoid import normal_gravity
from engine.runtime import warn
from engine.sampling import sample
from engine.units import MEAN_RADIUS, MGAL
from gravdb.errors import InputError
from gravdb.frames import Frame
from gravdb.operations.context import Context
from gravdb.operations.outputs import stations
from gravdb.operations.terrain.declarations import MassBlocks, MassEffect
from gravdb.operations.terrain.ground import QUANTITY_OF_OPTION
from gravdb.operations.values import geometry_options
from gravdb.products import SMOOTH_LAYERS, Grid, Points

Level = Literal["ground", "free", "sea"]

_HIGHEST = 12_000.0
"""Metres from the level surface to which the smooth field's series in height holds."""
_DEEPEST = 200.0
_ON_THE_GROUND = 60.0
"""Metres above the DEM that a mark may be, or a third of a cell's side if that is more."""


class MassesRecord(TypedDict):
    """What a geoid's meta keeps of its masses."""

    ground: dict[str, str | float]
    """The options for the ground, with each grid as its hash."""
    region: str
    degree: int
    inner_zone: str


class Masses:
    """The masses of one geoid. Each sum of them is a step of the run."""

    def __init__(self, run: Context, ground: dict[str, Any], record: MassesRecord) -> None:
        self.run, self.ground, self.record = run, ground, record
        step = MassBlocks(**ground, region=record["region"], degree=record["degree"])
        self.blocks = run.step("masses", step)

    @classmethod
    def of(cls, run: Context, name: str) -> "Masses | None":
        """Those of a stored geoid, or None if it is only a plain grid."""
        record: MassesRecord | None = run.meta(name).get("masses")
        if record is None or not SMOOTH_LAYERS.keys() <= set(run.layers(name)):
            return None
        ground: dict[str, Any] = dict(record["ground"])
        for option in QUANTITY_OF_OPTION.keys() & ground.keys():
            ground[option] = run.find(ground[option])
            if ground[option] is None:
                warn(
                    f"This database lacks the {option.replace('_', ' ')} that '{name}' was made "
                    "from, so it is read as a plain grid."
                )
                return None
        return cls(run, ground, record)

    @property
    def cell_size(self) -> float:
        """Of the fine DEM, in metres."""
        return self.run.geometry(self.ground["dem"]).lat_step * METRES_PER_DEGREE

    def at_points(self, label: str, points: str, level: Level) -> Points:
        return self.run.points(self.step(label, level, points=points))

    def at_nodes(self, nodes: GridGeometry, level: Level) -> Grid:
        return self.run.grid(self.step("masses-at-nodes", level, **geometry_options(nodes)))

    def step(self, label: str, level: Level, **places: Any) -> str:
        """A reference to their effect at the places, which are options of `MassEffect`."""
        options = {**self.ground, **places, "inner_zone": self.record["inner_zone"]}
        return self.run.step(label, MassEffect(masses=self.blocks, level=level, **options))


@dataclass(frozen=True)
class Restored:
    """A surface at places, as the sum of its parts in metres."""

    parts: dict[str, np.ndarray]
    height: np.ndarray
    """The height above sea level that each place was taken at."""

    @property
    def total(self) -> np.ndarray:
        return sum(self.parts.values(), np.zeros(()))


def level_of(frame: Frame) -> Level:
    """Where the masses must be summed for a surface."""
    if frame.quantity != "geoid":
        return "free"
    return "ground" if frame.orthometric == "helmert" else "sea"


def restore(frame: Frame, lat: np.ndarray, smooth: SmoothField, effect: Points | Grid) -> Restored:
    """The surface that `frame` names, from the smooth field and the masses' effect at places."""
    ellipsoid, height = frame.reference_ellipsoid, effect["place_height_m"]
    gamma, potential = normal_gravity(lat, height, ellipsoid), effect["masses_m2_s2"]
    if level_of(frame) == "sea":
        parts = {"smooth_m": smooth.geoid, "terrain_m": potential / gamma}
        return Restored(parts, effect["surface_height_m"])
    parts = {"smooth_m": smooth.height_anomaly_at(height, gamma), "terrain_m": potential / gamma}
    if frame.orthometric == "helmert":
        anomaly = smooth.anomaly_at(height) + effect["masses_mgal"] * MGAL
        anomaly = anomaly - 2 * potential / MEAN_RADIUS
        parts["helmert_m"] = helmert_separation(lat, height, anomaly, ellipsoid)
    return Restored(parts, height)


def restore_at(
    masses: Masses, frame: Frame, nodes: GridGeometry, smooth: SmoothField, rows: pd.DataFrame
) -> Restored:
    """The surface at rows on the grid. `height_m` is above sea level, or NaN on the ground."""
    lat, lon, height = (rows[name].to_numpy(dtype=float) for name in ("lat", "lon", "height_m"))
    here = smooth.sampled(nodes, lat, lon)
    if level_of(frame) != "sea" and (far := np.abs(height - here.level) > _HIGHEST).any():
        raise InputError(
            f"Point {far.argmax() + 1} has a height of {height[far][0]:g} m, over "
            f"{_HIGHEST / 1000:g} km from the ground. Check its unit."
        )
    places = masses.run.keep("places", stations(rows, "height_m", height_type="normal"))
    effect = masses.at_points("masses-at-places", places, level_of(frame))
    depth = effect["surface_height_m"] - height
    if level_of(frame) != "sea" and (count := np.count_nonzero(depth > _DEEPEST)):
        warn(
            f"{count:,} places lie over {_DEEPEST:g} m under the DEM's surface, by up to "
            f"{np.nanmax(depth):.0f} m, and were computed there. Check their heights."
        )
    if level_of(frame) == "ground":
        aloft = -depth > max(_ON_THE_GROUND, masses.cell_size / 3)
        if aloft.any():
            warn(
                f"{aloft.sum():,} places lie high above the DEM. Helmert's heights are those of "
                "marks on the ground, so the surface was taken on the ground under them."
            )
            lowered = stations(rows, height_m=np.where(aloft, np.nan, height), height_type="normal")
            effect = masses.at_points(
                "masses-on-ground", masses.run.keep("ground", lowered), "ground"
            )
    return restore(frame, lat, here, effect)


def heights_above_sea(points: Points, surface: np.ndarray) -> np.ndarray:
    """Each point's height above sea level, NaN if it has none. `surface` is a rough geoid there."""
    rows = points.rows.reindex(columns=["height_m", "ellipsoidal_height_m"]).astype(float)
    kind = points["height_type"] if points.has("height_type") else points.frame.height_type
    height = rows["height_m"] - np.where(kind == "ellipsoidal", surface, 0.0)
    return height.fillna(rows["ellipsoidal_height_m"] - surface).to_numpy()


def surface_at(run: Context, name: str, points: Points, frame: Frame) -> np.ndarray | None:
    """A stored geoid from points as the surface that `frame` names, NaN for points off it.

    It is None for any other grid.
    """
    masses = Masses.of(run, name)
    if masses is None:
        return None
    grid = run.grid(name)
    values = sample(grid.geometry, grid.values, points["lat"], points["lon"])
    rows = points.rows.assign(height_m=heights_above_sea(points, values))
    inside = ~np.isnan(values)
    if inside.any():
        found = restore_at(masses, frame, grid.geometry, smooth_field(grid), rows[inside])
        values[inside] = found.total
    return values


def raised_layers(grid: Grid, amount: np.ndarray) -> dict[str, np.ndarray]:
    """The grid's smooth layers, if it has them, for a surface that is higher by `amount` metres."""
    if not SMOOTH_LAYERS.keys() <= grid.layers.keys():
        return {}
    return smooth_layers(smooth_field(grid).raised(amount))


def smooth_field(grid: Grid) -> SmoothField:
    return SmoothField(*(grid[name] * unit for name, unit in SMOOTH_LAYERS.items()))


def smooth_layers(field: SmoothField) -> dict[str, np.ndarray]:
    pairs = zip(SMOOTH_LAYERS.items(), vars(field).values(), strict=True)
    return {name: values / unit for (name, unit), values in pairs}
