"""The smooth field of a geoid from points, in bands of rows that a rerun copies if it can."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from engine.geoid import corrections, smooth_field
from engine.geoid.area import Area
from engine.geoid.modification import Modification
from engine.geoid.smooth_field import SMOOTHING_REACH, SmoothField
from engine.harmonics.series import Series
from engine.runtime import current, using
from engine.units import MGAL
from gravdb.operations.context import Context
from gravdb.operations.geoid.evaluation import smooth_layers
from gravdb.operations.reuse import rounded, tiled_grid
from gravdb.products import SMOOTH_LAYERS, Grid

_ROWS = 128
_LABEL = "smooth"
_PRECISION = {
    "smooth_height_anomaly_m": 1e-6,
    "smooth_geoid_m": 1e-6,
    "smooth_anomaly_mgal": 1e-4,
    "smooth_gradient_eotvos": 1e-3,
}
"""The layers that are computed. Each is rounded to what moves a height by about a micrometre."""


def smooth_field_in_bands(
    run: Context, area: Area, modification: Modification, model: Series, remainder: Grid
) -> SmoothField:
    """The field on the target of the model and of the remainder, which lies on the window."""
    gravity, level, nodes = remainder.values * MGAL, remainder["level_m"], area.target
    gradient = corrections.vertical_gradient(area, gravity)
    bands = [slice(row, min(row + _ROWS, nodes.rows)) for row in range(0, nodes.rows, _ROWS)]

    def arguments() -> Iterator[tuple]:
        for band in bands:
            part, rows = area.band(band, max(modification.cap_radius, SMOOTHING_REACH))
            yield part, modification, model, gravity[rows], gradient[rows], level[rows]

    grid = tiled_grid(
        _band,
        arguments(),
        "Smooth field",
        nodes=nodes,
        tiles=[(band, slice(0, nodes.columns)) for band in bands],
        layers=list(_PRECISION),
        earlier=run.previous("grid", _LABEL),
    )
    run.keep(_LABEL, replace(grid, meta={"quantity": "smooth-field", "unit": "m", **grid.meta}))
    return SmoothField(level[area.inside], *(grid[x] * SMOOTH_LAYERS[x] for x in _PRECISION))


def _band(
    area: Area,
    modification: Modification,
    model: Series,
    gravity: np.ndarray,
    gradient: np.ndarray,
    level: np.ndarray,
) -> list[np.ndarray]:
    with using(replace(current(), progress=lambda label, done, total: None)):
        field = smooth_field.from_gravity(area, modification, gravity, gradient, level)
        field += smooth_field.from_model(
            model, modification, area.target, field.level, area.ellipsoid
        )
    layers = smooth_layers(field)
    return [rounded(layers[name], step) for name, step in _PRECISION.items()]
