"""Thinning reduced observations."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from engine.filtering.duplicates import duplicates
from engine.geometry import Region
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
    valued = rows[points.meta["value"]].notna()
    valued |= rows["gravity_disturbance_mgal"].notna() & (rows["platform"] == "airborne")
    usable = (sigma <= (operation.max_sigma or np.inf)) & valued
    if not usable.any():
        raise InputError(f"No point has an error of {operation.max_sigma} mGal or less.")
    if not (operation.spacing or operation.distance):
        rows = rows[usable]
    elif operation.method.endswith("mean"):
        group = _groups(rows, usable, operation)
        # A mean of a ship's and an aircraft's heights would suit neither's reduction.
        kind, kinds = rows["platform"][usable].replace("absolute", "land").factorize()
        rows = _merged(rows, group * len(kinds) + kind, operation.method)
    else:
        rows = rows.loc[_chosen(rows, _groups(rows, usable, operation), operation.method)]
    summary = {"before": len(points), "after": len(rows)}
    return Points(rows.reset_index(drop=True), {**points.meta, "summary": summary})


def _groups(rows: pd.DataFrame, usable: pd.Series, operation: Filter) -> pd.Series:
    """A number for the cell or cluster of each usable row."""
    index = rows.index[usable]
    lat, lon = rows["lat"].to_numpy()[usable], rows["lon"].to_numpy()[usable]
    if operation.spacing is None:
        rank = rows["anomaly_sigma_mgal"].to_numpy()[usable]
        return pd.Series(duplicates(lat, lon, rank, operation.distance or 0.0)[0], index)
    lon_step, lat_step = to_steps(operation.spacing)
    column = pd.factorize(np.floor(Region.around(lat, lon).unwrap(lon) / lon_step + 0.5))[0]
    row = pd.factorize(np.floor(lat / lat_step + 0.5))[0]
    return pd.Series(column * len(row) + row, index)


def _chosen(rows: pd.DataFrame, group: pd.Series, method: str) -> pd.Index:
    """The row that stands for each group. Only the columns that decide are copied and sorted."""

    def column(name: str) -> pd.Series:
        return rows[name].loc[group.index]

    keys = [column("anomaly_sigma_mgal")]
    if method in ("median", "mode"):
        values = column("gravity_disturbance_mgal")
        for name in ("free_air_mgal", "simple_bouguer_mgal"):  # Only like is compared with like.
            values = values.mask(column(name).notna().groupby(group).transform("all"), column(name))
        if method == "median":
            middle = values.groupby(group).transform("median")
        else:
            middle = _modes(values, group)
        keys.append((values - middle).abs().round(9))
    elif method == "newest":
        keys.append(-column("epoch").fillna(column("time").dt.year))
    return group.iloc[np.lexsort(keys)].drop_duplicates().index.sort_values()


def _modes(values: pd.Series, group: pd.Series) -> pd.Series:
    """For each row, the middle of the shortest span that holds over half of its group's values."""
    ordered = pd.DataFrame({"group": group, "low": values}).sort_values(["group", "low"])
    grouped = ordered.groupby("group")
    size = grouped["low"].transform("size").to_numpy()
    high = ordered["low"].to_numpy().take(np.arange(len(size)) + size // 2, mode="clip")
    spans = ordered.assign(width=high - ordered["low"])[grouped.cumcount() + size // 2 < size]
    shortest = spans.sort_values("width", kind="stable").drop_duplicates("group").set_index("group")
    return group.map(shortest["low"] + shortest["width"] / 2)


def _merged(rows: pd.DataFrame, group: pd.Series, method: str) -> pd.DataFrame:
    """Means, in the row of each group's best point."""
    best, number = _chosen(rows, group, "best"), group.factorize()[0]
    of_best = pd.Series(number, group.index)[best].to_numpy()
    grouping = pd.Categorical.from_codes(number, pd.RangeIndex(len(best)))

    def sums(values: pd.Series) -> np.ndarray:
        return values.groupby(grouping, observed=False).sum(min_count=1).to_numpy()[of_best]

    weight, means = pd.Series(1.0, group.index), {}
    if method == "weighted-mean":
        weight = rows["anomaly_sigma_mgal"].loc[group.index] ** -2
    for name in rows:
        is_error = name.endswith("sigma_mgal")
        is_value = name in ("lat", "lon") or (
            name.endswith(("_m", "_mgal")) and "sigma" not in name
        )
        if is_error or is_value:
            values = rows[name].loc[group.index]
            if name == "lon":
                box = Region.around(rows["lat"].loc[group.index], values)
                values = pd.Series(box.unwrap(values), group.index)
            total = sums((values * weight) ** 2) ** 0.5 if is_error else sums(values * weight)
            means[name] = total / sums(values.notna() * weight)
    means["lon"] = np.where(means["lon"] > 180, means["lon"] - 360, means["lon"])
    if "line" in rows:  # A line's name holds only within its survey.
        codes = rows[["survey", "line"]].loc[group.index].groupby(["survey", "line"]).ngroup()
        shared = codes.fillna(-1).groupby(number).nunique().to_numpy()[of_best] == 1
        means["line"] = rows["line"].loc[best].where(shared)
    members = rows["observation_id"].astype("Int64").astype("str")
    members = rows["members"].fillna(members) if "members" in rows else members
    means["members"] = _joined(members.loc[group.index], number).take(of_best)
    return rows.loc[best].assign(**means)


def _joined(texts: pd.Series, number: np.ndarray) -> pd.api.extensions.ExtensionArray:
    """The known texts of the groups 0, 1, 2 and so on, with commas between."""
    known = texts.notna().to_numpy()
    ordered = pa.array(texts[known].iloc[np.argsort(number[known], kind="stable")], pa.string())
    if isinstance(ordered, pa.ChunkedArray):
        ordered = ordered.combine_chunks()
    ends = np.cumsum(np.bincount(number[known], minlength=number.max() + 1))
    lists = pa.ListArray.from_arrays(np.append(0, ends), ordered)
    return pc.binary_join(lists, ",").to_pandas().array
