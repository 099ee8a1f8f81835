"""Degree variances of the gravity signal and of its errors, in (m/s²)², indexed by degree.

All are variances of gravity anomalies, with the shape (MAX_DEGREE + 1,). `Formula.from_anomalies`
converts them for Hotine's formula.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import j0

from engine.units import MEAN_RADIUS, MGAL

MAX_DEGREE = 10_800
"""Where the sums over degrees stop: a resolution of one minute of arc."""
DEGREES = np.arange(MAX_DEGREE + 1.0)
MEAN_GRAVITY = 9.81
"""m/s², for global error estimates only."""


@dataclass(frozen=True)
class DegreeVariances:
    """Degree variances of gravity anomalies in (m/s²)², each of shape (MAX_DEGREE + 1,).

    Attributes
    ----------
    signal : array
        Of the gravity field.
    terrestrial : array
        Of the errors of the terrestrial data.
    model : array
        Of the errors of the global model.
    """

    signal: np.ndarray
    terrestrial: np.ndarray
    model: np.ndarray


def tscherning_rapp() -> np.ndarray:
    """Signal degree variances by model 4 of Tscherning and Rapp (1974), with its degree 2."""
    n = DEGREES[3:]
    series = 425.28 * (n - 1) / ((n - 2) * (n + 24)) * 0.999617 ** (n + 2)
    return np.concatenate([[0, 0, 7.5], series]) * MGAL**2


def kaula() -> np.ndarray:
    """Signal degree variances by Kaula's rule: normalised coefficients of size 1e-5/n²."""
    n = DEGREES[2:]
    return np.concatenate([[0, 0], (MEAN_GRAVITY * (n - 1) * 1e-5 / n**2) ** 2 * (2 * n + 1)])


def of_coefficients(power: np.ndarray, gm: float, radius: float) -> np.ndarray:
    """Anomaly degree variances from a model's coefficients: (GM/a²)²·(n − 1)²·Σ(C² + S²).

    Parameters
    ----------
    power : array (degrees,)
        Σ(C² + S²) by degree, of the coefficients or of their standard errors.
    gm, radius : float
        The model's GM in m³/s², and its reference radius a in metres.

    Returns
    -------
    array (MAX_DEGREE + 1,)
        In (m/s²)². It is zero below degree 2 and above the model's degree.
    """
    variances = np.zeros(DEGREES.size)
    variances[2 : power.size] = power[2 : DEGREES.size]
    return variances * (gm / radius**2 * (DEGREES - 1)) ** 2


def extended(variances: np.ndarray, degree: int) -> np.ndarray:
    """Continue a model's signal `variances` above its last `degree` by the Tscherning-Rapp model.

    That model is scaled to match the sum over the upper half of the known degrees. The input and
    the result are in (m/s²)², with the shape (MAX_DEGREE + 1,).
    """
    rule, upper = tscherning_rapp(), slice(max(degree // 2, 2), degree + 1)
    scale = variances[upper].sum() / rule[upper].sum()
    return np.where(degree >= DEGREES, variances, scale * rule)


def terrestrial_errors(
    signal: np.ndarray, white: float, correlated: float, length: float, resolution: int
) -> np.ndarray:
    """Error degree variances of terrestrial gravity: white noise plus correlated noise.

    The correlated part follows the reciprocal distance model, σ²·(1 − μ)·μⁿ⁻² (Sjöberg 1986).

    Parameters
    ----------
    signal : array (MAX_DEGREE + 1,)
        The signal's degree variances in (m/s²)².
    white, correlated : float
        The standard deviations of the two parts, in m/s².
    length : float
        The distance in degrees at which the correlation has fallen to a half.
    resolution : int
        The highest degree that the data resolve. Above it, the whole signal counts as error.

    Returns
    -------
    array (MAX_DEGREE + 1,)
        In (m/s²)².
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


def half_length(variances: np.ndarray) -> float:
    """The distance in metres at which the covariance of some degree `variances` is a half."""
    psi = np.geomspace(1e-5, 0.1, 100)
    correlation = variances @ j0(np.outer(DEGREES + 0.5, psi)) / variances.sum()
    return MEAN_RADIUS * float(np.interp(-0.5, -np.minimum.accumulate(correlation), psi))


def local_covariance(variance: float, half_length: float) -> np.ndarray:
    """The degree variances of a second-order Markov covariance.

    Parameters
    ----------
    variance : float
        Its value at distance zero, in (m/s²)².
    half_length : float
        The distance in metres at which it has fallen to a half.

    Returns
    -------
    array (MAX_DEGREE + 1,)
        In (m/s²)². They sum to `variance`.
    """
    scaled = DEGREES * half_length / (1.678 * MEAN_RADIUS)
    power = (2 * DEGREES + 1) / (1 + scaled**2) ** 2.5
    return variance * power / power.sum()
