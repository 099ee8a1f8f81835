"""Positions from any CRS, against closed forms and published constants."""

import numpy as np
import pytest

from gravdb import positions
from gravdb.errors import InputError


@pytest.mark.parametrize(
    ("crs", "x", "y", "lat", "lon", "geographic"),
    [
        ("EPSG:31282", 0, 0, 0, 31 - 17 - 40 / 60, "EPSG:4312"),  # 31° east of Ferro.
        ("EPSG:4807", 1, 50, 45, 0.9 + 2.33722917, "EPSG:4275"),  # Grads east of Paris.
        ("EPSG:27572", 600000, 2200000, 46.8, 2.33722917, "EPSG:4275"),
        ("EPSG:2263+6360", 984250, 0, 40 + 1 / 6, -74, "EPSG:4269"),  # US survey feet.
        ("EPSG:4979", 190, 10, 10, 190, "EPSG:4326"),
    ],
)
def test_the_origin_of_a_crs_is_at_its_defining_degrees(crs, x, y, lat, lon, geographic):
    assert positions.to_degrees(crs, x, y) == pytest.approx((lat, lon), abs=1e-8)
    assert positions.geographic_crs(crs) == geographic


def test_local_datums_are_told_from_geocentric_ones():
    assert all(positions.is_geocentric(f"EPSG:{code}") for code in (25832, 6318, 9000, 3006, 2193))
    assert not any(positions.is_geocentric(f"EPSG:{code}") for code in (2056, 4267, 2100, 4322))


def _cartesian(lat, lon, height, a, inverse_flattening):
    lat, lon, e2 = np.radians(lat), np.radians(lon), 1 - (1 - 1 / inverse_flattening) ** 2
    radius = a / np.sqrt(1 - e2 * np.sin(lat) ** 2)
    out = (radius + height) * np.cos(lat)
    return np.array(
        [out * np.cos(lon), out * np.sin(lon), (radius * (1 - e2) + height) * np.sin(lat)]
    )


@pytest.mark.parametrize(
    "crs", ["EPSG:2056", "+proj=utm +zone=32 +ellps=bessel +towgs84=674.374,15.056,405.346"]
)
def test_a_shift_moves_the_ellipsoidal_height_by_the_published_translation(crs):
    shift = positions.geocentric_shift(crs, 47.0, 8.0, heights=True)
    moved = shift.apply(47.0, 8.0, 500.0)
    before = _cartesian(47.0, 8.0, 500.0, 6377397.155, 299.1528128)
    after = _cartesian(*moved, 6378137.0, 298.257223563)
    assert after - before == pytest.approx([674.374, 15.056, 405.346], abs=1e-3)
    assert shift.apply(*moved, inverse=True) == pytest.approx((47.0, 8.0, 500.0), abs=1e-5)


def test_longitudes_keep_their_side_of_180():
    lat, lon = [-16.8, -16.8], [179.9, 180.1]
    shift = positions.geocentric_shift("EPSG:3460", lat, lon)
    assert shift.apply(lat, lon)[1] == pytest.approx(lon, abs=1e-3)
    assert "Fiji" in shift.name
    assert shift.accuracy_m > 0


@pytest.mark.parametrize("crs", ["+proj=longlat +ellps=bessel", "EPSG:2056"])
def test_a_ballpark_transformation_is_refused(crs):
    with pytest.raises(InputError, match=r"ballpark.*towgs84"):
        positions.geocentric_shift(crs, -30.0, 120.0)
