"""The smooth surface that residual terrain is measured from."""

from dataclasses import replace

import numpy as np

from engine.geometry import METRES_PER_DEGREE, GridGeometry, Region
from engine.harmonics.sites import Sites, surface_values
from engine.reference.ellipsoid import GRS80
from engine.terrain.effects import reference_surface, reference_width
from gravdb.errors import InputError
from gravdb.operations.context import Context
from gravdb.operations.inputs import filled, require_quantity, resample_covering, resampled
from gravdb.operations.models.series import series_of, top_degree
from gravdb.products import Grid

_NODES_PER_SIGMA = 12


def reference_lattice(run: Context, dem: str, degree: int, region: Region) -> GridGeometry:
    """Every so many of the DEM's nodes, over the part of it that the surface in `region` needs."""
    whole, width = run.geometry(dem), reference_width(degree) / METRES_PER_DEGREE
    stride = max(int(width / whole.lat_step / _NODES_PER_SIGMA), 1)
    stride = max(min(stride, min(whole.shape) // 8), 1)
    # The outer nodes stay, so that the lattice reaches as far as the DEM.
    rows, columns = ((count - 1) // stride + 1 for count in whole.shape)
    lat_step = whole.lat_step * max(whole.rows - 1, 1) / max(rows - 1, 1)
    lon_step = whole.lon_step * max(whole.columns - 1, 1) / max(columns - 1, 1)
    lattice = replace(whole, lat_step=lat_step, lon_step=lon_step, rows=rows, columns=columns)
    if whole.period:
        columns = whole.period // stride
        lattice = replace(lattice, lon_step=360 / columns, columns=columns)
    return lattice.window(region.padded(5 * width), 2)[0]


def smoothed_reference(
    run: Context, dem: str, degree: int, region: Region, fill_voids: str | None = None
) -> Grid:
    """The DEM round `region`, as smooth as a model of that degree."""
    lattice = reference_lattice(run, dem, degree, region)
    elevation = filled(resampled(run, dem, lattice), fill_voids)
    return Grid(lattice, {"height_m": reference_surface(lattice, elevation, degree)})


def given_reference(
    run: Context, name: str, degree: int | None, target: GridGeometry
) -> np.ndarray:
    """A grid of elevations, or topography coefficients up to `degree`, on the target."""
    if run.kind(name) == "grid":
        require_quantity(run, name, "elevation")
        return resample_covering(run, name, target)
    model = run.model(name)
    if model.frame.quantity != "topography":
        raise InputError(f"'{name}' does not hold topography coefficients.")
    series = series_of(model).truncated(top_degree(model, degree))
    return surface_values(series, Sites(target.lat[:, None], target.lon[None, :]), GRS80)
