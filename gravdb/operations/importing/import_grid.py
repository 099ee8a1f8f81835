"""Grid files as products."""

import re
from dataclasses import replace

import numpy as np

from engine.runtime import warn
from gravdb.errors import InputError
from gravdb.formats.grids.lattice import FRAME_WORDS, mosaic
from gravdb.formats.grids.read import read_grid
from gravdb.formats.tables.roles import FACTORS, unit_in
from gravdb.frames import Frame
from gravdb.operations.base import implements
from gravdb.operations.context import Context
from gravdb.operations.importing.declarations import ImportGrid
from gravdb.products import LAYER_OF_QUANTITY, PLAUSIBLE, Grid, unit_of

_WORDS = {
    "bouguer": "bouguer",
    "height-anomaly": "quasi|height.?anomaly",
    "geoid": "geoid",
    "disturbance": "disturbance",
    "free-air": "free.?air|gravity.?anomaly",
}
"""What a file's own label shows it to hold. The first match counts."""


@implements(ImportGrid)
def import_grid(operation: ImportGrid, run: Context) -> Grid:
    options = operation.format, operation.axes, operation.layer, operation.crs
    raster = mosaic({path: read_grid(run.file(path), *options) for path in operation.files})
    name, layer = run.file(operation.files[0]).name, LAYER_OF_QUANTITY[operation.quantity]
    name = name if len(operation.files) == 1 else f"the mosaic of {name} and the others"
    values = raster.values
    if operation.missing is not None:
        values = np.where(values == operation.missing, np.nan, values)
    spelled = (raster.unit or "").lower()
    stated = "m" if spelled.startswith("met") else unit_in(f"_{spelled}")
    if stated:
        is_gravity_unit = "gal" in stated or "/s2" in stated
        if is_gravity_unit != layer.endswith("_mgal"):
            raise InputError(f"{name} is in {raster.unit}, so it is not {operation.quantity}.")
        if FACTORS[stated] != 1 and unit_of(layer) in ("m", "mGal"):
            values = values.astype(float) * FACTORS[stated]
    unknown = int(np.isnan(values).sum())
    if unknown == values.size:
        raise InputError(f"{name} has no known values.")
    lowest, highest = float(np.nanmin(values)), float(np.nanmax(values))
    low, high = PLAUSIBLE[operation.quantity]
    if lowest < low or highest > high:
        raise InputError(
            f"{name} runs from {lowest:.7g} to {highest:.7g}, but {operation.quantity} lies within "
            f"{low} to {high} {unit_of(layer)}. Check --quantity and the unit, or give --missing."
        )
    if unknown:
        warn(f"{unknown:,} of the {values.size:,} nodes of {name} are unknown.")
    named = next((x for x, words in _WORDS.items() if re.search(words, raster.label, re.I)), None)
    if named not in (None, operation.quantity):
        warn(f"{name} says that it holds {raster.label}; {operation.quantity} was recorded.")
    summary = {"region": str(raster.geometry.region), "min": lowest, "max": highest}
    frame = _frame(operation, raster.frame, name).of_result(operation.quantity, unit_of(layer))
    return Grid(raster.geometry, {layer: values}, frame.to_meta(summary=summary))


def _frame(operation: ImportGrid, in_file: Frame, name: str) -> Frame:
    """The conventions that the file states, under those that the options do."""
    given = operation.model_dump(include=set(FRAME_WORDS), exclude_none=True)
    for key, own in in_file.known().items():
        if given.get(key, own) != own:
            warn(f"{name} states {key.replace('_', ' ')} {own}; {given[key]} was recorded.")
    return replace(in_file, **given)
