"""The empirical covariance as a table, with fitted models."""

import numpy as np
import pandas as pd

from engine.interpolation.covariance import Family
from engine.interpolation.empirical import empirical, fit_variogram, semivariance
from gravdb.operations.base import implements
from gravdb.operations.context import Context
from gravdb.operations.gridding.declarations import EstimateCovariance
from gravdb.operations.gridding.grid import described, squared
from gravdb.operations.gridding.removal import Removal
from gravdb.operations.values import to_region
from gravdb.products import Table, suffix_of, unit_of


@implements(EstimateCovariance)
def covariance(op: EstimateCovariance, run: Context) -> Table:
    removal = Removal(op, run, to_region(op.region) if op.region else None)
    samples, suffix = removal.samples, suffix_of(removal.layer)
    samples.require(10, "A covariance")
    extent = float(np.linalg.norm(np.ptp(samples.points, axis=0)))
    longest = 1000 * op.max_distance_km if op.max_distance_km else min(max(extent / 3, 1), 200e3)
    found, square = empirical(samples, longest, op.classes), squared(suffix)
    columns = {
        "distance_km": found.distance / 1000,
        "pairs": found.pairs,
        "covariance" + square: found.covariance,
        "semivariance" + square: found.semivariance,
    }
    models = []
    for family in (Family.MARKOV, Family.SPHERICAL):
        model = fit_variogram(found, family)
        fitted = semivariance(model, found.distance)
        columns[f"{family.name.lower()}_semivariance{square}"] = fitted
        misfit = np.sqrt(np.mean((fitted - found.semivariance) ** 2))
        models.append(described(model, suffix) | {"misfit" + square: misfit})
    moments = {"mean": samples.values.mean(), "variance": samples.values.var()}
    summary = {"points": len(samples), "via": op.route, **moments, "models": models}
    meta = {"quantity": "covariance", "unit": unit_of(removal.layer), "summary": summary}
    return Table(pd.DataFrame(columns), meta)
