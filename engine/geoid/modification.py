"""The kernels of Stokes and Hotine, their modifications and their expected errors.

With λₙ = 2/(n − 1) for Stokes or 2/(n + 1) for Hotine, the estimator is

    N = r/(4πγ) ∬ K(ψ)·g dσ + r/(2γ) Σ bₙ·gₙ,   K(ψ) = K₀(ψ) − Σ (2n + 1)/2·sₙ·Pₙ(cos ψ)

with the integral over a cap (Sjöberg 2003; Märdla et al. 2018). The cap passes the share
wₙ = ∫ K·Pₙ·sin ψ dψ of degree n, which is the papers' λₙ − sₙ − Qₙᴸ.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial.legendre import legval
from scipy.special import legendre_p_all, roots_legendre

from engine.geoid.spectra import DEGREES, MAX_DEGREE, MEAN_GRAVITY, DegreeVariances
from engine.units import MEAN_RADIUS

GEOID_PER_GRAVITY = MEAN_RADIUS / (2 * MEAN_GRAVITY)
"""R/(2γ), for global error estimates."""


@dataclass(frozen=True)
class Formula:
    """Stokes's formula for gravity anomalies, or Hotine's for gravity disturbances.

    Attributes
    ----------
    hotine : bool
        Whether it is Hotine's.
    first_degree : int
        The lowest degree in the kernel: 2, or for Hotine's formula also 0.
    """

    hotine: bool = False
    first_degree: int = 2

    @property
    def eigenvalues(self) -> np.ndarray:
        """λₙ, shape (MAX_DEGREE + 1,). For Stokes's formula λ₁ is infinite."""
        with np.errstate(divide="ignore"):
            return 2 / (DEGREES + (1 if self.hotine else -1))

    def kernel(self, psi: np.ndarray) -> np.ndarray:
        """The unmodified kernel, without a unit, at the spherical distances `psi` in radians."""
        s, t = np.sin(psi / 2), np.cos(psi)
        if not self.hotine:
            return 1 / s - 6 * s + 1 - 5 * t - 3 * t * np.log(s + s * s)
        all_degrees = 1 / s - np.log1p(1 / s)
        if self.first_degree == 0:
            return all_degrees
        return all_degrees - (1 + 1.5 * t)

    def from_anomalies(self, variances: np.ndarray) -> np.ndarray:
        """Convert degree variances of anomalies to those of the formula's own gravity quantity.

        `variances` and the result have the same unit, and the shape (MAX_DEGREE + 1,).
        """
        n = np.maximum(DEGREES, 2)
        return variances * ((n + 1) / (n - 1)) ** 2 if self.hotine else variances


@dataclass(frozen=True)
class Quadrature:
    """Gauss nodes ψ = ψ₀·u² on a cap, which remove the kernels' singularity.

    Attributes
    ----------
    psi : array (nodes,)
        Spherical distances in radians.
    weights : array (nodes,)
        The weights, which include sin ψ.
    legendre : array (MAX_DEGREE + 1, nodes)
        Pₙ(cos ψ).
    """

    psi: np.ndarray
    weights: np.ndarray
    legendre: np.ndarray

    def spectrum(self, values: np.ndarray) -> np.ndarray:
        """∫ f·Pₙ·sin ψ dψ over the cap, shape (MAX_DEGREE + 1,), from f's `values` at the nodes."""
        return self.legendre @ (self.weights * values)


@lru_cache(maxsize=1)
def quadrature(cap_radius: float) -> Quadrature:
    """A rule that resolves every degree on a cap of `cap_radius` degrees."""
    edge = math.radians(cap_radius)
    x, weights = roots_legendre(int(0.7 * MAX_DEGREE * edge) + 80)
    u = (x + 1) / 2
    psi = edge * u**2
    legendre = legendre_p_all(MAX_DEGREE, np.cos(psi))[0]
    return Quadrature(psi, weights * edge * u * np.sin(psi), legendre)


@dataclass(frozen=True)
class Modification:
    """A modified kernel on a cap, and the weights of the model that go with it.

    Attributes
    ----------
    formula : Formula
        The formula whose kernel is modified.
    cap_radius : float
        Degrees.
    model_degree : int
        M, the highest degree that is taken from the global model.
    parameters : array (L + 1,)
        sₙ, up to the degree of modification L.
    near : array (MAX_DEGREE + 1,)
        wₙ, the weight of each degree in the cap integral.
    far : array (MAX_DEGREE + 1,)
        bₙ, the weight of each degree of the model. It is zero below 2 and above M.
    """

    formula: Formula
    cap_radius: float
    model_degree: int
    parameters: np.ndarray
    near: np.ndarray
    far: np.ndarray

    def kernel(self, psi: np.ndarray) -> np.ndarray:
        """The modified kernel, without a unit, at the spherical distances `psi` in radians."""
        series = (np.arange(self.parameters.size) + 0.5) * self.parameters
        return self.formula.kernel(psi) - legval(np.cos(psi), series)

    def error_variances(self, variances: DegreeVariances) -> dict[str, np.ndarray]:
        """The expected squared geoid error in m² of each degree, for the given `variances`.

        The keys are "truncation", "terrestrial" and "model". Each array starts at degree 2, and has
        the shape (MAX_DEGREE − 1,).
        """
        lost = self.formula.eigenvalues - self.near - self.far
        parts = {
            "truncation": (lost, variances.signal),
            "terrestrial": (self.near, variances.terrestrial),
            "model": (self.far, variances.model),
        }
        return {
            source: (GEOID_PER_GRAVITY * gain[2:]) ** 2 * self.formula.from_anomalies(power)[2:]
            for source, (gain, power) in parts.items()
        }

    def errors(self, variances: DegreeVariances) -> dict[str, float]:
        """The expected global RMS error of the geoid in metres, for the given `variances`.

        The keys are "truncation", "terrestrial", "model" and "total".
        """
        squares = {name: part.sum() for name, part in self.error_variances(variances).items()}
        squares["total"] = sum(squares.values())
        return {name: math.sqrt(square) for name, square in squares.items()}


