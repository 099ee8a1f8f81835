"""The variances of the layers and of each survey's noise, by the likelihood of neighbourhoods.

The steps are Newton's on the logarithms. Results are rounded, so that a change in one observation
seldom alters the model for all the others.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from engine.combination.covariance import LAYERS, SOURCES, TERMS, Column, Model, Term
from engine.combination.likelihood import score
from engine.combination.neighbours import Group, Neighbours, renumbered, without_repeats
from engine.combination.segments import Segments
from engine.interpolation.fitting import VaryingCovariance, varying_logarithms
from engine.interpolation.samples import NEAREST
from engine.runtime import track
from engine.threads import map_slices

_POINTS_PER_ANCHOR = 12
_ANCHORS_FOR_ALL, _COARSE_ANCHORS, _MOST_ANCHORS = 200, 60, 2500
_COARSE_LEVEL = 14
"""The deep layers show only among points that are thinned to cubes of 2^14 metres."""
_FEWEST_PER_SURVEY = 3
_LAYER_PRIOR_SIGMA, _NOISE_PRIOR_SIGMA, _SCALE_PRIOR_SIGMA = 3.0, 3.0, 1.5
_LOCAL_PRIOR_SIGMA = np.array([1.5, 1.5, 1.5, 1.5, 1.0, 0.5, 1.5])
"""How far the logarithms of local parameters are expected to stray from the region's."""
_DAMPING = 0.6
_MARGIN = 1.5
_ROUNDING = 1 / 16
_AT_ONCE = 100


Memo = Callable[..., np.ndarray]
"""`memo(function, *arguments)` gives what the call would, perhaps from an earlier one, in 1-D."""


def afresh(function: Callable[..., np.ndarray], *arguments: object) -> np.ndarray:
    """The `Memo` that always calls `function` with its `arguments`."""
    return function(*arguments).ravel()


