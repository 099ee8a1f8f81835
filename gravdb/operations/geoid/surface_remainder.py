"""The remainder as a grid on the level surface, by collocation in space."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from engine.combination.biases import DRAWS
from engine.combination.combination import TILE, Combination
from engine.combination.prediction import Tile, predict
from engine.geoid.gaps import correlation_lengths
from engine.geoid.smooth_field import rough_height_anomaly
from engine.geometry import METRES_PER_DEGREE, GridGeometry
from engine.resources import release_memory
from engine.sampling import sample
from engine.units import MGAL
from gravdb.operations.base import implements
from gravdb.operations.context import Context
from gravdb.operations.geoid.declarations import GridRemainder
from gravdb.operations.gridding.combined import COLUMNS, Groups, bias_table, covariance_summary
from gravdb.operations.inputs import require_quantity, require_room, sampled_or_nearest
from gravdb.operations.reuse import Memo, rounded, tiled_grid
from gravdb.operations.values import to_geometry
from gravdb.products import Grid

_BIAS_ERRORS = "bias_errors_mgal"
"""A layer that is a mosaic. Each square of 4 × 4 nodes holds the means over that square of the
simulated errors which the biases leave, one at each node."""
_SQUARE = 4
_MANY = 2_000_000
"""With more points than this, what each tile leaves behind adds up to gigabytes."""
_THINNED_LEVEL, _COARSE_STEP = 12, 6000.0
"""The remainder's own height anomaly comes from cubes of 2^12 metres, on nodes this far apart."""


@implements(GridRemainder)
def grid_remainder(op: GridRemainder, run: Context) -> Grid:
    require_quantity(run, op.points, "remainder")
    require_quantity(run, op.masses, "masses")
    nodes = to_geometry(op.region, op.spacing)
    require_room(nodes, 200)
    reference = run.grid(op.masses, layers=["reference_m"])
    found, summary = _combined(op, run, nodes)
    parts = nodes.tiles(TILE)
    grid = tiled_grid(
        _layers,
        _tiles(found, [nodes.part(*part) for part in parts]),
        "Interpolating",
        nodes=nodes,
        tiles=parts,
        layers=["remainder_mgal", "sigma_mgal", _BIAS_ERRORS],
        earlier=run.previous("points"),
    )
    stations, longest = found.as_independent(), found.model.half_length
    covariance = covariance_summary(found)
    del found
    release_memory()
    layers = grid.layers | {
        "error_length_m": correlation_lengths(nodes, stations, grid["sigma_mgal"], longest),
        "level_m": np.maximum(sampled_or_nearest(reference, nodes.lat[:, None], nodes.lon), 0),
    }
    summary["covariance"] = covariance
    meta = run.frame(op.points).to_meta(covariance=covariance, summary=summary, **grid.meta)
    return Grid(nodes, layers, meta)


def bias_errors(remainder: Grid) -> tuple[GridGeometry, np.ndarray]:
    """Coarser nodes, and on them the simulated errors in mGal that the biases leave.

    Their squares add up to the variance of that error, and so do those of any integral of them.
    """
    nodes, half = remainder.geometry, (_SQUARE - 1) / 2
    squares = _squares(remainder[_BIAS_ERRORS])
    draws = squares.transpose(1, 3, 0, 2).reshape(_SQUARE**2, *squares.shape[::2])[:DRAWS]
    corner = nodes.south + half * nodes.lat_step, nodes.west + half * nodes.lon_step
    steps = _SQUARE * nodes.lat_step, _SQUARE * nodes.lon_step
    return GridGeometry(*corner, *steps, *draws.shape[1:]), draws


def combination_of(
    op: GridRemainder, run: Context, memo: Memo
) -> tuple[Combination, Groups, pd.DataFrame]:
    """The points with their fitted covariance and biases, their groups, and their rows."""
    names = ["lat", "lon", "height_m", "remainder_mgal", "sigma_mgal"]
    rows = run.columns(op.points, [*names, "mgal_per_metre", *COLUMNS])
    lat, lon, height, values, sigma = (rows[name].to_numpy() for name in names)
    reference, groups = run.grid(op.masses, layers=["reference_m"]), Groups.of(rows)
    height = height - np.maximum(sampled_or_nearest(reference, lat, lon), 0)
    samples = groups.observations(rows, height, values, sigma)
    return (
        Combination.of(samples, True, op.biases, survey_bias=op.survey_bias, memo=memo),
        groups,
        rows,
    )


def _combined(
    op: GridRemainder, run: Context, nodes: GridGeometry
) -> tuple[Combination, dict[str, object]]:
    memo = Memo(run.previous("points", "fit"))
    found, groups, rows = combination_of(op, run, memo)
    run.keep("fit", memo.table())
    lat, lon, per_metre = (rows[name].to_numpy() for name in ("lat", "lon", "mgal_per_metre"))
    summary: dict[str, object] = {"points": len(rows)}
    if found.biases is not None:
        table = bias_table(found, groups)
        run.keep("biases", table)
        summary["biases"] = table.meta["summary"]
    if per_metre.any():
        change = per_metre * _own_height_anomaly(found, nodes, lat, lon)
        found = replace(found, data=found.data.plus(change))
    return found, summary


def _own_height_anomaly(
    found: Combination, nodes: GridGeometry, lat: np.ndarray, lon: np.ndarray
) -> np.ndarray:
    """The remainder's, in metres, roughly. An anomaly and a disturbance differ by 0.3 mGal/m."""
    middle = np.cos(np.radians(nodes.lat.mean()))
    steps = np.array([nodes.lat_step, nodes.lon_step * middle]) * METRES_PER_DEGREE
    coarse = nodes.strided(*np.maximum(_COARSE_STEP // steps, 1).astype(int).tolist())
    thinned = found.subset(np.sort(found.index.everything.thinned(_THINNED_LEVEL)))
    own = rounded(rough_height_anomaly(coarse, thinned.grid(coarse)[0] * MGAL), 0.01)
    return np.nan_to_num(sample(coarse, own, lat, lon))


def _tiles(found: Combination, parts: list[GridGeometry]) -> Iterator[tuple[Tile]]:
    for nodes in parts:
        if len(found.data.means) > _MANY:
            release_memory()
        yield (found.tile(nodes)[1],)


def _layers(tile: Tile) -> list[np.ndarray]:
    values, sigma, *draws = predict(tile)
    mosaic = np.zeros(values.shape)
    for number, draw in enumerate(draws):
        down, across = divmod(number, _SQUARE)
        means = rounded(_squares(draw).mean(axis=(1, 3)), 0.001)
        mosaic[down::_SQUARE, across::_SQUARE][: means.shape[0], : means.shape[1]] = means
    return [values, sigma, mosaic]


def _squares(values: np.ndarray) -> np.ndarray:
    """The whole squares of nodes, shape (rows, 4, columns, 4)."""
    rows, columns = (size // _SQUARE for size in values.shape)
    return values[: rows * _SQUARE, : columns * _SQUARE].reshape(rows, _SQUARE, columns, _SQUARE)
