"""The covariances of a geoid's errors, against simulated errors that go through the integral."""

import numpy as np
import pytest
from scipy.fft import fftfreq, irfft2, rfft2, rfftfreq
from scipy.special import eval_legendre

from engine.geoid import spectra
from engine.geoid.area import Area
from engine.geoid.error_terms import IntegratedError, LocalError, Pairs, StationaryError
from engine.geoid.modification import Formula, modify
from engine.geoid.uncertainty import ErrorSource
from engine.geometry import GridGeometry
from engine.reference.ellipsoid import GRS80
from engine.units import MGAL

NODES = GridGeometry(9.6, 179.6, 0.02, 0.02, 41, 41)
CAP = 0.7


def simulated(window, source, random, count):
    """In the plane: white noise, scaled by the root of the share and filtered."""
    north, east = np.radians([window.lat_step, window.lon_step * np.cos(np.radians(10))])
    shape = 160, 160
    degree = 2 * np.pi * np.hypot(fftfreq(160, north)[:, None], rfftfreq(160, east))
    per_degree = source.spectrum / (spectra.DEGREES + 0.5)
    power = 2 * np.pi * np.interp(degree, spectra.DEGREES, per_degree) / (north * east)
    noise = random.normal(size=(count, *window.shape)) * np.sqrt(source.share)
    return irfft2(rfft2(noise, shape) * np.sqrt(power), shape)[:, : window.rows, : window.columns]


def test_differences_err_as_in_a_simulation_in_and_beside_a_gap():
    area, signal = Area.around(NODES, CAP, GRS80), spectra.tscherning_rapp()
    noise = spectra.terrestrial_errors(signal, MGAL, 0.5 * MGAL, 0.25, 3960)
    variances = spectra.DegreeVariances(signal, noise, spectra.assumed_model_errors())
    modification = modify(Formula(), "wg", CAP, 200, 200, variances, taper_from=50)
    lat, lon = area.window.mesh()
    gap = np.hypot(lat - 10, lon - 179.8) < 0.15
    sources = [
        ErrorSource(spectra.local_covariance((4 * MGAL) ** 2, 9000), gap.astype(float)),
        ErrorSource(spectra.local_covariance(MGAL**2, 3000), (~gap).astype(float)),
    ]
    random = np.random.default_rng(0)
    gravity = sum(simulated(area.window, source, random, 400) for source in sources)
    errors = area.near_zone(modification, list(gravity))[:, 20]

    # From the gap's middle, its edge and the dense data, over 2 to 80 km.
    first = np.array([10, 10, 10, 10, 10, 17, 17, 17, 36, 36, 36, 2])
    second = np.array([11, 14, 20, 30, 40, 18, 21, 3, 37, 32, 24, 38])
    term = IntegratedError(area, modification, lambda: iter(sources))
    pairs = Pairs(np.full(41, 10.0), (NODES.lon + 180) % 360 - 180, first, second)
    own = term.covariance(pairs.alone)
    assert own == pytest.approx(term.variance[20])
    assert np.sqrt(own) == pytest.approx(errors.std(axis=0), rel=0.12)
    predicted = np.sqrt(own[first] + own[second] - 2 * term.covariance(pairs))
    observed = (errors[:, first] - errors[:, second]).std(axis=0)
    assert observed.max() > 20 * observed.min()
    assert predicted == pytest.approx(observed, rel=0.15)


def test_an_error_of_one_degree_correlates_as_its_legendre_polynomial():
    variances = np.where(spectra.DEGREES[2:] == 400, 0.01**2, 0)
    pairs = Pairs(NODES.lat, np.full(41, 180.0), np.zeros(41, int), np.arange(41))
    expected = 0.01**2 * eval_legendre(400, np.cos(np.radians(NODES.lat - NODES.south)))
    assert expected.min() < -3e-5
    assert StationaryError(NODES, variances).covariance(pairs) == pytest.approx(expected, abs=1e-7)


def test_a_local_error_correlates_by_a_half_at_its_half_length():
    sigma = 0.01 + 0.1 * (NODES.mesh()[0] - NODES.south)
    pairs = Pairs(np.array([9.6, 9.7]), np.array([180.0, 180.0]), np.array([0]), np.array([1]))
    found = LocalError(NODES, sigma, 11_119.5).covariance(pairs)
    assert found == pytest.approx(0.5 * 0.01 * 0.02, rel=1e-3)
