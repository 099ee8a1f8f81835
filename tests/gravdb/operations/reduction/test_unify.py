"""Each conversion of `unify`, on every column that it changes, against figures worked by hand.

At 60°, the mean-tide geoid is 0.123 m below the zero-tide one and gravity is 0.038 mGal higher
(Ekman 1989). A delivered anomaly follows gravity plus 0.3086 mGal/m times the height above sea
level, and a disturbance likewise with the ellipsoidal height.
"""

from itertools import permutations

import numpy as np
import pytest

from gravdb.operations.reduction.declarations import Unify
from tests.in_memory import compute, grid_of, observations

STATION = {
    "gravity_mgal": 981_600.0,
    "free_air_mgal": 10.0,
    "gravity_disturbance_mgal": 22.0,
    "height_m": 1000.0,
    "ellipsoidal_height_m": 1040.0,
}
SHIP = {"platform": "marine", "height_m": 0.0}
GNSS = {"height_type": "ellipsoidal"}
MEAN, FREE = {"tide_system": "mean"}, {"tide_system": "free"}
UPLIFT = {"epoch": 2000, "uplift": "uplift"}


def unify(rows, options, **inputs):
    inputs |= {"s": observations(*rows), "uplift": grid_of("uplift", 5.0)}
    return compute(Unify(points="s", **options), **inputs)


# The changes are in the order of STATION's columns.
CONVERSIONS = {
    "mean to zero": (MEAN, {}, [-0.038, -0.0759578, -0.038, -0.123, 0]),
    "free to zero": (FREE, {}, [0.00608, -0.00530734, -0.01669468, -0.0369, -0.0738]),
    "zero to mean": ({"tide_system": "zero"}, MEAN, [0.038, 0.0759578, 0.038, 0.123, 0]),
    "mean to free": (MEAN, FREE, [-0.04408, -0.07065046, -0.02130532, -0.0861, 0.0738]),
    "free, by GNSS": (FREE | GNSS, {}, [0.00608, -0.00530734, -0.01669468, -0.0738, -0.0738]),
    "mean, on a ship": (MEAN | SHIP, {}, [-0.038, -0.038, -0.038, 0, 0]),
    "free, on a ship": (FREE | SHIP, {}, [0.00608, 0.00608, -0.01669468, 0, -0.0738]),
    "Honkasalo": (  # 0.0371·(1 − 3·0.75), in place of the −0.038
        MEAN | {"gravity_datum": "igsn71"},
        {"honkasalo": True},
        [-0.046375, -0.0843328, -0.046375, -0.123, 0],
    ),
    "Honkasalo, not in IGSN71": (
        MEAN | {"gravity_datum": "absolute"},
        {"honkasalo": True},
        [-0.038, -0.0759578, -0.038, -0.123, 0],
    ),
    "Honkasalo, then to free": (
        MEAN | {"gravity_datum": "igsn71"},
        FREE | {"honkasalo": True},
        [-0.052455, -0.07902546, -0.02968032, -0.0861, 0.0738],
    ),
    "Honkasalo, gone already": (
        {"tide_system": "zero", "gravity_datum": "igsn71"},
        {"honkasalo": True},
        [0, 0, 0, 0, 0],
    ),
    "h tide-free, H zero-tide": (
        {"tide_system": "zero", "ellipsoidal_tide_system": "free"},
        {},
        [0, 0, -0.02277468, 0, -0.0738],
    ),
    "h tide-free, H mean-tide": (
        MEAN | {"ellipsoidal_tide_system": "free"},
        FREE,
        [-0.04408, -0.07065046, -0.04408, -0.0861, 0],
    ),
    "a vertical datum": ({"height_offset_m": 0.5}, {}, [0, -0.1543, 0, -0.5, 0]),
    "a vertical datum, by GNSS": ({"height_offset_m": 0.5} | GNSS, {}, [0, -0.1543, 0, 0, 0]),
    "Potsdam": ({"gravity_datum": "potsdam"}, {}, [-14, -14, -14, 0, 0]),
    "Potsdam, with its own offset": (
        {"gravity_datum": "potsdam", "gravity_offset_mgal": 13.9},
        {},
        [-13.9, -13.9, -13.9, 0, 0],
    ),
    "an offset": ({"gravity_offset_mgal": -0.5}, {}, [0.5, 0.5, 0.5, 0, 0]),
    "atmosphere out": ({"atmosphere": "included"}, {}, [-0.77856, -0.77856, -0.77856, 0, 0]),
    "atmosphere in": (
        {"atmosphere": "excluded"},
        {"atmosphere": "included"},
        [0.77856, 0.77856, 0.77856, 0, 0],
    ),
    "atmosphere, without a height": (
        {"atmosphere": "included", "platform": "marine", "height_m": np.nan},
        {},
        [-0.874, -0.874, -0.874, np.nan, 0],
    ),
    # 20 years of 5 mm, and −0.163 µGal for each mm.
    "uplift": ({"epoch": 1980.0}, UPLIFT, [-0.0163, 0.01456, 0.01456, 0.1, 0.1]),
    "uplift, backwards": (
        {"epoch": 2020.0},
        UPLIFT | {"uplift_gravity": -0.2},
        [0.02, -0.01086, -0.01086, -0.1, -0.1],
    ),
    "uplift, on a ship": ({"epoch": 1980.0} | SHIP, UPLIFT, [0, 0, 0, 0, 0]),
}


