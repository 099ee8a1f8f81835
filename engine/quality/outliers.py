"""Blunders, by leave-one-out collocation with a limit that follows the local roughness."""

import numpy as np

from engine.nearest import PointTree
from engine.quality.leave_one_out import Neighbourhoods, in_parts, robust_covariance
from engine.quality.weights import farthest

_ROUGHNESS_NEIGHBOURS = 40
_MAX_ROUNDS = 8


def find_outliers(
    places: Neighbourhoods,
    values: np.ndarray,
    limit: float,
    smallest: float,
    score_all: bool = True,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Find the points that disagree with their neighbours.

    The score is the misfit over its standard error, scaled by the median of the 40 nearest
    points' scores but never to below the point's own error. A blunder spoils its neighbours'
    predictions, so each round flags only the worst point of a neighbourhood and takes it out.

    Parameters
    ----------
    places : Neighbourhoods
        The points, with their standard errors.
    values : array (points,)
        In the unit of those errors.
    limit : float
        The score that an outlier must exceed.
    smallest : float
        The absolute misfit that an outlier must exceed, in the unit of `values`.
    score_all : bool
        If false, points whose misfit is too small for an outlier get the score NaN. That is faster.

    Returns
    -------
    outlier : boolean array (points,)
        Which points are outliers.
    misfit : array (points,)
        The value minus its prediction.
    score : array (points,)
        Without a unit or sign.
    """
    search = _Search(places, values)
    could_be = np.maximum(limit * search.sigma, smallest)
    redo, score = places.order, np.full(len(values), np.nan)
    for round_number in range(1, _MAX_ROUNDS + 1):
        search.predict(redo)
        score[:] = np.nan
        search.score(search.in_order(np.abs(search.misfit) > could_be), score)
        suspect = score > limit
        waiting = search.in_order(suspect & ~search.flagged)
        if not waiting.size:
            break
        worst = search.worst_among(waiting)
        search.flagged[worst] = True
        if round_number < _MAX_ROUNDS:
            redo = search.reached_by(worst)
    if score_all:
        search.score(search.in_order(np.isnan(score)), score)
    return search.flagged & suspect, search.misfit, score


class _Search:
    """What is known of each point. Neighbours are found anew when they are needed, because for
    millions of points they would take gigabytes."""

    def __init__(self, places: Neighbourhoods, values: np.ndarray) -> None:
        self.places, self.values, self.sigma = places, values, np.sqrt(places.noise)
        self.model = robust_covariance(places, values)
        self.flagged = np.zeros(len(values), bool)
        self.misfit, self.expected, self.standardised, self.reach = (
            np.empty(len(values)) for _ in range(4)
        )

    def in_order(self, which: np.ndarray) -> np.ndarray:
        """The indices at which `which` is true, with neighbours together."""
        return self.places.order[which[self.places.order]]

    def predict(self, which: np.ndarray) -> None:
        """Predict some points from the others that are not flagged."""

        def predict_part(own: np.ndarray) -> None:
            estimator = self.places.without_own(self.model, own, self.flagged)
            misfit = self.values[own] - estimator.apply(self.values)
            expected = np.sqrt(estimator.variance)
            self.misfit[own], self.expected[own] = misfit, expected
            self.standardised[own] = np.abs(misfit) / expected
            farthest(self.places.points, own, estimator.neighbours, self.reach)

        in_parts(predict_part, which, "Leaving points out")

    def score(self, which: np.ndarray, out: np.ndarray) -> None:
        """Write the scores of some points to `out`."""

        def score_part(own: np.ndarray) -> None:
            around = self.places.nearest(self.places.points[own], _ROUGHNESS_NEIGHBOURS + 1)
            roughness = 1.4826 * np.median(self.standardised[around[:, 1:]], axis=1)
            scale = np.maximum(roughness * self.expected[own], self.sigma[own])
            out[own] = np.abs(self.misfit[own]) / scale

        in_parts(score_part, which, "Scoring points")

    def worst_among(self, suspects: np.ndarray) -> np.ndarray:
        """The suspects that are worse than each of their neighbours, or all if none is."""
        is_worst = np.zeros(len(self.values), bool)

        def compare(own: np.ndarray) -> None:
            chosen = self.places.choose(self.places.points[own], own, self.flagged)
            rivals = np.where(chosen < 0, 0.0, self.standardised[chosen]).max(axis=1)
            is_worst[own] = self.standardised[own] >= rivals

        in_parts(compare, suspects, "Comparing suspects")
        return np.flatnonzero(is_worst) if is_worst.any() else suspects

    def reached_by(self, removed: np.ndarray) -> np.ndarray:
        """The points that have one of those removed no further away than their own neighbours."""
        tree, reached = PointTree(self.places.points[removed]), np.zeros(len(self.values), bool)

        def measure(own: np.ndarray) -> None:
            distance = tree.distance_to(1, self.places.points[own])
            reached[own] = distance <= self.reach[own] * (1 + 1e-9)

        in_parts(measure, self.places.order, "Finding the outliers' neighbours")
        return self.in_order(reached)
