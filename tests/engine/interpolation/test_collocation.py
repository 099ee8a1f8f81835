import numpy as np
import pytest
from scipy.spatial.distance import cdist

from engine.errors import InputError
from engine.filtering.smoothing import gaussian
from engine.geometry import METRES_PER_DEGREE, GridGeometry, unit_vectors
from engine.interpolation.collocation import Covariance, Neighbourhoods, fit_covariance, predict
from engine.sampling import resample, sample
from engine.units import MEAN_RADIUS


def markov(a, b, variance, scale):
    ratio = cdist(a, b) / scale
    return variance * (1 + ratio) * np.exp(-ratio)


@pytest.mark.parametrize("local_mean", [False, True])
def test_weights_equal_a_dense_solve(local_mean):
    random = np.random.default_rng(1)
    sigma = random.uniform(0.2, 2, 20)
    places = Neighbourhoods(random.uniform(70, 70.3, 20), random.uniform(179.5, 180.5, 20), sigma)
    target = MEAN_RADIUS * unit_vectors([70.1], [-179.9])
    found = places.estimator(target, np.arange(20)[None], Covariance(50, 9e3, 0.3, local_mean))
    matrix = markov(places.points, places.points, 50, 9e3) + np.diag(sigma**2 + 0.3)
    right = markov(places.points, target, 50, 9e3)[:, 0]
    if local_mean:
        matrix = np.block([[matrix, np.ones((20, 1))], [np.ones(20), 0]])
        right = np.append(right, 1)
    dense = np.linalg.solve(matrix, right)
    np.testing.assert_allclose(found.weights[0], dense[:20], atol=1e-10)
    assert found.variance[0] == pytest.approx(50 - dense @ right)


def test_the_fit_and_the_errors_are_right_for_a_field_of_known_covariance():
    random = np.random.default_rng(2)
    lat, lon = random.uniform(60, 62, 1500), random.uniform(178, 182, 1500)
    points = MEAN_RADIUS * unit_vectors(lat, lon)
    truth = np.linalg.cholesky(markov(points, points, 100, 8e3)) @ random.normal(size=1500)
    values = truth[:1000] + random.normal(0, 1, 1000)
    places = Neighbourhoods(lat[:1000], (lon[:1000] + 180) % 360 - 180, np.ones(1000))
    model = fit_covariance(places, values, local_mean=False)
    assert model.scale == pytest.approx(8e3, rel=0.25)
    predicted, sigma = predict(places, values, model, lat[1000:], lon[1000:])
    assert 0.90 < np.mean(np.abs(predicted - truth[1000:]) < 2 * sigma) < 0.98


def test_coincident_and_collinear_points_give_a_sound_result():
    lon = np.repeat(np.linspace(10, 11, 30), 2)
    places = Neighbourhoods(np.full(60, 45.0), lon, np.full(60, 0.1))
    model = fit_covariance(places, lon, local_mean=True)
    value, sigma = predict(places, lon, model, np.array([45.0, 46.0]), np.array([10.5, 10.5]))
    np.testing.assert_allclose(value, 10.5, atol=0.1)
    assert sigma[1] > sigma[0] > 0
    with pytest.raises(InputError, match="at least 10"):
        Neighbourhoods(lon[:3], lon[:3], lon[:3])


def test_sampling_is_exact_for_a_plane_and_unknown_outside():
    nodes = GridGeometry(10, 179, 0.1, 0.1, 21, 21)
    lat, lon = nodes.mesh()
    found = sample(nodes, lat + 2 * lon, [10.33, 9.9], [-179.44, 180])
    np.testing.assert_allclose(found, [10.33 + 2 * 180.56, np.nan])
    coarse = GridGeometry(10.4, 179.4, 0.4, 0.4, 3, 3)
    np.testing.assert_allclose(resample(nodes, np.cos(10 * np.pi * lat), coarse), 0, atol=1e-12)


def test_a_gaussian_damps_a_wave_by_its_transfer_function():
    nodes = GridGeometry(59.9, 0, 0.01, 0.02, 21, 401)
    wave = np.cos(2 * np.pi * nodes.mesh()[1])
    damping = np.exp(-0.5 * (2 * np.pi * 10e3 / (METRES_PER_DEGREE / 2)) ** 2)
    assert gaussian(nodes, wave, 10e3)[10, 200] == pytest.approx(damping, rel=1e-3)
