import math
from dataclasses import replace
from decimal import Decimal, localcontext
from itertools import pairwise, starmap

import numba
import numpy as np
import pytest
from scipy.special import sph_legendre_p_all

from engine.errors import InputError
from engine.geometry import GridGeometry
from engine.harmonics.analysis import analyse, legendre_table, resolved_degree
from engine.harmonics.gradient import Audit, Strategy, synthesize_surface
from engine.harmonics.series import Series
from engine.harmonics.sites import GlobalPotential, Sites, locate, surface_values
from engine.harmonics.synthesis import synthesize_grid, synthesize_points
from engine.reference.ellipsoid import GRS80, normal_field
from engine.runtime import Runtime, using
from gravdb.formats.models import read_model
from gravdb.formats.source import SourceFile

GM, RADIUS = 3.986004415e14, 6378136.3


def kaula(degree):
    n = np.maximum(np.arange(degree + 1), 2)[:, None]
    c, s = np.random.default_rng(1).normal(size=(2, degree + 1, degree + 1)) * 1e-5 / n**2
    s[:, 0] = 0
    return Series(np.tril(c), np.tril(s), GM, RADIUS)


def term_by_term(series, lat, radius, lon):
    """The potential and its derivatives up, north and east, from scipy's Legendre functions."""
    top, theta = series.max_degree, np.radians(90 - lat)
    n, m = np.arange(top + 1)[:, None], np.arange(top + 1)
    to_geodetic = (-1.0) ** m * np.sqrt(4 * np.pi * np.where(m == 0, 1, 2))
    p, southward = sph_legendre_p_all(top, top, theta, diff_n=1)[..., : top + 1] * to_geodetic
    over_cos_lat = southward / np.cos(theta) if abs(lat) == 90 else p / np.sin(theta)
    cos, sin = np.cos(m * np.radians(lon)), np.sin(m * np.radians(lon))
    scale = series.gm / radius * (series.radius / radius) ** n
    wave, turned = series.c * cos + series.s * sin, m * (series.s * cos - series.c * sin)
    slopes = -(n + 1) * p * wave, -southward * wave, over_cos_lat * turned
    return [np.sum(scale * p * wave), *(np.sum(scale * each) / radius for each in slopes)]


