"""Delivered anomalies and disturbances, taken from their own normal gravity to an ellipsoid's."""

import numpy as np
import pandas as pd

from engine.reduction.anomalies import FREE_AIR_GRADIENT
from engine.reference.ellipsoid import ELLIPSOIDS, normal_gravity
from engine.reference.formulas import SEA_LEVEL_FORMULAS, formula_gravity
from engine.units import MGAL
from gravdb.frames import frame_column

_DELIVERED = ["free_air_mgal", "gravity_disturbance_mgal"]


def in_other_field(rows: pd.DataFrame, ellipsoid: str) -> pd.Series:
    """Which rows hold an anomaly with another formula than the ellipsoid's, or with a gradient."""
    if "normal_gravity" not in rows and "free_air_gradient" not in rows:
        return pd.Series(False, rows.index)
    formula = frame_column(rows, "normal_gravity").fillna(ellipsoid)
    differs = (formula != ellipsoid) | frame_column(rows, "free_air_gradient").notna()
    return differs & rows[_DELIVERED].notna().any(axis=1)


def restate(
    rows: pd.DataFrame, ellipsoid: str, physical: np.ndarray, ellipsoidal: np.ndarray
) -> int:
    """Convert in place, at heights in metres, and count the rows.

    Without a height only the formula is converted, and the row keeps its gradient.
    """
    which = in_other_field(rows, ellipsoid)
    if not which.any():
        return 0
    stated, lat = frame_column(rows, "normal_gravity"), rows["lat"].to_numpy()
    gradient = frame_column(rows, "free_air_gradient").astype(float)
    gradient = gradient.mask(
        gradient.isna() & stated.isin(SEA_LEVEL_FORMULAS), FREE_AIR_GRADIENT / MGAL
    )
    formula, lacks_height = stated.fillna(ellipsoid), np.zeros(len(rows), bool)
    for name, given in zip(_DELIVERED, (physical, ellipsoidal), strict=True):
        lacks_height |= np.isnan(given) & rows[name].notna().to_numpy()
        height = np.nan_to_num(given)
        for each in formula[which].unique():
            own = (which & (formula == each)).to_numpy()
            old = _subtracted(each, gradient.to_numpy()[own], lat[own], height[own])
            new = normal_gravity(lat[own], height[own], ELLIPSOIDS[ellipsoid])
            rows.loc[own, name] += (old - new) / MGAL
    rows["normal_gravity"] = stated.mask(which & stated.notna(), ellipsoid)
    rows["free_air_gradient"] = gradient.where(lacks_height)
    return int(which.sum())


def _subtracted(
    formula: str, gradient: np.ndarray, lat: np.ndarray, height: np.ndarray
) -> np.ndarray:
    """The normal gravity in an anomaly, in m/s². `gradient` is in mGal/m, or NaN for none."""
    linear = formula_gravity(lat, formula) - gradient * MGAL * height
    if formula in SEA_LEVEL_FORMULAS:
        return linear
    return np.where(np.isnan(gradient), normal_gravity(lat, height, ELLIPSOIDS[formula]), linear)
