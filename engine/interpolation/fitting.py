"""A covariance's parameters, by the likelihood of many neighbourhoods.

The steps are Newton's on the logarithms, with the average information of Gilmour et al. (1995).
One covariance for all comes from summing over the neighbourhoods. One that varies comes from
summing over the nearest few, and is drawn to the first where they say little.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from engine.interpolation.covariance import Covariance
from engine.interpolation.likelihood import Likelihood
from engine.interpolation.samples import NEAREST, Samples
from engine.nearest import PointTree
from engine.runtime import track

_MIN_POINTS = 10
_POINTS_PER_ANCHOR, _MAX_ANCHORS, _ANCHORS_FOR_ALL = 12, 2500, 400
_SMOOTHED_OVER = 8
"""The anchors that share in the parameters of a place."""
_LOCAL_PRIOR_SIGMA = np.array([1.5, 0.5, 1.5, 1.5])
"""How far the logarithms of local parameters are expected to stray from the region's."""
_STEP_SCALES = np.array([0.7, 2, 0.7, 0.7])
_ROUNDING = 1 / 256
"""The step to which fitted logarithms are rounded, far below what a fit can tell apart.

Every point has some part in the fit. Unrounded, a change in any one would alter every node.
"""
_FEW_POINTS = 2000
"""The fit to so few is not rounded, because a change among them reaches much of the grid anyway."""


@dataclass(frozen=True, eq=False)
class VaryingCovariance:
    """Covariance parameters that change smoothly from place to place.

    Attributes
    ----------
    anchors : array (anchors, 3)
        The Cartesian positions in metres at which they were fitted.
    reach : array (anchors,)
        The distance in metres beyond which an anchor's parameters fade to the overall ones.
    logarithms : array (anchors, parameters)
        The natural logarithms of the parameters at the anchors, such as `Covariance.parameters`.
    overall : array (parameters,)
        The same logarithms for the whole region.
    """

    anchors: np.ndarray
    reach: np.ndarray
    logarithms: np.ndarray
    overall: np.ndarray

    @classmethod
    def of(
        cls, samples: Samples, anchors: np.ndarray, departures: np.ndarray, overall: np.ndarray
    ) -> "VaryingCovariance":
        """From the `departures` from `overall` that were fitted to `samples` round `anchors`."""
        spacing = PointTree(anchors).distance_to(2, anchors)
        reach = np.maximum(samples.distance_to(NEAREST, anchors), spacing)
        return cls(anchors, reach, overall + departures, overall)

    def at(self, targets: np.ndarray) -> np.ndarray:
        """The parameters, shape (n, parameters), at Cartesian `targets` in metres, shape (n, 3)."""
        near, weights = _nearest_anchors(self.anchors, targets)
        apart = np.linalg.norm(self.anchors[near] - targets[:, None], axis=2)
        weights = weights / (1 + (apart / (1.5 * self.reach[near])) ** 4)
        departures = (self.logarithms - self.overall)[near]
        return np.exp(self.overall + np.einsum("ak,akp->ap", weights, departures))


