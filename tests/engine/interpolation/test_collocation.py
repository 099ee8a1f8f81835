"""Collocation and kriging against dense solves, and fields of known covariance."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist
from scipy.special import k0

from engine.geometry import GridGeometry, unit_vectors
from engine.interpolation import empirical as variograms
from engine.interpolation.collocation import collocate
from engine.interpolation.covariance import Covariance, Family, correlation
from engine.interpolation.fitting import fit_covariance, fit_varying
from engine.interpolation.likelihood import Likelihood
from engine.interpolation.methods import Settings, interpolate
from engine.interpolation.samples import Samples
from engine.quality.leave_one_out import Neighbourhoods
from engine.sampling import sample
from engine.units import MEAN_RADIUS

NODES = GridGeometry(70, 178.5, 0.01, 0.03, 101, 101)


def markov(x):
    return (1 + x) * np.exp(-x)


def spherical(x):
    return np.where(x < 1, 1 - 1.5 * x + 0.5 * x**3, 0)


def scattered(count, seed=1, length=8e3, amplitude=lambda lon: 10):
    """Noisy samples of a Markov field across 180°, and the field itself."""
    random = np.random.default_rng(seed)
    lat, lon = random.uniform(70, 71, count), random.uniform(178.5, 181.5, count)
    points, sigma = MEAN_RADIUS * unit_vectors(lat, lon), random.uniform(0.2, 1, count)
    factor = np.linalg.cholesky(markov(cdist(points, points) / length) + 1e-10 * np.eye(count))
    truth = amplitude(lon) * (factor @ random.normal(size=count))
    return Samples(lat, (lon + 180) % 360 - 180, random.normal(truth, sigma), sigma), truth


def dense(samples, model, function):
    """Values and errors at NODES from all points at once."""
    targets = MEAN_RADIUS * unit_vectors(*NODES.mesh()).reshape(-1, 3)
    matrix, right = (
        model.variance * function(cdist(samples.points, each) / model.length)
        for each in (samples.points, targets)
    )
    matrix += np.diag(samples.sigma**2 + model.nugget)
    if model.local_mean:
        matrix = np.block([[matrix, np.ones((len(samples), 1))], [np.ones(len(samples)), 0]])
        right = np.vstack([right, np.ones(NODES.size)])
    weights = np.linalg.solve(matrix, right)
    variance = model.variance + model.nugget - (weights * right).sum(axis=0)
    values = samples.values @ weights[: len(samples)]
    return values.reshape(NODES.shape), np.sqrt(variance).reshape(NODES.shape)


def test_the_covariance_functions_equal_their_closed_forms():
    x = np.geomspace(1e-3, 30, 400)
    np.testing.assert_allclose(correlation(Family.MARKOV, x), markov(x), atol=1e-13)
    tension = -k0(x) - np.log(x / 2) - np.euler_gamma
    np.testing.assert_allclose(correlation(Family.TENSION, x), tension, atol=1e-7)
    for family in (Family.MARKOV, Family.SPHERICAL):
        assert correlation(family, np.array([family.half])) == pytest.approx(0.5, abs=1e-6)


@pytest.mark.parametrize(
    ("model", "function"),
    [
        (Covariance(100, 8e3, 0.3, False), markov),
        (Covariance(100, 8e3, 0.3, True), markov),
        (Covariance(100, 40e3, 1.0, True, Family.SPHERICAL), spherical),
    ],
)
def test_a_small_set_gives_the_dense_solution(model, function):
    samples = scattered(60)[0]
    found = collocate(samples, NODES, model)
    np.testing.assert_allclose(found, dense(samples, model, function), atol=1e-5)


def test_patches_agree_with_the_dense_solution():
    samples, model = scattered(1000)[0], Covariance(100, 8e3, 0.0, False)
    (values, sigma), (exact, exact_sigma) = (
        collocate(samples, NODES, model),
        dense(samples, model, markov),
    )
    assert np.mean((values - exact) ** 2) ** 0.5 < 0.05 * exact_sigma.mean()
    np.testing.assert_allclose(sigma, exact_sigma, rtol=0.01)


@pytest.mark.parametrize("varies", [False, True])
def test_patches_leave_no_seams(varies):
    """Along a profile, ten times finer steps make a smooth curve's second differences a hundred
    times smaller. A kink's would fall by ten, and a jump's not at all."""
    samples, model = scattered(1000)[0], Covariance(100, 8e3, 0.0, True)
    varying = fit_varying(samples, model, [0, 0, 0, 1]) if varies else None
    for rows, columns in ((1, 0), (0, 1)):
        largest = []
        for count in (2000, 20000):
            steps = 0.6 / count, 1.8 / count
            nodes = GridGeometry(70.2, 179.1, *steps, rows * count + 1, columns * count + 1)
            profiles = np.reshape(collocate(samples, nodes, model, varying), (2, -1))
            largest.append(np.abs(np.diff(profiles, 2)).max(axis=1))
        assert np.all(largest[1] < largest[0] / 70)


def test_a_node_does_not_depend_on_the_region():
    samples, model = scattered(500)[0], Covariance(100, 8e3, 0.0, True)
    whole = collocate(samples, NODES, model)[0]
    part = collocate(samples, NODES.subgrid(30, 41, 20, 25), model)[0]
    np.testing.assert_allclose(part, whole[30:50, 41:66], atol=1e-8)


def test_anisotropy_stretches_a_point_s_influence_along_the_azimuth():
    point = Samples(*np.array([[0.0], [0.0], [1.0], [1e-6]]))
    nodes = GridGeometry(-0.1, -0.1, 0.1, 0.1, 3, 3)
    values = collocate(point, nodes, Covariance(1, 2e4, 0, False, Family.MARKOV, 3, 45))[0]
    x = MEAN_RADIUS * np.radians(0.1) * 2**0.5 / 2e4
    np.testing.assert_allclose([values[2, 2], values[0, 2]], markov(x * np.array([1, 3])), 1e-3)


@pytest.mark.parametrize("local_mean", [False, True])
def test_the_fit_finds_a_known_covariance(local_mean):
    model = fit_covariance(scattered(1500, 2, 4e3)[0], Covariance(1, 1, 1, local_mean))
    assert model.length == pytest.approx(4e3, rel=0.15) and model.nugget < 0.1
    assert model.variance == pytest.approx(100, rel=0.3)


def test_a_varying_covariance_follows_the_field_and_its_errors_are_honest_everywhere():
    samples, truth = scattered(3000, 3, 4e3, lambda lon: 10 * 4 ** ((lon - 180) / 1.5))
    known, held, truth = samples[:1500], samples[1500:], truth[1500:]
    varying = fit_varying(known, fit_covariance(known, Covariance(1, 1, 1, True)), [0, 0, 0, 1])
    variance, length, *_ = varying.at(MEAN_RADIUS * unit_vectors([70.5] * 2, [179, 181])).T
    np.testing.assert_allclose(np.log(variance / length**3 * 4e3**3), np.log([16, 635]), atol=0.7)
    nodes, shares = GridGeometry(70, 178.5, 0.004, 0.012, 251, 251), {}
    for method in ("lsc", "lsc-stationary"):
        found = interpolate(method, known, nodes, Settings())
        value, sigma = (sample(nodes, x, held.lat, held.lon) for x in (found.values, found.sigma))
        inside, third = np.abs(value - truth) < 2 * sigma, (held.lon % 360 - 178.5).astype(int)
        shares[method] = np.bincount(third, inside) / np.bincount(third)
    assert np.all((shares["lsc"] > 0.90) & (shares["lsc"] < 0.98))
    assert shares["lsc-stationary"][0] > 0.99 and shares["lsc-stationary"][2] < 0.85


def test_leave_one_out_weights_equal_a_dense_solve():
    samples, model = scattered(20)[0], Covariance(50, 9e3, 0.0, True)
    places = Neighbourhoods(samples.lat, samples.lon, samples.sigma)
    target = MEAN_RADIUS * unit_vectors(NODES.lat[40:41], NODES.lon[60:61])
    found = places.estimator(target, np.arange(20)[None], model)
    values, sigma = dense(samples, model, markov)
    assert found.apply(samples.values)[0] == pytest.approx(values[40, 60])
    assert found.variance[0] == pytest.approx(sigma[40, 60] ** 2)


def test_the_empirical_variogram_equals_that_of_all_pairs_and_a_subset_comes_close(monkeypatch):
    samples = scattered(1500, 2, 4e3)[0]
    distance, halves = pdist(samples.points), pdist(samples.values[:, None]) ** 2 / 2
    which = (distance / 2e3).astype(int)
    products = np.outer(*[samples.values - samples.values.mean()] * 2)[np.triu_indices(1500, 1)]
    pairs, halves, products = (np.bincount(which, x)[:20] for x in (None, halves, products))
    found = variograms.empirical(samples, 40e3, 20)
    np.testing.assert_array_equal(found.pairs, pairs)
    np.testing.assert_allclose([found.semivariance, found.covariance], [halves, products] / pairs)
    monkeypatch.setattr(variograms, "_PAIRS", 3e4)
    subset = variograms.empirical(samples, 40e3, 20)
    assert subset.pairs[-1] < pairs[-1] / 5 and subset.pairs[0] == pairs[0]
    np.testing.assert_allclose(subset.semivariance, found.semivariance, rtol=0.15)


@pytest.mark.parametrize(
    ("family", "function"), [(Family.MARKOV, markov), (Family.SPHERICAL, spherical)]
)
def test_a_variogram_model_is_recovered(family, function):
    distance = np.linspace(1e3, 80e3, 40)
    curve = 2 + 70 * (1 - function(distance / 23e3))
    model = variograms.fit_variogram(
        variograms.Empirical(distance, np.full(40, 500), curve, curve), family
    )
    np.testing.assert_allclose([model.variance, model.length, model.nugget], [70, 23e3, 2], 1e-3)


@pytest.mark.parametrize("count", [23, 64])
@pytest.mark.parametrize("family", [Family.MARKOV, Family.SPHERICAL])
@pytest.mark.parametrize("local_mean", [False, True])
def test_the_score_is_the_slope_of_the_dense_likelihood(count, family, local_mean):
    samples, function = scattered(count)[0], markov if family == Family.MARKOV else spherical
    apart, ones = cdist(samples.points, samples.points), np.ones(count)

    def covariance(logarithms):
        variance, length, nugget, rough = np.exp(logarithms)
        first_order = rough * np.exp(-apart / length) * (family == Family.MARKOV)
        return (
            variance * function(apart / length) + first_order + np.diag(samples.sigma**2 + nugget)
        )

    def projection(logarithms):
        inverse = np.linalg.inv(covariance(logarithms))
        sums = inverse @ ones
        return inverse - local_mean * np.outer(sums, sums) / sums.sum()

    def likelihood(logarithms):
        matrix = covariance(logarithms)
        of_mean = local_mean * np.log(np.linalg.solve(matrix, ones).sum())
        misfit = samples.values @ projection(logarithms) @ samples.values
        return -(np.linalg.slogdet(matrix)[1] + of_mean + misfit) / 2

    at, steps = np.log([60, 3e4, 2, 9]), 1e-5 * np.eye(4)
    form = Covariance(1, 1, 1, local_mean, family)
    gradient, information = Likelihood(samples, samples.points[:1], form).score(at[None])
    slope = [(likelihood(at + step) - likelihood(at - step)) / 2e-5 for step in steps]
    np.testing.assert_allclose(gradient[0], slope, rtol=1e-5, atol=1e-6)
    changes = np.array([(covariance(at + step) - covariance(at - step)) / 2e-5 for step in steps])
    moved = changes @ projection(at) @ samples.values
    np.testing.assert_allclose(information[0], moved @ projection(at) @ moved.T / 2, 1e-5, 1e-6)


def test_a_corrected_point_leaves_distant_nodes_bit_for_bit():
    random = np.random.default_rng(5)
    lat, lon = random.uniform(40, 46, (2, 30_000))
    values = random.normal(10 * np.sin(17 * lat) * np.cos(13 * lon), 1)
    samples = Samples(lat, lon, values, np.ones(len(lat)))
    nodes, point = GridGeometry(40, 40, 0.1, 0.1, 61, 61), np.arange(len(lat)) == 20_000
    before = interpolate("lsc", samples, nodes, Settings())
    apart = np.linalg.norm(
        MEAN_RADIUS * unit_vectors(*nodes.mesh()) - samples.points[point], axis=2
    )
    corrected = Samples(lat, lon, values + 0.5 * point, samples.sigma)
    after = interpolate("lsc", corrected, nodes, Settings())
    changed = (after.values != before.values) | (after.sigma != before.sigma)
    assert changed.any() and apart[changed].max() < 100e3
