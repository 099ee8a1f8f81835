"""`fill-in`: where it adds points, and their values in the frame of the observations."""

import boule
import numpy as np
import pytest
from scipy.spatial.distance import cdist

from engine.geometry import GridGeometry, unit_vectors
from gravdb.operations.gridding.declarations import FillIn
from gravdb.operations.models.declarations import ModelTide
from tests.in_memory import GM, compute, grid_of, normal_earth, observations
from tests.synthetic import put_model, survey, take_in

GRID = GridGeometry(44, 9, 0.05, 0.05, 61, 61)
STATION = {"lat": 60.25, "height_m": 0.0, "free_air_mgal": 0.0}


def fill_in(frame, model, elevation=None, distance_km=1):
    """The two points that are added at 60°N, south of the only station."""
    inputs = {"s": observations(STATION | frame), "model": model}
    options = {"region": "10/10.25/60/60.25", "spacing": "0.25", "distance_km": distance_km}
    if elevation is not None:
        inputs["dem"], options["dem"] = grid_of("elevation", elevation), "dem"
    rows = compute(FillIn(points="s", model="model", **options), **inputs).rows
    return rows[rows["fill_in"] & (rows["lat"] == 60)]


@pytest.mark.parametrize(
    ("atmosphere", "elevation", "expected"),
    [
        ("excluded", None, -0.874),
        ("excluded", 1000, -0.77856),
        ("excluded", -1000, -0.874),
        ("included", 1000, 0),
        ("unknown", 1000, 0),
    ],
)
def test_a_model_counts_the_air_that_uncorrected_gravity_lacks(atmosphere, elevation, expected):
    added = fill_in({"atmosphere": atmosphere}, normal_earth(), elevation)
    values = added[["free_air_mgal", "gravity_disturbance_mgal"]]
    np.testing.assert_allclose(values, np.full((2, 2), expected), rtol=0, atol=1e-5)


@pytest.mark.parametrize(
    ("of_model", "of_points", "disturbance", "anomaly"),
    [
        ("zero", "mean", 0.038, 0.0759578),
        ("zero", "free", 0.01669468, 0.00530734),
        ("unknown", "mean", 0, 0),
    ],
)
def test_values_are_in_the_tide_system_of_the_observations(
    of_model, of_points, disturbance, anomaly
):
    """At 60°, mean-tide gravity is 38 µGal above zero-tide gravity, and heights 0.123 m above."""
    added = fill_in({"tide_system": of_points}, normal_earth(tide_system=of_model))
    assert list(added["gravity_disturbance_mgal"]) == pytest.approx([disturbance] * 2, abs=1e-5)
    assert list(added["free_air_mgal"]) == pytest.approx([anomaly] * 2, abs=1e-5)


@pytest.mark.parametrize("system", ["mean", "free"])
def test_the_models_tide_system_does_not_matter(system):
    """The rounding of Ekman's factors leaves under 1 µGal."""
    model = compute(ModelTide(model="m", to=system), m=normal_earth())
    added = fill_in({"tide_system": "zero"}, model)
    np.testing.assert_allclose(added[["free_air_mgal", "gravity_disturbance_mgal"]], 0, atol=1e-3)


@pytest.mark.parametrize(
    ("elevation", "height", "plate"), [(1000, 1000, 111.96876), (-1000, 0, -68.77482)]
)
def test_points_stand_on_the_land_or_the_sea(elevation, height, plate):
    """A mass at the centre has δg = T/r, and Δg = −T/r to within the flattening."""
    added = fill_in({}, normal_earth(1e-6), elevation).iloc[0]
    radius = boule.GRS80.geodetic_to_spherical((10.0, 60.0, height))[2]
    pull = 1e-6 * GM / radius**2 * 1e5
    assert (added["lon"], added["height_m"]) == pytest.approx((10, height), abs=1e-9)
    assert added["gravity_disturbance_mgal"] == pytest.approx(pull, abs=2e-5)
    assert added["free_air_mgal"] == pytest.approx(-pull, rel=0.01)
    assert added["free_air_mgal"] - added["simple_bouguer_mgal"] == pytest.approx(plate, abs=1e-5)
    assert added[["sigma_mgal", "anomaly_sigma_mgal", "bouguer_sigma_mgal"]].tolist() == [6, 6, 6]