def fit_covariance(
    samples: Samples, form: Covariance, fixed: Sequence[bool] = (False, False, False, True)
) -> Covariance:
    """Fit one covariance to all points, by maximum likelihood.

    Parameters
    ----------
    samples : Samples
        At least 10 points.
    form : Covariance
        Gives the family, the anisotropy, the kind of mean and the values of fixed parameters.
    fixed : four booleans
        Whether the variance, the length, the nugget and the rough variance are held fixed.

    Returns
    -------
    Covariance
        `form` with the fitted parameters.
    """
    samples.require(_MIN_POINTS, "Fitting a covariance")
    count = min(len(samples) // _POINTS_PER_ANCHOR + 1, _ANCHORS_FOR_ALL)
    anchors = samples.points[samples.spread_out(count)]
    likelihood = Likelihood(samples, anchors, form)
    spread = np.var(samples.values) if form.local_mean else np.mean(samples.values**2)
    spread = max(float(spread), 1e-4 * float(np.mean(samples.sigma**2)), 1e-20)
    reach = np.median(samples.distance_to(min(NEAREST, len(samples)), anchors))
    guess = [spread, max(reach, 1.0) / form.family.half, 0.01 * spread, 0.05 * spread]
    start = np.log(np.where(fixed, np.maximum(form.parameters, 1e-12 * spread), guess))
    # Neighbourhoods overlap, so each counts for as many points as are its own.
    share = min(len(samples) / likelihood.size, 1.0)
    prior, logarithms = np.diag(np.where(fixed, 1e12, np.array([1.0, 2.0, 5.0, 5.0]) ** -2)), start
    for _ in track(range(25), "Fitting the covariance"):
        gradient, information = likelihood.score(np.tile(logarithms, (len(anchors), 1)))
        pull = share * gradient.sum(axis=0) + prior @ (start - logarithms)
        curvature = share * information.sum(axis=0) + prior
        step = _newton_step(curvature, pull, _STEP_SCALES)
        logarithms = logarithms + step
        if pull @ step < 0.2:  # The likelihood has next to nothing left to gain.
            break
    # A nugget or rough term that hardly matters is poorly known, and is rounded more coarsely.
    quarter_of_error = 2.0 ** np.floor(np.log2(np.diag(curvature) ** -0.5 / 4))
    steps = np.clip(quarter_of_error, _ROUNDING, [_ROUNDING, _ROUNDING, 0.25, 0.25])
    fitted = np.exp(_rounded(logarithms, steps, samples))
    variance, length, nugget, rough = np.where(fixed, form.parameters, fitted).tolist()
    return replace(form, variance=variance, length=length, nugget=nugget, rough=rough)


def fit_varying(samples: Samples, overall: Covariance, fixed: Sequence[bool]) -> VaryingCovariance:
    """Fit local covariance parameters, which are drawn towards those of `overall`.

    `samples` and `fixed` are as for `fit_covariance`.
    """
    count = min(len(samples) // _POINTS_PER_ANCHOR + 1, _MAX_ANCHORS)
    anchors = samples.points[samples.spread_out(count)]
    likelihood = Likelihood(samples, anchors, overall)
    start = np.log(np.maximum(overall.parameters, 1e-12 * overall.variance))
    prior = np.where(fixed, 1e12, _LOCAL_PRIOR_SIGMA**-2)
    logarithms = varying_logarithms(likelihood.score, anchors, start, prior, 5, _STEP_SCALES)
    departures = _rounded(logarithms - start, _ROUNDING, samples)
    return VaryingCovariance.of(samples, anchors, departures, start)


def varying_logarithms(
    score: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]],
    anchors: np.ndarray,
    start: np.ndarray,
    prior: np.ndarray,
    steps: int,
    scales: np.ndarray | float = 0.7,
) -> np.ndarray:
    """The logarithms of parameters at each anchor that suit it and the anchors round it.

    Parameters
    ----------
    score : callable
        Takes logarithms of the shape (anchors, parameters), and gives each anchor's gradient and
        information.
    anchors : array (anchors, 3)
        Cartesian positions in metres.
    start, prior : arrays (parameters,)
        The logarithms that all are drawn to, and the weight of that.
    steps : int
        The number of Newton's steps.
    scales : array (parameters,) or float
        One over the largest step of each parameter.
    """
    near, weights = _nearest_anchors(anchors, anchors)
    logarithms = np.tile(start, (len(anchors), 1))
    for _ in track(range(steps), "Fitting local covariances"):
        gradient, information = score(logarithms)
        apart = logarithms[near] - logarithms[:, None]
        pulls = gradient[near] + np.einsum("akpq,akq->akp", information[near], apart)
        pull = np.einsum("ak,akp->ap", weights, pulls) + (start - logarithms) * prior
        curvature = np.einsum("ak,akpq->apq", weights, information[near]) + np.diag(prior)
        logarithms = logarithms + _newton_step(curvature, pull, scales)
    return logarithms


def _rounded(logarithms: np.ndarray, steps: np.ndarray | float, samples: Samples) -> np.ndarray:
    return logarithms if len(samples) <= _FEW_POINTS else steps * np.round(logarithms / steps)


def _newton_step(curvature: np.ndarray, pull: np.ndarray, scales: np.ndarray | float) -> np.ndarray:
    """A step that changes no parameter by much more than a factor of e."""
    step = np.linalg.solve(curvature, pull[..., None])[..., 0]
    return step / np.maximum(np.abs(step * scales).max(axis=-1, keepdims=True), 1)


def _nearest_anchors(anchors: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The nearest anchors, with weights that sum to one and fade before an anchor drops out."""
    distance, near = PointTree(anchors).nearest(targets, _SMOOTHED_OVER + 1)
    known = min(len(anchors), _SMOOTHED_OVER)
    next_out = distance[:, -1:] if len(anchors) > known else np.inf
    weights = (1 - (distance[:, :known] / next_out) ** 2) ** 2 + 1e-12
    return near[:, :known], weights / weights.sum(axis=1, keepdims=True)
