"""The masses that a geoid from points removes and restores: their blocks, field and series."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from engine.geometry import GridGeometry, Region
from engine.harmonics.sites import GlobalPotential, Sites
from engine.reduction.anomalies import ICE_DENSITY
from engine.reference.ellipsoid import GRS80
from engine.runtime import map_tiles, track
from engine.terrain.blocks import Blocks, Ground, ground_means
from engine.terrain.coefficients import mass_coefficients
from engine.terrain.distant import HIGHEST, LOWEST, DistantField, DistantMasses
from engine.terrain.masses import Places, mass_field
from engine.units import MGAL, SEA_WATER_DENSITY
from gravdb.errors import InputError
from gravdb.operations.base import implements
from gravdb.operations.context import Context
from gravdb.operations.datums import geocentric_points
from gravdb.operations.inputs import members_by_cell, require_quantity, require_room
from gravdb.operations.models.series import (
    described,
    disturbing_potential,
    require_global_potential,
    series_of,
    top_degree,
)
from gravdb.operations.outputs import at_places, statistics
from gravdb.operations.terrain.declarations import (
    GroundOptions,
    MassBlocks,
    MassEffect,
    ModelLessMasses,
)
from gravdb.operations.terrain.ground import QUANTITY_OF_OPTION, GroundReader
from gravdb.operations.terrain.terrain import station_heights
from gravdb.operations.values import to_geometry, to_region
from gravdb.products import Grid, Model, Points

_MARGIN = 6
"""The blocks round a tile that are summed from the DEM's own cells."""
_GEOID_DEGREE = 180
"""Enough to place sea level within a metre or two."""
_PLACE = ["lat", "lon", "station_height_m", "footing_kg_m3"]
"""What a place's result depends on."""
_RESULTS = ["masses_mgal", "masses_m2_s2", "place_height_m", "surface_height_m"]


def ground_by_content(op: GroundOptions, run: Context) -> dict[str, str | float]:
    """The options for the ground that are given, with each grid as its hash."""
    given = op.model_dump(include=set(GroundOptions.model_fields), exclude_none=True)
    return given | {name: run.hash(given[name]) for name in QUANTITY_OF_OPTION if name in given}


def load_blocks(run: Context, reference: str) -> Blocks:
    require_quantity(run, reference, "masses")
    grid = run.grid(reference)
    arrays = grid["reference_m"], grid["mass_per_area"], grid["moment_per_area"]
    return Blocks(
        grid.geometry, *arrays, grid.meta["ground"]["density"], grid.meta["water_density"]
    )


@implements(MassBlocks)
def blocks(op: MassBlocks, run: Context) -> Grid:
    reader = GroundReader(op, run)
    geometry = reader.blocks_in(to_region(op.region))
    require_room(geometry, 200)
    mass, moment, sea, unresolved = means = np.empty((4, *geometry.shape))
    for rows, columns in track(geometry.tiles(reader.tile_size), "Reading the masses"):
        part = geometry.part(rows, columns)
        means[:, rows, columns] = ground_means(reader.read(part), part.shape, op.density)
    water = SEA_WATER_DENSITY if sea.any() else 0.0
    found = Blocks.of_ground(geometry, mass, moment, reader.cells, op.degree, op.density, water)
    layers = {
        "reference_m": found.reference,
        "mass_per_area": found.mass,
        "moment_per_area": found.moment,
        "sea_fraction": sea,
        "unresolved_relief_m": unresolved,
    }
    summary = {"region": str(geometry.extent), "relief_rms_m": found.mass.std() / op.density}
    meta = {"quantity": "masses", "unit": "m", "ground": ground_by_content(op, run)}
    return Grid(geometry, layers, meta | {"water_density": water, "summary": summary})


@implements(ModelLessMasses)
def model_less_masses(op: ModelLessMasses, run: Context) -> Model:
    model = run.model(op.model)
    require_global_potential(model)
    series = series_of(model).truncated(top_degree(model, op.max_degree))
    blocks = load_blocks(run, op.masses)
    rough = disturbing_potential(model, GRS80, min(series.max_degree, _GEOID_DEGREE))
    sites = Sites(blocks.geometry.lat[:, None], blocks.geometry.lon)
    geoid = GlobalPotential(rough, GRS80).at(sites, 0.0).bruns_height
    masses = mass_coefficients(blocks.layers(), series.max_degree, series.gm, series.radius, geoid)
    arrays = {"c": series.c - masses.c, "s": series.s - masses.s}
    return described(Model(arrays, model.frame.to_meta()))


@implements(MassEffect)
def effect(op: MassEffect, run: Context) -> Points | Grid:
    masses = load_blocks(run, op.masses)
    if run.meta(op.masses)["ground"] != ground_by_content(op, run):
        raise InputError(f"'{op.masses}' was made from other DEMs or options for the ground.")
    source: Points | GridGeometry
    if op.points is None:
        source = to_geometry(str(op.region), str(op.spacing))
        require_room(source, 200)
        results = _summed(op, run, masses, _places_of_nodes(op, source), None)
        columns = {name: results[name].to_numpy().reshape(source.shape) for name in _RESULTS}
    else:
        points, earlier = geocentric_points(run, op.points), run.previous("points")
        places = _places(op, points)
        known = earlier.rows if isinstance(earlier, Points) else None
        results = _summed(op, run, masses, places, known)
        columns = {name: results[name].to_numpy() for name in _RESULTS}
        source = replace(points, rows=points.rows.assign(**places.set_index(points.rows.index)))
    summary = {"statistics": statistics({name: columns[name] for name in _RESULTS[:2]})}
    return at_places(
        source, columns, {"quantity": "mass-effect", "unit": "mGal", "summary": summary}
    )


