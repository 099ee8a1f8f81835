import boule
import numba
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import eval_legendre

from engine.errors import InputError
from engine.geoid import convolution, spectra
from engine.geoid.area import Area
from engine.geoid.convolution import CapKernel, Lattice, integrate
from engine.geoid.corrections import vertical_gradient
from engine.geoid.modification import Formula, modify
from engine.geometry import GridGeometry, unit_vectors
from engine.reference.ellipsoid import GRS80

VARIANCES = spectra.DegreeVariances(
    spectra.tscherning_rapp(),
    spectra.terrestrial_errors(spectra.tscherning_rapp(), 1e-5, 5e-6, 0.25, 3960),
    spectra.assumed_model_errors(),
)


def small_area(south, lon_step=0.03):
    return Area.around(GridGeometry(south, 179.9, 0.03, lon_step, 11, 9), 1.0, GRS80)


def harmonic(area, degree):
    """A zonal harmonic about a pole just off the target."""
    lat, lon = area.window.mesh()
    pole = unit_vectors(area.target.south - 0.4, area.target.west - 0.3)
    return eval_legendre(degree, unit_vectors(GRS80.geocentric(lat)[0], lon) @ pole)


def cap_spectrum(parameters, degree):
    """∫ K·Pₙ·sin ψ dψ over 1°, for Stokes's function less the series of `parameters`."""
    k = np.arange(parameters.size)

    def integrand(psi):
        s, t = np.sin(psi / 2), np.cos(psi)
        stokes = 1 / s - 6 * s + 1 - 5 * t - 3 * t * np.log(s + s * s)
        kernel = stokes - np.sum((2 * k + 1) / 2 * parameters * eval_legendre(k, t))
        return kernel * eval_legendre(degree, t) * np.sin(psi)

    return quad(integrand, 0, np.radians(1.0), limit=200)[0]


@pytest.mark.parametrize(("south", "lon_step"), [(-34, 0.03), (0, 0.04), (72, 0.03)])
@pytest.mark.parametrize(("method", "tolerance"), [("none", 0.01), ("uls", 0.002)])
def test_cap_passes_each_degree_by_its_spectrum(south, lon_step, method, tolerance):
    """The unmodified kernel jumps at the cap's edge, which a grid can only place to a cell."""
    area = small_area(south, lon_step)
    modification = modify(Formula(), method, 1.0, 200, 200, VARIANCES)
    degrees = [0, 40, 300, 1500]
    fields = [harmonic(area, degree) for degree in degrees]
    results, lat = area.near_zone(modification, fields), area.target.lat[:, None]
    gamma = boule.GRS80.normal_gravity((None, lat, np.zeros_like(lat)), si_units=True)
    scale = boule.GRS80.geocentric_radius(lat) / (2 * gamma)
    for degree, field, result in zip(degrees, fields, results, strict=True):
        expected = scale * cap_spectrum(modification.parameters, degree) * field[area.inside]
        assert np.abs(result - expected).max() < tolerance * np.abs(expected).max()


@pytest.mark.parametrize("south", [-34, 72])
@pytest.mark.parametrize("degree", [700, 1500])
def test_gradient_of_a_harmonic(south, degree):
    area = small_area(south)
    field = harmonic(area, degree)
    expected = -(degree + 2) / area.radius() * field[area.inside]
    error = vertical_gradient(area, field)[area.inside] - expected
    assert np.abs(error).max() < 0.02 * np.abs(expected).max()


def test_covered_fraction_is_the_area_of_a_circular_segment():
    area = small_area(0)
    covered = area.window.mesh()[1] > area.target.west + 0.015
    d = area.target.lon - area.target.west - 0.015
    expected = 1 - (np.arccos(d) - d * np.sqrt(1 - d * d)) / np.pi
    np.testing.assert_allclose(area.covered_fraction(covered, 1.0)[0], expected, atol=1e-3)


def test_threads_do_not_change_a_bit():
    area, threads = small_area(45), numba.get_num_threads()
    field = np.random.default_rng(1).normal(size=area.window.shape)
    together = vertical_gradient(area, field)
    numba.set_num_threads(1)
    try:
        np.testing.assert_array_equal(vertical_gradient(area, field), together)
    finally:
        numba.set_num_threads(threads)


def test_caps_that_cannot_be_integrated_are_refused():
    with pytest.raises(InputError, match="reach a pole"):
        small_area(88.5)
    with pytest.raises(InputError, match="too small"):
        Area.around(GridGeometry(45, 0, 1, 1, 5, 5), 1.0, GRS80)


@pytest.mark.parametrize("columns", [slice(1, 899), slice(40, 700)])
def test_pieces_of_a_long_parallel_join_exactly(monkeypatch, columns):
    lattice = Lattice.of(GridGeometry(60, 0, 0.02, 0.04, 30, 900))
    cap, target = CapKernel(0.2, np.ones(2), 1, 0.1), (slice(2, 27), columns)
    fields = np.random.default_rng(0).normal(size=(2, 30, 900))
    assert convolution._pieces(660, 11, 2)[0] > 5
    in_pieces = integrate(cap, lattice, fields, target)
    monkeypatch.setattr(convolution, "_pieces", lambda *_: (1, 1024))
    assert in_pieces == pytest.approx(integrate(cap, lattice, fields, target), abs=1e-15)
