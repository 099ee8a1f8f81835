"""Each step's transpose passes the dot-product test: wᵀ(Ag) = (Aᵀw)ᵀg for random w and g."""

from dataclasses import replace

import numpy as np
import pytest

from engine.combination.adjoint import sample_weights
from engine.combination.combination import Combination
from engine.geoid import corrections, spectra
from engine.geoid.adjoint import gravity_weights
from engine.geoid.area import Area
from engine.geoid.modification import Formula, modify
from engine.geoid.smooth_field import from_gravity
from engine.geometry import GridGeometry
from engine.interpolation.adjoint import point_weights
from engine.interpolation.collocation import collocate
from engine.interpolation.methods import Settings, fitted
from engine.interpolation.samples import Samples
from engine.reference.ellipsoid import GRS80
from engine.sampling import sample, sample_bicubic, scatter
from tests.flown import Buried, lines, observations, stations

NODES = GridGeometry(-0.3, -0.3, 0.02, 0.03, 31, 21)


@pytest.mark.parametrize("sampler", [sample, sample_bicubic])
def test_sampling(sampler):
    random = np.random.default_rng(0)
    lat, lon = np.hstack([random.uniform(-0.3, 0.3, (2, 200)), [[-0.3, 0.3], [0.3, 0.3]]])
    values, weights = random.normal(size=NODES.shape), random.normal(size=lat.size)
    back = scatter(NODES, weights, lat, lon, sampler is sample_bicubic)
    assert (back * values).sum() == pytest.approx(weights @ sampler(NODES, values, lat, lon))


@pytest.mark.parametrize("hotine", [False, True])
def test_the_integrals(hotine):
    random, signal = np.random.default_rng(1), spectra.tscherning_rapp()
    variances = spectra.DegreeVariances(signal, 1e-3 * signal, 1e-4 * signal)
    modification = modify(Formula(hotine), "wg", 0.4, 120, 120, variances, 60)
    area = Area.around(replace(NODES, south=60.0), 0.4, GRS80)
    gravity, level = (
        random.normal(size=area.window.shape),
        random.uniform(0, 3000, area.window.shape),
    )
    gradient = corrections.vertical_gradient(area, gravity)
    field = from_gravity(area, modification, gravity, gradient, level)
    results = np.array([field.height_anomaly, field.anomaly, gradient[area.inside]])
    for index, where in enumerate([np.s_[:, :], np.s_[3:5, 17:], np.s_[::12, 4]]):
        weights = np.zeros(results.shape)
        weights[index][where] = random.normal(size=NODES.shape)[where]
        back = gravity_weights(area, modification, level, *weights)
        assert (back * gravity).sum() == pytest.approx((weights * results).sum(), rel=1e-9)


@pytest.mark.parametrize(
    ("method", "settings"),
    [
        ("lsc", Settings(zero_mean=True)),
        ("lsc-stationary", Settings(anisotropy=2.0, azimuth=30.0)),
        ("kriging", Settings()),
    ],
)
def test_collocation_along_the_ground(method, settings):
    random = np.random.default_rng(2)
    lat, lon = stations(random, 400, 0.4, gap=0.15).to_numpy().T
    given = Samples(lat, lon, Buried(count=100)(lat, lon), random.uniform(0.2, 1, lat.size))
    samples, model, varying = fitted(method, given, settings)
    values, weights = random.normal(size=lat.size), random.normal(size=NODES.shape)
    weights[:5] = 0
    grid = collocate(replace(samples, values=values), NODES, model, varying)[0]
    back = point_weights(samples, model, varying, NODES, weights)
    assert back @ values == pytest.approx((weights * grid).sum(), rel=1e-6)


def test_collocation_in_space_with_its_biases(monkeypatch):
    random, field = np.random.default_rng(3), Buried(count=100)
    land = stations(random, 500, 0.5, gap=0.2)
    land["height"] = random.uniform(-500, 500, len(land))
    air = lines(np.arange(-3, 4) * 0.1, np.arange(-0.45, 0.45, 0.01))
    air = air.assign(height=4000.0, remote=True, smoothing=1500.0)
    samples = observations(*(x.assign(values=field(x.lat, x.lon, x.height)) for x in (land, air)))
    samples = replace(
        samples, values=samples.values + samples.line % 3 + random.normal(size=len(samples))
    )
    monkeypatch.setattr("engine.combination.biases._ROUNDING", 2.0**-50)
    found, weights = Combination.of(samples, True, "drift"), random.normal(1, 1, NODES.shape)
    back = sample_weights(found, NODES, weights)
    assert back @ samples.values == pytest.approx((weights * found.grid(NODES)[0]).sum(), rel=1e-8)
    # A line that is raised as a whole hardly moves the grid, because its bias takes that up.
    unadjusted = sample_weights(replace(found, biases=None), NODES, weights)
    assert abs(back[samples.line == 3].sum()) < 0.1 * unadjusted[samples.line == 3].sum()