def modify(
    formula: Formula,
    method: str,
    cap_radius: float,
    degree: int,
    model_degree: int,
    variances: DegreeVariances,
    taper_from: int | None = None,
) -> Modification:
    """Modify the kernel of Stokes or Hotine for integration over a cap.

    Parameters
    ----------
    formula : Formula
        The kernel to modify.
    method : {"none", "wg", "bls", "uls", "ols"}
        No modification, that of Wong and Gore (1969), or biased, unbiased or optimum least squares
        (Sjöberg 2003).
    cap_radius : float
        Degrees.
    degree : int
        L, the degree of modification.
    model_degree : int
        M, the highest degree that is taken from the global model.
    variances : DegreeVariances
        The signal and the errors that the least squares methods weigh.
    taper_from : int or None
        For "wg", the degree from which the modification fades linearly to zero at L.
    """
    rule, eigenvalues = quadrature(cap_radius), formula.eigenvalues
    n = np.arange(formula.first_degree, degree + 1)
    plain = rule.spectrum(formula.kernel(rule.psi))
    basis = (rule.legendre[n] * (n[:, None] + 0.5)).T
    signal, model = map(formula.from_anomalies, (variances.signal, variances.model))
    trust = np.ones(DEGREES.size)
    if method == "ols":
        np.divide(signal, signal + model, out=trust, where=signal > 0)

    s = np.zeros(DEGREES.size)
    if method == "wg":
        start = degree if taper_from is None else taper_from
        s[n] = eigenvalues[n] * np.where(n <= start, 1, (degree - n) / max(degree - start, 1))
    elif method != "none":
        noise = formula.from_anomalies(variances.terrestrial)
        if method == "bls":
            s[n] = _biased_parameters(
                formula, rule, basis, plain, model_degree, signal, noise, model
            )
        else:
            unknown = np.where(model_degree >= DEGREES, model * trust, signal)
            s[n] = _unbiased_parameters(formula, rule, basis, plain, noise, unknown)

    near = plain - rule.spectrum(basis @ s[n])
    far, used = np.zeros(DEGREES.size), slice(2, model_degree + 1)
    far[used] = s[used] if method == "bls" else (eigenvalues - near)[used] * trust[used]
    return Modification(formula, cap_radius, model_degree, s[: degree + 1], near, far)


def _unbiased_parameters(
    formula: Formula,
    rule: Quadrature,
    basis: np.ndarray,
    plain: np.ndarray,
    noise: np.ndarray,
    unknown: np.ndarray,
) -> np.ndarray:
    """Minimise Σ noise·w² + unknown·(λ − w)².

    On a small cap only a few combinations of the Pₙ differ, so the normal equations are singular.
    The fit is made in those combinations, found by SVD.
    """
    root = np.sqrt(rule.weights)[:, None]
    shapes, sizes, combinations = np.linalg.svd(root * basis, full_matrices=False)
    kept = sizes > 1e-6 * sizes[0]
    rows = slice(formula.first_degree, None)
    design = rule.legendre[rows] @ (root * shapes[:, kept])
    total = (noise + unknown)[rows]
    wanted = formula.eigenvalues[rows] * unknown[rows] / np.maximum(total, 1e-300)
    scale = np.sqrt(total)
    fit = np.linalg.lstsq(scale[:, None] * design, scale * (plain[rows] - wanted))[0]
    return combinations[kept].T @ (fit / sizes[kept])


def _biased_parameters(
    formula: Formula,
    rule: Quadrature,
    basis: np.ndarray,
    plain: np.ndarray,
    model_degree: int,
    signal: np.ndarray,
    noise: np.ndarray,
    model: np.ndarray,
) -> np.ndarray:
    """Minimise Σ noise·w² + model·s² + signal·(λ − w − s)², where s counts up to degree M."""
    rows = slice(formula.first_degree, None)
    legendre, weighted = rule.legendre[rows], rule.weights[:, None] * basis
    count = basis.shape[1]
    signal, noise, plain = signal[rows], noise[rows], plain[rows]
    lost = formula.eigenvalues[rows] - plain
    used = DEGREES[rows][:count] <= model_degree
    gram = legendre.T @ ((noise + signal)[:, None] * legendre)
    cross = np.where(used, signal[:count], 0.0)[:, None] * (legendre[:count] @ weighted)
    normal = weighted.T @ gram @ weighted - cross - cross.T
    normal += np.diag(np.where(used, (signal + model[rows])[:count], 0.0))
    right = weighted.T @ (legendre.T @ (noise * plain - signal * lost))
    right += np.where(used, (signal * lost)[:count], 0.0)
    return np.linalg.lstsq(normal, right, rcond=1e-12)[0]
