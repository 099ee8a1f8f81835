"""Every interpolator on awkward input, and the deterministic ones against GMT."""

from typing import get_args

import numpy as np
import pytest
from scipy.spatial import ConvexHull

from engine.errors import InputError
from engine.geometry import GridGeometry, unit_vectors
from engine.interpolation.methods import Settings, interpolate
from engine.interpolation.samples import Samples
from engine.interpolation.triangulation import _hermite
from gravdb.operations.gridding.declarations import Method
from tests.synthetic import field

METHODS = get_args(Method)
NODES = GridGeometry(-1, 10, 0.02, 0.02, 101, 101)
INNER = np.s_[10:-10, 10:-10]


def samples_of(function, lat, lon):
    lat, lon = np.array(lat, float), np.array(lon, float)
    return Samples(lat, lon, function(lat, lon), np.full(len(lat), 0.1))


def apart(nodes=NODES, count=600):
    """Places in separate cells, so that no program merges or drops any."""
    random = np.random.default_rng(1)
    cells = random.choice(49 * 49, count, replace=False)
    row, column = 1 + 2 * np.array(np.divmod(cells, 49)) + random.uniform(-0.45, 0.45, (2, count))
    return nodes.south + row * nodes.lat_step, nodes.west + column * nodes.lon_step


def gridded(method, samples, nodes=NODES, **settings):
    return interpolate(method, samples, nodes, Settings(**settings)).values


@pytest.mark.parametrize("method", METHODS)
def test_a_method_gives_the_same_at_80_degrees_across_the_date_line(method):
    """The points are turned about the Earth's centre, so all distances stay."""

    def turned(lat, lon):
        x, y, z = unit_vectors(lat, np.subtract(lon, 11)).T
        sin, cos = np.sin(np.radians(80)), np.cos(np.radians(80))
        x, z = -(x * cos - z * sin), x * sin + z * cos
        return np.degrees(np.arcsin(z)), np.degrees(np.arctan2(-y, x))

    here = samples_of(field, *apart())
    there = Samples(*turned(here.lat, here.lon), here.values, here.sigma)
    settings = {"search_radius": 3e4} if method == "sector" else {}
    at_equator = gridded(method, here, **settings)
    assert np.nanstd((at_equator - field(*NODES.mesh()))[INNER]) < 0.12 * here.values.std()
    polar = gridded(method, there, GridGeometry(79.2, 179, 0.02, 0.1, 81, 21), **settings)
    assert np.mean((polar[:, 10] - at_equator[10:91, 50]) ** 2) ** 0.5 < 0.01 * here.values.std()


@pytest.mark.parametrize("method", METHODS)
def test_coincident_points_and_a_wide_gap_give_a_sound_grid(method):
    lat, lon = apart()
    outer = np.abs(lon - 11) > 0.6
    samples = samples_of(field, np.tile(lat[outer], 3), np.tile(lon[outer], 3))
    samples.values[:] += np.repeat([-0.1, 0, 0.1], outer.sum())
    found = interpolate(method, samples, NODES, Settings())
    assert np.nanmax(np.abs(found.values)) < 2 * np.abs(samples.values).max()
    assert np.nanstd((found.values - field(*NODES.mesh()))[10:-10, 5:17]) < 2
    if found.sigma is not None:
        assert found.sigma[50, 50] > 3 * found.sigma[50, 10] > 0


@pytest.mark.parametrize("method", METHODS)
def test_one_track_or_too_few_points_give_a_sound_grid_or_a_message(method):
    track = samples_of(lambda lat, lon: lon, np.zeros(300), np.linspace(10, 12, 300))
    if method in ("linear", "delaunay"):
        with pytest.raises(InputError, match="one line"):
            gridded(method, track)
    else:
        values = gridded(method, track)
        np.testing.assert_allclose(values[50, 5:-5], NODES.lon[5:-5], atol=0.02)
        assert np.nanmin(values) > 9.5 and np.nanmax(values) < 12.5
    with pytest.raises(InputError, match="needs at least"):
        gridded(method, track[:2])


@pytest.mark.parametrize("method", METHODS)
def test_a_constant_stays_a_constant(method):
    values = gridded(method, samples_of(lambda lat, lon: 0 * lat + 7, *apart(count=30)))
    np.testing.assert_allclose(values[np.isfinite(values)], 7, atol=1e-6)


