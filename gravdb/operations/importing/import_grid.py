"""Grid files as products."""

from dataclasses import replace
from typing import Any

import numpy as np

from engine.runtime import warn
from gravdb.errors import InputError
from gravdb.formats.grids.lattice import Raster
from gravdb.formats.grids.mosaic import Mosaic, mosaic
from gravdb.formats.grids.read import read_grid
from gravdb.operations.base import implements
from gravdb.operations.context import Context
from gravdb.operations.importing.declarations import ImportGrid
from gravdb.operations.importing.grid_gravity import modernise, old_formula
from gravdb.operations.importing.grid_meaning import (
    check_quantity,
    conversion,
    grid_frame,
    tile_crs,
)
from gravdb.products import LAYER_OF_QUANTITY, PLAUSIBLE, Grid, unit_of


@implements(ImportGrid)
def import_grid(operation: ImportGrid, run: Context) -> Grid:
    options = operation.format, operation.axes, operation.layer, operation.crs
    tiles: list[Raster] = []
    for path in operation.files:
        tiles.append(read_grid(run.file(path), *options))
        tiles += tiles[-1].subgrids
    layer, name = LAYER_OF_QUANTITY[operation.quantity], tiles[0].name
    if len(operation.files) > 1:
        name = f"the mosaic of {name} and the others"
    stated_units = [_convert(operation, tile) for tile in tiles]
    frame = grid_frame(operation, tiles).of_result(operation.quantity, unit_of(layer))
    more: dict[str, Any] = {}
    if tiles[0].attributes.get("model_type") == "hybrid":
        more["model_type"] = "hybrid"
    formula = old_formula(operation, tiles)
    whole = mosaic(tiles)
    frame, converted = modernise(whole, frame, formula)
    unknown = int(np.isnan(whole.values).sum())
    if unknown == whole.values.size:
        raise InputError(f"{name} has no known values.")
    if whole.resampled_from:
        warn(f"{name} was resampled bilinearly from {' and '.join(whole.resampled_from)}.")
    if unknown:
        warn(f"{unknown:,} of the {whole.values.size:,} nodes of {name} are unknown.")
    if whole.shifts:
        more["transformations"] = whole.shifts
        if operation.quantity in ("geoid", "height-anomaly") or frame.height_type == "ellipsoidal":
            warn(
                f"The nodes of {name} were moved from a local datum, and its values were kept. "
                "They must be heights above a geocentric ellipsoid, and not above the local one."
            )
    summary = _summary(whole, stated_units)
    if converted:
        summary["converted"] = "; ".join(converted)
    meta = replace(frame, crs=whole.crs).to_meta(**more, summary=summary)
    return Grid(whole.geometry, {layer: whole.values}, meta)


def _convert(operation: ImportGrid, tile: Raster) -> str:
    """Give a tile its CRS and the values of its layer, and say from what unit."""
    check_quantity(operation, tile)
    tile.crs = tile_crs(operation, tile)
    if operation.missing is not None:
        tile.values[tile.values == operation.missing] = np.nan
    factor, words = conversion(operation, tile)
    if abs(factor) != 1:
        tile.values = tile.values.astype(float, copy=False)
    if factor != 1:
        tile.values *= factor
    lowest, highest = np.fmin.reduce(tile.values, None), np.fmax.reduce(tile.values, None)
    low, high = PLAUSIBLE[operation.quantity]
    if lowest < low or highest > high:
        raise InputError(
            f"{tile.name} runs from {lowest:.7g} to {highest:.7g}, but {operation.quantity} lies "
            f"within {low} to {high} {unit_of(LAYER_OF_QUANTITY[operation.quantity])}. Check "
            "--quantity, or give --unit or --missing."
        )
    return words


def _summary(whole: Mosaic, stated_units: list[str]) -> dict[str, Any]:
    """How the files were understood."""
    nodes = whole.geometry
    summary: dict[str, Any] = {
        "region": str(nodes.region),
        "spacing": f"{nodes.lon_step:.8g}/{nodes.lat_step:.8g}",
        "crs": whole.crs,
    }
    if whole.resampled_from:
        summary["resampled_from"] = "; ".join(whole.resampled_from)
    if whole.shifts:
        summary["transformation"] = whole.shifts
    if any(stated_units):
        summary["unit"] = "; ".join(dict.fromkeys(stated_units))
    return summary | {"min": float(np.nanmin(whole.values)), "max": float(np.nanmax(whole.values))}
