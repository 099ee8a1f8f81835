"""The permanent tide and the atmosphere in `geoid`, on a planet that has only its normal field."""

import numpy as np
import pytest
from scipy.integrate import quad

from engine.geoid.area import Area
from engine.geoid.smooth_field import SmoothField
from engine.geometry import GridGeometry
from engine.reference.ellipsoid import GRS80, normal_gravity
from gravdb import Model, Points
from gravdb.frames import Frame
from gravdb.operations.geoid import from_points
from gravdb.operations.geoid.declarations import Geoid
from gravdb.operations.geoid.remainder import tide_and_air
from gravdb.operations.models.declarations import ModelTide
from tests.in_memory import compute, grid_of, normal_earth, observations

NODES = GridGeometry(59.3, 8.6, 0.05, 0.1, 29, 29)
WIDE_PLAIN = grid_of("elevation", 0.0, GridGeometry(55, 0, 0.25, 0.5, 41, 41))


def geoid(gravity, model, height=0.0, inputs=None, **options):
    """The height anomaly at 60°N 10°E, from the unmodified kernel and a cap of half a degree."""
    settings = {"surface": "quasigeoid", "region": "10/10.1/60/60.05", "atmosphere": False}
    settings |= {"method": "additive", "modification": "none", "cap": 0.5}
    operation = Geoid(grid="g", dem="dem", model="model", **settings | options)
    dem = grid_of("elevation", height, NODES)
    return compute(operation, g=gravity, dem=dem, model=model, **inputs or {}).values[0, 0]


def of_uniform_gravity(mgal):
    """R/(2γ)·g·∫K(ψ)·sin ψ dψ over the cap, with the ellipsoid's radius and gravity at 60°."""

    def kernel(psi):
        s, t = np.sin(psi / 2), np.cos(psi)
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


# The normal planet's values at 60° in each system. Mean less zero is the direct potential W, with
# δg = −2W/r = 38 µGal and Δg = −4W/r. The tide-free field lacks 0.3·W, which falls off as 1/r³.
DELIVERED = {
    "free-air": {"zero": 0, "mean": 0.076, "free": 0.3 * 0.019},
    "disturbance": {"zero": 0, "mean": 0.038, "free": 0.3 * 0.057},
}


@pytest.mark.parametrize("quantity", DELIVERED)
@pytest.mark.parametrize(
    ("of_gravity", "of_model"),
    [("mean", "zero"), ("free", "zero"), ("zero", "mean"), ("mean", "free")],
)
def test_the_same_earth_gives_the_same_geoid_in_each_tide_system(quantity, of_gravity, of_model):
    """Without a conversion, the mean-tide anomalies would give 4.4 mm."""
    gravity = grid_of(quantity, DELIVERED[quantity][of_gravity], NODES, tide_system=of_gravity)
    model = compute(ModelTide(model="m", to=of_model), m=normal_earth())
    # A tide-free C20 moves the geoid by 0.3 mm more than Ekman's rounded formula does.
    tolerance = 4e-4 if of_model == "free" else 4e-5
    assert geoid(gravity, model, tide_system="zero") == pytest.approx(0, abs=tolerance)


def test_gnss_heights_in_either_tide_system_give_the_same_geoid_from_points():
    """One Earth, whose tide-free crust is 0.6·x lower, with gravity 0.16·y less (Ekman 1989)."""
    random = np.random.default_rng(0)
    lat, lon = random.uniform([59.5, 9], [60.5, 11], (60, 2)).T
    gravity = normal_gravity(lat, 0.0, GRS80) * 1e5 + random.normal(0, 0.3, 60)
    s = np.sin(np.radians(lat)) ** 2
    x, y = 0.099 - 0.296 * s, (-30.4 + 91.2 * s) / 1000
    rows = observations(*[{"height_type": "ellipsoidal", "sigma_mgal": 0.2}] * 60).rows
    nodes = {"region": "10/10.2/60/60.1", "spacing": "0.2/0.1", "cap": 0.3}
    operation = Geoid(grid="s", dem="dem", model="m", surface="quasigeoid", **nodes)
    found = []
    for system, g, h in (("zero", 0, 0 * x), ("free", -0.16 * y, -0.6 * x)):
        own = rows.assign(
            lat=lat, lon=lon, gravity_mgal=gravity + g, height_m=h, tide_system=system
        )
        points = Points(own, {"quantity": "observations"})
        found.append(compute(operation, s=points, dem=WIDE_PLAIN, m=normal_earth()).values)
    assert found[1] == pytest.approx(found[0], abs=2e-5)


