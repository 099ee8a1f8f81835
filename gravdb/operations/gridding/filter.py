"""Thinning reduced observations."""

import numpy as np
import pandas as pd

from engine.geometry import Region
from engine.quality.proximity import duplicates
from gravdb.errors import InputError
from gravdb.operations.base import implements
from gravdb.operations.context import Context
from gravdb.operations.gridding.declarations import Filter
from gravdb.operations.gridding.removal import stated_errors, states_only_height_error
from gravdb.operations.reduction.reduce import reduced
from gravdb.operations.values import to_steps
from gravdb.products import Points

_LEAST_SIGMA = 1e-4
"""In mGal: a point that claims no error at all still gets a finite weight."""


@implements(Filter)
def filter_points(operation: Filter, run: Context) -> Points:
    points = reduced(run, operation.points)
    sigma = stated_errors(points.rows, operation.default_sigma, _LEAST_SIGMA)
    rows = points.rows.assign(anomaly_sigma_mgal=sigma)
    if (partial := states_only_height_error(rows)).any():  # Later steps must add no default again.
        given = np.sqrt(sigma**2 - points.rows["anomaly_sigma_mgal"] ** 2)
        rows.loc[partial, "sigma_mgal"] = given
        rows.loc[partial, "bouguer_sigma_mgal"] = np.hypot(given, rows["bouguer_sigma_mgal"])
    rows = rows[
        (sigma <= (operation.max_sigma or np.inf)) & points.rows[points.meta["value"]].notna()
    ]
    if rows.empty:
        raise InputError(f"No point has an error of {operation.max_sigma} mGal or less.")
    if operation.spacing or operation.distance:
        merge, group = operation.method.endswith("mean"), _groups(rows, operation)
        if merge:  # A mean of a ship's and an aircraft's heights would suit neither's reduction.
            kind, kinds = rows["platform"].replace("absolute", "land").factorize()
            group = group * len(kinds) + kind
        rows = rows.assign(group=group)
        rows = _merged(rows, operation.method) if merge else _chosen(rows, operation.method)
        rows = rows.drop(columns="group").sort_index()
    summary = {"before": len(points), "after": len(rows)}
    return Points(rows.reset_index(drop=True), {**points.meta, "summary": summary})


def _groups(rows: pd.DataFrame, operation: Filter) -> np.ndarray:
    lat, lon = rows["lat"].to_numpy(), rows["lon"].to_numpy()
    if operation.spacing is None:
        rank = rows["anomaly_sigma_mgal"].to_numpy()
        return duplicates(lat, lon, rank, operation.distance or 0.0)[0]
    lon_step, lat_step = to_steps(operation.spacing)
    cells = np.column_stack([Region.around(lat, lon).unwrap(lon) / lon_step, lat / lat_step])
    return np.unique(np.floor(cells + 0.5), axis=0, return_inverse=True)[1].ravel()


def _chosen(rows: pd.DataFrame, method: str) -> pd.DataFrame:
    if method in ("median", "mode"):
        values, group = rows["gravity_disturbance_mgal"], rows["group"]
        for name in ("free_air_mgal", "simple_bouguer_mgal"):  # Only like is compared with like.
            values = values.mask(rows[name].notna().groupby(group).transform("all"), rows[name])
        median = values.groupby(group).transform("median")
        key = (values - (median if method == "median" else _modes(values, group))).abs().round(9)
    elif method == "newest":
        key = -rows["epoch"].fillna(rows["time"].dt.year)
    else:
        key = rows["anomaly_sigma_mgal"]
    ordered = rows.assign(key=key).sort_values(["key", "anomaly_sigma_mgal"], kind="stable")
    return ordered.drop_duplicates("group").drop(columns="key")


def _modes(values: pd.Series, group: pd.Series) -> pd.Series:
    """For each row, the middle of the shortest span that holds over half of its group's values."""
    ordered = pd.DataFrame({"group": group, "low": values}).sort_values(["group", "low"])
    grouped = ordered.groupby("group")
    size = grouped["low"].transform("size").to_numpy()
    high = ordered["low"].to_numpy().take(np.arange(len(size)) + size // 2, mode="clip")
    spans = ordered.assign(width=high - ordered["low"])[grouped.cumcount() + size // 2 < size]
    shortest = spans.sort_values("width", kind="stable").drop_duplicates("group").set_index("group")
    return group.map(shortest["low"] + shortest["width"] / 2)


def _merged(rows: pd.DataFrame, method: str) -> pd.DataFrame:
    """Means, in the row of each group's best point."""
    rows = rows.assign(lon=Region.around(rows["lat"], rows["lon"]).unwrap(rows["lon"]))
    group, weight = rows["group"], pd.Series(1.0, rows.index)
    if method == "weighted-mean":
        weight = rows["anomaly_sigma_mgal"] ** -2
    errors = [name for name in rows if name.endswith("sigma_mgal")]
    names = [
        c for c in rows if c in ("lat", "lon") or (c.endswith(("_m", "_mgal")) and "sigma" not in c)
    ]
    weights = rows[names + errors].notna().mul(weight, axis=0).groupby(group).sum()
    totals = rows[names].mul(weight, axis=0).groupby(group).sum(min_count=1)
    squares = (rows[errors].mul(weight, axis=0) ** 2).groupby(group).sum(min_count=1)
    means = totals.join(squares**0.5) / weights
    means.loc[means["lon"] > 180, "lon"] -= 360
    members = rows["observation_id"].astype("Int64").astype("str")
    members = rows["members"].fillna(members) if "members" in rows else members
    means["members"] = (members + ",").groupby(group).sum().str.rstrip(",")
    best = _chosen(rows, "best")
    return best.assign(**{name: best["group"].map(means[name]) for name in means})
