"""Covariance models, as functions of distance over a length."""

import math
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from engine.geometry import local_axes
from engine.jit import kernel
from engine.lanes import Lanes, helper, inlined


class Family(IntEnum):
    """The shape of a covariance, with x as distance over the model's length."""

    MARKOV = 0
    """Second-order Markov: (1 + x)·exp(−x)."""
    SPHERICAL = 1
    """1 − 1.5·x + 0.5·x³ up to x = 1, and zero beyond."""
    TENSION = 2
    """−K₀(x) − ln x and any constant: the Green's function of a spline in tension."""

    @property
    def half(self) -> float:
        """The x at which a covariance has fallen to a half."""
        return {Family.MARKOV: 1.678347, Family.SPHERICAL: 0.347296}[self]


@dataclass(frozen=True)
class Covariance:
    """A covariance model C(l) = variance·family(l/length) of the distance l.

    Attributes
    ----------
    variance : float
        In the squared unit of the values, as are `nugget` and `rough`.
    length : float
        In metres, along `azimuth`.
    nugget : float
        The variance that neither the model nor the points' stated errors explain.
    local_mean : bool
        Whether the field's mean is estimated from the neighbours. Otherwise it is zero.
    family : Family
        The shape of the function.
    anisotropy : float
        How many times shorter the length is across `azimuth`.
    azimuth : float
        Degrees east of north.
    rough : float
        The variance of a first-order term, exp(−l/length), added to a second-order Markov model.
    """

    variance: float
    length: float
    nugget: float
    local_mean: bool
    family: Family = Family.MARKOV
    anisotropy: float = 1.0
    azimuth: float = 0.0
    rough: float = 0.0

    @property
    def parameters(self) -> np.ndarray:
        """What is fitted: the variance, length, nugget and rough variance."""
        return np.array([self.variance, self.length, self.nugget, self.rough])

    @property
    def half_length(self) -> float:
        """The distance in metres at which the family's function has fallen to a half."""
        return self.family.half * self.length

    def axes(self, targets: np.ndarray) -> np.ndarray:
        """The matrices that turn Cartesian offsets into ones in which the covariance is isotropic.

        `targets` are Cartesian positions of shape (n, 3). The result has the shape (n, 3, 3).
        """
        sin, cos = math.sin(math.radians(self.azimuth)), math.cos(math.radians(self.azimuth))
        turn = [[sin, cos, 0], [self.anisotropy * cos, -self.anisotropy * sin, 0], [0, 0, 1]]
        return np.array(turn) @ local_axes(targets)


def correlation(family: Family, x: np.ndarray) -> np.ndarray:
    """The function of `family` at `x`, which is distance divided by length, of any shape."""
    values = np.square(x, dtype=float).ravel()
    correlate(int(family), 0.0, values)
    return values.reshape(np.shape(x))


@inlined
def decay(x: Lanes) -> Lanes:
    """exp(−x) of a number or of lanes, as the 128th power of a series. Beyond 40 it is constant."""
    u = min(x, 40.0) * (-1 / 128)
    e = 1 / 720 + u * (1 / 5040 + u * (1 / 40320 + u * (1 / 362880)))
    e = 1.0 + u * (1.0 + u * (1 / 2 + u * (1 / 6 + u * (1 / 24 + u * (1 / 120 + u * e)))))
    for _ in range(7):
        e *= e
    return e


@inlined
def correlation_at(family: int, rough: float, x: Lanes) -> Lanes:
    """The Markov or spherical function of `x`, which is a number or lanes.

    `family` and `rough` are as for `correlate`.
    """
    if family == Family.MARKOV.value:
        return (1 + rough + min(x, 40.0)) * decay(x)
    x = min(x, 1.0)
    return 1.0 - x * (1.5 - 0.5 * x * x)


@helper
def tension_green_function(x: float) -> float:
    """K₀(x) + ln(x/2) + γ, which is zero at zero."""
    if x < 1e-150:
        return 0.0
    log = math.log(x / 2) + np.euler_gamma
    if x > 8:
        u = 1 / (8 * x)
        series = 1 - u * (1 - u * (4.5 - u * (37.5 - u * 459.375)))
        return log + math.sqrt(math.pi / (2 * x)) * math.exp(-x) * series
    total, term, harmonic = 0.0, 1.0, 0.0
    for k in range(1, 25):
        term *= x * x / (4 * k * k)
        harmonic += 1 / k
        total += term * (harmonic - log)
        if term < 1e-15 * total:
            break
    return total


@kernel()
def correlate(family: int, rough: float, squares: np.ndarray) -> None:
    """Replace each x² in `squares` by the family's function of x.

    Parameters
    ----------
    family : int
        The value of a `Family`.
    rough : float
        The factor of exp(−x) that is added for the Markov family.
    squares : 1-D array
        The squares of distance divided by length. They are overwritten.
    """
    for i in range(squares.size):
        x = math.sqrt(squares[i])
        if family == Family.TENSION.value:
            squares[i] = -tension_green_function(x)
        else:
            squares[i] = correlation_at(family, rough, x)
