"""Constant offsets between surveys, by one adjustment of all of them."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from engine.quality.leave_one_out import Neighbourhoods, robust_covariance

_FEWEST_LINKS = 5


@dataclass(frozen=True)
class Biases:
    """The offsets of surveys, in the unit of the values. Each array has the shape (surveys,).

    Attributes
    ----------
    bias, sigma : arrays
        How much too high each survey is, and the standard error of that.
    reference : integer array
        The survey from which each bias is measured.
    scatter : array
        The robust standard deviation of a survey's points about their neighbours.
    """

    bias: np.ndarray
    sigma: np.ndarray
    reference: np.ndarray
    scatter: np.ndarray


def find_biases(
    places: Neighbourhoods, values: np.ndarray, survey: np.ndarray, reference: int | None = None
) -> Biases:
    """Estimate a constant bias for each survey from the leave-one-out misfits.

    A point's misfit is its survey's bias less the weighted biases of its neighbours, plus noise.
    Misfits are down-weighted by Huber's rule, and errors allow for their correlation within
    blocks of ground. Surveys that overlap form a group, which is measured from `reference` if it
    is a member, and otherwise from the survey of the median observation.

    Parameters
    ----------
    places : Neighbourhoods
        The points, with their standard errors.
    values : array (points,)
        In the unit of those errors.
    survey : integer array (points,)
        Each point's survey, numbered from 0.
    reference : int or None
        The number of the survey that is taken to have no bias.
    """
    count, rows = int(survey.max()) + 1, np.arange(len(values))
    bias = np.zeros(count)
    for _ in range(2):  # The covariance is fitted again once the biases are out.
        model = robust_covariance(places, values - bias[survey])
        estimator = places.leave_one_out(model)
        expected = np.sqrt(estimator.variance)
        columns = np.column_stack([survey, survey[estimator.neighbours]])
        entries = np.column_stack([np.ones(len(values)), -estimator.weights]) / expected[:, None]
        index = np.repeat(rows, columns.shape[1]), columns.ravel()
        design = sparse.csr_array((entries.ravel(), index), shape=(len(values), count))
        misfit = (values - estimator.apply(values)) / expected
        touches = (abs(design).multiply(expected[:, None]) > 0.1).astype(float).tocsr()
        group = connected_components((touches.T @ touches) >= _FEWEST_LINKS)[1]
        free = np.ones(count, bool)
        free[np.unique(group, return_index=True)[1]] = False
        design, weight = design[:, free], np.ones(len(values))
        for _ in range(5):
            weighted = design.multiply(weight[:, None]).tocsr()
            inverse = np.linalg.pinv((weighted.T @ design).toarray())
            bias = np.zeros(count)
            bias[free] = inverse @ (weighted.T @ misfit)
            residual = misfit - design @ bias[free]
            bound = max(2 * np.median(np.abs(residual)), 1e-12)
            weight = bound / np.maximum(np.abs(residual), bound)
    some = places.points[:: len(values) // 1000 + 1]
    reach = np.median(np.linalg.norm(places.points[places.nearest(some, 40)[:, -1]] - some, axis=1))
    cells = np.floor(places.points / max(reach, 1.0)).astype(np.int64)
    block = np.unique(cells, axis=0, return_inverse=True)[1].ravel()
    sums = sparse.csr_array((residual, (block, rows))) @ weighted
    covariance = np.zeros((count, count))
    covariance[np.ix_(free, free)] = inverse @ (sums.T @ sums).toarray() @ inverse
    share_at_full_weight = np.mean(weight == 1)
    covariance /= share_at_full_weight**2
    # With few blocks that can come out too small. The formal variance is a floor, doubled
    # because two neighbours' misfits each hold the same difference.
    formal = np.zeros((count, count))
    formal[np.ix_(free, free)] = 2 * inverse * np.mean(weight * residual**2)
    anchor, sizes = np.zeros(count, int), np.bincount(survey)
    for number in np.unique(group):
        members = np.flatnonzero(group == number)
        members = members[np.argsort(bias[members], kind="stable")]
        median = members[np.searchsorted(np.cumsum(sizes[members]), sizes[members].sum() / 2)]
        anchor[members] = reference if reference in members else median
    each = np.arange(count)
    variance = np.max(
        [c[each, each] + c[anchor, anchor] - 2 * c[each, anchor] for c in (covariance, formal)], 0
    )
    scatter = [1.4826 * np.median(np.abs(residual * expected)[survey == s]) for s in each]
    return Biases(bias - bias[anchor], np.sqrt(np.maximum(variance, 0)), anchor, np.array(scatter))
