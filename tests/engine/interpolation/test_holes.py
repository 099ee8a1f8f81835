"""The errors of `lsc` in gaps, on fields that its covariance does not describe."""

import numpy as np
from scipy.fft import fftfreq, irfft2, rfft2, rfftfreq
from scipy.ndimage import map_coordinates

from engine.geometry import GridGeometry
from engine.interpolation.collocation import collocate
from engine.interpolation.holes import gap_factors
from engine.interpolation.methods import Settings, fitted, interpolate
from engine.interpolation.samples import Samples

NODES = GridGeometry(-1, -1, 0.05, 0.05, 41, 41)
PLACES = np.stack(NODES.mesh())
SETTINGS = Settings(zero_mean=True)


def from_gaps(places):
    """Degrees from the middle of the nearest of four gaps."""
    return np.hypot(*(np.abs(places) - 0.55))


def surveyed(seed, last_degree):
    """Kaula's rule from degree 300, with gaps of 0.38° radius."""
    random = np.random.default_rng(seed)
    degree = 360 * np.hypot(fftfreq(256, 0.02)[:, None], rfftfreq(256, 0.02))
    size = ((degree > 300) & (degree < last_degree)) / np.maximum(degree, 1)
    field = irfft2(rfft2(random.normal(size=(256, 256))) * size)

    def at(places):
        return 15 * map_coordinates(field, places / 0.02, mode="grid-wrap") / field.std()

    places = random.uniform(-1.5, 1.5, (2, 3000))
    places = places[:, from_gaps(places) > 0.38]
    values = at(places) + random.normal(size=places.shape[1])
    return Samples(*places, values, np.ones(len(values))), at(PLACES)


def test_errors_in_gaps_hold_where_the_covariance_alone_understates_them():
    before, after = [], []
    for seed in range(4):
        samples, truth = surveyed(seed, 720)
        given = fitted("lsc", samples, SETTINGS)
        values, sigma = collocate(samples, NODES, *given[1:])
        found = interpolate("lsc", samples, NODES, SETTINGS)
        np.testing.assert_array_equal(found.values, values)
        assert np.median(found.sigma / sigma) == 1
        deep = from_gaps(PLACES) < 0.15
        before.append(((values - truth) / sigma)[deep])
        after.append(((values - truth) / found.sigma)[deep])
    assert np.std(before) > 1.3 and 0.8 < np.std(after) < 1.2


def test_errors_that_hold_are_left_as_they_are():
    samples, model, varying = fitted("lsc", surveyed(0, 9000)[0], SETTINGS)
    assert gap_factors(samples, NODES, model, varying) == 1
