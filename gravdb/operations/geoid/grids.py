"""Gravity and heights as the geoid operations need them: checked, and on one lattice."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from engine.errors import InputError
from engine.geoid.spectra import local_covariance
from engine.geoid.uncertainty import ErrorSource
from engine.geometry import GridGeometry, Region
from engine.runtime import warn
from engine.units import MGAL
from gravdb.frames import UNKNOWN, Frame
from gravdb.operations.geoid.declarations import Geoid
from gravdb.operations.inputs import (
    filled,
    require_cover,
    require_known,
    require_quantity,
    resampled,
)

if TYPE_CHECKING:
    from gravdb.operations.context import Context

_FORMULA_OF_LAYER = {
    "free_air_mgal": "stokes",
    "gravity_anomaly_mgal": "stokes",
    "gravity_disturbance_mgal": "hotine",
}
_LARGEST_ANOMALY = 2000 * MGAL


@dataclass(frozen=True)
class Observed:
    """A gravity grid on a window, in m/s², and NaN where it has no value."""

    formula: str
    values: np.ndarray
    sigma: np.ndarray | None
    biases: ErrorSource | None = None
    """The errors that biases leave. They reach much further, so `sigma` is without them."""


def target_geometry(gravity: GridGeometry, region: Region | None) -> GridGeometry:
    """The nodes of the gravity grid's lattice that span `region`; without one, all the grid's."""
    if region is None:
        return gravity
    inside = gravity.window(region)[0]
    if not gravity.missing(region):
        return inside
    middle = (region.west + region.east) / 2
    turns = float(inside.region.unwrap(middle)) - middle
    rows = (np.array([region.south, region.north]) - inside.south) / inside.lat_step
    columns = (np.array([region.west, region.east]) + turns - inside.west) / inside.lon_step
    (row, top), (column, last) = (
        (int(np.floor(first + 1e-6)), int(np.ceil(end - 1e-6))) for first, end in (rows, columns)
    )
    return inside.subgrid(row, column, top - row + 1, last - column + 1)


def read_gravity(
    run: Context, name: str, window: GridGeometry, may_be_empty: bool = False
) -> Observed:
    """The anomalies or disturbances of a grid that shares the window's lattice."""
    grid = run.grid(name, window.region)
    layer = next((layer for layer in grid.layers if layer in _FORMULA_OF_LAYER), None)
    if layer is None:
        held = grid.frame.known().get("quantity", grid.main_layer)
        raise InputError(
            f"'{name}' holds {held}. A geoid needs free-air anomalies or gravity disturbances at "
            "the surface."
        )
    nodes = grid.geometry
    rows = np.rint((window.lat - nodes.south) / nodes.lat_step).astype(int)
    columns = np.rint((nodes.region.unwrap(window.lon) - nodes.west) / nodes.lon_step).astype(int)
    columns = columns % nodes.period if nodes.period else columns
    outside = ((rows < 0) | (rows >= nodes.rows))[:, None] | (columns < 0)
    outside |= columns >= nodes.columns

    def placed(values: np.ndarray) -> np.ndarray:
        taken = values.take(rows, 0, mode="clip").take(columns, 1, mode="clip")
        return np.where(outside, np.nan, taken * MGAL)

    values = placed(grid[layer])
    if np.isnan(values).all() and not may_be_empty:
        raise InputError(f"'{name}' has no values in {window.region} (W/E/S/N).")
    if (largest := np.nanmax(np.abs(values), initial=0)) > _LARGEST_ANOMALY:
        raise InputError(
            f"'{name}' holds {largest / MGAL:.6g} mGal, which no anomaly reaches. Check its unit, "
            "and that unknown values were imported as such."
        )
    has_sigma = layer == grid.main_layer and "sigma_mgal" in grid.layers
    sigma = placed(grid["sigma_mgal"]) if has_sigma else None
    length, biases = grid.meta.get("bias_half_length_km"), None
    if sigma is not None and length and "bias_sigma_mgal" in grid.layers:
        variance = np.nan_to_num(placed(grid["bias_sigma_mgal"])) ** 2
        biases = ErrorSource(local_covariance(MGAL**2, 1000 * length), variance / MGAL**2)
        sigma = np.sqrt(np.maximum(sigma**2 - variance, 0))
    return Observed(_FORMULA_OF_LAYER[layer], values, sigma, biases)


def target_heights(run: Context, dem: str, target: GridGeometry) -> np.ndarray:
    """Surface heights at nodes that the DEM must cover. The sea's surface is at zero."""
    require_quantity(run, dem, "elevation")
    require_cover(run, dem, target.region)
    height = resampled(run, dem, target, least=0.0)
    require_known(dem, height, *target.mesh())
    return height


def window_heights(run: Context, dem: str, window: GridGeometry) -> tuple[np.ndarray, np.ndarray]:
    """Surface heights, and where the DEM has none: there the nearest height stands in."""
    height = resampled(run, dem, window, least=0.0)
    return filled(height, "nearest"), np.isnan(height)


def statistics(layers: dict[str, np.ndarray]) -> list[dict[str, Any]]:
    """A row for each layer in metres, for a summary."""
    figures = {name: getattr(np, f"nan{name}") for name in ("min", "max", "mean", "std")}
    return [
        {"layer": name} | {key: round(float(of(values)), 4) for key, of in figures.items()}
        for name, values in layers.items()
        if name.endswith("_m") and np.isfinite(values).any()
    ]


def frame_of_result(op: Geoid, gravity: Frame, model: Frame) -> Frame:
    """The frame that a geoid is computed in, or that in the tide system asked for."""
    w0 = op.potential or gravity.reference_ellipsoid.potential
    frame = gravity.of_surface(op.surface, model, w0, op.orthometric)
    if frame.tide_system == UNKNOWN:
        if op.tide_system:
            raise InputError(
                f"The tide system of '{op.model}' is unknown, so the result cannot be put in "
                "another. Import the model again with --tide-system."
            )
        warn("The model's tide system is unknown, and so the result's: up to 0.2 m depends on it.")
    return replace(frame, tide_system=op.tide_system or frame.tide_system)
