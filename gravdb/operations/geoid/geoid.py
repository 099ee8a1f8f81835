"""`geoid` takes one of two routes, by the kind of its gravity data."""

from gravdb.errors import InputError
from gravdb.operations.base import implements
from gravdb.operations.context import Context
from gravdb.operations.geoid.declarations import Geoid
from gravdb.operations.geoid.from_grid import geoid_from_grid
from gravdb.operations.gridding.declarations import CombinationOptions
from gravdb.operations.models.declarations import ModelTide
from gravdb.operations.terrain.declarations import GroundOptions
from gravdb.products import Grid, Points

_FOR_POINTS = [
    *(name for name in GroundOptions.model_fields if name not in ("dem", "density")),
    *CombinationOptions.model_fields,
    *("spacing", "at", "quantity", "default_sigma", "long_wave_error", "inner_zone"),
    *("dem_sigma", "dem_correlation_km", "density_sigma"),
]
_FOR_A_GRID = ["method", "topography"]


@implements(Geoid)
def geoid(op: Geoid, run: Context) -> Grid | Points:
    if run.frame(op.model).tide_system == "mean":  # The direct tide is not a field of the Earth.
        model = run.step("zero-tide-model", ModelTide(model=op.model, to="zero"))
        op = op.model_copy(update={"model": model, "tide_system": op.tide_system or "mean"})
    if run.kind(op.grid) == "grid":
        _refuse(op, _FOR_POINTS, f"is for a geoid from points, and '{op.grid}' is a grid")
        return geoid_from_grid(op, run)
    _refuse(op, _FOR_A_GRID, f"is for a geoid from a gravity grid, and '{op.grid}' holds points")
    from gravdb.operations.geoid.from_points import geoid_from_points  # It is slow to import.

    return geoid_from_points(op, run)


def _refuse(op: Geoid, names: list[str], why: str) -> None:
    for name in names:
        if getattr(op, name) != Geoid.model_fields[name].default:
            raise InputError(f"{op.flag(name)} {why}.")
