"""The covariance of the field, which is harmonic in height, and that of the noise.

A layer of random masses at the depth D/2 gives gravity the covariance z/(s² + z²)^1.5, where s is
the distance along the ground and z = D + h₁ + h₂. The field is a sum of such equivalent sources
under the level surface. The shallowest follows the ground. The next four are each compensated by
deeper ones, as in Forsberg (1987), so that a field from which a global model was taken can lack
long waves. The deepest stands for the long waves that are left.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from engine.combination.segments import Segments
from engine.units import MEAN_RADIUS

DEPTHS = np.array([1500.0, 5000.0, 11_000.0, 24_000.0, 54_000.0, 120_000.0])
"""D for each layer, in metres."""
LAYERS = len(DEPTHS)
NOISE_LENGTHS = np.array([8000.0, 40_000.0, 25_000.0, np.inf])
"""The L in metres of the correlations (1 + s²/L²)^−1.5 of noise: short, wide, coastal and bias."""
_DEEPEST = -1500.0
"""Metres above the level surface. A lower station would be among the sources, so it is raised."""
_TRUSTED_ON_TRACKS = 0.25
"""The least share of its stated variance that a track's sample keeps as white noise."""
_UNKNOWN_MEAN = 1e5
"""The variance in mGal² of a mean that is estimated from the neighbours."""
_LIKELY_BIAS = 3.0
"""In mGal. It is what a fit allows each line and survey, before their biases are known."""


class Column(IntEnum):
    """The columns of the table that the kernels read. Lengths are in metres."""

    X, Y, Z = 0, 1, 2
    HEIGHT = 3
    ALOFT = 4
    """The height above the shallowest layer's ground."""
    SMEAR = 5
    """Three columns: the track's direction times the σ of its filter."""
    VALUE = 8
    WHITE, EXCESS, LOCAL_EXCESS = 9, 10, 11
    """Variances: the stated one, and what the survey has beyond it, on a track or on the ground."""
    CORRELATED = 12
    """Four columns: the standard deviations that go with `NOISE_LENGTHS`."""
    TRACK, SURVEY = 16, 17


COLUMNS = 18


class Term(IntEnum):
    """The places of the factors in the weights that the kernels take. The layers come first."""

    CONSTANT = LAYERS
    WHITE, EXCESS, LOCAL_EXCESS = LAYERS + 1, LAYERS + 2, LAYERS + 3
    CORRELATED = LAYERS + 4
    """Four factors, which go with `NOISE_LENGTHS`."""
    SURVEY_BIAS = LAYERS + 8


TERMS = LAYERS + 9


def _sources() -> np.ndarray:
    """Divided differences of exp(−kD) are positive, and fall as k or k² towards long waves."""
    matrix = np.eye(LAYERS)
    for layer in range(1, LAYERS - 1):
        own = DEPTHS[layer : layer + 3]
        matrix[layer, layer : layer + 3] = 1 / (own - own[:, None] + np.eye(len(own))).prod(axis=1)
    return matrix / (matrix @ DEPTHS**-2)[:, None]


SOURCES = _sources()
"""For each layer with a variance of one, the factor of z/(s² + z²)^1.5 at each of the depths."""


@dataclass(frozen=True, eq=False)
class Model:
    """The covariance of the field and of each survey's noise.

    Attributes
    ----------
    variances : array (LAYERS,)
        What each layer adds to the field's variance on the level surface, in mGal².
    noise : array (surveys, 3)
        The white variance in mGal² that each survey has beyond its stated one. Then the variances
        of its short and its wide correlated noise, as multiples of the stated one.
    zero_mean : bool
        Whether the field's mean is zero, as it is once a global model is removed.
    """

    variances: np.ndarray
    noise: np.ndarray
    zero_mean: bool

    @property
    def half_length(self) -> float:
        """The distance in metres at which the field's covariance has fallen to a half."""
        distance = np.geomspace(500, 120_000, 400)
        along = (DEPTHS / (distance[:, None] ** 2 + DEPTHS**2) ** 1.5) @ (self.variances @ SOURCES)
        return float(distance[np.argmax(along < self.variances.sum() / 2)])

    def weights(self, local: np.ndarray, with_biases: bool = False) -> np.ndarray:
        """The factor of each `Term`, shape (places, TERMS).

        Parameters
        ----------
        local : array (places, LAYERS + 1)
            The layers' variances at each place, and the factor there on the excess variance of
            surveys on the ground.
        with_biases : bool
            Whether the lines and surveys still have their biases.
        """
        weights = np.ones((len(local), TERMS))
        weights[:, :LAYERS] = np.einsum("pl,ld->pd", local[:, :LAYERS], SOURCES)
        weights[:, Term.CONSTANT] = 0.0 if self.zero_mean else _UNKNOWN_MEAN
        weights[:, Term.LOCAL_EXCESS] = local[:, LAYERS]
        weights[:, [Term.CORRELATED + 3, Term.SURVEY_BIAS]] = _LIKELY_BIAS**2 * with_biases
        return weights

    def table(self, data: Segments, rows: np.ndarray) -> np.ndarray:
        """The `Column`s of the means of `data` with the indices `rows`, shape (rows, COLUMNS)."""
        own, table = data.means[rows], np.zeros((len(rows), COLUMNS))
        excess, short, wide = self.noise[own.survey].T
        table[:, :3] = data.means.points[rows]
        table[:, Column.HEIGHT] = np.maximum(own.height, _DEEPEST)
        table[:, Column.VALUE], table[:, Column.SURVEY] = own.values, own.survey
        table[:, Column.WHITE] = stated_variance(data, rows)
        table[:, Column.LOCAL_EXCESS], table[:, Column.TRACK] = excess, data.means.track[rows]
        if own.on_track.any():
            table[:, Column.ALOFT] = np.maximum(own.height, 0) * own.remote
            table[:, Column.SMEAR : Column.VALUE] = data.heading[rows] * own.smoothing[:, None]
            table[:, Column.EXCESS] = excess * own.on_track
            table[:, Column.LOCAL_EXCESS] *= ~own.on_track
            sizes = (
                own.sigma * np.sqrt(short),
                own.sigma * np.sqrt(wide),
                own.coastal,
                own.line >= 0,
            )
            table[:, Column.CORRELATED : Column.TRACK] = np.column_stack(sizes)
        return table


def stated_variance(data: Segments, rows: np.ndarray | slice) -> np.ndarray:
    """The least white variance, in mGal², of the means of `data` with the indices `rows`."""
    share = np.where(data.means.on_track[rows], _TRUSTED_ON_TRACKS, 1.0)
    return share * data.means.sigma[rows] ** 2 / data.counts[rows]


def degree_variances(variances: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    """The spectrum on the level surface, at `degrees`, of layers with those `variances`."""
    waves = (degrees + 0.5) / MEAN_RADIUS
    power = np.exp(-np.outer(waves, DEPTHS)) @ (variances @ SOURCES)
    return np.maximum(power, 0) * waves / MEAN_RADIUS
