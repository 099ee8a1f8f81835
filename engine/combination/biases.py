"""The biases of lines and surveys, estimated together with the field.

A line's bias is its survey's plus its own. How much the lines of a survey differ is estimated too.
A survey on the ground that has no lines is held at zero unless its bias is significant, or biases
are the rule among such surveys. So they are the datum. What all of them share is not a bias, but an
offset from the global model.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve, solve_triangular

from engine.combination.covariance import Model
from engine.combination.neighbours import Neighbours
from engine.combination.normals import normal_equations
from engine.combination.scatter import weigh
from engine.combination.segments import Segments
from engine.interpolation.fitting import VaryingCovariance
from engine.runtime import require_memory

DRAWS = 15
"""The number of simulated errors of the biases."""
DRIFT_LENGTH = 100_000.0
"""The metres along a line that a drift is stated for."""
_LINE_PRIOR, _LEAST_LINE_PRIOR, _SURVEY_PRIOR, _DRIFT_PRIOR, _OFFSET_PRIOR = 2.0, 1.0, 3.0, 2.0, 0.5
"""Standard deviations in mGal."""
_SIGNIFICANT = 3.0
_GROSS = 4.0
"""A line that is off by so many of its usual priors says little about the other lines."""
_ROUNDING = 1 / 256
"""In mGal. Unrounded, a change in any observation would alter every line."""


@dataclass(frozen=True, eq=False)
class Estimates:
    """Arrays of one length, in mGal.

    Attributes
    ----------
    value, sigma
        By how much the observations are too high, and the standard error of that.
    prior
        The standard deviation that was expected beforehand.
    """

    value: np.ndarray
    sigma: np.ndarray
    prior: np.ndarray

    @property
    def determined(self) -> np.ndarray:
        """Whether the data at least halve the error. Otherwise the prior holds the value."""
        return self.sigma < self.prior / 2

    @property
    def significant(self) -> np.ndarray:
        """Whether the value exceeds three standard errors."""
        return np.abs(self.value) >= _SIGNIFICANT * self.sigma


@dataclass(frozen=True, eq=False)
class Biases:
    """The result of an adjustment.

    Attributes
    ----------
    surveys, lines : Estimates
        A line's bias includes its survey's, and is that at the line's middle.
    drifts : Estimates or None
        For each line, in mGal over `DRIFT_LENGTH`.
    applied : boolean array (surveys,)
        Whether a survey's bias is taken out. If so, those of its lines are too. The estimate of a
        survey that is held at zero is what it would be alone.
    design : sparse array (means, unknowns)
        How the unknowns enter the observations.
    solution : array (unknowns, 1 + DRAWS)
        What is taken out, and errors of that whose squares add up to its mean square error on
        average. They include the biases that are left in.
    response : callable
        The unknowns are a matrix times AᵀC⁻¹v, where A is the design, C the covariance and v the
        values. This multiplies by that matrix's transpose.
    """

    surveys: Estimates
    lines: Estimates
    drifts: Estimates | None
    applied: np.ndarray
    design: sparse.csr_array
    solution: np.ndarray
    response: Callable[[np.ndarray], np.ndarray]

    @property
    def of_means(self) -> np.ndarray:
        """The bias of each mean, in mGal."""
        return self.design @ self.solution[:, 0]


def adjust(
    data: Segments,
    index: Neighbours,
    model: Model,
    varying: VaryingCovariance,
    drift: bool = False,
    survey_bias: float | None = None,
    take_out: bool = True,
) -> Biases:
    """Estimate the biases of all lines and surveys.

    Parameters
    ----------
    data : Segments
        The observations.
    index : Neighbours
        Their means.
    model, varying
        As `fit_model` and `fit_local` give them.
    drift : bool
        Whether each line also drifts in proportion to the distance along it.
    survey_bias : float or None
        The standard error in mGal of the level of each survey on the ground, if it is known.
    take_out : bool
        If not, the biases are left in, and count as errors in full.
    """
    means = data.means
    surveys, lines = int(means.survey.max()) + 1, int(means.line.max()) + 1
    on_line, drifts = means.line >= 0, lines * drift
    count = surveys + lines + drifts
    require_memory(3 * 8 * count**2, f"Adjusting {lines:,} lines and {surveys:,} surveys")
    unknowns = np.where(on_line, surveys + means.line, means.survey)[:, None]
    factors = np.ones(unknowns.shape)
    if drifts:
        unknowns = np.column_stack([unknowns, surveys + lines + np.maximum(means.line, 0)])
        factors = np.column_stack([factors, on_line * data.along / DRIFT_LENGTH])
    normals = normal_equations(data, index, model, varying, unknowns, factors)
    survey_of = np.zeros(lines, int)
    survey_of[means.line[on_line]] = means.survey[on_line]
    parts = _from_parts(surveys, survey_of, drifts)
    # The normals end with the last unknown that occurs, and then the values.
    last = normals.shape[0] - 1
    matrix = (parts[:last].T @ normals[:last, :last] @ parts[:last]).toarray()
    right = parts[:last].T @ normals[:last, [last]].toarray()[:, 0]

    flown = means.remote & (means.height > 0)
    free = np.ones(count + 1, bool)
    free[:surveys] = np.bincount(means.survey, on_line | flown, surveys) > 0
    priors = [_SURVEY_PRIOR, _LINE_PRIOR, _DRIFT_PRIOR, _OFFSET_PRIOR]
    prior = np.repeat(priors, [surveys, lines, drifts, 1])
    # Altimetry counts as no size, so that in doubt it is blamed before any survey on the ground.
    sizes, held = np.bincount(means.survey, ~means.remote), np.flatnonzero(~free)
    ground, (alone, alone_sigma) = held, np.zeros((2, count + 1))
    solution, root = _solved(matrix, right, prior, free)
    for _ in range(2):
        squares = solution**2 + np.einsum("ij,ij->i", root, root)
        prior = np.where(free, _learnt(prior, squares, survey_of, surveys), prior)
        solution, root = _solved(matrix, right, prior, free)
        if held.size:
            found = _significant(matrix[held], right[held], held, solution, root, sizes[held])
            free[held], alone[held], alone_sigma[held] = found
            prior[held] = np.maximum(_SURVEY_PRIOR, np.abs(alone[held]))
            if free[held].any():
                held, (solution, root) = held[~free[held]], _solved(matrix, right, prior, free)
    likely, errors, of_ground = _posterior(matrix, right, prior, free, ground, survey_bias)
    free[ground], prior[ground] = of_ground > 0, np.where(of_ground > 0, of_ground, prior[ground])
    solution, root = _solved(matrix, right, prior, free)

    whole = parts[:, :count]  # Without the offset.
    factor = root if take_out else root[:, :0]
    root, value = whole @ root[:count], _rounded(whole @ solution[:count])
    sigma = np.sqrt(np.einsum("ij,ij->i", root, root))
    shares = np.bincount(unknowns[:, 0], minlength=count)
    left_in = likely - solution if take_out else likely
    draws = _draws(whole @ left_in[:count], whole @ errors[:count], shares)
    entries = factors.ravel(), unknowns.ravel(), np.arange(0, factors.size + 1, len(factors.T))
    design = sparse.csr_array(entries, shape=(len(means), count))
    stated = np.where(free[:count], [value, sigma], [alone[:count], alone_sigma[:count]])

    def estimates(start: int, number: int) -> Estimates:
        part = slice(start, start + number)
        return Estimates(stated[0, part], stated[1, part], prior[part])

    return Biases(
        estimates(0, surveys),
        estimates(surveys, lines),
        estimates(surveys + lines, drifts) if drifts else None,
        free[:surveys] & take_out,
        design,
        np.column_stack([value if take_out else np.zeros(count), draws]),
        lambda weights: parts @ (factor @ (factor[:count].T @ (whole.T @ weights))),
    )


def _from_parts(surveys: int, survey_of: np.ndarray, drifts: int) -> sparse.csr_array:
    """The matrix that gives whole biases from those of surveys, of lines, drifts and the offset."""
    biases = surveys + len(survey_of)
    count = biases + drifts
    rows = np.concatenate([np.arange(count), np.arange(surveys, biases), np.arange(biases)])
    columns = np.concatenate([np.arange(count), survey_of, np.full(biases, count)])
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=(count, count + 1))


def _solved(
    matrix: np.ndarray, right: np.ndarray, prior: np.ndarray, free: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The unknowns, which are zero unless they are `free`, and R for their covariance RRᵀ."""
    own = matrix[np.ix_(free, free)]
    own[np.diag_indices_from(own)] += prior[free] ** -2
    factor = cho_factor(own, overwrite_a=True)
    solution, root = np.zeros(len(right)), np.zeros((len(right), len(own)))
    solution[free] = cho_solve(factor, right[free])
    root[free] = solve_triangular(factor[0], np.eye(len(own)), overwrite_b=True)
    return solution, root


