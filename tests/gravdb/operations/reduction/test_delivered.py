"""Anomalies that were made with older formulas give what their observed gravity gives."""

import boule
import numpy as np
import pytest

from gravdb import InputError
from gravdb.operations.quality.declarations import Duplicates
from gravdb.operations.reduction.declarations import Reduce, Unify
from tests.in_memory import compute, grid_of, observations
from tests.synthetic import survey, take_in

GRAVITY = 981_400.0
AT_60 = {"1930": 981_923.908, "1967": 981_916.949, "GRS80": 981_917.8385, "WGS84": 981_917.6953}
"""Normal gravity on the ellipsoid at 60°, in mGal."""


def delivered(formula, gradient=None, **more):
    level = GRAVITY - AT_60[formula]
    return {
        "free_air_mgal": level + (gradient or 0.3086) * 2000,
        "gravity_disturbance_mgal": level + (gradient or 0.3086) * 2040,
        "height_m": 2000.0,
        "ellipsoidal_height_m": 2040.0,
        "normal_gravity": formula,
        "free_air_gradient": gradient,
    } | more


def true(height, ellipsoid="GRS80"):
    return GRAVITY - float(getattr(boule, ellipsoid).normal_gravity((10.0, 60.0, height)))


@pytest.mark.parametrize(
    ("operation", "ellipsoid"),
    [
        (Unify(points="s"), "GRS80"),
        (Reduce(points="s"), "GRS80"),
        (Reduce(points="s", ellipsoid="WGS84"), "WGS84"),
    ],
)
def test_each_formula_and_gradient_is_converted(operation, ellipsoid):
    rows = [delivered("1930"), delivered("1967"), delivered("1967", 0.3), delivered("GRS80", 0.31)]
    for name in ("GRS80", "WGS84"):
        exact = {"free_air_mgal": true(2000, name), "gravity_disturbance_mgal": true(2040, name)}
        rows.append(delivered(name, **exact))
    result = compute(operation, s=observations(*rows))
    assert result["free_air_mgal"] == pytest.approx(true(2000, ellipsoid), abs=6e-4)
    assert result["gravity_disturbance_mgal"] == pytest.approx(true(2040, ellipsoid), abs=6e-4)


@pytest.mark.parametrize(
    "place", [{"platform": "marine"}, {"platform": "sea-bottom", "height_m": -3000.0}]
)
def test_an_old_cruise_in_the_potsdam_datum(place):
    """Moritz (1980): γ80 − γ30 = −16.3 + 13.7·sin²φ mGal, to a tenth."""
    old = {"lat": 10.0, "free_air_mgal": 0.0, "normal_gravity": "1930", "gravity_datum": "potsdam"}
    result = compute(Unify(points="s"), s=observations(old | place, old | {"height_m": 0.0}))
    assert result["free_air_mgal"][0] == pytest.approx(16.3 - 13.7 * 0.030154 - 14, abs=0.05)
    assert result["free_air_mgal"][0] == result["free_air_mgal"][1]
    assert np.isnan(result["free_air_gradient"][0])


def test_the_gradient_is_converted_once_the_height_is_known():
    station = delivered("1930", height_m=np.nan, ellipsoidal_height_m=np.nan)
    station["gravity_disturbance_mgal"] = np.nan
    unified = compute(Unify(points="s"), s=observations(station))
    assert unified["free_air_mgal"][0] == pytest.approx(GRAVITY - AT_60["GRS80"] + 617.2, abs=6e-4)
    operation = Reduce(points="s", dem="dem", terrain_radius_km=0)
    result = compute(operation, s=unified, dem=grid_of("elevation", 2000.0))
    assert result["free_air_mgal"][0] == pytest.approx(true(2000), abs=6e-4)


@pytest.mark.parametrize(("usable", "refused"), [(0.29, 0.289), (0.33, 0.331)])
def test_an_implausible_gradient_is_refused(usable, refused, db, kept_open):
    take_in(db, "s", survey(1, 2), free_air_gradient=usable)
    with pytest.raises(InputError, match="free_air_gradient is from"):
        db.survey_edit("s", set=f"free_air_gradient={refused}", reason="Report")


def test_duplicates_are_compared_in_one_field():
    stations = observations(delivered("1930"), {"free_air_mgal": true(2000)})
    found = compute(Duplicates(points="s"), s=stations)
    assert found["difference_mgal"] == pytest.approx([0], abs=6e-4)
