"""Rows of land, airborne, marine and altimetric gravity, for collocation in space and back."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from engine.combination.observations import Observations
from engine.combination.tracks import Tracks
from engine.geometry import unit_vectors
from engine.runtime import warn
from engine.units import MEAN_RADIUS
from gravdb.products import Summary, Table

if TYPE_CHECKING:
    from engine.combination.biases import Estimates
    from engine.combination.combination import Combination

COLUMNS = ["survey", "line", "platform", "filter_km", "coastal_sigma_mgal"]
"""What is read of the rows, beside their positions. All but the first may be missing."""

_HALF_WIDTH = 2 * np.sqrt(2 * np.log(2))
"""A Gaussian's full width at half its height, over its σ."""
_NOTABLE_FACTOR, _NOTABLE_BIAS = 4.0, 0.5


def is_flown(rows: pd.DataFrame) -> np.ndarray:
    return _on(rows, "airborne")


def is_altimetric(rows: pd.DataFrame) -> np.ndarray:
    """Which rows `altimetry` added."""
    if "coastal_sigma_mgal" not in rows:
        return np.zeros(len(rows), bool)
    return rows["coastal_sigma_mgal"].notna().to_numpy()


@dataclass(frozen=True, eq=False)
class Groups:
    """The surveys and lines of some rows, numbered from 0."""

    survey: np.ndarray
    line: np.ndarray
    """It is −1 for a row on no flight line or ship's track."""
    surveys: list[str]
    lines: pd.DataFrame
    """The `survey` number and the `line` name of each."""

    @classmethod
    def of(cls, rows: pd.DataFrame) -> Groups:
        names = rows.get("survey", pd.Series(None, rows.index, object))
        survey, found = names.factorize(use_na_sentinel=False)
        surveys = ["" if pd.isna(name) else str(name) for name in found]
        line, lines = np.broadcast_to(-1, len(rows)), pd.DataFrame({"survey": [], "line": []})
        if "line" in rows:
            has_line = rows["line"].notna().to_numpy() & _on(rows, "airborne", "marine")
            pairs = pd.DataFrame({"survey": survey, "line": rows["line"].array})[has_line]
            line, lines = line.copy(), pairs.drop_duplicates(ignore_index=True)
            line[has_line] = pairs.groupby(["survey", "line"], sort=False).ngroup()
        return cls(survey, line, surveys, lines.astype({"survey": int}))

    def observations(
        self, rows: pd.DataFrame, height: np.ndarray, values: np.ndarray, sigma: np.ndarray
    ) -> Observations:
        """The rows, with their `height` in metres above the level surface."""
        flown, optional = is_flown(rows), {}
        for number in np.unique(self.survey[flown & (self.line < 0)]):
            warn(
                f"Flights of '{self.surveys[number]}' have no line, so they share one bias. Import "
                "them with --column line=HEADER."
            )
        if "filter_km" in rows:
            optional["smoothing"] = 1000 / _HALF_WIDTH * rows["filter_km"].fillna(0).to_numpy()
        if "coastal_sigma_mgal" in rows:
            optional["coastal"] = rows["coastal_sigma_mgal"].fillna(0).to_numpy()
        return Observations.of(
            rows["lat"].to_numpy(float),
            rows["lon"].to_numpy(float),
            height=height,
            values=values,
            sigma=sigma,
            survey=self.survey,
            line=self.line,
            remote=flown | is_altimetric(rows),
            **optional,
        )


def as_flown(
    rows: pd.DataFrame, observed: np.ndarray, modelled: np.ndarray, stated_km: float | None
) -> tuple[np.ndarray, np.ndarray]:
    """What is `modelled` after the flights' filter along their lines, and its width in km.

    Unless it is stated, each survey's filter is the one that fits the `observed` values best.
    """
    groups, width = Groups.of(rows), np.zeros(len(rows))
    usable = is_flown(rows) & np.isfinite(observed - modelled)
    line = np.where(usable, groups.line, -1)
    if stated_km and (count := np.count_nonzero(usable & (line < 0))):
        warn(f"--flight-filter-km is not applied to {count:,} airborne samples that have no line.")
    points = MEAN_RADIUS * unit_vectors(rows["lat"], rows["lon"])
    for number in np.unique(groups.survey[line >= 0]):
        own = (groups.survey == number) & (line >= 0)
        if stated_km is None:
            width[own] = Tracks.of(points[own], line[own]).likely_filter(
                observed[own], modelled[own]
            )
        else:
            width[own] = 1000 * stated_km / _HALF_WIDTH
    filtered = Tracks.of(points, line).filtered(modelled, width)
    return filtered, np.where(line >= 0, width * _HALF_WIDTH / 1000, np.nan)


