"""From the nodes of a gravity grid back to its points."""

import numpy as np

from engine.combination.adjoint import sample_weights, through_biases
from engine.geometry import GridGeometry
from engine.interpolation.adjoint import point_weights
from engine.interpolation.methods import fitted
from engine.sampling import sample, scatter
from gravdb.errors import InputError
from gravdb.operations.context import Context
from gravdb.operations.explaining.traces import Trace, refusal, traced_points
from gravdb.operations.gridding.declarations import STATISTICAL, GridPoints
from gravdb.operations.gridding.grid import prepare
from gravdb.operations.gridding.removed_parts import Nodes


def trace_gravity(run: Context, name: str, nodes: GridGeometry, weights: np.ndarray) -> Trace:
    """The sum of `weights` with the grid's values at `nodes`, where it has them."""
    origin = run.origin(name)
    rows, columns = np.nonzero(weights)
    lat, lon, weight = nodes.lat[rows], nodes.lon[columns], weights[rows, columns]
    grid = run.grid(name)
    known = ~np.isnan(sample(grid.geometry, grid.values, lat, lon))
    weights = scatter(grid.geometry, weight[known], lat[known], lon[known])
    if origin.operation == "raster cut":
        return trace_gravity(run, origin.parameters["grid"], grid.geometry, weights)
    if origin.operation != "grid":
        raise refusal(name, origin)
    op = GridPoints.model_validate(origin.parameters)
    if op.method not in STATISTICAL:
        raise InputError(
            f"'{name}' cannot be explained: it was gridded with --method {op.method}. Only "
            f"{', '.join(STATISTICAL)} can."
        )
    _, removal, adjusted = prepare(op, run)
    if found := adjusted.in_space(op.method):
        sensitivity = sample_weights(found, grid.geometry, weights)
    else:
        model = fitted(op.method, adjusted.samples, adjusted.settings)
        sensitivity = point_weights(*model, grid.geometry, weights)
        if adjusted.found is not None:
            data = adjusted.found.data
            on_means = through_biases(adjusted.found, np.bincount(data.member_of, sensitivity))
            sensitivity -= (on_means / data.counts)[data.member_of]
    on_nodes, parts = Nodes(removal.op, run, grid.geometry), {"model": 0.0, "terrain": 0.0}
    for kind, part in removal.parts.items():
        label = {"model": "model", "atmosphere": "atmosphere"}.get(kind, "terrain")
        parts[label] = parts.get(label, 0.0) + float((weights * part.at_nodes(on_nodes)).sum())
    points = traced_points(run, op.points, removal.rows, sensitivity, removal.samples.values)
    return Trace(points, float(np.nansum(weights * grid.values)), parts)
