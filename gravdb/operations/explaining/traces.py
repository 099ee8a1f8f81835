"""What is known of a weighted sum of a product's values, once it is traced back to the points."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from engine.geometry import Region
from gravdb.errors import InputError
from gravdb.operations.context import Context, Origin
from gravdb.operations.gridding.removal import stated_errors

IDENTITY = ["observation_id", "survey", "line", "station", "lat", "lon"]


@dataclass(frozen=True)
class Places:
    """Arrays of one length. The first place is the one that was asked for."""

    lat: np.ndarray
    lon: np.ndarray
    height: np.ndarray
    """Metres above sea level, or NaN on the ground."""
    weight: np.ndarray

    def first_region(self) -> Region:
        return Region.around(self.lat[:1], self.lon[:1])

    def first(self) -> pd.DataFrame:
        return pd.DataFrame({"lat": self.lat, "lon": self.lon, "height_m": self.height})[:1]


@dataclass(frozen=True)
class Trace:
    """Values are in the product's unit."""

    rows: pd.DataFrame
    """The `IDENTITY` of each point, its `sensitivity` for a mGal, and its `contribution`."""
    value: float
    """At the first place."""
    parts: dict[str, float]
    """What the value holds apart from the points' contributions, and apart from small terms."""


def traced_points(
    run: Context, points: str, rows: pd.DataFrame, sensitivity: np.ndarray, values: np.ndarray
) -> pd.DataFrame:
    """The rows of a `Trace`, with means that `filter` made of `points` split into their members."""
    rows = rows.reindex(columns=IDENTITY).reset_index(drop=True)
    rows = rows.assign(sensitivity=sensitivity, contribution=sensitivity * values)
    while "members" in run.layers(points):
        origin = run.origin(points)
        if "points" not in origin.parameters:
            break
        if origin.operation == "filter" and origin.parameters["method"].endswith("mean"):
            rows = _members(run, points, origin, rows)
        points = origin.parameters["points"]
    return rows


def refusal(name: str, origin: Origin) -> InputError:
    """For a product that an operation made which cannot be traced."""
    if origin.operation == "put" or origin.operation.startswith("import"):
        cause = "it was made outside gravdb, from observations that the database does not know"
    else:
        cause = (
            f"it was made by `{origin.operation}`. Only results of `geoid`, `hybrid` and `grid` can"
        )
    return InputError(f"'{name}' cannot be explained: {cause}.")


def _members(run: Context, means: str, origin: Origin, rows: pd.DataFrame) -> pd.DataFrame:
    """Each mean is known by the id of one of its members."""
    merged = run.columns(means, ["observation_id", "members"]).dropna()
    ids = merged["members"].str.split(",").explode()
    mean_of = pd.Series(merged["observation_id"][ids.index].to_numpy(), ids.astype(int).to_numpy())
    source = run.points(origin.parts.get("reduced", origin.parameters["points"])).rows
    source = source[source["observation_id"].map(mean_of).isin(rows["observation_id"].dropna())]
    mean, weight = source["observation_id"].map(mean_of), pd.Series(1.0, source.index)
    if origin.parameters["method"] == "weighted-mean":
        weight /= stated_errors(source, origin.parameters["default_sigma"], 1e-4) ** 2
    share = weight / weight.groupby(mean).transform("sum")
    known = rows.dropna(subset="observation_id").set_index("observation_id")
    split = {name: share * mean.map(known[name]) for name in ("sensitivity", "contribution")}
    others = rows[~rows["observation_id"].isin(mean)]
    return pd.concat([source.reindex(columns=IDENTITY).assign(**split), others], ignore_index=True)