def bias_table(found: Combination, groups: Groups, unlisted: Iterable[int] = ()) -> Table:
    """A row for each survey, followed by one for each of its lines. It warns of what stands out."""
    assert found.biases is not None
    biases, data, means = found.biases, found.data, found.data.means
    stated, noise = found.noise_variances()
    surveys = _rows(
        biases.surveys, np.arange(len(groups.surveys)), None, np.bincount(groups.survey)
    )
    surveys["status"] = surveys["status"].mask(
        ~biases.applied & biases.surveys.determined & ~biases.surveys.significant, "insignificant"
    )
    surveys = surveys.assign(
        applied=biases.applied,
        stated_sigma_mgal=np.sqrt(stated),
        noise_mgal=np.sqrt(noise),
        variance_factor=noise / stated,
    )
    if means.smoothing.any():
        width = np.bincount(means.survey, means.smoothing * data.counts) / surveys["observations"]
        surveys["filter_km"] = (width * _HALF_WIDTH / 1000).where(width > 0)
    counts = np.bincount(groups.line + 1)[1:]
    lines = _rows(biases.lines, groups.lines["survey"], groups.lines["line"], counts)
    if biases.drifts is not None:
        lines["drift_mgal_per_100km"] = biases.drifts.value
        lines["drift_sigma_mgal_per_100km"] = biases.drifts.sigma
    lines["applied"] = biases.applied[groups.lines["survey"]]
    rows = pd.concat([surveys, lines]) if len(lines) else surveys
    rows = rows[~rows["survey"].isin(unlisted)].sort_values(
        "survey", kind="stable", ignore_index=True
    )
    rows["survey"] = np.array(groups.surveys)[rows["survey"]]
    _mind(rows)
    return Table(rows, {"quantity": "biases", "unit": "mGal", "summary": _summary(rows)})


def covariance_summary(found: Combination) -> Summary:
    return {
        "model": "harmonic",
        "variance_mgal2": float(found.model.variances.sum()),
        "half_length_km": found.model.half_length / 1000,
        "layers_mgal2": found.model.variances.tolist(),
    }


def _on(rows: pd.DataFrame, *platforms: str) -> np.ndarray:
    if "platform" not in rows:
        return np.zeros(len(rows), bool)
    return rows["platform"].isin(platforms).to_numpy()


def _rows(estimates: Estimates, survey: object, line: object, counts: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "survey": survey,
            "line": pd.Series(line, range(len(counts)), "str"),
            "observations": counts,
            "bias_mgal": estimates.value,
            "sigma_mgal": estimates.sigma,
            "prior_sigma_mgal": estimates.prior,
            "status": np.where(estimates.determined, "determined", "undetermined"),
        }
    )


def _summary(rows: pd.DataFrame) -> Summary:
    surveys, lines = rows[rows["line"].isna()], rows[rows["line"].notna()]
    summary: Summary = {
        "surveys": len(surveys),
        "surveys_corrected": int(surveys["applied"].sum()),
        "largest_variance_factor": round(float(surveys["variance_factor"].max()), 2),
    }
    if len(lines):
        summary |= {
            "lines": len(lines),
            "line_bias_rms_mgal": round(float(np.sqrt(np.mean(lines["bias_mgal"] ** 2))), 2),
            "undetermined_lines": int((lines["status"] == "undetermined").sum()),
        }
    return summary


def _mind(rows: pd.DataFrame) -> None:
    surveys, lines = rows[rows["line"].isna()], rows[rows["line"].notna()]
    without_lines = surveys[~surveys["survey"].isin(lines["survey"])]
    biased = without_lines[
        without_lines["applied"] & (without_lines["bias_mgal"].abs() >= _NOTABLE_BIAS)
    ]
    biased = biased.sort_values("bias_mgal", key=abs, ascending=False)
    if len(biased):
        found = [f"'{x.survey}' ({x.bias_mgal:+.1f} mGal)" for x in biased.itertuples()]
        warn(f"A bias was taken out of {_listed(found)}. The stored values are as they were.")
    noisy = surveys[surveys["variance_factor"] > _NOTABLE_FACTOR]
    noisy = noisy.sort_values("variance_factor", ascending=False)
    if len(noisy):
        found = [
            f"'{x.survey}' ({x.noise_mgal:.2g} mGal against {x.stated_sigma_mgal:.2g})"
            for x in noisy.itertuples()
        ]
        warn(f"The scatter is greater than stated in {_listed(found)}, and sets the weight.")
    loose = lines[lines["status"] == "undetermined"]
    if len(loose):
        found = [f"{x.line} of '{x.survey}'" for x in loose.itertuples()]
        warn(f"The data cannot determine the bias of line {_listed(found)}. Its prior holds it.")


def _listed(names: list[str]) -> str:
    return ", ".join(names[:3]) + (f" and {len(names) - 3:,} more" if len(names) > 3 else "")