def _places(op: MassEffect, points: Points) -> pd.DataFrame:
    """The `_PLACE` columns. A height is NaN where it is the ground's."""
    places = station_heights(points).assign(footing_kg_m3=np.nan)[_PLACE]
    if op.level == "sea":
        places["station_height_m"] = 0.0
    elif op.level == "ground":
        platform = points.rows.get("platform", pd.Series("land", points.rows.index)).to_numpy()
        places["footing_kg_m3"] = np.select(
            [
                platform == "airborne",
                platform == "ice",
                np.isin(platform, ["marine", "sea-bottom"]),
            ],
            [np.nan, ICE_DENSITY, 0.0],
            op.density,
        )
    return places


def _places_of_nodes(op: MassEffect, nodes: GridGeometry) -> pd.DataFrame:
    """Nodes differ only in their positions, and there may be millions of them."""
    [[*_, height, footing]] = _places(
        op, Points(pd.DataFrame({"lat": [0.0], "lon": 0.0}))
    ).to_numpy()
    columns = np.empty((len(_PLACE), *nodes.shape))
    columns[0], columns[1], columns[2], columns[3] = nodes.lat[:, None], nodes.lon, height, footing
    return pd.DataFrame(columns.reshape(len(_PLACE), -1).T, columns=_PLACE, copy=False)


def _copy_known(places: pd.DataFrame, earlier: pd.DataFrame, values: np.ndarray) -> None:
    """Fill in `values` for the places that `earlier` has. Most are still in the same row."""
    count = min(len(places), len(earlier))
    stayed = np.ones(count, bool)
    for name in _PLACE:
        now, before = places[name].to_numpy()[:count], earlier[name].to_numpy()[:count]
        stayed &= (now == before) | (np.isnan(now) & np.isnan(before))
    np.copyto(values[:count], earlier[_RESULTS].to_numpy()[:count], where=stayed[:, None])
    moved = np.flatnonzero(np.isnan(values[:, 0]))
    known = earlier[earlier["lat"].isin(places["lat"].iloc[moved])].drop_duplicates(_PLACE)
    values[moved] = places.iloc[moved].merge(known, "left", _PLACE)[_RESULTS].to_numpy()


def _summed(
    op: MassEffect, run: Context, masses: Blocks, places: pd.DataFrame, earlier: pd.DataFrame | None
) -> pd.DataFrame:
    """The results at the places, copied from an earlier run's for those that have not moved.

    Tiles lie on the blocks' lattice, so a place's result does not depend on the others.
    """
    lattice, reader = masses.geometry, GroundReader(op, run)
    outside = ~lattice.extent.contains(places["lat"], places["lon"])
    outside &= places["station_height_m"].isna().to_numpy()
    if outside.any():
        box = Region.around(places["lat"][outside], places["lon"][outside])
        raise InputError(
            f"{outside.sum():,} places within {box} (W/E/S/N) have no height, and the masses "
            f"cover only {lattice.extent}. Use a larger DEM, or --coarse-dem."
        )
    values = np.full((len(places), len(_RESULTS)), np.nan)
    if earlier is not None:
        _copy_known(places, earlier[_PLACE + _RESULTS].astype(float), values)
    todo = np.flatnonzero(np.isnan(values[:, 0]))
    if not todo.size:
        return pd.DataFrame(values, columns=_RESULTS, copy=False)
    columns = (places if todo.size == len(places) else places.iloc[todo]).to_numpy().T
    box, size = lattice.extent, reader.tile_size
    row = ((columns[0] - box.south) // lattice.lat_step).clip(0, lattice.rows - 1)
    column = ((box.unwrap(columns[1]) - box.west) // lattice.lon_step).clip(0, lattice.columns - 1)
    # A stray lies beyond the blocks or the heights that its tile's distant field holds for.
    stray = ~box.contains(columns[0], columns[1]) | (columns[2] < LOWEST) | (columns[2] > HIGHEST)
    groups, members = members_by_cell(row // size, 2 * (column // size) + stray)
    tiles = [(int(i) * size, int(j) // 2 * size) for i, j in groups]

    def spans(tile: tuple[int, int], margin: int) -> list[slice]:
        pairs = zip(tile, lattice.shape, strict=True)
        return [slice(max(x - margin, 0), min(x + size + margin, count)) for x, count in pairs]

    def arguments() -> Iterator[tuple[Ground, Blocks, Places, bool, DistantField | None]]:
        distant = DistantMasses(masses)
        for tile, own in zip(tiles, members, strict=True):
            ground = reader.read(lattice.part(*spans(tile, _MARGIN)))
            near, far = (masses, None) if stray[own[0]] else distant.split(*spans(tile, 0))
            yield ground, near, Places(*columns[:, own]), op.inner_zone == "smooth", far

    fields = map_tiles(mass_field, arguments(), "Summing the masses", len(tiles))
    for field, own in zip(fields, members, strict=True):
        found = field.attraction / MGAL, field.potential, field.height, field.surface
        values[todo[own]] = np.column_stack(found)
    return pd.DataFrame(values, columns=_RESULTS, copy=False)
