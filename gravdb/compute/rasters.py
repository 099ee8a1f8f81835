"""Checked access to the grids that operations sample at points."""

import numpy as np

from engine.geometry import Region
from engine.sampling import sample
from gravdb.errors import InputError
from gravdb.operations.context import Context


def require_quantity(run: Context, reference: str, *quantities: str) -> str:
    quantity = run.meta(reference).get("quantity")
    if quantity not in quantities:
        raise InputError(
            f"'{reference}' holds {quantity}, but {' or '.join(quantities)} is needed."
        )
    return str(quantity)


def require_cover(run: Context, reference: str, region: Region) -> None:
    geometry = run.geometry(reference)
    if missing := geometry.missing(region):
        raise InputError(
            f"'{reference}' covers {geometry.extent} (W/E/S/N), and lacks the "
            f"{'; the '.join(missing)}. Import a larger grid, or choose a smaller region."
        )


def require_known(reference: str, values: np.ndarray, lat: np.ndarray, lon: np.ndarray) -> None:
    if (void := np.isnan(values)).any():
        raise InputError(
            f"'{reference}' has unknown values where {void.sum():,} are needed, within "
            f"{Region.around(lat[void], lon[void])} (W/E/S/N). Fill them, or avoid that part."
        )


def values_at(run: Context, reference: str, lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    """The main layer at points, which the grid must cover."""
    if not lat.size:
        return np.empty(0)
    region = Region.around(lat, lon)
    require_cover(run, reference, region)
    grid = run.grid(reference, region, margin=1)
    values = sample(grid.geometry, grid.values, lat, lon)
    require_known(reference, values, lat, lon)
    return values
