"""A bias and a drift for each line, by least squares from the differences where lines cross."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

_HUBER = 1.345
_SIGMA_PER_MAD = 1.4826
_ROBUST_ROUNDS = 30
_LEAST_REDUNDANCY = 5.0
"""Fewer spare crossings than this say too little of their scatter, and stated errors hold."""
_LEAST_SCALE = 0.01
_COLUMNS_AT_ONCE = 256


@dataclass(frozen=True)
class Crossings:
    """The differences where lines cross.

    Attributes
    ----------
    lines : integer array (2, crossings)
        The first and the second line of each.
    along : array (2, crossings)
        Where it lies on each, from -0.5 at the line's start to 0.5 at its end.
    difference, sigma : arrays (crossings,)
        The first line's value less the second's, and the stated error of that, in any one unit.
    kind : integer array (crossings,)
        Numbers from 0. Crossings of one kind share an unknown factor on their stated errors.
    """

    lines: np.ndarray
    along: np.ndarray
    difference: np.ndarray
    sigma: np.ndarray
    kind: np.ndarray


@dataclass(frozen=True)
class Adjustment:
    """What is to be subtracted from each line. NaN stands for what no crossing determines.

    Attributes
    ----------
    bias, bias_sigma : arrays (lines,)
        By how much the middle of each line is too high, and the standard error of that.
    drift, drift_sigma : arrays (lines,)
        By how much more its end is too high than its start, and the standard error of that.
    group : integer array (lines,)
        Lines that crossings connect have the same number.
    residual : array (crossings,)
        The differences after the adjustment.
    used : boolean array (crossings,)
        Which crossings it rests on.
    """

    bias: np.ndarray
    bias_sigma: np.ndarray
    drift: np.ndarray
    drift_sigma: np.ndarray
    group: np.ndarray
    residual: np.ndarray
    used: np.ndarray


def adjust_lines(
    crossings: Crossings,
    usable: np.ndarray,
    in_datum: np.ndarray,
    drift_sigma: float | None = None,
    limit: float = 4.0,
    smallest: float = 0.0,
) -> Adjustment:
    """Fit the lines to each other, without the crossings that a robust fit shows to be bad.

    Parameters
    ----------
    crossings : Crossings
        The differences.
    usable : boolean array (crossings,)
        Which of them may be used. The others get only a residual.
    in_datum : boolean array (lines,)
        In each group, these lines have a mean bias of zero. In a group without any, all lines have.
    drift_sigma : float or None
        The prior standard deviation of drifts; None fits none. Crossings cannot show a tilt of a
        whole survey, so this is what holds it.
    limit : float
        A crossing is bad if it misfits by this many standard errors.
    smallest : float
        A misfit below this is never bad.

    Returns
    -------
    Adjustment
        The errors hold the scatter of the residuals, where enough crossings are spare to show it.
    """
    # Lines that nothing crosses may be many, and stay out of the equations.
    crossed, numbers = np.unique(crossings.lines, return_inverse=True)
    figures = np.full((4, len(in_datum)), np.nan)
    group = np.arange(len(in_datum)) + len(crossed)
    residual, used = crossings.difference, usable
    if crossed.size:
        renumbered = replace(crossings, lines=numbers.reshape(2, -1))
        network = _Network(renumbered, len(crossed), drift_sigma)
        used = usable & ~_bad(network, usable, limit, smallest)
        figures[:, crossed], group[crossed], residual = _fit(network, used, in_datum[crossed])
    return Adjustment(figures[0], figures[1], figures[2], figures[3], group, residual, used)


class _Network:
    """The normal equations for any weights. The unknowns are the biases, then any drifts."""

    def __init__(self, crossings: Crossings, count: int, drift_sigma: float | None) -> None:
        self.crossings, self.count = crossings, count
        self.drift_weight = drift_sigma**-2 if drift_sigma else 0.0
        size = len(crossings.difference)
        places = np.tile(np.arange(size), 2), crossings.lines.ravel()
        signs = np.repeat([1.0, -1.0], size)
        parts = [signs, signs * crossings.along.ravel()] if drift_sigma else [signs]
        self.design = sparse.hstack(
            [sparse.csr_array((part, places), (size, count)) for part in parts], "csr"
        )

    def groups(self, weight: np.ndarray) -> np.ndarray:
        first, second = self.crossings.lines[:, weight > 0]
        links = sparse.coo_array((np.ones(len(first)), (first, second)), (self.count, self.count))
        return connected_components(links, directed=False)[1]

    def factor(self, weight: np.ndarray) -> sparse.linalg.SuperLU:
        """A weight on the first line of each group holds it at zero, and changes no difference."""
        prior = np.full(self.design.shape[1], self.drift_weight)
        prior[: self.count] = 0.0
        prior[np.unique(self.groups(weight), return_index=True)[1]] = weight.max(initial=1.0)
        normal = self.design.T @ self.design.multiply(weight[:, None]) + sparse.diags_array(prior)
        options = {"SymmetricMode": True}
        return splu(normal.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)

    def solve(self, weight: np.ndarray) -> np.ndarray:
        return self.factor(weight).solve(self.design.T @ (weight * self.crossings.difference))

    def residual(self, weight: np.ndarray) -> np.ndarray:
        return self.crossings.difference - self.design @ self.solve(weight)

    def variances(self, weight: np.ndarray) -> np.ndarray:
        """The diagonal of the inverse."""
        factor, size = self.factor(weight), self.design.shape[1]
        parts = []
        for first in range(0, size, _COLUMNS_AT_ONCE):
            unit = np.eye(size, min(_COLUMNS_AT_ONCE, size - first), -first)
            parts.append(factor.solve(unit).diagonal(-first).copy())
        return np.concatenate(parts)

    def redundancy(self, weight: np.ndarray) -> np.ndarray:
        """Nearly the share of each crossing's error that stays in its residual.

        Each unknown takes one crossing's worth from its line, in proportion to their weights.
        """
        squares = self.design.multiply(self.design).tocsr()
        totals = squares.T @ weight
        totals[self.count :] += self.drift_weight
        taken = weight * (squares @ (1 / np.where(totals > 0, totals, np.inf)))
        return np.where(weight > 0, 1 - taken, 0.0).clip(0)


def _fit(
    network: _Network, used: np.ndarray, in_datum: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The biases, their errors, the drifts and theirs as rows; the groups; and the residuals."""
    crossings, count = network.crossings, network.count
    sigma = crossings.sigma
    for _ in range(3):  # The kinds' weights and their scatter depend on each other.
        weight = used / sigma**2
        residual, redundancy = network.residual(weight), network.redundancy(weight)
        sigma = crossings.sigma * _scales(crossings, residual, redundancy, robust=False)[0]
    weight = used / sigma**2
    solution, group = network.solve(weight), network.groups(weight)
    variance = network.variances(weight)

    # One line of each group was held at zero, so move to the datum of their mean.
    in_datum = in_datum | (np.bincount(group, in_datum) == 0)[group]
    share = in_datum / np.bincount(group, in_datum)[group]
    with_mean = network.factor(weight).solve(np.pad(share, (0, len(solution) - count)))[:count]
    solution[:count] -= np.bincount(group, share * solution[:count])[group]
    variance[:count] += np.bincount(group, share * with_mean)[group] - 2 * with_mean

    residual = crossings.difference - network.design @ solution
    both = np.array([solution, np.sqrt(variance.clip(0))])
    bias = np.where(np.bincount(group)[group] > 1, both[:, :count], np.nan)
    drift = np.full((2, count), np.nan)
    if network.drift_weight:
        crossed = np.bincount(crossings.lines[:, used].ravel(), minlength=count) > 0
        drift[:, crossed] = both[:, count:][:, crossed]
    return np.vstack([bias, drift]), group, residual