@dataclass(frozen=True, eq=False)
class _Neighbourhoods:
    """Rows of indices into the means of `data`, which end in −1s if they are short."""

    data: Segments
    chosen: np.ndarray

    @classmethod
    def of(cls, data: Segments, chosen: np.ndarray) -> "_Neighbourhoods":
        """With only the means that are chosen."""
        used, chosen = renumbered(chosen, len(data.means))
        return cls(data.subset(used), chosen)

    @cached_property
    def counts(self) -> np.ndarray:
        return (self.chosen >= 0).sum(axis=1)

    @property
    def share(self) -> float:
        """They overlap, so each counts for only this share of its points."""
        return len(self.data.means) / self.counts.sum()

    @cached_property
    def filled(self) -> np.ndarray:
        """The rows, with their first index in place of each −1."""
        return np.where(self.chosen < 0, self.chosen[:, :1], self.chosen)

    def inputs(self, model: Model, local: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The table, the weights, and their derivatives by the logarithm of each local factor."""
        weights = model.weights(local, with_biases=True)
        weights[:, Term.SURVEY_BIAS] *= np.ptp(self.data.means.survey[self.filled], axis=1) > 0
        changes = np.zeros((len(local), LAYERS + 1, TERMS))
        changes[:, :LAYERS, :LAYERS] = local[:, :LAYERS, None] * SOURCES
        changes[:, LAYERS, Term.LOCAL_EXCESS] = local[:, LAYERS]
        return model.table(self.data, np.arange(len(self.data.means))), weights, changes

    def rows(self, part: slice) -> np.ndarray:
        return np.ascontiguousarray(self.chosen[part, : self.counts[part].max()])


def fit_model(data: Segments, index: Neighbours, zero_mean: bool, memo: Memo = afresh) -> Model:
    """Fit one covariance to all of `data`, whose means are in `index`, and each survey's noise.

    `zero_mean` says whether the field's mean is zero, and `memo` may know the result.
    """
    index.everything.require(10, "Fitting a covariance")
    chosen, is_fine = _for_all(data, index)
    places, surveys = _Neighbourhoods.of(data, chosen), int(data.means.survey.max()) + 1
    return _model_of(memo(_overall_logarithms, places, is_fine, surveys, zero_mean), zero_mean)


def _model_of(logarithms: np.ndarray, zero_mean: bool) -> Model:
    return Model(np.exp(logarithms[:LAYERS]), np.exp(logarithms[LAYERS:]).reshape(-1, 3), zero_mean)


def _overall_logarithms(
    places: _Neighbourhoods, is_fine: np.ndarray, surveys: int, zero_mean: bool
) -> np.ndarray:
    data, means, chosen = places.data, places.data.means, places.chosen
    near = means.values[places.filled]
    stated = np.bincount(means.survey, means.sigma**2 / data.counts, surveys)
    stated = np.maximum(stated / np.maximum(np.bincount(means.survey, None, surveys), 1), 1e-6)
    spread = max(float(np.median(near.var(axis=1))), float(stated.min()))
    noise = np.column_stack([0.3 * np.maximum(stated, 0.01 * spread), np.full((surveys, 2), 0.03)])
    start = np.log(np.append(spread * np.array([0.02, 0.1, 0.3, 0.3, 0.2, 0.1]), noise))
    # Each neighbourhood has a factor of its own on the field. Without it, the noise of a survey
    # over rough ground would be taken to explain that roughness.
    start = np.append(_rounded(start, 1.0), np.zeros(len(chosen)))
    sigmas = _LAYER_PRIOR_SIGMA, _NOISE_PRIOR_SIGMA, _SCALE_PRIOR_SIGMA / places.share**0.5
    prior, size = np.repeat(sigmas, [LAYERS, noise.size, len(chosen)]), LAYERS + noise.size
    weight = prior**-2
    logarithms = _maximised(places, is_fine, zero_mean, start, start, weight)
    if means.on_track.any():
        # Correlated noise and a field that is a little underrated look much alike. So that noise
        # is only what is left when the field is given a margin.
        is_correlated = np.zeros(len(start), bool)
        is_correlated[LAYERS:size].reshape(surveys, 3)[:, 1:] = True
        generous = logarithms + np.log(_MARGIN) * (np.arange(len(start)) < LAYERS)
        held = np.where(is_correlated, start, generous), np.where(is_correlated, weight, 1e12)
        found = _maximised(places, is_fine, zero_mean, generous, *held)
        logarithms = np.where(is_correlated, found, logarithms)
    logarithms[:LAYERS] += np.log(np.mean(np.exp(logarithms[size:])))
    return _rounded(logarithms[:size], _ROUNDING)


def _maximised(
    places: _Neighbourhoods,
    tells_noise: np.ndarray,
    zero_mean: bool,
    logarithms: np.ndarray,
    expected: np.ndarray,
    weight: np.ndarray,
) -> np.ndarray:
    """The most likely logarithms, from a start and a prior. The last are the places' factors."""
    pace, last, size = np.ones(len(weight)), np.zeros(len(weight)), -len(tells_noise)
    for _ in track(range(20), "Fitting the covariance"):
        model, scales = _model_of(logarithms[:size], zero_mean), np.exp(logarithms[size:])
        gradient, information = _overall_score(places, model, scales, tells_noise)
        pull = places.share * gradient + (expected - logarithms) * weight
        # The pull on the diagonal damps long steps, and vanishes at the solution.
        damping = sparse.diags_array(weight + _DAMPING * np.abs(pull))
        step = spsolve((places.share * information + damping).tocsc(), pull)
        pace = np.where(step * last < 0, pace / 2, np.minimum(1.5 * pace, 1))  # It stops a swing.
        last = pace * np.clip(step, -2, 2)
        logarithms = logarithms + last
        if np.max((pull * last)[:size]) < 0.1:  # The likelihood has next to nothing left to gain.
            break
    return logarithms


def fit_local(
    data: Segments, index: Neighbours, model: Model, memo: Memo = afresh
) -> VaryingCovariance:
    """Fit the `local` factors of `Model.weights`, which are drawn towards those of `model`.

    `data`, `index` and `memo` are as for `fit_model`.
    """
    samples = index.everything
    count = min(len(samples) // _POINTS_PER_ANCHOR + 1, _MOST_ANCHORS)
    anchors = samples.points[samples.spread_out(count)]
    places = _Neighbourhoods.of(data, _round(anchors, index))
    start = np.log(np.append(model.variances, 1.0))
    departures = memo(_local_departures, places, anchors, model, start).reshape(len(anchors), -1)
    return VaryingCovariance.of(samples, anchors, departures, start)


def _local_departures(
    places: _Neighbourhoods, anchors: np.ndarray, model: Model, start: np.ndarray
) -> np.ndarray:
    def local_score(logarithms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        table, weights, changes = places.inputs(model, np.exp(logarithms))

        def of_part(part: slice) -> tuple[np.ndarray, np.ndarray]:
            gradient, moved, inverse = score(table, places.rows(part), weights[part], changes[part])
            return gradient.sum(axis=2), moved @ inverse @ moved.transpose(0, 2, 1) / 2

        gradient, information = zip(*map_slices(of_part, len(anchors), _AT_ONCE), strict=True)
        return np.vstack(gradient), np.vstack(information)

    logarithms = varying_logarithms(local_score, anchors, start, _LOCAL_PRIOR_SIGMA**-2, 4)
    return _rounded(logarithms - start, _ROUNDING)


def _rounded(logarithms: np.ndarray, step: float) -> np.ndarray:
    return step * np.round(logarithms / step)


def _round(anchors: np.ndarray, index: Neighbours) -> np.ndarray:
    """The neighbours on the ground and the remote ones, unless those of one kind are far away."""
    groups = [group for group in (index.ground, index.remote) if len(group)]
    if len(groups) == 1:
        return groups[0].usual(anchors)
    reach = 2 * index.everything.distance_to(NEAREST, anchors)
    parts = [
        np.where((x.samples.distance_to(1, anchors) < reach)[:, None], x.usual(anchors), -1)
        for x in groups
    ]
    return without_repeats(np.hstack(parts))


def _for_all(data: Segments, index: Neighbours) -> tuple[np.ndarray, np.ndarray]:
    """Neighbourhoods all over the region and in every survey, and some of thinned points.

    The second array marks those that are not thinned.
    """
    samples, survey = index.everything, data.means.survey
    anchors = [samples.spread_out(min(len(samples) // _POINTS_PER_ANCHOR + 1, _ANCHORS_FOR_ALL))]
    sizes = np.bincount(survey)
    if np.count_nonzero(sizes) > 1:
        order = samples.tree.order[np.argsort(survey[samples.tree.order], kind="stable")]
        most = max(_ANCHORS_FOR_ALL // 2 // len(sizes), _FEWEST_PER_SURVEY)
        for own in np.split(order, np.cumsum(sizes)[:-1]):
            count = min(-(-len(own) // _POINTS_PER_ANCHOR), most)
            anchors.append(own[(2 * np.arange(count) + 1) * len(own) // max(2 * count, 1)])
    fine = _round(samples.points[np.unique(np.concatenate(anchors))], index)
    thinned = Group(data.means, np.sort(samples.thinned(_COARSE_LEVEL)))
    count = min(len(thinned) // (2 * _POINTS_PER_ANCHOR) + 1, _COARSE_ANCHORS)
    coarse = thinned.usual(thinned.samples.points[thinned.samples.spread_out(count)])
    width = max(fine.shape[1], coarse.shape[1])
    both = [
        np.pad(x, ((0, 0), (0, width - x.shape[1])), constant_values=-1) for x in (fine, coarse)
    ]
    chosen = np.vstack(both)
    order = np.argsort((chosen >= 0).sum(axis=1), kind="stable")
    return chosen[order], order < len(fine)


def _overall_score(
    places: _Neighbourhoods, model: Model, scales: np.ndarray, tells_noise: np.ndarray
) -> tuple[np.ndarray, sparse.csr_array]:
    """The gradient and the information, by the logarithms of the variances, noise and `scales`."""
    local = np.column_stack([np.outer(scales, model.variances), np.ones(len(scales))])
    table, weights, changes = places.inputs(model, local)
    changes[:, LAYERS, Term.EXCESS] = 1.0
    kinds = 3 if places.data.means.on_track.any() else 1
    changes = np.pad(changes, ((0, 0), (0, kinds - 1), (0, 0)))
    for kind in range(1, kinds):
        changes[:, LAYERS + kind, Term.CORRELATED + kind - 1] = 1.0
    changes[~tells_noise, LAYERS:] = 0.0
    size = LAYERS + model.noise.size + len(scales)

    def of_part(part: slice) -> tuple[np.ndarray, sparse.csr_array]:
        chosen = places.rows(part)
        gradient, moved, inverse = score(table, chosen, weights[part], changes[part])
        survey = np.full((len(chosen), inverse.shape[1]), -1)
        survey[:, : chosen.shape[1]] = np.where(chosen < 0, -1, table[chosen, Column.SURVEY])
        present = without_repeats(survey)
        belongs = (survey[:, None] == present[:, :, None]) & (survey[:, None] >= 0)

        def by_parameter(parts: np.ndarray) -> np.ndarray:
            of_surveys = parts[:, None, LAYERS:] * belongs[:, :, None]
            of_surveys = of_surveys.reshape(len(parts), -1, parts.shape[2])
            layers = parts[:, :LAYERS]
            return np.hstack([layers, of_surveys, layers.sum(axis=1, keepdims=True)])

        of_noise = LAYERS + 3 * np.maximum(present, 0)[:, :, None] + np.arange(kinds)
        of_layers = np.tile(np.arange(LAYERS), (len(chosen), 1))
        of_scales = size - len(scales) + np.arange(part.start, part.stop)[:, None]
        numbers = np.hstack([of_layers, of_noise.reshape(len(chosen), -1), of_scales])
        moved = by_parameter(moved)
        information = moved @ inverse @ moved.transpose(0, 2, 1) / 2
        pairs = [x.ravel() for x in np.broadcast_arrays(numbers[:, :, None], numbers[:, None])]
        return (
            np.bincount(numbers.ravel(), by_parameter(gradient).sum(axis=2).ravel(), size),
            sparse.csr_array((information.ravel(), pairs), shape=(size, size)),
        )

    gradient, information = zip(*map_slices(of_part, len(weights), _AT_ONCE // 2), strict=True)
    return np.sum(gradient, axis=0), sum(information[1:], information[0])
