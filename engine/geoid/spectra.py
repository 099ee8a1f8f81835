"""Degree variances of the gravity signal and of its errors, in (m/s²)², indexed by degree.

All are variances of gravity anomalies. `Modification` converts them for Hotine's formula.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from engine.units import MEAN_RADIUS, MGAL

MAX_DEGREE = 10_800
"""Where the sums over degrees stop: a resolution of one minute of arc."""
DEGREES = np.arange(MAX_DEGREE + 1.0)
MEAN_GRAVITY = 9.81
"""m/s², for global error estimates only."""


@dataclass(frozen=True)
class DegreeVariances:
    """The signal, the errors of terrestrial gravity and the errors of the global model."""

    signal: np.ndarray
    terrestrial: np.ndarray
    model: np.ndarray


def tscherning_rapp() -> np.ndarray:
    """Model 4 of Tscherning and Rapp (1974), with its separate value for degree 2."""
    n = DEGREES[3:]
    series = 425.28 * (n - 1) / ((n - 2) * (n + 24)) * 0.999617 ** (n + 2)
    return np.concatenate([[0, 0, 7.5], series]) * MGAL**2


def kaula() -> np.ndarray:
    """Kaula's rule: normalised coefficients of size 1e-5/n²."""
    n = DEGREES[2:]
    return np.concatenate([[0, 0], (MEAN_GRAVITY * (n - 1) * 1e-5 / n**2) ** 2 * (2 * n + 1)])


def of_coefficients(power: np.ndarray, gm: float, radius: float) -> np.ndarray:
    """(GM/a²)²·(n − 1)² times Σ(C² + S²), of coefficients or of their errors; zero above them."""
    variances = np.zeros(DEGREES.size)
    variances[2 : power.size] = power[2 : DEGREES.size]
    return variances * (gm / radius**2 * (DEGREES - 1)) ** 2


def extended(variances: np.ndarray, degree: int) -> np.ndarray:
    """A model's signal, continued by Tscherning-Rapp scaled to its upper half of degrees."""
    rule, upper = tscherning_rapp(), slice(max(degree // 2, 2), degree + 1)
    scale = variances[upper].sum() / rule[upper].sum()
    return np.where(degree >= DEGREES, variances, scale * rule)


def terrestrial_errors(
    signal: np.ndarray, white: float, correlated: float, length: float, resolution: int
) -> np.ndarray:
    """White noise plus the reciprocal distance model, and the whole signal above `resolution`.

    `white` and `correlated` are standard deviations in m/s², and the correlated part falls to
    half at `length` degrees. Its variances are σ²·(1 − μ)·μⁿ⁻² (Sjöberg 1986).
    """
    n = np.maximum(DEGREES, 2)
    t = math.cos(math.radians(length))

    def correlation(mu: float) -> float:
        return (1 - mu) / mu**2 * ((1 - 2 * mu * t + mu**2) ** -0.5 - 1 - mu * t)

    mu = brentq(lambda mu: correlation(mu) - 0.5, 0.1, 1 - 1e-9, xtol=1e-14)
    noise = correlated**2 * (1 - mu) * mu ** (n - 2)
    noise += white**2 * (2 * n + 1) / ((resolution + 1) ** 2 - 4)
    return np.where(resolution >= DEGREES, noise, signal)


def assumed_model_errors() -> np.ndarray:
    """A stand-in for a model without error estimates, of about the size of GOCE's.

    Degree n errs by n/100 mm of geoid height, which sums to 16 mm at degree 200, but by no more
    than a tenth of the Tscherning-Rapp variance.
    """
    rising = (1e-5 * DEGREES * MEAN_GRAVITY * (DEGREES - 1) / MEAN_RADIUS) ** 2
    return np.minimum(rising, 0.1 * tscherning_rapp())


def local_covariance(variance: float, half_length: float) -> np.ndarray:
    """A second-order Markov covariance that falls to half at `half_length` metres."""
    scaled = DEGREES * half_length / (1.678 * MEAN_RADIUS)
    power = (2 * DEGREES + 1) / (1 + scaled**2) ** 2.5
    return variance * power / power.sum()
