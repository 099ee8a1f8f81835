"""The terms of `reduce`, against boule's normal gravity and closed forms."""

import boule
import numpy as np
import pytest
from scipy.integrate import quad

from engine.geometry import GridGeometry
from gravdb.operations.gridding.declarations import Filter
from gravdb.operations.gridding.removal import stated_errors
from gravdb.operations.reduction.declarations import Reduce
from tests.in_memory import GM, compute, grid_of, normal_earth, observations

PLATE = 4.19358637e-5
"""2πG, in mGal for each kg/m²."""
GRAVITY = 981_700.0


def gamma(height, ellipsoid=boule.GRS80):
    return float(ellipsoid.normal_gravity((10.0, 60.0, height)))


def reduce(rows, options=None, **inputs):
    """Each input is given to the option of its name."""
    stations = observations(*({"gravity_mgal": GRAVITY} | row for row in rows))
    options = {"terrain_radius_km": 0} | (options or {}) | {name: name for name in inputs}
    return compute(Reduce(points="s", **options), s=stations, **inputs)


def assert_close(found, expected, tolerance=1e-4):
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance)


@pytest.mark.parametrize("ellipsoid", ["GRS80", "WGS84"])
def test_anomalies_take_the_height_above_sea_level_and_disturbances_the_ellipsoidal(ellipsoid):
    rows = [
        {"height_m": 1000.0, "ellipsoidal_height_m": 1040.0},
        {"height_m": 1040.0, "height_type": "ellipsoidal"},
    ]
    result = reduce(rows, {"ellipsoid": ellipsoid})
    anomaly, disturbance = (GRAVITY - gamma(h, getattr(boule, ellipsoid)) for h in (1000, 1040))
    assert_close(result["free_air_mgal"], [anomaly, np.nan])
    assert_close(result["gravity_disturbance_mgal"], [disturbance, disturbance])


def test_a_delivered_anomaly_gives_the_disturbance_and_the_other_way():
    station = {"gravity_mgal": np.nan, "height_m": 1000.0, "ellipsoidal_height_m": 1040.0}
    result = reduce([station | {"free_air_mgal": 10.0}, station | {"gravity_disturbance_mgal": 10}])
    step = gamma(1000) - gamma(1040)
    assert_close(result["free_air_mgal"], [10, 10 - step])
    assert_close(result["gravity_disturbance_mgal"], [10 + step, 10])


def test_a_model_gives_each_kind_of_height_from_the_other():
    """A mass at the centre lifts the level surfaces by T/γ, here 31.9 m: h = H + ζ."""
    radius = boule.GRS80.geodetic_to_spherical((10.0, 60.0, 1031.9))[2]
    zeta = 5e-6 * GM / radius / (gamma(1015.95) * 1e-5)
    rows = [
        {"height_m": 1000.0},
        {"height_m": 1000 + zeta, "height_type": "ellipsoidal"},
        {"ellipsoidal_height_m": 1000 + zeta},
    ]
    result = reduce(rows, model=normal_earth(5e-6))
    assert_close(result["sea_level_height_m"], 1000, 3e-4)
    assert_close(result["free_air_mgal"], GRAVITY - gamma(1000), 2e-4)
    assert_close(result["gravity_disturbance_mgal"], GRAVITY - gamma(1000 + zeta), 2e-4)


# A row, the height of its anomaly, and the mass in kg/m² that the Bouguer anomaly takes away. The
# DEM says 250 m on land and −80 m at sea. Rock has 2670, sea water 1030 and ice 917 kg/m³.
PLATFORMS = {
    "land": ({"height_m": 1000.0}, 1000, 2670 * 1000),
    "land below sea level": ({"height_m": -20.0, "water_depth_m": 5.0}, -20, 2670 * -20),
    "land without a height": ({}, 250, 2670 * 250),
    "a shore without a height": ({"lon": 10.75}, 0, 0),
    "ship": ({"platform": "marine", "water_depth_m": 100.0}, 0, -1640 * 100),
    "ship without a depth": ({"platform": "marine", "lon": 10.75}, 0, -1640 * 80),
    "glacier": (
        {"platform": "ice", "height_m": 1000.0, "ice_thickness_m": 300.0},
        1000,
        2670 * 700 + 917 * 300,
    ),
    "sea ice": (
        {"platform": "ice", "height_m": 0.1, "ice_thickness_m": 1.0, "water_depth_m": 0.5},
        0.1,
        -1640 * 0.5,
    ),
    "aircraft": (
        {"platform": "airborne", "height_m": 1000.0, "flight_height_m": 600.0},
        1000,
        2670 * 400,
    ),
    "aircraft without a clearance": ({"platform": "airborne", "height_m": 1e3}, 1000, 2670 * 250),
    "aircraft without a height": (
        {"platform": "airborne", "flight_height_m": 600},
        850,
        2670 * 250,
    ),
}


