"""The permanent tide and the atmosphere in `geoid`, on a planet that has only its normal field."""

import numpy as np
import pytest
from scipy.integrate import quad

from engine.geometry import GridGeometry
from gravdb import Model
from gravdb.operations.geoid.declarations import Geoid
from tests.in_memory import compute, grid_of, normal_earth

NODES = GridGeometry(59.3, 8.6, 0.05, 0.1, 29, 29)


def geoid(gravity, model, height=0.0, inputs=None, **options):
    """The height anomaly at 60°N 10°E, from the unmodified kernel and a cap of half a degree."""
    settings = {"surface": "quasigeoid", "region": "10/10.1/60/60.05", "atmosphere": False}
    settings |= {"method": "additive", "modification": "none", "cap": 0.5}
    operation = Geoid(grid="g", dem="dem", model="model", **settings | options)
    dem = grid_of("elevation", height, NODES)
    return compute(operation, g=gravity, dem=dem, model=model, **inputs or {}).values[0, 0]


def of_uniform_gravity(mgal, hotine=False):
    """R/(2γ)·g·∫K(ψ)·sin ψ dψ over the cap, with the ellipsoid's radius and gravity at 60°."""

    def kernel(psi):
        s, t = np.sin(psi / 2), np.cos(psi)
        if hotine:  # Without degrees 0 and 1.
            return 1 / s - np.log(1 + 1 / s) - 1 - 1.5 * t
        return 1 / s - 6 * s + 1 - 5 * t - 3 * t * np.log(s + s**2)

    integral = quad(lambda psi: kernel(psi) * np.sin(psi), 0, np.radians(0.5))[0]
    return 6_362_132 / (2 * 9.819178) * mgal * 1e-5 * integral


@pytest.mark.parametrize(
    ("of_model", "wanted", "expected"),
    [("zero", "mean", -0.123), ("free", "zero", -0.0369), ("free", None, 0)],
)
def test_the_result_goes_from_the_models_tide_system_to_the_one_asked_for(
    of_model, wanted, expected
):
    gravity, model = grid_of("free-air", 0.0, NODES), normal_earth(tide_system=of_model)
    assert geoid(gravity, model, tide_system=wanted) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("of_gravity", "of_model", "mgal"), [("mean", "zero", -0.038), ("zero", "mean", 0.038)]
)
def test_disturbances_go_to_the_models_tide_system(of_gravity, of_model, mgal):
    gravity = grid_of("disturbance", 0.0, NODES, tide_system=of_gravity)
    found = geoid(gravity, normal_earth(tide_system=of_model))
    assert found == pytest.approx(of_uniform_gravity(mgal, hotine=True), rel=0.005)


# Air that pulls with 0.874 mGal and has 1.23 kg/m³ at sea level thins by e in 8472.1 m. Above
# 2000 m it pulls with 0.69022 mGal. Putting it back lowers the surface by pull × 8472.1 m / γ.
@pytest.mark.parametrize(
    ("stated", "height", "lacking", "indirect"),
    [
        ("excluded", 0, 0.874, -0.007541),
        ("unknown", 2000, 0.69022, -0.005955),
        ("included", 2000, 0, -0.005955),
    ],
)
def test_the_air_is_added_to_gravity_once_and_put_back(stated, height, lacking, indirect):
    gravity = grid_of("free-air", 0.0, NODES, atmosphere=stated)
    found = geoid(gravity, normal_earth(), height, atmosphere=True)
    assert found == pytest.approx(of_uniform_gravity(lacking) + indirect, rel=0.002)


def test_where_the_model_fills_in_no_air_is_added():
    beyond_the_cap = np.where(NODES.mesh()[0] > 60.52, 0.0, np.nan)
    found = geoid(grid_of("free-air", beyond_the_cap, NODES), normal_earth(), atmosphere=True)
    assert found == pytest.approx(-0.007541, abs=1e-6)


def test_a_topography_model_says_how_much_air_there_is():
    def over(level):
        meta = {"quantity": "topography"}
        relief = Model({"c": np.array([[level]]), "s": np.zeros((1, 1))}, meta)
        options = {"atmosphere": True, "topography": "relief", "inputs": {"relief": relief}}
        return geoid(grid_of("free-air", 0.0, NODES), normal_earth(), **options)

    mountain, sea = over(2000.0), over(-2000.0)
    assert mountain == pytest.approx(of_uniform_gravity(0.69022) - 0.007541, rel=0.002)
    assert (mountain + 0.007541) / (sea + 0.007541) == pytest.approx(0.789727, abs=1e-5)