@pytest.mark.parametrize(("distance_km", "longitudes"), [(27.79, [10, 10.25]), (27.81, [10.25])])
def test_the_distance_is_in_kilometres(distance_km, longitudes):
    """A quarter of a degree is 27.799 km."""
    assert fill_in({}, normal_earth(), distance_km=distance_km)["lon"].tolist() == longitudes


def test_longitudes_beyond_180_degrees_become_western_ones():
    options = {"region": "179.5/180.5/0/1", "spacing": "1", "distance_km": 1}
    operation = FillIn(points="s", model="model", **options)
    result = compute(operation, s=observations(STATION), model=normal_earth())
    assert result["lon"][1:].tolist() == [179.5, -179.5] * 2


def test_ice_is_removed_from_fill_in_points_too(db, kept_open):
    """Under an even ice sheet, the grid between the new points is the model that they came from."""
    take_in(db, "s", survey(1, 5, east=10.05))
    put_model(db)
    db.put("dem", grid_of("elevation", 300.0, GRID))
    db.put("bed", grid_of("elevation", 0.0, GRID))
    nodes = {"region": "10/11/45/46", "spacing": 0.1, "dem": "dem"}
    db.fill_in("s", model="model", distance_km=15, out="f", **nodes)
    options = {"via": "bouguer", "bedrock": "bed", "terrain_radius_km": 30, "method": "linear"}
    grid = db.grid("f", out="g", **options, **nodes).load()
    model = db.synth("model", functional="gravity-anomaly", out="m", **nodes).load()
    np.testing.assert_allclose(grid.values[1:-1, 5:10], model.values[1:-1, 5:10], atol=0.05)


def test_routes_that_fill_in_points_cannot_take_are_refused(db, cli, kept_open):
    take_in(db, "s", survey(1, east=10.3))
    put_model(db)
    db.put("dem", grid_of("elevation", 300.0, GRID))
    nodes = "--region", "10/11/45/46", "--spacing", 0.1, "--model", "model", "--out", "f"
    cli("fill-in", "s", *nodes, "--distance-km", 15)
    assert "filled in without a DEM" in cli.fails("grid", "f", *nodes[:-1], "g", "--dem", "dem")
    cli("fill-in", "s", *nodes, "--distance-km", 15, "--dem", "dem")
    refusal = cli.fails("grid", "f", *nodes[:-1], "g", "--dem", "dem", "--via", "isostatic")
    assert "Use --via rtm" in refusal


def test_fill_in_points_keep_their_distance_and_grid_to_the_model(db, cli, kept_open):
    take_in(db, "s", survey(1, east=10.3))
    put_model(db)
    db.put("dem", grid_of("elevation", 300.0, GRID))
    nodes = {"region": "10/11/45/46", "spacing": 0.1, "dem": "dem"}
    rows = db.fill_in("s", model="model", distance_km=15, out="f", **nodes).load().rows
    added, real = rows[rows["fill_in"]], rows[~rows["fill_in"]]
    lattice = unit_vectors(*GridGeometry(45, 10, 0.1, 0.1, 11, 11).mesh()).reshape(-1, 3)
    apart = 6371 * cdist(lattice, unit_vectors(real["lat"], real["lon"])).min(axis=1)
    assert len(added) == np.sum(apart > 15) and added["lon"].min() > 10.4 and len(real) == 150
    assert set(added["platform"]) == {"model"} and added["observation_id"].isna().all()
    db.filter("f", spacing=0.05, method="mean", out="thinned")
    grid = db.grid("thinned", model="model", method="linear", out="g", **nodes).load()
    model = db.synth("model", functional="gravity-anomaly", out="m", **nodes).load()
    np.testing.assert_allclose(grid.values[1:-1, 7:10], model.values[1:-1, 7:10], atol=0.02)
    assert "thinned" in {info.name for info in db.used_by(observation=3)}