def test_collocation_sees_past_dense_tracks():
    lat, lon = np.meshgrid([-0.9, -0.3, 0.3, 0.9], np.linspace(10, 12, 2000))
    samples = samples_of(lambda lat, lon: 10 * lat, lat.ravel(), lon.ravel())
    np.testing.assert_allclose(
        gridded("lsc", samples)[INNER], 10 * NODES.mesh()[0][INNER], atol=0.3
    )


def test_triangles_are_those_of_the_convex_hull_on_the_sphere():
    random = np.random.default_rng(2)
    lat, lon = random.uniform(50, 85, 80), random.uniform(120, 240, 80)
    points = unit_vectors(lat, lon)
    hull = ConvexHull(points)
    small = [t for t in hull.simplices if np.ptp(points[t], axis=0).max() < 0.15]
    assert len(small) > 30
    for corners in small:
        x, y, z = points[corners].sum(axis=0)
        node = GridGeometry(
            *np.degrees([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)]), 1, 1, 1, 1
        )
        marked = Samples(lat, lon, np.isin(np.arange(80), corners) * 1.0, np.ones(80))
        assert gridded("linear", marked, node)[0, 0] == pytest.approx(1)


@pytest.mark.parametrize("taut", [0.01, 0.5, 30])
def test_a_side_is_a_spline_in_tension(taut):
    def basis(t):
        sinh, cosh = np.sinh(taut * (t - 0.5)), np.cosh(taut * (t - 0.5))
        return np.array([[1, t, sinh, cosh], [0, 1, taut * cosh, taut * sinh]])

    weights = np.linalg.solve(np.vstack([basis(0), basis(1)]), [0, -1, 2, 3])
    np.testing.assert_allclose(_hermite(2.0, -1.0, 3.0, taut, 0.3), basis(0.3) @ weights, 1e-4)


def test_tension_takes_a_triangulation_from_smooth_towards_flat():
    samples, truth = samples_of(field, *apart()), field(*NODES.mesh())
    flat = gridded("linear", samples)
    slack, taut = (gridded("delaunay", samples, tension=each) for each in (0, 1))
    assert np.std((slack - truth)[INNER]) < 0.25 * np.std((flat - truth)[INNER])
    assert np.std((taut - flat)[INNER]) < 0.4 * np.std((slack - flat)[INNER])


@pytest.mark.parametrize(
    ("method", "settings", "program", "tolerance"),
    [
        ("spline", {"tension": 0.25}, "surface -T0.25 -C1e-6 -N5000", 0.01),
        ("spline", {"tension": 0.0}, "surface -T0 -C1e-6 -N5000", 0.01),
        ("delaunay", {"tension": 0.0}, "sphinterpolate -Q2", 0.01),
        ("linear", {}, "triangulate", 0.001),
    ],
)
def test_gmt_gives_the_same_grid(gmt, method, settings, program, tolerance):
    """The tolerance is on the RMS difference, as a share of the field's standard deviation."""
    samples, (name, *options) = samples_of(field, *apart()), program.split()
    theirs = gmt(name, samples.lat, samples.lon, samples.values, NODES, *options)
    difference = (gridded(method, samples, **settings) - theirs)[INNER]
    print(program, np.sqrt(np.mean(difference**2)) / samples.values.std())
    assert np.sqrt(np.mean(difference**2)) < tolerance * samples.values.std()


@pytest.mark.parametrize(("sectors", "fewest"), [(4, 4), (8, 4)])
def test_gmt_gives_the_same_sector_means(gmt, sectors, fewest):
    samples, options = samples_of(field, *apart()), (f"-N{sectors}+m{fewest}", "-S15k", "-fg")
    theirs = gmt("nearneighbor", samples.lat, samples.lon, samples.values, NODES, *options)
    ours = gridded("sector", samples, search_radius=15e3, sectors=sectors, fewest_sectors=fewest)
    same = np.isclose(ours, theirs, rtol=0, atol=0.01, equal_nan=True)
    print(same.mean(), np.nanmedian(np.abs(ours - theirs)))
    assert same.mean() > 0.98 and 0.02 < np.isnan(ours).mean() < 0.5