def _bad(network: _Network, usable: np.ndarray, limit: float, smallest: float) -> np.ndarray:
    """The crossings that misfit a solution with the weights of Huber (1964)."""
    crossings = network.crossings
    weight = usable / crossings.sigma**2
    redundancy, residual = network.redundancy(weight), network.residual(weight)
    for _ in range(_ROBUST_ROUNDS):
        scale, spare = _scales(crossings, residual, redundancy, robust=True)
        sigma, before = crossings.sigma * scale, residual
        weight = usable / sigma**2 / np.maximum(np.abs(residual) / sigma / _HUBER, 1)
        residual = network.residual(weight)
        if (np.abs(residual - before) < 0.01 * sigma).all():
            break
    # A scatter from few crossings may be too small by chance.
    allowed = limit * sigma * (1 + _LEAST_REDUNDANCY / spare)
    return np.abs(residual) > np.maximum(allowed, smallest)


def _scales(
    crossings: Crossings, residual: np.ndarray, redundancy: np.ndarray, robust: bool
) -> tuple[np.ndarray, np.ndarray]:
    """For each crossing, the factor on its stated error, and the redundancy that this rests on.

    It comes from the crossings of its kind, or if those are too few from all, or else it is 1.
    """
    misfit = np.abs(residual) / crossings.sigma
    scale, spare = np.ones(len(misfit)), np.full(len(misfit), np.inf)
    order = np.argsort(crossings.kind, kind="stable")
    kinds = np.split(order, np.cumsum(np.bincount(crossings.kind))[:-1])
    for members in (order, *(each for each in kinds if len(each) >= _LEAST_REDUNDANCY)):
        checked = members[redundancy[members] > 0.01]
        if (total := redundancy[checked].sum()) < _LEAST_REDUNDANCY:
            continue
        if robust:
            found = _SIGMA_PER_MAD * np.median(misfit[checked] / np.sqrt(redundancy[checked]))
        else:
            found = np.sqrt((misfit[checked] ** 2).sum() / total)
        scale[members], spare[members] = max(found, _LEAST_SCALE), total
    return scale, spare
