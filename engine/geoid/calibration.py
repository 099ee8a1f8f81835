"""Degree variances from gravity itself: from what a global model and the masses leave of it.

Above the model's degree that remainder is signal. Far below it, where a satellite model is nearly
exact, it is the error of the terrestrial data: biases of surveys, and of where stations stand.
"""

import numpy as np

from engine.filtering.smoothing import gaussian
from engine.geoid.spectra import DEGREES, MAX_DEGREE, terrestrial_errors
from engine.geometry import GridGeometry
from engine.units import MEAN_RADIUS

_LONG_WAVE_LENGTH = 1.0
"""Degrees at which the correlation of long-wave errors is a half."""
_SATELLITE_DEGREE = 240
"""Above about this degree, a model rests on terrestrial data itself and cannot check them."""
_LEAST_SIGNAL = 0.05
"""A floor, since too little signal would leave the cap free to truncate what there is."""


def long_wave_errors(sigma: float) -> np.ndarray:
    """The degree variances of errors of `sigma` m/s² that are correlated over a degree."""
    return terrestrial_errors(np.zeros(DEGREES.size), 0.0, sigma, _LONG_WAVE_LENGTH, MAX_DEGREE)


def signal_scale(
    geometry: GridGeometry, remainder: np.ndarray, signal: np.ndarray, model_degree: int
) -> float:
    """The factor that fits degree variances to the remainder just above the model's degree.

    Those degrees are the ones that a cap truncates.

    Parameters
    ----------
    geometry
        The nodes.
    remainder
        Gravity less the model and the masses, in m/s², and NaN where there are no data.
    signal
        The degree variances to scale, in (m/s²)².
    model_degree
        The highest degree that was removed.
    """
    width = MEAN_RADIUS / (2 * model_degree)
    expected = (signal * _response(width) ** 2)[model_degree + 1 :].sum()
    if not expected:
        return 1.0
    found = np.nanmean(
        np.where(np.isnan(remainder), np.nan, gaussian(geometry, remainder, width)) ** 2
    )
    return max(float(found / expected), _LEAST_SIGNAL)


def long_wave_sigma(
    geometry: GridGeometry, remainder: np.ndarray, explained: np.ndarray, model_degree: int
) -> float:
    """The standard deviation, in m/s², of `long_wave_errors` that accounts for the remainder.

    Parameters
    ----------
    geometry
        The nodes.
    remainder
        Gravity less the model and the masses, in m/s², and NaN where there are no data.
    explained
        The degree variances that the remainder has anyway: the model's errors, and above its
        degree the signal.
    model_degree
        The highest degree that was removed.
    """
    width = 2.8 * MEAN_RADIUS / min(model_degree, _SATELLITE_DEGREE)
    known = ~np.isnan(remainder)
    # At the data's edge the filter is one-sided, and lets short waves through.
    share = gaussian(geometry, known.astype(float), width)
    inner = known & (share >= np.quantile(share[known], 0.5))
    found = np.mean(gaussian(geometry, remainder, width)[inner] ** 2)
    passed = _response(width) ** 2
    excess = max(found - explained @ passed, 0.0)
    return float(np.sqrt(excess / (long_wave_errors(1.0) @ passed)))


def _response(width: float) -> np.ndarray:
    """What a Gaussian filter with a σ of `width` metres passes of each degree."""
    return np.exp(-((DEGREES * width / MEAN_RADIUS) ** 2) / 2)