@pytest.mark.filterwarnings("ignore:Formulas used are valid for points outside")
@pytest.mark.parametrize("name", PLATFORMS)
def test_the_bouguer_plate_under_each_platform(name):
    row, height, mass = PLATFORMS[name]
    coast = grid_of("elevation", np.where(np.arange(9) < 6, 250.0, -80.0))
    result = reduce([row], dem=coast)
    anomaly = GRAVITY - gamma(height)
    assert_close(result["free_air_mgal"], anomaly)
    assert_close(result["simple_bouguer_mgal"], anomaly - PLATE * mass)


def test_the_density_of_rock_leaves_those_of_water_and_ice():
    result = reduce([PLATFORMS[name][0] for name in ("land", "ship", "glacier")], {"density": 2000})
    masses = np.array([2000 * 1000, -970 * 100, 2000 * 700 + 917 * 300])
    assert_close(result["free_air_mgal"] - result["simple_bouguer_mgal"], PLATE * masses)


@pytest.mark.parametrize("depth", [{"height_m": -100.0}, {"water_depth_m": 100.0}])
def test_gravity_on_the_sea_bottom_is_raised_through_the_water(depth):
    """It falls by 0.3086 mGal/m, and gains twice the water's plate: 0.222212 mGal/m in all."""
    bottom = {"platform": "sea-bottom", "ellipsoidal_height_m": -60.0} | depth
    result = reduce([bottom, {"height_m": 1000.0}])
    at_surface = GRAVITY - 22.2212
    assert_close(result["free_air_mgal"], [at_surface - gamma(0), GRAVITY - gamma(1000)])
    assert_close(result["gravity_disturbance_mgal"][0], at_surface - gamma(40))
    assert_close(result["simple_bouguer_mgal"][0], at_surface - gamma(0) + PLATE * 1640 * 100)


def test_a_heights_error_enters_by_the_free_air_or_the_bouguer_gradient():
    """2 m are 0.6172 mGal in free air, and 0.393262 mGal where the plate moves with the station."""
    station = {"height_m": 0.0, "sigma_mgal": 0.3}
    platforms = ["land", "marine", "airborne"]
    rows = [station | {"platform": each, "height_sigma_m": 2.0} for each in platforms]
    result = reduce([*rows, station])
    assert_close(result["anomaly_sigma_mgal"], [0.686248, 0.686248, 0.686248, 0.3], 1e-6)
    assert_close(result["bouguer_sigma_mgal"], [0.494626, 0.686248, 0.686248, 0.3], 1e-6)


def pull_of_cap(height):
    """Newton's integral over Bullard's cap of 166.735 km, along rays from the station on top."""
    bottom, top, edge = 6371e3, 6371e3 + height, 166_735 / 6371e3

    def pull(from_nadir):
        along, across = top * np.cos(from_nadir), top * np.sin(from_nadir)
        to_rim = top * np.sin(edge) / np.sin(from_nadir + edge)
        half_chord = np.sqrt(max(bottom**2 - across**2, 0))
        end = min(to_rim, 2 * along)
        under_the_cap = min(along + half_chord, end) - min(along - half_chord, end)
        return (end - under_the_cap) * np.cos(from_nadir) * np.sin(from_nadir)

    corners = [np.arctan2(r * np.sin(edge), top - r * np.cos(edge)) for r in (bottom, top)]
    horizon = np.arcsin(bottom / top)
    return PLATE * 2670 * quad(pull, 0, np.pi / 2, points=[*corners, horizon])[0]


