"""Collocation in space from start to end: segments, covariance, biases and the grid."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from engine.combination.biases import Biases, adjust
from engine.combination.covariance import NOISE_LENGTHS, Column, Model, stated_variance
from engine.combination.fitting import Memo, afresh, fit_local, fit_model
from engine.combination.neighbours import Neighbours, renumbered
from engine.combination.observations import Observations
from engine.combination.prediction import Tile, predict
from engine.combination.segments import USUAL_RESOLUTION, Segments
from engine.geometry import GridGeometry
from engine.interpolation.fitting import VaryingCovariance
from engine.interpolation.patches import cover
from engine.interpolation.samples import Samples
from engine.runtime import map_tiles

TILE = 384
"""The nodes each way that are predicted at once."""
_MOST_PASSES = 4
_GROSS_BIAS = 9.0
"""In mGal."""
BiasKind = Literal["constant", "drift", "none"]


@dataclass(frozen=True, eq=False)
class Combination:
    """Observations with all that was estimated from them.

    Attributes
    ----------
    data : Segments
        The observations, with those along tracks averaged.
    index : Neighbours
        An index of the means.
    model, varying
        The covariance of the whole region, and its local factors.
    biases : Biases or None
        None if there are none to estimate.
    """

    data: Segments
    index: Neighbours
    model: Model
    varying: VaryingCovariance
    biases: Biases | None

    @classmethod
    def of(
        cls,
        samples: Observations,
        zero_mean: bool,
        biases: BiasKind = "constant",
        resolution: float = USUAL_RESOLUTION,
        survey_bias: float | None = None,
        memo: Memo = afresh,
    ) -> "Combination":
        """Fit the covariance and each survey's noise, and adjust the lines and surveys.

        Parameters
        ----------
        samples : Observations
            At least ten.
        zero_mean : bool
            Whether a global model was removed. It then helps to fix the biases.
        biases : str
            "constant" for a bias of each line and survey, "drift" for a drift of each line too, or
            "none" to leave them in as errors.
        resolution : float
            The metres along a line within which no detail is wanted.
        survey_bias : float or None
            As for `adjust`. Without it, a single survey without lines has no bias.
        memo : callable
            It may know the results of the fits.
        """
        data = Segments.of(samples, resolution)
        index = Neighbours(data.means)
        has_biases = samples.line.max() >= 0 or np.ptp(samples.survey) > 0 or bool(survey_bias)
        fitted, known = data, np.zeros(len(data.means))
        for passes in range(1, _MOST_PASSES + 1):
            model = fit_model(fitted, index, zero_mean, memo)
            varying = fit_local(fitted, index, model, memo)
            if not has_biases:
                return cls(data, index, model, varying, None)
            kind = biases == "drift", survey_bias, biases != "none"
            found = adjust(data, index, model, varying, *kind)
            # A fit allows for usual biases, but takes gross ones and drifts for noise.
            has_gross = np.abs(found.of_means - known).max() > _GROSS_BIAS
            if not has_gross and (biases != "drift" or passes > 1):
                break
            known = found.of_means
            fitted = replace(data, means=replace(data.means, values=data.means.values - known))
        return cls(data, index, model, varying, found)

    def at_their_word(self, which: np.ndarray, sigma: np.ndarray) -> "Combination":
        """The same, but the samples that `which` marks have the errors `sigma` and no others.

        They must be whole surveys on the ground.
        """
        means, noise = self.data.means, self.model.noise.copy()
        errors, own = means.sigma.copy(), self.data.member_of[which]
        errors[own], noise[means.survey[own]] = sigma[which], 0.0
        data = replace(self.data, means=replace(means, sigma=errors))
        return replace(self, data=data, model=replace(self.model, noise=noise))

    def subset(self, which: np.ndarray) -> "Combination":
        """The same estimates, for predicting from only the means with the indices `which`."""
        data, biases = self.data.subset(which), self.biases
        if biases is not None:
            biases = replace(biases, design=biases.design[which])
        return replace(self, data=data, index=Neighbours(data.means), biases=biases)

    @property
    def sample_biases(self) -> np.ndarray:
        """By how many mGal each sample is too high."""
        if self.biases is None:
            return np.zeros(len(self.data.member_of))
        return self.biases.of_means[self.data.member_of]

    def noise_variances(self) -> tuple[np.ndarray, np.ndarray]:
        """The stated and the estimated variance in mGal² of a typical sample of each survey."""
        data, means = self.data, self.data.means
        excess, short, wide = self.model.noise[means.survey].T
        found = stated_variance(data, slice(None)) + excess + data.scatter * (1 - 1 / data.counts)
        found += means.on_track * means.sigma**2 * (short + wide)
        samples = np.maximum(np.bincount(means.survey, data.counts), 1)
        stated, found = (
            np.bincount(means.survey, data.counts * x) for x in (means.sigma**2, found)
        )
        return stated / samples, found / samples

    def as_independent(self) -> Samples:
        """The means, with the errors that uncorrelated ones would need to do as much harm."""
        data, means = self.data, self.data.means
        variance = stated_variance(data, slice(None)) + self.model.noise[means.survey, 0]
        own = np.flatnonzero(means.on_track)
        sizes = self.model.table(data, own)[:, Column.CORRELATED :][:, :3]
        ratios = NOISE_LENGTHS[:3] / data.length[own, None]
        # A correlation adds up to 2L along a line, and to 2πL² over an area.
        reach = np.where(means.line[own, None] < 0, 2 * np.pi * ratios**2, 2 * ratios)
        variance[own] += (sizes**2 * reach).sum(axis=1)
        return Samples(means.lat, means.lon, means.values, np.sqrt(variance))

    def tile(self, nodes: GridGeometry) -> tuple[np.ndarray, Tile]:
        """The indices of the means that some `nodes` draw on, and the input of `predict`."""
        patches = cover(self.index.everything, nodes)
        centres = patches.points
        used, chosen = renumbered(self.index.for_predicting(centres), len(self.data.means))
        table = self.model.table(self.data, used)
        values = table[:, [Column.VALUE]]
        if self.biases is not None:
            effects = self.biases.design[used] @ self.biases.solution
            values = values - effects[:, :1]
            if effects[:, 1:].any():
                values = np.hstack([values, effects[:, 1:]])
        weights = self.model.weights(self.varying.at(centres))
        return used, Tile(nodes, patches, table, np.ascontiguousarray(values), chosen, weights)

    def grid(self, nodes: GridGeometry) -> tuple[np.ndarray, np.ndarray]:
        """The field on the level surface at the `nodes`, and its standard error, in mGal.

        The error includes that of the biases.
        """
        parts, values, sigma = nodes.tiles(TILE), np.empty(nodes.shape), np.empty(nodes.shape)
        arguments = (self.tile(nodes.part(*part))[1:] for part in parts)
        results = map_tiles(predict, arguments, "Interpolating", len(parts))
        for found, part in zip(results, parts, strict=True):
            values[part], sigma[part] = found[0], np.sqrt((found[1:] ** 2).sum(axis=0))
        return values, sigma