@pytest.mark.parametrize("name", CONVERSIONS)
def test_a_conversion_changes_each_column_and_leaves_an_unknown_frame_alone(name):
    frame, options, expected = CONVERSIONS[name]
    rows = [STATION | frame, STATION]
    changes = unify(rows, options).rows[[*STATION]] - observations(*rows).rows[[*STATION]]
    np.testing.assert_allclose(changes, [expected, [0] * 5], rtol=0, atol=1e-9)


def test_the_result_states_its_frame_and_counts_the_changes():
    old = {"tide_system": "mean", "gravity_datum": "potsdam", "atmosphere": "included"}
    new = {"tide_system": "zero", "gravity_datum": "igsn71", "atmosphere": "excluded"}
    result = unify([STATION | old, STATION | old, STATION | new], {})
    assert result.rows[[*new]].to_dict("records") == [new] * 3
    assert result.meta["summary"]["changed"] == {"crs": 0} | dict.fromkeys(new, 2)
    once = 981_600 - 0.038 - 14 - 0.7785713  # The air is that above the new height, 999.877 m.
    again = compute(Unify(points="s"), s=result)
    assert again["gravity_mgal"] == pytest.approx([once, once, 981_600], abs=1e-7)


@pytest.mark.parametrize("target", ["zero", "mean", "free"])
def test_the_honkasalo_term_is_removed_once(target):
    options = {"honkasalo": True, "tide_system": target}
    once = unify([STATION | {"gravity_datum": "igsn71"}], options)
    twice = compute(Unify(points="s", **options), warnings := [], s=once)
    assert once["gravity_mgal"][0] != STATION["gravity_mgal"]
    assert twice.rows.equals(once.rows) and "Honkasalo term already" in warnings[0]


@pytest.mark.parametrize(("first", "second"), [*permutations(["zero", "mean", "free"], 2)])
def test_there_and_back_changes_nothing(first, second):
    station = STATION | {"tide_system": first, "ellipsoidal_tide_system": first}
    there = unify([station], {"tide_system": second})
    back = compute(Unify(points="s", tide_system=first), s=there)
    np.testing.assert_allclose(back.rows[[*STATION]], [[*STATION.values()]], rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    ("options", "names"),
    [({}, ["EVRF", "EVRF", "EVRF"]), ({"height_datum": "IHRF"}, ["IHRF", "IHRF", "EVRF"])],
)
def test_heights_that_lose_their_offset_are_in_the_common_datum(options, names):
    old, new = {"height_datum": "BK77", "height_offset_m": -0.2}, {"height_datum": "EVRF"}
    rows = [STATION | old, STATION | new | {"height_offset_m": 0.0}, STATION | new]
    result = compute(Unify(points="s"), s=unify(rows, options))
    assert list(result["height_datum"]) == names
    assert result["height_m"] == pytest.approx([1000.2, 1000, 1000], abs=1e-9)


def test_without_an_epoch_the_middle_of_the_day_of_observation_counts():
    """Noon on 2 July 1979 is 182.5 days into the year, and so 20.500342 years before 2000."""
    result = unify([STATION | {"time": "1979-07-02"}], UPLIFT)
    assert result["height_m"][0] - 1000 == pytest.approx(0.10250171, abs=1e-8)
    assert result["epoch"][0] == 2000


@pytest.mark.parametrize(
    ("of_geoid", "target", "surface"),
    [("zero", "zero", 40), ("mean", "zero", 40.123), ("zero", "free", 40.0369)],
)
def test_a_geoid_gives_the_other_height_in_the_tide_system_asked_for(of_geoid, target, surface):
    station = {"gravity_mgal": 981_600.0, "tide_system": target}
    heights = [
        {"height_m": 1000.0},
        {"height_m": 1000.0, "height_type": "ellipsoidal"},
        {"ellipsoidal_height_m": 1000.0},
        {"height_m": 1000.0, "ellipsoidal_height_m": 1039.0},
    ]
    geoid = grid_of("height-anomaly", 40.0, tide_system=of_geoid)
    options = {"geoid": "geoid", "tide_system": target}
    result = unify([station | each for each in heights], options, geoid=geoid)
    expected = [
        [1000, 1000 + surface],
        [1000 - surface, 1000],
        [1000 - surface, 1000],
        [1000, 1039],
    ]
    found = result.rows[["height_m", "ellipsoidal_height_m"]]
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9)
    assert set(result["height_type"]) == {"normal"}


def test_a_geoid_warns_of_heights_that_go_with_a_quasigeoid():
    inputs = {"s": observations(STATION), "n": grid_of("geoid", 40.0)}
    compute(Unify(points="s", geoid="n"), warnings := [], **inputs)
    assert "'n' suits orthometric heights, and is used for normal ones too." in warnings


def test_positions_go_to_the_crs_of_most_observations():
    """The meridian of Paris is 2.33722917° east of Greenwich, and its CRS counts in grads."""
    ntf, paris = {"crs": "EPSG:4275", "lat": 45.0}, {"crs": "EPSG:4807", "lat": 50.0, "lon": 1.0}
    result = unify([STATION | paris, STATION | ntf, STATION | ntf], {})
    np.testing.assert_allclose(result.rows[["lat", "lon"]], [[45, 3.23722917], [45, 10], [45, 10]])
    assert set(result["crs"]) == {"EPSG:4275"} and result.meta["summary"]["changed"]["crs"] == 1