def test_a_disturbance_among_anomalies_lacks_the_free_air_term_of_its_height_anomaly(monkeypatch):
    """Δg = δg − 0.3086 mGal/m·ζ. The run stops once the stations are reduced."""

    class Reduced(Exception):
        pass

    def stop(operation, left, blocks):
        raise Reduced(left)

    monkeypatch.setattr(from_points, "_mind_the_ground", stop)
    at_sea = {"platform": "marine", "height_m": 0.0, "water_depth_m": 0.0}
    values = [{"gravity_disturbance_mgal": 1.0}] + [{"free_air_mgal": 1.0}] * 11
    stations = observations(*(at_sea | x | {"lon": 10 + i / 50} for i, x in enumerate(values)))
    nodes = {"region": "10/10.2/60/60.1", "spacing": "0.2/0.1", "cap": 0.3, "quantity": "free-air"}
    operation = Geoid(grid="s", dem="dem", model="m", surface="quasigeoid", **nodes)
    with pytest.raises(Reduced) as stopped:
        compute(operation, s=stations, dem=WIDE_PLAIN, m=normal_earth())
    assert stopped.value.args[0]["mgal_per_metre"] == pytest.approx([-0.3086] + [0] * 11)


def test_a_mean_tide_model_gives_a_mean_tide_geoid():
    model = compute(ModelTide(model="m", to="mean"), m=normal_earth())
    assert geoid(grid_of("free-air", 0.0, NODES), model) == pytest.approx(-0.123, abs=1e-6)


@pytest.mark.parametrize("quantity", DELIVERED)
def test_each_station_is_converted_from_its_own_conventions(quantity):
    stated = [{"tide_system": "mean"}, {"tide_system": "free"}, {"atmosphere": "included"}, {}]
    stated.append({"tide_system": "mean", "platform": "marine"})
    rows = observations(*stated).rows.assign(sea_level_height_m=0.0)
    rows["as_disturbance"] = quantity == "disturbance"
    frames = Frame(quantity, tide_system="mean", atmosphere="included"), Frame(tide_system="zero")
    tide = -np.array([DELIVERED[quantity]["mean"], DELIVERED[quantity]["free"], 0, 0, 0.038])
    assert tide_and_air(rows, *frames, False) * 1e5 == pytest.approx(tide, abs=5e-4)
    air = np.array([0.874, 0.874, 0, 0.874, 0.874])
    assert tide_and_air(rows, *frames, True) * 1e5 == pytest.approx(tide + air, abs=5e-4)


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


def test_a_geoid_from_points_gets_its_air_back_and_the_tide_asked_for():
    node = GridGeometry(60, 10, 0.1, 0.1, 1, 1)
    area, field = Area.around(node, 0.5, GRS80), SmoothField(*np.zeros((5, 1, 1)))
    operation = Geoid(grid="g", dem="dem", model="model", surface="quasigeoid")
    found = from_points._in_frame(
        field, operation, area, Frame(tide_system="mean"), Frame(tide_system="zero")
    )
    assert found.height_anomaly[0, 0] == pytest.approx(-0.123 - 0.007541, abs=1e-6)
    assert found.anomaly[0, 0] == pytest.approx(-0.874e-5)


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
