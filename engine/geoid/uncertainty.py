"""The geoid's error at each node, from gravity errors that differ from place to place.

A gridding error is not white. Where data are dense it is mostly short wavelengths, and over a gap
it is the whole signal. So each node's error gets the spectrum that is left after Wiener filtering,
eₙ = cₙ·Nₙ/(cₙ + Nₙ), with the white noise Nₙ set to give that node's error variance. A spectrum
fixes both the geoid variance Σ (R·wₙ/2γ)²·eₙ, and how far from the node that variance is felt.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from engine.geoid.area import Area
from engine.geoid.convolution import CapKernel
from engine.geoid.modification import GEOID_PER_GRAVITY, Modification, quadrature
from engine.geoid.spectra import DEGREES
from engine.geometry import GridGeometry
from engine.units import MGAL

_LEVELS = 6
"""The number of error spectra that a node's own is interpolated between."""
_NEW_OBSERVATION = 0.5 * MGAL
"""The error of the observation whose worth is mapped."""


@dataclass(frozen=True)
class ErrorSource:
    """Gravity errors that have one spectrum.

    Attributes
    ----------
    spectrum : array (MAX_DEGREE + 1,)
        Degree variances in (m/s²)².
    share : array of the window's shape
        The multiple of that spectrum at each node.
    """

    spectrum: np.ndarray
    share: np.ndarray

    def on(self, part: tuple[slice, slice]) -> "ErrorSource":
        """The same errors on a `part` of the window."""
        return ErrorSource(self.spectrum, self.share[part])


def gridding_errors(sigma: np.ndarray, signal: np.ndarray) -> Iterator[ErrorSource]:
    """Split the errors of a gravity grid into sources that each have one spectrum.

    Parameters
    ----------
    sigma : array of the window's shape
        Standard errors in m/s², and NaN for none.
    signal : array (MAX_DEGREE + 1,)
        The degree variances of the field that was interpolated, in (m/s²)².

    Returns
    -------
    iterator of ErrorSource
        Up to six sources, whose variances add up to sigma² at each node.
    """
    variance = np.nan_to_num(sigma) ** 2
    top = variance.max()
    if top == 0:
        return
    bottom = max(variance[variance > 0].min(), 1e-4 * top)
    levels = np.geomspace(bottom, top, _LEVELS) if bottom < 0.99 * top else np.array([top])
    for level, hat in zip(levels, np.eye(levels.size), strict=True):
        share = np.interp(variance, [0, *levels], [0, *hat])
        yield ErrorSource(_wiener_error_spectrum(signal, level), share)


def propagate(
    area: Area, modification: Modification, sources: Iterator[ErrorSource]
) -> tuple[np.ndarray, np.ndarray]:
    """Propagate gravity errors to the geoid.

    Parameters
    ----------
    area : Area
        The target and its window.
    modification : Modification
        The kernel.
    sources : Iterator[ErrorSource]
        Gravity errors on the window, independent of each other.

    Returns
    -------
    variance : array of the target's shape
        The geoid's error variance in m².
    worth : array of the target's shape
        How much one more observation at a node would lower that variance, summed over the target.
        It is scaled so that the best node has 1.
    """
    held = list(sources)
    worth = station_worth(area.target, modification, (each.on(area.inside) for each in held))
    return geoid_variance(area, modification, held), worth


def geoid_variance(
    area: Area, modification: Modification, sources: Iterable[ErrorSource]
) -> np.ndarray:
    """The variance of `propagate` alone, for the same `area`, `modification` and `sources`."""
    rule, gain = quadrature(modification.cap_radius), GEOID_PER_GRAVITY * modification.near
    variance = np.zeros(area.target.shape)
    for source in sources:
        if not (source.share.any() and source.spectrum.any()):
            continue
        spread = (rule.legendre.T @ (gain * np.sqrt(source.spectrum * (2 * DEGREES + 1)))) ** 2
        total = float(gain**2 @ source.spectrum)
        table = np.interp(
            np.linspace(0, rule.psi[-1], 2049), rule.psi, spread * total / (rule.weights @ spread)
        )
        cap = CapKernel(modification.cap_radius, table, 0, total)
        variance += area.rough_integral(cap, source.share, "Uncertainty", on_sphere=True)
    return np.maximum(variance, 0)


def station_worth(
    target: GridGeometry, modification: Modification, sources: Iterable[ErrorSource]
) -> np.ndarray:
    """The worth of `propagate` alone, for a `modification` and `sources` on the `target`."""
    effect, variance = np.zeros((2, *target.shape))
    for source in sources:
        effect += station_effect(target, modification, source, target)
        variance += source.share * source.spectrum.sum()
    worth = effect**2 / (variance + _NEW_OBSERVATION**2)
    return worth / (worth.max() or 1)


def station_effect(
    target: GridGeometry, modification: Modification, source: ErrorSource, nodes: GridGeometry
) -> np.ndarray:
    """How much the geoid's errors over a target have in common with gravity's error at each node.

    It is the root of the squared covariance of the two, integrated over the target. Squared, and
    divided by the variance of a station's misfit, it is what that station takes off the integral of
    the geoid's variance. The error round a node is taken to be as it is at the node.

    Parameters
    ----------
    target : GridGeometry
        The nodes of the geoid that count.
    modification : Modification
        The kernel.
    source : ErrorSource
        Gravity errors, with their share on the `nodes`.
    nodes : GridGeometry
        The places of the station, in the target's range of longitudes.

    Returns
    -------
    array of the nodes' shape
        In m·m/s², on the unit sphere.
    """
    rule, box = quadrature(modification.cap_radius), target.extent
    covariance = rule.legendre.T @ (GEOID_PER_GRAVITY * modification.near * source.spectrum)
    rings = 2 * np.pi * rule.weights * covariance**2
    if not (rings.any() and source.share.any()):
        return np.zeros(nodes.shape)

    def between(low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """The share of the rings that lies between two lines, at so many degrees from the node."""
        sines = np.clip(np.radians([low, high])[..., None] / rule.psi, -1, 1)
        return np.diff(np.arcsin(sines), axis=0)[0] @ rings / (np.pi * rings.sum())

    cos = np.cos(np.radians(target.lat.mean()))
    by_row = between(box.south - nodes.lat, box.north - nodes.lat)
    by_column = between(cos * (box.west - nodes.lon), cos * (box.east - nodes.lon))
    return source.share * np.sqrt(rings.sum() * by_row)[:, None] * np.sqrt(by_column)


def _wiener_error_spectrum(signal: np.ndarray, variance: float) -> np.ndarray:
    """The spectrum of the error of a Wiener filter, at the noise that leaves `variance`."""
    total = signal.sum()

    def left(log_noise: float) -> np.ndarray:
        noise = total * np.exp(log_noise) * (2 * DEGREES + 1)
        return signal * noise / (signal + noise)

    wanted = min(variance, 0.99 * total)
    spectrum = left(brentq(lambda x: left(x).sum() - wanted, -80, 10))
    return spectrum * variance / wanted
