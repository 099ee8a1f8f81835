"""Gridding methods, scored on points that they did not see."""

from typing import Any

import numpy as np

from engine.geometry import METRES_PER_DEGREE, Region
from engine.interpolation.samples import Samples
from engine.runtime import track
from engine.sampling import sample
from gravdb.errors import InputError
from gravdb.operations.base import implements
from gravdb.operations.context import Context
from gravdb.operations.gridding.combined import is_altimetric
from gravdb.operations.gridding.declarations import CrossValidate
from gravdb.operations.gridding.grid import figures, prepare, residuals
from gravdb.operations.gridding.removed_parts import filled_in
from gravdb.operations.inputs import occupied_cells
from gravdb.products import Points, suffix_of, unit_of


@implements(CrossValidate)
def cross_validate(op: CrossValidate, run: Context) -> Points:
    nodes, removal, adjusted = prepare(op, run)
    samples, suffix = adjusted.samples, suffix_of(removal.layer)
    scored = nodes.region.contains(samples.lat, samples.lon) & ~filled_in(removal.rows)
    scored &= ~adjusted.aloft & ~is_altimetric(removal.rows)
    fold = np.full(len(samples), -1)
    fold[scored] = assign_folds(op, samples[scored], nodes.region)
    methods = list(dict.fromkeys(op.method))
    at_data, errors, sigma = np.full((3, len(methods), len(samples)), np.nan)
    jobs = [(index, number) for index in range(len(methods)) for number in range(-1, op.folds)]
    for index, number in track(jobs, "Cross-validating"):
        held = scored & (fold == number)
        found = adjusted.interpolated(methods[index], nodes, held)
        if number < 0:
            at_data[index] = residuals(samples, nodes, found)
            continue
        errors[index, held] = residuals(samples[held], nodes, found)
        if found.sigma is not None:
            expected = sample(nodes, found.sigma, samples.lat[held], samples.lon[held])
            own = (
                0.0 if methods[index] == "kriging" else samples.sigma[held]
            )  # It is in the nugget.
            sigma[index, held] = np.hypot(expected, own)
    common = ~np.isnan(errors + at_data).any(axis=0)
    if not common.any():
        raise InputError("No held-out point is within the reach of every method.")
    columns: dict[str, np.ndarray] = {}
    table = []
    for method, fit, error, expected in zip(methods, at_data, errors, sigma, strict=True):
        name = method.replace("-", "_")
        columns[f"{name}_error{suffix}"] = error
        row: dict[str, Any] = {"method": method, "residual_rms": figures(fit[common])["rms"]}
        row |= figures(error[common]) | {"points": figures(error)["points"]}
        row["within_two_sigma"] = None
        if not np.isnan(expected).all():
            columns[f"{name}_sigma{suffix}"] = expected
            row["within_two_sigma"] = np.mean((np.abs(error) <= 2 * expected)[common])
        table.append(row)
    rows = removal.identities().assign(fold=fold + 1, **columns)[scored].reset_index(drop=True)
    summary = {"held_out": len(rows), "compared": int(common.sum()), "methods": table}
    meta = {"quantity": "cross-validation", "value": next(iter(columns)), "summary": summary}
    return Points(rows, meta | {"unit": unit_of(removal.layer)})


def assign_folds(op: CrossValidate, samples: Samples, region: Region) -> np.ndarray:
    """Each point's fold, from 0. The points of a block stay together."""
    group, what = np.arange(len(samples)), "points"
    if op.block_km:
        size = 1000 * op.block_km / METRES_PER_DEGREE
        row = (samples.lat - region.south) // size
        width = size / np.cos(np.radians(np.clip(region.south + (row + 0.5) * size, -89, 89)))
        column = (region.unwrap(samples.lon) - region.west) // width
        group, what = occupied_cells(row, column)[1], "blocks with points"
    count = int(group.max(initial=-1)) + 1
    if count < op.folds:
        raise InputError(f"The region holds {count} {what}, too few for {op.folds} folds.")
    return np.random.default_rng(op.seed).permutation(count)[group] % op.folds
