"""Degree variances from gravity itself: from what a global model and the masses leave of it.

Above the model's degree that remainder is signal. Far below it, where a satellite model is nearly
exact, it is the error of the terrestrial data: biases of surveys, and of where stations stand.
"""

from collections.abc import Iterator

import numpy as np
from scipy.fft import fftfreq, irfft2, rfft2, rfftfreq

from engine.filtering.smoothing import block_centres, gaussian
from engine.geoid.spectra import DEGREES, MAX_DEGREE, terrestrial_errors
from engine.geometry import METRES_PER_DEGREE, GridGeometry
from engine.units import MEAN_RADIUS

_LONG_WAVE_LENGTH = 1.0
"""Degrees at which the correlation of long-wave errors is a half."""
_SATELLITE_DEGREE = 240
"""Above about this degree, a model rests on terrestrial data itself and cannot check them."""
_DRAWS, _CONFIDENCE = 30, 0.9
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
    blocks, means = _in_blocks(geometry, remainder, width / 3)
    if not expected or np.isnan(means).all():
        return 1.0
    found = np.mean(gaussian(blocks, means, width)[~np.isnan(means)] ** 2)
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
    blocks, means = _in_blocks(geometry, remainder, width / 6)
    known = ~np.isnan(means)
    if not known.any():
        return 0.0
    share = gaussian(blocks, known.astype(float), width)
    inner = known & (share >= np.quantile(share[known], 0.5))

    def power(values: np.ndarray) -> float:
        """The mean square of the smoothed values, over the half that lies furthest from voids."""
        return float(np.mean(gaussian(blocks, np.where(known, values, np.nan), width)[inner] ** 2))

    # The data's edge lets short waves through the filter, and a region holds few long ones. So
    # only what fields without such errors seldom show is counted.
    by_chance = [power(field) for field in _simulated(blocks, explained)]
    excess = power(means) - np.quantile(by_chance, _CONFIDENCE)
    return float(np.sqrt(max(excess, 0.0) / (long_wave_errors(1.0) @ _response(width) ** 2)))


def _in_blocks(
    geometry: GridGeometry, values: np.ndarray, side: float
) -> tuple[GridGeometry, np.ndarray]:
    """The means over blocks of about `side` metres, and NaN for those that are mostly void."""
    stride = int(np.clip(side / (geometry.lat_step * METRES_PER_DEGREE), 1, min(geometry.shape)))
    blocks, known = block_centres(geometry, stride, stride), ~np.isnan(values)

    def sums(layer: np.ndarray) -> np.ndarray:
        whole = layer[: blocks.rows * stride, : blocks.columns * stride]
        by_row = whole.reshape(blocks.rows, stride, -1).sum(axis=1)
        return sum((by_row[:, first::stride] for first in range(stride)), np.zeros(()))

    total, count = sums(np.where(known, values, 0.0)), sums(known)
    return blocks, total / np.where(count > count.max() / 2, count, np.nan)


def _simulated(nodes: GridGeometry, variances: np.ndarray) -> Iterator[np.ndarray]:
    """Random fields with those degree variances, in the plane. They are the same at every call."""
    shape, random = (2 * nodes.rows + 8, 2 * nodes.columns + 8), np.random.default_rng(0)
    north, east = np.radians(
        [nodes.lat_step, nodes.lon_step * np.cos(np.radians(nodes.lat.mean()))]
    )
    degree = 2 * np.pi * np.hypot(fftfreq(shape[0], north)[:, None], rfftfreq(shape[1], east))
    power = (
        2 * np.pi * np.interp(degree, DEGREES, variances) / np.maximum(degree, 1) / (north * east)
    )
    for _ in range(_DRAWS):
        field = irfft2(rfft2(random.normal(size=shape)) * np.sqrt(power), shape)
        yield field[: nodes.rows, : nodes.columns]


def _response(width: float) -> np.ndarray:
    """What a Gaussian filter with a σ of `width` metres passes of each degree."""
    return np.exp(-((DEGREES * width / MEAN_RADIUS) ** 2) / 2)
