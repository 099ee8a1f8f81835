import boule
import numpy as np
import pytest

from engine.errors import InputError
from engine.reference.ellipsoid import (
    ELLIPSOIDS,
    GRS80,
    NORMAL_GRAVITY_SERIES,
    normal_field,
    normal_gravity,
)

LAT = np.linspace(-90, 90, 37)


@pytest.mark.parametrize("name", ELLIPSOIDS)
@pytest.mark.parametrize("height", [0.0, 1500.0, 9000.0])
def test_normal_field_agrees_with_boule(name, height):
    ours, theirs = ELLIPSOIDS[name], getattr(boule, name)
    points = (None, LAT, np.full(LAT.size, height))
    expected = theirs.normal_gravity(points, si_units=True)
    np.testing.assert_allclose(normal_gravity(LAT, height, ours), expected, rtol=0, atol=2e-9)
    potential = normal_field(LAT, height, ours)[0] + ours.potential
    np.testing.assert_allclose(potential, theirs.normal_gravity_potential(points), 0, 1e-5)


def test_grs80_has_the_constants_of_moritz():
    assert normal_gravity([0, 90]) == pytest.approx([9.7803267715, 9.8321863685], abs=1e-10)
    assert GRS80.potential == pytest.approx(62636860.850, abs=1e-3)
    zonals = GRS80.zonals(GRS80.gm, GRS80.semimajor_axis)
    j = -zonals[[0, 2, 4, 6]] * np.sqrt([1, 5, 9, 13])
    assert j == pytest.approx([-1, 108263e-8, -0.237091222e-5, 0.608347e-8], abs=1e-14)


@pytest.mark.parametrize("height", [-400.0, 400e3])
def test_gravity_is_the_gradient_of_the_potential(height):
    _, up, north = normal_field(40.0, height)
    above, below = normal_field(40.0, [height + 10, height - 10])[0]
    assert up == pytest.approx((above - below) / 20, abs=1e-8)
    ahead, behind = normal_field([40.01, 39.99], height)[0]
    assert north == pytest.approx((ahead - behind) / np.radians(0.02) / (6361816 + height), 1e-5)


def test_latitude_beyond_the_pole_is_refused():
    with pytest.raises(InputError, match="beyond the pole"):
        normal_gravity(95.0)


def test_the_short_series_follows_the_closed_form():
    lat = np.linspace(-90, 90, 37)
    series = np.polyval(NORMAL_GRAVITY_SERIES[::-1], np.sin(np.radians(lat)) ** 2)
    np.testing.assert_allclose(series, normal_gravity(lat), rtol=0, atol=0.2e-5)
