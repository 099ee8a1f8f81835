"""A model's C20 in each permanent tide system."""

import boule
import numpy as np
import pytest

from gravdb.operations.models.declarations import ModelTide, Synth
from tests.in_memory import compute, normal_earth


@pytest.mark.parametrize(
    ("source", "target", "change"),
    [("zero", "mean", -1.39141e-8), ("free", "zero", -4.17423e-9), ("mean", "free", 1.808833e-8)],
)
def test_only_c20_changes(source, target, change):
    model = normal_earth(tide_system=source)
    result = compute(ModelTide(model="m", to=target), m=model)
    expected = np.zeros(model["c"].shape)
    expected[2, 0] = change
    np.testing.assert_allclose(result["c"] - model["c"], expected, rtol=1e-9)
    assert result.frame.tide_system == target


def synth(model, functionals, **options):
    nodes = {"region": "0/90/0/90", "spacing": "90/30", "functional": functionals}
    return compute(Synth(model="m", **nodes, **options), m=model)


def test_the_tide_free_c20_lowers_the_equator_and_lifts_the_pole():
    """GM/(rγ)·(a/r)²·√5·P₂·ΔC20 on the ellipsoid."""
    result = synth(normal_earth(), ["height-anomaly"], tide_system="free")
    assert result.values[[0, -1], 0] == pytest.approx([-0.3 * 0.099403, 0.3 * 0.199761], abs=2e-6)


@pytest.mark.parametrize("stored", ["zero", "mean", "free"])
@pytest.mark.parametrize("height", [0, 100e3])
def test_the_mean_tide_field_holds_the_pull_of_the_sun_and_the_moon(stored, height):
    """Ekman (1989) on the ellipsoid, to his rounding. The potential grows as r², gravity as r."""
    model = compute(ModelTide(model="m", to=stored), m=normal_earth())
    names = ["disturbing-potential", "gravity-disturbance", "gravity-anomaly", "deflection-sa"]
    options = {"tide_system": "mean", "height": height}
    result = synth(model, names, **options)
    lat = np.array([0, 30, 60, 90])
    s, growth = np.sin(np.radians(lat)) ** 2, 1 + height / 6371e3
    gamma = boule.GRS80.normal_gravity((0, lat, 0)) * 1e-5
    geoid, gravity = 0.099 - 0.296 * s, (-30.4 + 91.2 * s) / 1000
    found = {name: values[:, 0] for name, values in result.layers.items()}
    potential = found["disturbing_potential_m2_s2"]
    assert potential / gamma == pytest.approx(geoid * growth**2, abs=1e-3)
    assert found["gravity_disturbance_mgal"] == pytest.approx(gravity * growth, abs=4e-4)
    assert found["gravity_anomaly_mgal"] == pytest.approx(2 * gravity * growth, abs=8e-4)
    slope = np.degrees(0.296 * np.sin(np.radians(2 * lat)) / 6371e3) * 3600
    assert found["xi_sa_arcsec"] == pytest.approx(slope * growth**3, abs=1e-4)
    second = synth(model, ["radial-derivative"], derivative=2, **options).values[:, 0]
    assert second == pytest.approx(2e9 * potential / (6371e3 + height) ** 2, rel=0.01)


def test_a_band_without_degree_two_has_no_tide():
    result = synth(normal_earth(), ["gravity-anomaly"], tide_system="mean", min_degree=3)
    assert result.values == pytest.approx(0, abs=1e-4)
