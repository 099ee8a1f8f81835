"""Blunders, by leave-one-out collocation with a limit that follows the local roughness."""

import numpy as np

from engine.quality.leave_one_out import Neighbourhoods, robust_covariance

_ROUGHNESS_NEIGHBOURS = 40
_MAX_ROUNDS = 8


def find_outliers(
    places: Neighbourhoods, values: np.ndarray, limit: float, smallest: float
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

    Returns
    -------
    outlier : boolean array (points,)
        Which points are outliers.
    misfit : array (points,)
        The value minus its prediction.
    score : array (points,)
        Without a unit or sign.
    """
    model = robust_covariance(places, values)
    around = places.nearest(places.points, _ROUGHNESS_NEIGHBOURS + 1)
    flagged = np.zeros(len(values), bool)
    misfit, expected = np.zeros(len(values)), np.ones(len(values))
    neighbours = np.zeros((len(values), 0), int)
    redo = np.arange(len(values))
    for _ in range(_MAX_ROUNDS):
        estimator = places.leave_one_out(model, redo, flagged)
        misfit[redo] = values[redo] - estimator.apply(values)
        expected[redo] = np.sqrt(estimator.variance)
        if neighbours.size:
            neighbours[redo] = estimator.neighbours
        else:
            neighbours = estimator.neighbours
        standardised = np.abs(misfit) / expected
        roughness = 1.4826 * np.median(standardised[around[:, 1:]], axis=1)
        score = np.abs(misfit) / np.maximum(roughness * expected, np.sqrt(places.noise))
        suspect = (score > limit) & (np.abs(misfit) > smallest)
        # The index -1 means no neighbour, and reads the entry that is appended.
        rivals = np.append(np.where(flagged, 0.0, standardised), 0.0)[neighbours].max(axis=1)
        worst = suspect & ~flagged & (standardised >= rivals)
        if not worst.any():
            worst = suspect & ~flagged
        if not worst.any():
            break
        flagged |= worst
        redo = np.flatnonzero(np.append(worst, False)[neighbours].any(axis=1))
        if not redo.size:
            break
    return flagged & suspect, misfit, score
