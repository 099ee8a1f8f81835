"""Least-squares adjustment of a gravity network."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from engine.errors import InputError
from engine.runtime import require_memory


@dataclass(frozen=True)
class Solution:
    """An adjusted network. Standard errors are a priori: not scaled by the variance factor.

    Attributes
    ----------
    gravity, gravity_sigma : arrays (stations,)
        Gravity and its standard error, in the unit of the observations.
    parameters, parameter_sigma : arrays (parameters,)
        The other unknowns and their standard errors.
    residuals : array (observations,)
        Observed minus adjusted.
    redundancy : array (observations,)
        The share of each observation's error that shows in its residual.
    freedom : int
        The degrees of freedom.
    """

    gravity: np.ndarray
    gravity_sigma: np.ndarray
    parameters: np.ndarray
    parameter_sigma: np.ndarray
    residuals: np.ndarray
    redundancy: np.ndarray
    freedom: int


def adjust_network(
    station: np.ndarray,
    observed: np.ndarray,
    sigma: np.ndarray,
    design: sparse.csr_array,
    fixed: np.ndarray,
    labels: Sequence[str],
) -> Solution:
    """Solve observed = gravity[station] + design @ parameters, with weights 1/sigma².

    An observation has one station, so the stations' block of the normal matrix is diagonal. It is
    eliminated, and only the parameters' block is inverted.

    Parameters
    ----------
    station : integer array (observations,)
        The index of each observation's station.
    observed, sigma : arrays (observations,)
        The observations and their standard errors, in any one unit.
    design : sparse array (observations, parameters)
        The effect of each parameter, such as an offset or a drift, on each observation.
    fixed : array (stations,)
        The gravity of each station that is held fixed, and NaN for the others.
    labels : Sequence[str]
        The parameters' names, for the error that says which are not determined.
    """
    count, free, weight = len(observed), np.isnan(fixed), sigma**-2.0
    require_memory(40.0 * len(labels) ** 2, f"An adjustment with {len(labels):,} parameters")
    sums = sparse.csr_array((weight, (station, np.arange(count))), shape=(len(fixed), count))
    variance = np.where(free, 1.0, 0.0) / sums.sum(axis=1)
    means = sparse.diags_array(variance) @ sums
    start = np.where(free, means @ observed, fixed)
    coupling = sparse.csr_array(means @ design)
    reduced = design - coupling[station]
    weighted = reduced.T @ sparse.diags_array(weight)
    covariance = _invert_normal_matrix(
        (weighted @ reduced).toarray(), design.power(2).T @ weight, labels
    )
    misclosure = observed - start[station]
    parameters = np.zeros(len(labels))
    for _ in range(2):  # The second pass removes the rounding that offsets of 10⁶ mGal cause.
        parameters += covariance @ (weighted @ (misclosure - reduced @ parameters))
    return Solution(
        gravity=start - coupling @ parameters,
        gravity_sigma=np.sqrt(variance + _propagate_variances(coupling, covariance)),
        parameters=parameters,
        parameter_sigma=np.sqrt(covariance.diagonal()),
        residuals=misclosure - reduced @ parameters,
        redundancy=1 - weight * (variance[station] + _propagate_variances(reduced, covariance)),
        freedom=count - int(free.sum()) - len(labels),
    )


def _invert_normal_matrix(
    normal: np.ndarray, size: np.ndarray, labels: Sequence[str]
) -> np.ndarray:
    """Invert by pivoted Cholesky factors, which reveal the parameters that are not determined."""
    norm = np.sqrt(np.where(size > 0, size, 1.0))
    scale = np.outer(norm, norm)
    factor, pivots, rank, _ = linalg.lapack.dpstrf(normal / scale, tol=1e-11)
    if rank < len(labels):
        loose = ", ".join(labels[k - 1] for k in pivots[rank:][:10])
        raise InputError(
            f"The readings do not determine {loose}. Drift and tares need a revisited station, "
            "and a scale needs two reference stations."
        )
    upper, order = np.triu(linalg.lapack.dpotri(factor)[0]), np.argsort(pivots)
    return (upper + np.triu(upper, 1).T)[np.ix_(order, order)] / scale


def _propagate_variances(rows: sparse.csr_array, covariance: np.ndarray) -> np.ndarray:
    """The diagonal of rows @ covariance @ rows.T."""
    blocks = (rows[k : k + 1000] for k in range(0, rows.shape[0], 1000))
    return np.concatenate([block.multiply(block @ covariance).sum(axis=1) for block in blocks])