def explicit_legendre(n, m, lat):
    """The fully normalised P(n, m) for m > 0, from its explicit polynomial in 1,200 digits."""
    with localcontext(prec=1200):
        t, total = Decimal(math.sin(math.radians(lat))), 0
        for k in range((n - m) // 2 + 1):
            factor = math.comb(n, k) * math.comb(2 * n - 2 * k, n) * math.perm(n - 2 * k, m)
            total = total * t * t + (-1) ** k * factor
        total *= t ** ((n - m) % 2) * (1 - t * t).sqrt() ** m / 2**n
        return float(total * (Decimal(2 * (2 * n + 1)) / math.perm(n + m, 2 * m)).sqrt())


@pytest.fixture(scope="module")
def egm2008(egm2008_file):
    source = SourceFile.read(egm2008_file, (SourceFile.read(f"{egm2008_file}.cof"),))
    arrays = read_model(source).arrays
    return Series(arrays["c"], arrays["s"], GM, RADIUS).without_normal(GRS80)


def test_egm2008_agrees_with_pyharm_from_pole_to_pole(egm2008):
    pyharm = pytest.importorskip("pyharm")
    lat, radius = GRS80.geocentric(np.r_[np.linspace(-90, 90, 61), 89.999, -89.9])
    lon, stored = np.linspace(-170, 350, lat.size), np.tri(2191, dtype=bool).T
    theirs = pyharm.shc.Shc.from_arrays(2190, egm2008.c.T[stored], egm2008.s.T[stored], GM, RADIUS)
    points = pyharm.crd.PointSctr.from_arrays(np.radians(lat), np.radians(lon), radius)
    north, west, up = pyharm.shs.point_grad1(points, theirs, 2190)
    ours = synthesize_points(egm2008, lat, radius, lon, gradient=True)
    assert np.abs(ours[0] - pyharm.shs.point(points, theirs, 2190)).max() < 1e-10
    assert np.abs(ours[1] - up).max() < 1e-13
    off_poles = np.abs(lat) < 90  # On a pole, pyharm's northward part is not the slope.
    assert np.abs(ours[2:] - [north, -west])[:, off_poles].max() < 1e-13


def test_addition_theorem_holds_at_degree_5540():
    degree = 5540
    c = np.zeros((degree + 1, degree + 1))
    c[degree] = 1
    lon = np.arange(2 * degree + 2) * 360 / (2 * degree + 2)
    lats = np.array([-90, -89.9, -50, 0, 30, 68, 80])
    values = synthesize_grid(Series(c, c), lats, 1.0, lon)
    assert np.mean(values**2, axis=1) == pytest.approx(2 * degree + 1, rel=1e-9)


def test_legendre_functions_survive_a_sectoral_that_underflows():
    c = np.zeros((2191, 801))
    c[2190, 800] = 1
    lat = np.array([10.0, 66.0, 68.0])
    expected = [explicit_legendre(2190, 800, each) for each in lat]
    assert np.abs(expected).min() > 0.01
    assert legendre_table(800, 2190, lat)[-1] == pytest.approx(expected, rel=1e-10)
    assert synthesize_points(Series(c, 0 * c), lat, 1.0, 0.0) == pytest.approx(expected, rel=1e-10)


def test_low_degrees_have_their_closed_forms():
    c, s = np.zeros((2, 3, 3))
    c[0, 0], c[2, 0], s[2, 2] = 1, 0.5, 0.25
    sin, q = np.sin(np.radians(35.0)), 3 / 4
    second = 0.5 * 5**0.5 * (1.5 * sin**2 - 0.5) + 0.25 * 15**0.5 / 2 * (1 - sin**2) * 0.5
    assert synthesize_points(Series(c, s, 8, 3), 35, 4, 15) == pytest.approx(2 + 2 * q**2 * second)


@pytest.mark.parametrize("degree", [0, 1, 2, 77])
def test_grids_at_any_spacing_and_points_equal_the_sum_term_by_term(degree):
    lat, lon = np.linspace(-90, 90, 7)[:, None], 170 + 7.31 * np.arange(9)
    radius = RADIUS + 100 * lat
    grid = synthesize_grid(kaula(degree), lat, radius, lon, gradient=True)
    points = synthesize_points(kaula(degree), lat, radius, lon, gradient=True)
    expected = [
        [term_by_term(kaula(degree), phi, r, lam) for lam in lon]
        for phi, r in zip(lat[:, 0], radius[:, 0], strict=True)
    ]
    for found in (grid, points):
        np.testing.assert_allclose(found, np.moveaxis(expected, -1, 0), rtol=1e-10, atol=1e-16)
    with pytest.raises(InputError, match="evenly spaced"):
        synthesize_grid(kaula(degree), lat, radius, [0, 1, 3])


def test_gradient_is_the_potentials_slope_at_the_poles_too():
    series, lat, step = kaula(40), np.array([-90, -33, 0, 61, 90.0]), 1e-3
    _, up, north, east = synthesize_points(series, lat, RADIUS, 20.0, gradient=True)

    def slope(lat_step=0.0, rise=0.0, lon=20.0):
        ahead = synthesize_points(series, lat + lat_step, RADIUS + rise, lon)
        behind = synthesize_points(series, lat - lat_step, RADIUS - rise, lon)
        return (ahead - behind) / (2 * (rise or np.radians(lat_step) * RADIUS))

    assert up == pytest.approx(slope(rise=10), rel=1e-6)
    assert north == pytest.approx(slope(step), rel=1e-6)
    assert east[-1] == pytest.approx(-slope(step, lon=110)[-1], rel=1e-6)


def test_results_do_not_depend_on_threads_and_go_through_tiles():
    place, tiles = np.random.default_rng(2).uniform(0, 50, (3, 3000)), []

    def compute():
        lat, radius, lon = place[0], RADIUS + 50 * place[1], place[2]
        return synthesize_surface(kaula(200), lat, radius, lon, Strategy("gradient"))

    with using(Runtime(map_tiles=lambda f, each: tiles.append(f) or starmap(f, each))):
        many = compute()
    threads = numba.get_num_threads()
    numba.set_num_threads(1)
    try:
        assert tiles and np.array_equal(compute(), many)
    finally:
        numba.set_num_threads(threads)


@pytest.mark.parametrize(
    ("south", "north", "west", "east", "top"),
    [(44, 47, 6, 12, 4800), (-20, -15, 177, 184, 3e5), (84, 90, -180, 180, 3000)],
    ids=["mountains", "to orbit across 180", "pole"],
)
def test_gradient_approach_meets_its_tolerance_at_every_point(south, north, west, east, top):
    random, series, audit = np.random.default_rng(3), kaula(360), Audit()
    lat, radius = GRS80.geocentric(random.uniform(south, north, 2500), random.uniform(0, top, 2500))
    lon = (random.uniform(west, east, 2500) + 180) % 360 - 180
    lat[0], radius[1] = north, np.nan
    strategy = Strategy("gradient")
    fast = synthesize_surface(series, lat, radius, lon, strategy, audit)
    error = np.abs(fast - synthesize_points(series, lat, radius, lon, gradient=True))
    assert audit.tiles and np.isnan(fast).sum() == 4
    assert np.all(np.nanmax(error, axis=1) < strategy.limits[[0, 1, 2, 2]])


def test_errors_fall_with_order_and_with_a_reference_height_as_in_hirt_2012(egm2008):
    random = np.random.default_rng(4)
    sites = Sites(random.uniform(45.7, 46.3, 128), random.uniform(7, 8, 128))
    height = random.uniform(200, 4000, 128)
    exact = GlobalPotential(egm2008, GRS80, Strategy("exact"))
    truth = exact.at(sites, height).height_anomaly

    def error(order, reference):
        potential = replace(exact, strategy=Strategy("gradient", 1e-4, 1, 1, order, reference))
        return np.std(potential.at(sites, height).height_anomaly - truth)

    plain = [error(order, 0.0) for order in range(4)]
    assert all(3 * later < earlier for earlier, later in pairwise(plain))
    assert error(3, 2000.0) < min(plain[3] / 10, 2e-4)


def test_a_located_point_has_the_potential_of_its_normal_height():
    potential = GlobalPotential(kaula(120), GRS80)
    sites, normal = Sites(np.linspace(-90, 90, 9), np.linspace(0, 300, 9)), np.linspace(0, 8e3, 9)
    height = locate(potential, sites, normal, "normal")
    field = potential.at(sites, height)
    assert field.height_anomaly == pytest.approx(height - normal, abs=2e-5)
    telluroid = normal_field(sites.lat, height - field.height_anomaly)[0] + GRS80.potential
    assert field.gravity_potential == pytest.approx(telluroid, abs=1e-6)


@pytest.mark.parametrize("order", [1, 2, 3, 5, 6])
def test_radial_derivatives_are_those_of_a_buried_point_mass(order):
    """Over a mass on the polar axis, T = GM/(r − d), which the series gives to 1e-13."""
    n, inside = np.arange(201), 0.7
    c = (inside**n / np.sqrt(2 * n + 1))[:, None]
    potential = GlobalPotential(Series(c, 0 * c, 1e9, RADIUS), GRS80)
    height = np.array([0.0, 3e3, 4e5])
    distance = 6_356_752.3141 + height - inside * RADIUS
    expected = 1e9 * (-1) ** order * math.factorial(order) / distance ** (order + 1)
    found = potential.radial_derivative(Sites(np.full(3, 90.0), np.arange(3.0)), height, order)
    assert found == pytest.approx(expected, rel=1e-8, abs=0)


@pytest.mark.parametrize(
    "grid", [GridGeometry(-90, -180, 2, 2, 91, 181), GridGeometry(-89, 1, 2, 3, 90, 120)]
)
def test_analysis_undoes_synthesis(grid):
    series = kaula(resolved_degree(grid))
    values = surface_values(series, Sites(grid.lat[:, None], grid.lon[None, :]), GRS80)
    found = analyse(grid, values, series.max_degree, GRS80)
    np.testing.assert_allclose([found.c, found.s], [series.c, series.s], rtol=0, atol=1e-13)
    with pytest.raises(InputError, match="resolves degree"):
        analyse(grid, values, 60, GRS80)
    with pytest.raises(InputError, match="global grid"):
        analyse(grid.subgrid(0, 0, 50, 50), values[:50, :50], 10, GRS80)