def _posterior(
    matrix: np.ndarray,
    right: np.ndarray,
    prior: np.ndarray,
    free: np.ndarray,
    ground: np.ndarray,
    survey_bias: float | None,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The unknowns' mean, R for their covariance RRᵀ, and the priors for the `ground` surveys.

    Those of them that are `free` stand out. The others may have biases too.
    """
    others = free.copy()
    others[ground] = False
    solution, root = _solved(matrix, right, prior, others)
    if not ground.size:
        return solution, root, np.zeros(0)
    rows = matrix[ground]
    through_others = rows @ root
    own = rows[:, ground] - through_others @ through_others.T, right[ground] - rows @ solution
    found = weigh(*own, prior[ground] * free[ground], survey_bias)
    follows = -root @ through_others.T
    follows[ground, np.arange(ground.size)] = 1.0
    return solution + follows @ found.mean, np.hstack([root, follows @ found.root]), found.prior


def _learnt(
    prior: np.ndarray, squares: np.ndarray, survey_of: np.ndarray, surveys: int
) -> np.ndarray:
    """The priors that the expected squares of the biases suggest."""
    lines, prior = slice(surveys, surveys + len(survey_of)), prior.copy()
    usual = np.minimum(squares[lines], (_GROSS * _LINE_PRIOR) ** 2)
    total = np.bincount(survey_of, usual, surveys) + _LINE_PRIOR**2
    scatter = np.sqrt(total / (np.bincount(survey_of, minlength=surveys) + 1))
    scatter, own = np.maximum(scatter, _LEAST_LINE_PRIOR)[survey_of], np.sqrt(squares[lines])
    prior[lines] = np.where(own > _GROSS * _LINE_PRIOR, own, scatter)
    prior[:surveys] = np.maximum(_SURVEY_PRIOR, np.sqrt(squares[:surveys]))
    return 2 ** (np.round(8 * np.log2(prior)) / 8)


def _significant(
    rows: np.ndarray,
    right: np.ndarray,
    held: np.ndarray,
    solution: np.ndarray,
    root: np.ndarray,
    sizes: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Free the held surveys one by one, for as long as one has a significant bias.

    `rows` and `right` are their normal equations. Returns which are freed, and the bias of each
    with its error as it would be if that survey were freed next.
    """
    through_free = rows @ root
    matrix, right = rows[:, held] - through_free @ through_free.T, right - rows @ solution
    freed, bias, sigma = np.zeros(len(held), bool), *np.zeros((2, len(held)))
    while not freed.all():
        weight = np.maximum(np.diag(matrix), 0) + _SURVEY_PRIOR**-2
        bias[~freed], sigma[~freed] = (right / weight)[~freed], weight[~freed] ** -0.5
        score = np.where(freed, 0.0, np.abs(bias) / sigma)
        if score.max() < _SIGNIFICANT:
            break
        # Two surveys that only tell their difference score alike. The smaller one is blamed.
        alike = np.flatnonzero(score**2 >= max(score.max() ** 2 - 9, _SIGNIFICANT**2))
        worst = alike[sizes[alike].argmin()]
        freed[worst], room = True, max(_SURVEY_PRIOR, abs(bias[worst]))
        bias[worst] = right[worst] / (max(matrix[worst, worst], 0) + room**-2)
        column = matrix[worst] / (max(matrix[worst, worst], 0) + room**-2)
        right, matrix = right - column * right[worst], matrix - np.outer(column, matrix[worst])
    return freed, bias, sigma


def _draws(left_in: np.ndarray, root: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """`DRAWS` errors whose products add up to those of `left_in` and `root`, or do on average.

    The error of the mean with the weights `shares` matters most to a geoid, so it is kept exact.
    """
    root = root[:, _rounded(np.abs(root).sum(axis=0)) > 0]
    if root.shape[1] < DRAWS:
        return _rounded(np.column_stack([left_in, root @ np.eye(root.shape[1], DRAWS - 1)]))
    axis = shares @ root
    axis /= max(float(np.linalg.norm(axis)), 1e-300)
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (len(axis), DRAWS - 2))
    rest = (signs - np.outer(axis, axis @ signs)) / np.sqrt(DRAWS - 2)
    return _rounded(np.column_stack([left_in, root @ axis, root @ rest]))


def _rounded(values: np.ndarray) -> np.ndarray:
    return _ROUNDING * np.round(values / _ROUNDING) + 0.0
