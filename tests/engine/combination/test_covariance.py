"""The kernels against plain dense algebra, and against the laws of a potential field."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from scipy.special import j0

from engine.combination.biases import adjust
from engine.combination.combination import Combination
from engine.combination.covariance import DEPTHS, LAYERS, SOURCES, Model, degree_variances
from engine.combination.likelihood import score
from engine.combination.neighbours import Neighbours
from engine.combination.segments import Segments
from engine.geometry import GridGeometry
from engine.interpolation.fitting import VaryingCovariance
from tests.flown import RADIUS, Buried, cartesian, lines, observations, stations

VARIANCES = np.array([1e-9, 3.0, 10.0, 20.0, 5.0, 2.0])


def of_field(first, second, variances=VARIANCES):
    """Between places that are given as latitude, longitude and height."""
    squares = ((cartesian(*first[:2])[:, None] - cartesian(*second[:2])) ** 2).sum(axis=2)
    z = DEPTHS + (first[2][:, None] + second[2])[..., None]
    return (z / (squares[..., None] + z**2) ** 1.5) @ (variances @ SOURCES)


def given(samples, noise):
    """Observations with a covariance that is not fitted."""
    data = Segments.of(samples)
    start, anchors = np.log(np.append(VARIANCES, 1.0)), data.means.points[:2]
    varying = VaryingCovariance(anchors, np.ones(2), np.tile(start, (2, 1)), start)
    return Combination(data, Neighbours(data.means), Model(VARIANCES, noise, True), varying, None)


def covariance_of(found):
    """That which the kernels build, from the inverse that they return."""
    count, local = len(found.data.means), np.append(VARIANCES, 1.0)[None]
    table, weights = found.model.table(found.data, np.arange(count)), found.model.weights(local)
    inverse = score(table, np.arange(count)[None], weights, weights[:, None])[2][0]
    return np.linalg.inv(inverse[:count, :count])


@pytest.mark.parametrize("layer", range(LAYERS))
def test_each_layer_is_harmonic_and_has_a_positive_spectrum_that_adds_up_to_one(layer):
    unit, step = np.eye(LAYERS)[layer], DEPTHS[layer] / 200
    origin = np.zeros((3, 1))

    def at(north, east, up):
        degrees = np.degrees(np.array([[north], [east]]) / RADIUS)
        return of_field((*degrees, np.array([up])), origin, unit)[0, 0]

    place = DEPTHS[layer] * np.array([0.3, 0.2, 0.1])
    bends = [at(*place + x) + at(*place - x) - 2 * at(*place) for x in step * np.eye(3)]
    assert abs(sum(bends)) < 2e-3 * np.abs(bends).max()
    assert at(0, 0, 0) == pytest.approx(1)
    degrees = np.arange(100_000.0)
    spectrum = degree_variances(unit, degrees)
    assert spectrum.sum() == pytest.approx(1, rel=1e-3)
    assert spectrum @ j0((degrees + 0.5) * place[0] / RADIUS) == pytest.approx(
        at(place[0], 0, 0), rel=1e-3
    )


def test_a_filtered_sample_has_the_covariance_of_the_filtered_field():
    flight = lines([0.0], np.arange(-2, 3) * 0.05).assign(height=3000.0, remote=True, values=0.0)
    ground = pd.DataFrame({"lat": [0.0, 0.03], "lon": [0.0, 0.02], "values": 0.0})
    samples = observations(flight.assign(smoothing=2000.0), ground)
    found = covariance_of(given(samples, np.zeros((2, 3))))[2, 5:]
    below = ground["lat"].to_numpy(), ground["lon"].to_numpy(), np.zeros(2)

    def weighted(x, station):
        place = np.zeros(1), np.degrees([2000 * x / RADIUS]), np.full(1, 3000.0)
        return of_field(place, below)[0, station] * np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi)

    exact = [quad(weighted, -6, 6, (station,))[0] for station in (0, 1)]
    unfiltered = weighted(0, 0) * np.sqrt(2 * np.pi)
    assert abs(unfiltered - exact[0]) > 0.4
    np.testing.assert_allclose(found, exact, atol=0.03)


def survey_and_dense_covariance(count, across, along):
    """Stations at several heights, and flights with correlated noise."""
    random, field = np.random.default_rng(1), Buried()
    land = stations(random, count, along[-1], gap=along[-1] / 2)
    land = land.assign(height=random.uniform(-500, 500, len(land)), sigma=0.5)
    air = lines(across, along).assign(height=3000.0, remote=True)
    samples = observations(*(x.assign(values=field(x.lat, x.lon, x.height)) for x in (land, air)))
    samples = replace(
        samples, values=samples.values + random.normal(size=len(samples)) * samples.sigma
    )
    places = samples.lat, samples.lon, samples.height
    squares = ((samples.points[:, None] - samples.points) ** 2).sum(axis=2)
    same_line = (samples.line[:, None] == samples.line) & samples.remote
    noise = 0.3 * (1 + squares / 8e3**2) ** -1.5 + 0.1 * (1 + squares / 40e3**2) ** -1.5
    white = np.where(samples.remote, 0.25 + 0.5, 0.25 + 0.1)
    dense = of_field(places, places) + same_line * noise + np.diag(white)
    return samples, np.array([[0.1, 0, 0], [0.5, 0.3, 0.1]]), dense


def test_a_small_survey_is_predicted_as_by_one_dense_solution():
    samples, noise, dense = survey_and_dense_covariance(40, [-0.05, 0.05], np.arange(-4, 5) * 0.03)
    found, nodes = given(samples, noise), GridGeometry(-0.1, -0.1, 0.02, 0.02, 11, 11)
    np.testing.assert_allclose(covariance_of(found), dense, atol=1e-5)
    lat, lon = (x.ravel() for x in nodes.mesh())
    cross = of_field((lat, lon, 0 * lat), (samples.lat, samples.lon, samples.height))
    values, sigma = found.grid(nodes)
    solved = np.linalg.solve(dense, samples.values)
    np.testing.assert_allclose(values.ravel(), cross @ solved, atol=1e-5)
    variance = VARIANCES.sum() - (cross * np.linalg.solve(dense, cross.T).T).sum(axis=1)
    scale = (samples.values @ solved + 20) / (len(samples) + 20)
    np.testing.assert_allclose(sigma.ravel() ** 2, scale * variance, atol=1e-5)


def test_the_biases_are_nearly_those_of_one_dense_solution():
    along = np.arange(-18, 19) * 0.03
    samples, noise, dense = survey_and_dense_covariance(1200, np.arange(-5, 6) * 0.09, along)
    design = (samples.line[:, None] == np.arange(11)).astype(float)
    values = samples.values + design @ np.random.default_rng(2).normal(0, 2, 11)
    found = given(replace(samples, values=values), noise)
    biases = adjust(found.data, found.index, found.model, found.varying)
    prior = biases.surveys.prior[1] ** 2 + np.diag(biases.lines.prior**2)
    weighted = np.linalg.solve(dense + 0.5**2, design)
    covariance = np.linalg.inv(design.T @ weighted + np.linalg.inv(prior))
    sigma = np.sqrt(np.diag(covariance))
    np.testing.assert_allclose(biases.lines.sigma, sigma, rtol=0.1)
    assert np.abs((biases.lines.value - covariance @ weighted.T @ values) / sigma).max() < 0.5
    simulated = np.sqrt((biases.solution[2:, 1:] ** 2).sum(axis=1))
    np.testing.assert_allclose(simulated, biases.lines.sigma, atol=0.01)
