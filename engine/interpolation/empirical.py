"""The empirical covariance and variogram of scattered values, and models fitted to them."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.optimize import minimize_scalar, nnls
from scipy.spatial import KDTree

from engine.errors import InputError
from engine.interpolation.covariance import Covariance, Family, correlation
from engine.interpolation.samples import Samples
from engine.runtime import track

_PAIRS = 3e6
"""The most pairs for each doubling of the distance."""


@dataclass(frozen=True)
class Empirical:
    """An empirical covariance and variogram, for the classes of distance that hold a pair.

    Attributes
    ----------
    distance : array (classes,)
        The pairs' mean distance in metres.
    pairs : integer array (classes,)
        Their number.
    covariance, semivariance : arrays (classes,)
        Their mean product about the mean of all values, and half their mean squared difference, in
        the squared unit of the values.
    """

    distance: np.ndarray
    pairs: np.ndarray
    covariance: np.ndarray
    semivariance: np.ndarray


def empirical(samples: Samples, longest: float, classes: int) -> Empirical:
    """Compute the empirical covariance and variogram in equal classes of distance.

    Where there are too many pairs, those of a random subset stand for all. Short distances have
    fewer pairs, and so use more of the points.

    Parameters
    ----------
    samples : Samples
        The points and their values.
    longest : float
        The end of the last class, in metres.
    classes : int
        The number of classes. At least four must hold a pair.
    """
    mixed = samples[np.random.default_rng(0).permutation(len(samples))]
    values, width = mixed.values - mixed.values.mean(), longest / classes
    probe, sums = KDTree(mixed.points[:5000]), np.zeros((4, classes))
    ends = np.unique(np.ceil(classes / 2.0 ** np.arange(6))).astype(int).tolist()
    for first, last in track(list(pairwise([0, *ends])), "Pairing points"):
        share = (probe.count_neighbors(probe, last * width) - probe.n + 1) / probe.n**2
        count = int(np.sqrt(2 * _PAIRS / share))
        i, j = KDTree(mixed.points[:count]).query_pairs(last * width, output_type="ndarray").T
        distance = np.linalg.norm(mixed.points[i] - mixed.points[j], axis=1)
        which = (distance / width).astype(int)
        terms = distance, None, values[i] * values[j], (values[i] - values[j]) ** 2 / 2
        for total, term in zip(sums, terms, strict=True):
            total[first:last] = np.bincount(which, term, classes)[first:last]
    distance, pairs, products, squares = sums[:, sums[1] > 0]
    if len(pairs) < 4:
        raise InputError(
            f"Only {len(pairs)} classes of distance hold a pair of points, and a model needs "
            "four. Give a longer --max-distance-km."
        )
    return Empirical(distance / pairs, pairs.astype(int), products / pairs, squares / pairs)


def semivariance(model: Covariance, distance: np.ndarray) -> np.ndarray:
    """The variogram of `model`, with its nugget but without a rough term, at `distance` metres.

    The result has the shape of `distance` and the unit of the model's variance.
    """
    return model.nugget + model.variance * (1 - correlation(model.family, distance / model.length))


def fit_variogram(found: Empirical, family: Family) -> Covariance:
    """Fit a model of `family` to the variogram `found`, by weighted least squares.

    The low values at short distances have more weight. The nugget includes the points' noise.
    """
    floor = 1e-3 * found.semivariance.max() + 1e-30
    weights = np.sqrt(np.minimum(found.pairs, 1000) / np.maximum(found.semivariance, floor))

    def solve(logarithm: float) -> tuple[np.ndarray, float]:
        shape = 1 - correlation(family, found.distance / np.exp(logarithm))
        return nnls(np.column_stack([shape * weights, weights]), found.semivariance * weights)

    trials = np.log(found.distance[-1] / family.half) + np.linspace(-6, 1, 29)
    best = trials[np.argmin([solve(each)[1] for each in trials])]
    best = minimize_scalar(lambda x: solve(x)[1], bounds=(best - 0.25, best + 0.25)).x
    variance, nugget = solve(best)[0].tolist()
    return Covariance(variance, float(np.exp(best)), nugget, True, family)
