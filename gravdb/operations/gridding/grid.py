"""Remove, interpolate, restore."""

import numpy as np

from engine.geometry import GridGeometry
from engine.interpolation.covariance import Covariance
from engine.interpolation.methods import Interpolated, Settings
from engine.interpolation.samples import Samples
from engine.runtime import warn
from engine.sampling import sample
from gravdb.errors import InputError
from gravdb.operations.base import implements
from gravdb.operations.context import Context
from gravdb.operations.gridding.adjusted import Adjusted
from gravdb.operations.gridding.combined import covariance_summary
from gravdb.operations.gridding.declarations import GridPoints, InterpolationOptions
from gravdb.operations.gridding.removal import Removal
from gravdb.operations.inputs import require_cover, require_room
from gravdb.operations.values import to_geometry, to_metres
from gravdb.products import LAYER_OF_QUANTITY, Grid, Points, Summary, suffix_of, unit_of

_MARGIN = 0.5
"""Degrees beyond the region from which observations still count."""


@implements(GridPoints)
def grid(op: GridPoints, run: Context) -> Grid:
    nodes, removal, adjusted = prepare(op, run)
    layer, suffix = removal.layer, suffix_of(removal.layer)
    found = adjusted.interpolated(op.method, nodes)
    if unknown := int(np.isnan(found.values).sum()):
        if unknown == nodes.size:
            raise InputError(
                f"--method {op.method} reaches no node from these points. Use --method lsc."
            )
        warn(
            f"{unknown:,} of {nodes.size:,} nodes are out of the reach of --method {op.method}, "
            "and are unknown."
        )
    layers = {layer: found.values + removal.restored(nodes)}
    of_biases = None if found.sigma is None else adjusted.bias_field(nodes)
    if found.sigma is not None:
        error_layer = "sigma" + suffix
        if error_layer == layer:  # The points' own errors are what is gridded.
            error_layer += "_grid"
        layers[error_layer] = found.sigma
        if of_biases:
            layers["bias_sigma_mgal"] = of_biases[0]
            if not adjusted.in_space(op.method):  # That collocation counts them itself.
                layers[error_layer] = np.hypot(found.sigma, of_biases[0])
    residual = np.where(adjusted.aloft, np.nan, residuals(adjusted.samples, nodes, found))
    rows = removal.identities().assign(**{"residual" + suffix: residual})[~np.isnan(residual)]
    about = {"quantity": "residuals", "value": "residual" + suffix, "unit": unit_of(layer)}
    run.keep("residuals", Points(rows.reset_index(drop=True), about))
    summary: Summary = {
        "points": len(removal.rows),
        "method": op.method,
        "via": removal.op.route,
        "std": removal.scatter,
        "residuals": figures(residual),
    }
    quantity = {name: key for key, name in LAYER_OF_QUANTITY.items()}.get(layer, layer)
    frame = removal.frame.of_result(quantity, unit_of(layer))
    meta = frame.to_meta(atmosphere=frame.atmosphere, ellipsoid=frame.ellipsoid_name)
    if found.covariance:
        summary["covariance"] = meta["covariance"] = described(found.covariance, suffix)
    elif combination := adjusted.in_space(op.method):
        summary["covariance"] = meta["covariance"] = covariance_summary(combination)
    if of_biases:
        meta["bias_half_length_km"] = of_biases[1] / 1000
    if adjusted.table is not None:
        run.keep("biases", adjusted.table)
        summary["biases"] = adjusted.table.meta["summary"]
    if found.search_radius:
        summary["search_radius_km"] = found.search_radius / 1000
    return Grid(nodes, layers, meta | {"summary": summary})


def prepare(op: InterpolationOptions, run: Context) -> tuple[GridGeometry, Removal, Adjusted]:
    nodes = to_geometry(op.region, op.spacing)
    require_room(nodes, 160)
    if op.dem:
        require_cover(run, op.coarse_dem or op.dem, nodes.region)
    removal = Removal(op, run, nodes.region.padded(_MARGIN))
    settings = Settings(
        zero_mean=removal.zero_mean,
        half_length=to_metres(op.half_length_km),
        nugget=op.nugget,
        anisotropy=op.anisotropy,
        azimuth=op.azimuth,
        tension=op.tension,
        search_radius=to_metres(op.search_radius_km),
        sectors=op.sectors,
        fewest_sectors=op.min_sectors or (op.sectors + 1) // 2,
    )
    return nodes, removal, Adjusted(op, removal, settings)


def residuals(samples: Samples, nodes: GridGeometry, found: Interpolated) -> np.ndarray:
    """The points' values less the grid's, NaN outside its nodes."""
    gridded = sample(nodes, found.values, samples.lat, samples.lon)
    inside = nodes.region.contains(samples.lat, samples.lon)
    return np.where(inside, samples.values - gridded, np.nan)


def figures(errors: np.ndarray) -> Summary:
    """The count, mean, RMS and extremes of the errors that are known."""
    known = errors[~np.isnan(errors)]
    if not known.size:
        return {"points": 0}
    extremes = {"min": known.min(), "max": known.max()}
    return {"points": known.size, "mean": known.mean(), "rms": np.mean(known**2) ** 0.5} | extremes


def described(model: Covariance, suffix: str) -> Summary:
    """A covariance in the words of the options. `suffix` names the values' unit."""
    square = squared(suffix)
    words = {
        "model": model.family.name.lower(),
        "variance" + square: model.variance,
        "half_length_km": model.half_length / 1000,
        "nugget" + square: model.nugget,
    }
    if model.rough:
        words["rough_variance" + square] = model.rough
    return words


def squared(suffix: str) -> str:
    """The end of a name for the square of a unit: _mgal2 for _mgal, and nothing for no unit."""
    return f"{suffix}2" if suffix else ""
