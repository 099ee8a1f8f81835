"""The points of `grid` with their biases taken out, and the choice of how they are interpolated."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from engine.combination.segments import USUAL_RESOLUTION
from engine.geometry import METRES_PER_DEGREE, GridGeometry, unit_vectors
from engine.interpolation.methods import Interpolated, Settings, interpolate
from engine.nearest import PointTree, first_in_each_cube
from engine.runtime import warn
from engine.units import MEAN_RADIUS
from gravdb.operations.gridding.combined import Groups, bias_table, is_altimetric, is_flown
from gravdb.operations.gridding.declarations import InterpolationOptions
from gravdb.operations.gridding.removal import Removal
from gravdb.operations.gridding.removed_parts import filled_in, is_aloft
from gravdb.operations.values import to_steps
from gravdb.products import Table, unit_of

if TYPE_CHECKING:
    from engine.combination.combination import Combination

_FEWEST = 50
"""Fewer points cannot tell a bias or a variance factor."""
_NOISIER = 2.0
"""A survey's error is raised if its variance is this many times what the best one's would be."""
_SAYS_NOTHING = 1e4
"""An error in mGal."""
_NEAR_GROUND, _SMOOTHED_OVER = 30_000.0, 12


class Adjusted:
    """What `Removal` leaves, less the biases of its lines and surveys."""

    def __init__(self, op: InterpolationOptions, removal: Removal, settings: Settings) -> None:
        rows, self.samples, self.settings = removal.rows, removal.samples, settings
        self.aloft = is_aloft(rows)
        self.found: Combination | None = None
        self.table: Table | None = None
        groups = Groups.of(rows)
        self.has_tracks = bool((is_flown(rows) | is_altimetric(rows) | (groups.line >= 0)).any())
        several = sum(map(bool, groups.surveys)) > 1 and not op.column and len(rows) >= _FEWEST
        has_biases = self.has_tracks or several or op.survey_bias
        if unit_of(removal.layer) != "mGal" or not has_biases or len(rows) < 10:
            return
        from engine.combination import combination  # It is slow to import.

        samples, height = self.samples, _heights_above_ground(rows, self.aloft)
        # Fill-in points come from a model, so they say nothing of biases or of the covariance.
        modelled = filled_in(rows)
        sigma = np.where(modelled, _SAYS_NOTHING, samples.sigma)
        given = groups.observations(rows, height, samples.values, sigma)
        step = min(to_steps(op.spacing)[1] * METRES_PER_DEGREE, USUAL_RESOLUTION)
        found = combination.Combination.of(
            given, removal.zero_mean, op.biases, step, op.survey_bias
        )
        if modelled.any():
            found = found.at_their_word(modelled, samples.sigma)
        self.found = found
        if found.biases is not None:
            self.table = bias_table(found, groups, np.unique(groups.survey[modelled]))
        excess = found.model.noise[:, 0]
        sizes = np.bincount(groups.survey, ~modelled)
        least = excess[sizes >= min(_FEWEST, sizes.max())].min()
        variance, more = samples.sigma**2, (excess - least)[groups.survey]
        sigma = np.where(
            more > (_NOISIER - 1) * (variance + least), np.sqrt(variance + more), samples.sigma
        )
        self.samples = replace(samples, values=samples.values - found.sample_biases, sigma=sigma)

    def in_space(self, method: str) -> "Combination | None":
        """The collocation in space, if it is what the method and the settings come to."""
        plain = self.settings.half_length or self.settings.nugget is not None
        if method != "lsc" or plain or self.settings.anisotropy != 1 or not self.has_tracks:
            return None
        return self.found

    def bias_field(self, nodes: GridGeometry) -> tuple[np.ndarray, float] | None:
        """The error in mGal that biases leave at the nodes, and its half length in metres."""
        if self.found is None:
            return None
        from engine.combination.bias_field import bias_field  # It is slow to import.

        return bias_field(self.found, nodes)

    def interpolated(
        self, method: str, nodes: GridGeometry, held: np.ndarray | None = None
    ) -> Interpolated:
        """The grid, from all the points or from those that are not `held` out."""
        found = self.in_space(method)
        if found is None:
            if self.aloft.any():
                warn(
                    "Flights are gridded as if they lay on the ground. Only --method lsc with a "
                    "fitted covariance takes them at their heights."
                )
            samples = self.samples if held is None else self.samples[~held]
            return interpolate(method, samples, nodes, self.settings)
        if held is not None:
            found = found.subset(np.flatnonzero(np.bincount(found.data.member_of, held) == 0))
        return Interpolated(*found.grid(nodes))


def _heights_above_ground(rows: pd.DataFrame, aloft: np.ndarray) -> np.ndarray:
    """Of the flights, in metres above the mean ground near them. The rest are on it."""
    heights = np.zeros(len(rows))
    if not aloft.any():
        return heights
    given = rows.reindex(columns=["sea_level_height_m", "height_m", "plate_height_m"]).astype(float)
    height = given["sea_level_height_m"].fillna(given["height_m"]).to_numpy()
    ground = np.where(aloft, given["plate_height_m"], height).clip(0)
    known = np.flatnonzero(~np.isnan(ground))
    if np.isnan(ground[aloft]).any():
        warn("Without --dem, the ground under flights is that of stations near them, or sea level.")
    level = np.zeros(aloft.sum())
    if known.size:
        points = MEAN_RADIUS * unit_vectors(rows["lat"], rows["lon"])
        known = known[np.sort(first_in_each_cube(points[known], 2048.0))]
        distance, near = PointTree(points[known]).nearest(points[aloft], _SMOOTHED_OVER)
        counts = distance < _NEAR_GROUND
        level = (ground[known][near] * counts).sum(axis=1) / np.maximum(counts.sum(axis=1), 1)
    heights[aloft] = np.maximum(height[aloft] - level, 1.0)
    return heights
