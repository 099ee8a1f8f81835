"""How large the biases of the surveys on the ground are, as far as the data tell.

There are several accounts of them. A few surveys may stand out among others that agree. Or all may
scatter by some τ, with or without such outliers. Each account is a normal prior, and is weighed by
its marginal likelihood.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.special import betaln, softmax

_SCATTERS = 0.125 * 2 ** (np.arange(11) / 2)
"""The values of τ that are tried, in mGal. Together they are as likely beforehand as none."""
_SHARED = 10.0
"""In mGal. What all surveys share says nothing of τ, so it is given this much room."""
_SOUND_PER_OUTLIER = 4
"""How many surveys are expected to be sound for each that stands out."""
_SUSPECTED, _CERTAIN, _NEGLIGIBLE = 0.75, 0.95, 0.01
"""Probabilities."""
_FEWEST = 3
"""Fewer surveys cannot show that biases are the rule."""


@dataclass(frozen=True, eq=False)
class Scatter:
    """What is known of the biases, in mGal.

    Attributes
    ----------
    prior : array (surveys,)
        The standard deviations to estimate them with. A survey that has zero is held at zero.
    mean, root : arrays (surveys,) and (surveys, k)
        Their mean over all accounts, and R for their covariance RRᵀ.
    """

    prior: np.ndarray
    mean: np.ndarray
    root: np.ndarray


def weigh(
    matrix: np.ndarray, right: np.ndarray, outliers: np.ndarray, stated: float | None
) -> Scatter:
    """Weigh the accounts. Surveys that give no reason for doubt are taken to have no bias.

    Parameters
    ----------
    matrix, right : arrays (surveys, surveys) and (surveys,)
        The normal equations of the biases, from which all other unknowns are eliminated.
    outliers : array (surveys,)
        The prior standard deviation of each survey that stands out, and zero for the others.
    stated : float or None
        τ in mGal, if it is known.
    """
    if stated is not None:
        prior = np.maximum(outliers, stated)
        moments = _moments(matrix, right, prior[None], np.ones(1))
        return Scatter(prior if len(right) > 1 else outliers, *moments)
    priors, chances = _accounts(outliers)
    shared = matrix.sum(axis=1)
    weight = 1 / (shared.sum() + _SHARED**-2)
    contrasts = matrix - weight * np.outer(shared, shared), right - weight * shared * right.sum()
    chances = softmax(chances + [_log_likelihood(*contrasts, prior) for prior in priors])
    prior, scattered = outliers, 1 - chances[0]
    are_the_rule = scattered > _CERTAIN or 2 * np.count_nonzero(outliers) > len(right)
    if are_the_rule and len(right) >= _FEWEST:
        prior = priors[1 + chances[1:].argmax()]
    if scattered < _SUSPECTED and not outliers.any():
        chances[1:] = 0
    kept = chances >= _NEGLIGIBLE * chances.max()
    return Scatter(prior, *_moments(matrix, right, priors[kept], chances[kept]))


def _accounts(outliers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rows of priors, and the logarithms of their chances beforehand. The first has no scatter."""

    def chance_of(count: int) -> float:
        return betaln(1 + count, _SOUND_PER_OUTLIER + len(outliers) - count)

    count, each = int(np.count_nonzero(outliers)), -np.log(len(_SCATTERS))
    priors = [outliers, *(np.maximum(outliers, scatter) for scatter in _SCATTERS)]
    chances = [chance_of(count), *[chance_of(count) + each] * len(_SCATTERS)]
    if count:
        priors += [np.full(len(outliers), scatter) for scatter in _SCATTERS]
        chances += [chance_of(0) + each] * len(_SCATTERS)
    return np.array(priors), np.array(chances)


def _factor(matrix: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """The lower Cholesky factor of the normal matrix, for biases in units of their priors."""
    return cholesky(np.eye(len(prior)) + prior[:, None] * matrix * prior, lower=True)


def _log_likelihood(matrix: np.ndarray, right: np.ndarray, prior: np.ndarray) -> float:
    """The marginal one, over that of no biases at all."""
    factor = _factor(matrix, prior)
    white = solve_triangular(factor, prior * right, lower=True)
    return float(white @ white / 2 - np.log(np.diag(factor)).sum())


def _moments(
    matrix: np.ndarray, right: np.ndarray, priors: np.ndarray, chances: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The mean of a mixture of posteriors, and the symmetric root of its covariance."""
    mean, squares = np.zeros(len(right)), np.zeros(matrix.shape)
    for prior, chance in zip(priors, chances / chances.sum(), strict=True):
        root = solve_triangular(_factor(matrix, prior), np.diag(prior), lower=True).T
        own = root @ (root.T @ right)
        mean += chance * own
        squares += chance * (root @ root.T + np.outer(own, own))
    doubted = priors.any(axis=0)
    variances, axes = np.linalg.eigh((squares - np.outer(mean, mean))[np.ix_(doubted, doubted)])
    root = np.zeros((len(right), len(variances)))
    root[doubted] = axes * np.sqrt(np.maximum(variances, 0)) @ axes.T
    return mean, root
