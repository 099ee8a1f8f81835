"""Frames: their conversions, how one is derived from another, and that they reach the results."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

from engine.errors import InputError
from engine.reference.tide import geoid_shift
from gravdb import Points
from gravdb.frames import Frame, conflicts, stated_values
from tests.in_memory import GM, RADIUS, grid_of, normal_earth
from tests.synthetic import survey, take_in

LATITUDES = [0, 30, -60, 90]

# By hand from Ekman (1989), with s = sin²φ = 0, 1/4, 3/4 and 1: x = 0.099 − 0.296·s metres,
# y = −30.4 + 91.2·s µGal, k = 0.3, h = 0.6 and δ = 1.16. Each is a value less its zero-tide value.
ABOVE_ZERO_TIDE = {
    "gravity_shift": {
        "mean": [-30.4e-8, -7.6e-8, 38.0e-8, 60.8e-8],  # y
        "free": [4.864e-8, 1.216e-8, -6.08e-8, -9.728e-8],  # −(δ − 1)·y
    },
    "geoid_shift": {
        "mean": [0.099, 0.025, -0.123, -0.197],  # x
        "free": [-0.0297, -0.0075, 0.0369, 0.0591],  # −k·x
    },
    "physical_height_shift": {
        "mean": [-0.099, -0.025, 0.123, 0.197],  # −x
        "free": [-0.0297, -0.0075, 0.0369, 0.0591],  # −(h − k)·x
    },
    "ellipsoidal_height_shift": {
        "mean": [0, 0, 0, 0],
        "free": [-0.0594, -0.015, 0.0738, 0.1182],  # −h·x
    },
}


def tide(system):
    return Frame(tide_system=system)


@pytest.mark.parametrize("conversion", ABOVE_ZERO_TIDE)
def test_the_permanent_tide_between_each_two_systems(conversion):
    above = ABOVE_ZERO_TIDE[conversion] | {"zero": [0, 0, 0, 0]}
    for source, target in product(above, repeat=2):
        shift = getattr(tide(source), conversion)(LATITUDES, to=tide(target))
        expected = np.subtract(above[target], above[source])
        np.testing.assert_allclose(shift, expected, rtol=1e-9, err_msg=f"{source} to {target}")


def test_c20_between_each_two_systems():
    """The tide flattens the Earth, so the more of it a system keeps, the lower is C20."""
    above = {"mean": -1.39141e-8, "zero": 0, "free": 4.17423e-9}
    for source, target in product(above, repeat=2):
        shift = tide(source).c20_shift(to=tide(target))
        np.testing.assert_allclose(shift, above[target] - above[source], rtol=1e-9)


@pytest.mark.parametrize("systems", [("mean", "unknown"), ("unknown", "free")])
def test_an_unknown_tide_system_is_not_converted(systems):
    source, target = map(tide, systems)
    assert not source.tides_known(target) and source.c20_shift(to=target) == 0
    for conversion in ABOVE_ZERO_TIDE:
        assert not getattr(source, conversion)(LATITUDES, to=target).any()


@pytest.mark.parametrize(
    ("source", "target", "sign"),
    [
        ("excluded", "included", 1),
        ("included", "excluded", -1),
        ("included", "included", 0),
        ("unknown", "included", 0),
        ("included", "unknown", 0),
    ],
)
def test_the_atmospheric_correction(source, target, sign):
    """0.874 − 9.9e-5·H + 3.56e-9·H² mGal (Wenzel 1985). Under the sea, all the air is above."""
    shift = Frame(atmosphere=source).atmosphere_shift(
        [-50, 0, 1000, 5000], Frame(atmosphere=target)
    )
    np.testing.assert_allclose(shift, sign * np.array([0.874, 0.874, 0.77856, 0.468]) * 1e-5)


def test_the_engine_names_a_tide_system_that_it_does_not_know():
    with pytest.raises(InputError, match="not 'unknown'"):
        geoid_shift(60, "unknown", "zero")


def test_meta_holds_what_is_known_and_the_tide_system():
    frame = Frame("geoid", "m", epoch=2000.0)
    meta = {"quantity": "geoid", "unit": "m", "epoch": 2000.0, "tide_system": "unknown", "a": 1}
    assert frame.to_meta(a=1) == meta
    assert Frame.from_meta(meta | {"crs": None}) == frame
    assert repr(frame) == "Frame(quantity='geoid', unit='m', epoch=2000.0)"


def test_the_ellipsoid_is_grs80_unless_another_is_stated():
    assert 1 / Frame().reference_ellipsoid.flattening == pytest.approx(298.257222101, abs=1e-8)
    stated = Frame(ellipsoid="WGS84").reference_ellipsoid
    assert 1 / stated.flattening == pytest.approx(298.257223563, abs=1e-8)


def test_completing_keeps_what_is_known():
    own, other = Frame(tide_system="mean"), Frame(tide_system="free", crs="EPSG:4258")
    assert own.completed(other) == Frame(tide_system="mean", crs="EPSG:4258")


def test_rows_give_the_fields_that_they_agree_on():
    rows = pd.DataFrame(
        {
            "tide_system": ["zero", "mean", "zero"],
            "gravity_datum": ["igsn71", "unknown", "igsn71"],
            "epoch": [np.nan, 2000.0, 2000.0],
            "height_type": "normal",
            "unit": "ft",  # A user's own column, which is no part of an observation's frame.
        }
    )
    found = Frame(height_type="orthometric").completed_from(rows)
    assert found == Frame(height_type="orthometric", gravity_datum="igsn71", epoch=2000.0)
    assert stated_values(rows, "tide_system") == ["mean", "zero"]


def test_conflicts_are_between_stated_values_of_the_named_fields():
    frames = [
        Frame(tide_system="zero", crs="EPSG:4258", unit="m"),
        Frame(tide_system="mean", unit="mGal"),
        Frame(tide_system="zero", crs="EPSG:4258"),
    ]
    assert conflicts(frames, ["tide_system", "crs", "epoch"]) == {"tide_system": ["zero", "mean"]}


STATED = {"crs": "EPSG:4258", "gravity_datum": "absolute", "epoch": 2008.0}
OF_STATIONS = {"height_type": "normal", "height_datum": "EH2000", "atmosphere": "excluded"}


def test_a_surface_takes_the_models_tide_and_a_fit_the_controls_datum():
    gravity = Frame("free-air", "mGal", tide_system="mean", **STATED, **OF_STATIONS)
    assert gravity.of_result("residuals", None) == Frame(
        "residuals", tide_system="mean", **STATED, **OF_STATIONS
    )
    model = Frame(tide_system="free", gm=GM, radius=RADIUS, epoch="2010-01-01")
    kept = {"ellipsoid": "GRS80", "gm": GM, "radius": RADIUS, "orthometric": "rigorous", **STATED}
    geoid = gravity.of_surface("geoid", model, 62_636_853.4)
    assert geoid == Frame("geoid", "m", tide_system="free", w0=62_636_853.4, **kept)
    fitted = geoid.fitted_to(Frame("control", height_datum="BK77", tide_system="mean"))
    assert fitted == Frame("geoid", "m", height_datum="BK77", tide_system="mean", **kept)


def test_the_frame_travels_from_observations_to_a_hybrid(db):
    rows = survey(1, 40).assign(lat=lambda rows: rows["lat"] + 14.5)
    take_in(db, "s", rows, tide_system="mean", **STATED, **OF_STATIONS)
    db.put("dem", grid_of("elevation", 0.0))
    db.put("model", normal_earth(tide_system="free"))
    control = {"quantity": "control", "surface": "quasigeoid", "height_datum": "BK77"}
    marks = rows[["lat", "lon"]].assign(height_anomaly_m=0.1 * np.sin(rows["lon"]))
    db.put("control", Points(marks, control | {"tide_system": "zero"}))

    of_gravity = {"ellipsoid": "WGS84", "tide_system": "mean", **STATED, **OF_STATIONS}
    reduced = db.reduce("s", ellipsoid="WGS84", out="anomalies").load()
    assert reduced.frame == Frame("anomalies", "mGal", **of_gravity)
    grid = db.grid("anomalies", region="10/11/59.5/60.5", spacing=0.25, out="gravity").load()
    assert grid.frame == Frame("free-air", "mGal", **of_gravity)

    kept = {"ellipsoid": "WGS84", "gm": GM, "radius": RADIUS, **STATED}
    options = {"dem": "dem", "model": "model", "surface": "quasigeoid", "w0": "ihrs"}
    surface = db.geoid("gravity", modification="wg", out="zeta", **options).load()
    assert surface.frame == Frame("height-anomaly", "m", tide_system="free", w0=62636853.4, **kept)
    fit = db.hybrid("zeta", control="control", out="hybrid").load()
    assert fit.frame == Frame(
        "height-anomaly", "m", tide_system="zero", height_datum="BK77", **kept
    )
