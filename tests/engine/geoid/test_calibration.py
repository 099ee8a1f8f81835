"""Long-wave errors are found where they are, and not in short waves that a region's edge cuts."""

import numpy as np

from engine.geoid.calibration import long_wave_sigma
from engine.geoid.smooth_field import rough_height_anomaly
from engine.geoid.spectra import DEGREES
from engine.geometry import GridGeometry, unit_vectors

NODES = GridGeometry(43, 6, 0.05, 0.07, 120, 120)


def waves(random, degrees):
    """A field with unit variance, of plane waves with those wavenumbers."""
    angle = random.uniform(0, 2 * np.pi, (2, len(degrees)))
    east = unit_vectors(0, 100)
    north = np.cross(unit_vectors(46, 10), east)
    numbers = degrees[:, None] * (
        np.outer(np.cos(angle[0]), east) + np.outer(np.sin(angle[0]), north)
    )
    return (
        np.cos(unit_vectors(*NODES.mesh()) @ numbers.T + angle[1]).sum(-1)
        * (2 / len(degrees)) ** 0.5
    )


def test_a_bias_is_found_and_signal_is_not_taken_for_one():
    explained = np.where((DEGREES > 200) & (DEGREES <= 400), 1e-8 / 200, 0.0)
    random, clean, biased = np.random.default_rng(0), [], []
    for _ in range(6):
        signal = 1e-4 * waves(random, np.arange(201.0, 401))
        clean.append(long_wave_sigma(NODES, signal, explained, 200))
        biased.append(
            long_wave_sigma(
                NODES, signal + 2e-5 * waves(random, np.arange(20.0, 90)), explained, 200
            )
        )
    assert np.median(clean) == 0 and 1.2e-5 < np.median(biased) < 3e-5


def test_the_rough_height_anomaly_of_one_degree_is_stokess():
    gravity = 1e-4 * waves(np.random.default_rng(1), np.full(20, 400.0))
    found, exact = rough_height_anomaly(NODES, gravity), 6.371e6 / 9.81 * gravity / 399
    assert np.std((found - exact)[20:-20, 20:-20]) < 0.1 * exact.std()
