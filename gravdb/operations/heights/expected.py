"""The differences of misfits between control points, beside those that the errors predict."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from engine.geoid.validation import baseline_errors, expected_baseline_errors, fit_residuals
from engine.geometry import unit_vectors
from engine.runtime import warn
from gravdb.errors import InputError
from gravdb.operations.context import Context
from gravdb.operations.geoid.error_covariance import GeoidErrors, HybridErrors, NoErrorModelError
from gravdb.operations.heights.declarations import Validate

_MOST_POINTS = 400
_TREND, _LEAST_FOR_TREND = 4, 11


def observed_and_expected(
    op: Validate, run: Context, rows: pd.DataFrame, edges: np.ndarray
) -> pd.DataFrame | None:
    """A row for each class of baselines, or None if the surface's errors there are not known.

    The longitudes of `rows` must not jump by 360°, and `edges` are in metres.
    """
    if op.layer or len(rows) < 2:
        return None
    rows = rows.iloc[_chosen(rows)].reindex(columns=["lat", "lon", "residual_m", "sigma_m"])
    lat, lon, misfit, sigma = rows.to_numpy(float).T
    try:
        errors = GeoidErrors.of(run, op.grid)
        if isinstance(errors, HybridErrors) and errors.control_hash == run.hash(op.control):
            return None  # It was fitted to these very points.
        surface = errors.matrix(lat, lon)
    except NoErrorModelError:
        return None
    except InputError as error:
        warn(f"The errors of '{op.grid}' could not be set beside the observed ones. {error}")
        return None
    control = np.diag(np.nan_to_num(sigma, nan=op.control_sigma or 0.0) ** 2)
    pairs, length, observed = baseline_errors(lat, lon, misfit, edges)
    found = {
        "observed_mm": observed,
        "expected_mm": expected_baseline_errors(lat, lon, surface + control, edges),
        "surface_mm": expected_baseline_errors(lat, lon, surface, edges),
        "control_mm": expected_baseline_errors(lat, lon, control, edges),
    }
    if len(rows) >= _LEAST_FOR_TREND:
        left = fit_residuals(lat, lon, misfit, _TREND)
        after_fit = fit_residuals(lat, lon, surface + control, _TREND)
        after_fit = fit_residuals(lat, lon, after_fit.T, _TREND)
        found["observed_4p_mm"] = baseline_errors(lat, lon, left, edges)[2]
        found["expected_4p_mm"] = expected_baseline_errors(lat, lon, after_fit, edges)
    table = pd.DataFrame({"mean_km": length / 1000, "pairs": pairs})
    table = table.assign(**{name: 1000 * values for name, values in found.items()})
    return table[length > 0].reset_index(drop=True) if length.any() else None


def _chosen(rows: pd.DataFrame) -> np.ndarray:
    """Of many points, a fixed sample with each one's nearest neighbour, for the short baselines."""
    if len(rows) <= _MOST_POINTS:
        return np.arange(len(rows))
    points = unit_vectors(rows["lat"], rows["lon"])
    some = np.random.default_rng(0).choice(len(rows), _MOST_POINTS // 2, replace=False)
    return np.unique(KDTree(points).query(points[some], 2)[1])