def test_the_terrain_correction_reaches_30_km_and_is_added_to_plate_and_cap():
    """For a mast of height t on a plain, it is the pull of a disc: 2πGρ·(t + a − √(a² + t²)).

    The Earth's curve lowers each ring by s²/(2R), which adds the second term below.
    """
    plain = grid_of("elevation", 0.0, GridGeometry(59.6, 9.2, 0.005, 0.01, 161, 161))
    mast = observations({"gravity_mgal": GRAVITY, "height_m": 2000.0})
    result = compute(Reduce(points="s", dem="dem"), s=mast, dem=plain)
    to_rim = np.hypot(30e3, 2000)
    disc = PLATE * 2670 * (2000 + 30e3 - to_rim)
    disc += PLATE * 2670 * 2000 / (2 * 6371e3) * (to_rim - 2000) ** 2 / to_rim
    assert_close(result["terrain_correction_mgal"], disc, 0.05)
    corrected = GRAVITY - gamma(2000) + result["terrain_correction_mgal"]
    assert_close(result["complete_bouguer_mgal"], corrected - PLATE * 2670 * 2000)
    assert_close(result["spherical_bouguer_mgal"], corrected - pull_of_cap(2000))


@pytest.mark.parametrize(
    ("frames", "changes"),
    [
        ([{"tide_system": "mean"}, {"tide_system": "mean"}], [0, 0]),
        ([{"tide_system": "mean"}, {"tide_system": "zero"}], [-0.038, 0]),
        ([{"atmosphere": "included"}, {"atmosphere": "excluded"}], [-0.77856, 0]),
        ([{"atmosphere": "included"}, {}], [-0.77856, 0]),
        ([{"tide_system": "mean"}, {}], [-0.038, 0]),
        ([{"gravity_datum": "potsdam"}, {}], [-14, 0]),
        ([{"gravity_offset_mgal": 0.5}, {}], [-0.5, 0]),
    ],
)
def test_observations_are_unified_first_if_their_frames_conflict(frames, changes):
    result = reduce([{"height_m": 1000.0} | frame for frame in frames])
    assert_close(result["gravity_mgal"] - GRAVITY, changes, 1e-9)


def test_one_stations_atmosphere_is_not_taken_for_the_others():
    rows = [{"height_m": 0.0, "atmosphere": "included"}, {"height_m": 0.0}]
    assert observations(*rows).frame.atmosphere != "included"
    assert reduce(rows).frame.atmosphere == "excluded"


def test_a_vertical_datums_offset_is_applied_and_a_lacking_one_named():
    result = reduce([{"height_m": 1000.0, "height_offset_m": 0.5}])
    assert_close(result["free_air_mgal"], GRAVITY - gamma(999.5))
    station = {"gravity_mgal": GRAVITY, "height_m": 0.0}
    stations = observations(station | {"height_datum": "A"}, station | {"height_datum": "B"})
    compute(Reduce(points="s"), warnings := [], s=stations)
    assert any("vertical datums A, B" in each for each in warnings)


@pytest.mark.parametrize(
    ("of_model", "frame", "above_sea"),
    [  # At 60°, the mean geoid is 0.123 m below the zero-tide one, and the free one 0.0369 m above.
        ("free", {"tide_system": "mean"}, 1000.1599),
        ("zero", {"tide_system": "free"}, 999.9631),
        ("zero", {"tide_system": "zero", "ellipsoidal_tide_system": "free"}, 999.9262),
        ("zero", {"ellipsoidal_tide_system": "free"}, 999.9262),
        ("free", {}, 1000),
    ],
)
def test_a_models_separation_is_in_the_tide_system_of_the_heights(of_model, frame, above_sea):
    station = {"height_m": 1000.0, "height_type": "ellipsoidal"} | frame
    result = reduce([station], model=normal_earth(tide_system=of_model))
    assert_close(result["sea_level_height_m"], above_sea, 1e-5)


def test_a_heights_error_counts_where_gravity_states_none():
    """10 m are 3.086 mGal of anomaly, or 1.966 with the plate. Gravity gets the default, once."""
    stations = reduce([{"height_m": 0.0, "height_sigma_m": 10.0}, {"height_m": 0.0, "lon": 11.0}])
    assert_close(stations["anomaly_sigma_mgal"], [3.086, np.nan])
    thinned = compute(Filter(points="s", spacing="0.1", default_sigma=2), s=stations)
    for rows in (stations.rows, thinned.rows):
        assert_close(stated_errors(rows, 2, 0.1), [np.hypot(2, 3.086), 2])
        found = stated_errors(rows, 2, 0.1, "simple_bouguer_mgal")
        assert_close(found, [np.hypot(2, 3.086 - PLATE * 26700), 2])


def test_a_station_off_the_dem_gets_no_terrain_correction():
    rows = [{"height_m": 250.0}, {"height_m": 250.0, "lon": 15.0}]
    result = reduce(rows, {"terrain_radius_km": 5}, dem=grid_of("elevation", 250.0))
    assert_close(result["terrain_correction_mgal"], [0, np.nan])
