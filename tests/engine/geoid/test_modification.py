import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import eval_legendre

from engine.geoid import spectra
from engine.geoid.modification import Formula, modify, quadrature
from engine.units import MGAL

STOKES, HOTINE = Formula(), Formula(hotine=True)
SIGNAL = 0.25 * spectra.tscherning_rapp()
VARIANCES = spectra.DegreeVariances(
    SIGNAL,
    spectra.terrestrial_errors(SIGNAL, MGAL, 0.5 * MGAL, 0.25, 3960),
    spectra.assumed_model_errors(),
)

# Märdla et al. (2018), Table 1: L2, L1, then truncation and terrestrial error in mm.
PUBLISHED = [
    (200, 200, 39.8, 8.64),
    (200, 150, 18.25, 9.10),
    (200, 100, 9.17, 9.86),
    (200, 50, 2.79, 10.85),
    (150, 150, 16.81, 9.94),
    (150, 100, 10.21, 11.37),
    (150, 50, 5.81, 12.45),
    (100, 100, 9.52, 13.01),
    (100, 50, 14.61, 14.64),
    (50, 50, 14.28, 19.95),
]


@pytest.mark.parametrize(("degree", "taper_from", "truncation", "terrestrial"), PUBLISHED)
def test_wong_gore_errors_match_the_published_table(degree, taper_from, truncation, terrestrial):
    errors = modify(HOTINE, "wg", 2.0, degree, 200, VARIANCES, taper_from).errors(VARIANCES)
    assert errors["truncation"] * 1000 == pytest.approx(truncation, abs=0.02)
    assert errors["terrestrial"] * 1000 == pytest.approx(terrestrial, abs=0.02)


@pytest.mark.parametrize("formula", [STOKES, HOTINE, Formula(True, 0)])
@pytest.mark.parametrize("degree", [0, 1, 2, 7])
def test_kernels_have_their_eigenvalues(formula, degree):
    def integrand(psi):
        return formula.kernel(psi) * eval_legendre(degree, np.cos(psi)) * np.sin(psi)

    expected = formula.eigenvalues[degree] if degree >= formula.first_degree else 0
    assert quad(integrand, 0, np.pi)[0] == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("formula", [STOKES, HOTINE])
@pytest.mark.parametrize(("degree", "model_degree"), [(120, 120), (80, 150), (150, 100)])
@pytest.mark.parametrize("method", ["bls", "uls", "ols"])
def test_least_squares_parameters_are_a_minimum(formula, method, degree, model_degree):
    """Minimise the error terms as one dense least squares problem, and compare the minimum."""
    rule, n = quadrature(2.0), np.arange(2, spectra.MAX_DEGREE + 1)
    k = n[: degree - 1]
    c, sigma, dc = (formula.from_anomalies(v)[2:] for v in vars(VARIANCES).values())
    eigenvalues, used = formula.eigenvalues[2:], n <= model_degree
    plain = rule.spectrum(formula.kernel(rule.psi))[2:]
    passed = (rule.legendre[n] * rule.weights) @ rule.legendre[k].T * (k + 0.5)
    trust = c / (c + dc) if method == "ols" else 1
    if method == "bls":
        own = np.eye(n.size, k.size) * used[:, None]
        design = [sigma[:, None] ** 0.5 * passed, c[:, None] ** 0.5 * (own - passed)]
        design.append(dc[:, None] ** 0.5 * own)
        wanted = [sigma**0.5 * plain, c**0.5 * (eigenvalues - plain), 0 * n]
    else:
        unknown = np.where(used, dc * trust, c)
        design = [sigma[:, None] ** 0.5 * passed, unknown[:, None] ** 0.5 * passed]
        wanted = [sigma**0.5 * plain, unknown**0.5 * (plain - eigenvalues)]
    design, wanted = np.vstack(design), np.concatenate(wanted)
    s = np.linalg.lstsq(design.T @ design, design.T @ wanted, rcond=1e-12)[0]
    expected = 6371e3 / (2 * 9.81) * np.linalg.norm(design @ s - wanted)

    result = modify(formula, method, 2.0, degree, model_degree, VARIANCES).errors(VARIANCES)
    assert result["total"] == pytest.approx(expected, rel=0.02)


def test_optimum_beats_unbiased_beats_wong_gore_beats_none():
    totals = [
        modify(STOKES, method, 2.0, 200, 200, VARIANCES, 50).errors(VARIANCES)["total"]
        for method in ("ols", "uls", "wg", "none")
    ]
    assert totals == sorted(totals)


def test_signal_rules_have_their_known_sizes():
    assert spectra.tscherning_rapp().sum() / MGAL**2 == pytest.approx(1795, abs=2)
    geoid = 6371e3 / 9.81 / 99 * spectra.kaula()[100] ** 0.5
    assert geoid == pytest.approx(64 * 201**0.5 / 100**2, rel=0.01)
    cut = np.where(spectra.DEGREES <= 200, SIGNAL, 0)
    np.testing.assert_allclose(spectra.extended(cut, 200), SIGNAL)
