"""The independent terms of a geoid's error, each with its variance and its correlation.

A term holds its variance on a grid, which is all that `sigma_m` needs. What it takes to correlate
two places is worked out only when it is asked for.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import gaussian_filter

from engine.geoid.area import Area, window_means
from engine.geoid.modification import GEOID_PER_GRAVITY, Modification
from engine.geoid.spectra import DEGREES
from engine.geoid.uncertainty import ErrorSource, geoid_variance
from engine.geometry import GridGeometry, unit_vectors
from engine.interpolation.covariance import Family
from engine.jit import kernel
from engine.sampling import sample
from engine.units import MEAN_RADIUS

_DISTANCES = np.pi * np.linspace(0, 1, 1000) ** 3
"""Radians at which sums over degrees are tabulated. They are densest at short distances."""
_CELLS_PER_CAP = 20
_SMOOTHING = 0.8
"""In cells: the σ of the Gaussian filter that leaves a kernel smooth enough to sum over cells."""
_REACH = 1.3
"""In radii of the cap. Correlated errors from beyond the cap reach into it."""
_KERNEL_SAMPLES = 512


@dataclass(frozen=True)
class Pairs:
    """Places, and which of them are paired.

    Attributes
    ----------
    lat, lon : arrays (places,)
        Degrees.
    first, second : integer arrays (pairs,)
        The indices of each pair's places.
    """

    lat: np.ndarray
    lon: np.ndarray
    first: np.ndarray
    second: np.ndarray

    @classmethod
    def between(
        cls, lat1: np.ndarray, lon1: np.ndarray, lat2: np.ndarray, lon2: np.ndarray
    ) -> "Pairs":
        """Each place `lat1`, `lon1` paired with its own `lat2`, `lon2`. All are flat arrays."""
        index = np.arange(lat1.size)
        return cls(np.append(lat1, lat2), np.append(lon1, lon2), index, index + lat1.size)

    @cached_property
    def distance(self) -> np.ndarray:
        """The spherical distance of each pair, in radians."""
        points = unit_vectors(self.lat, self.lon)
        chord = np.linalg.norm(points[self.first] - points[self.second], axis=1)
        return 2 * np.arcsin(np.minimum(chord / 2, 1))

    @cached_property
    def alone(self) -> "Pairs":
        """Each place paired with itself."""
        index = np.arange(self.lat.size)
        return Pairs(self.lat, self.lon, index, index)


class ErrorTerm(ABC):
    """One error of a geoid, independent of the others.

    Attributes
    ----------
    nodes : GridGeometry
        The nodes of the geoid.
    variance : array of their shape
        In m².
    """

    def __init__(self, nodes: GridGeometry, variance: np.ndarray | float) -> None:
        self.nodes, self.variance = nodes, np.broadcast_to(variance, nodes.shape)

    def sigma(self, lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
        """The standard error in metres at the places `lat`, `lon` (degrees)."""
        return sample(self.nodes, np.sqrt(self.variance), lat, lon)

    def covariance(self, pairs: Pairs) -> np.ndarray:
        """The covariance in m² of each of the `pairs`."""
        if not self.variance.any():
            return np.zeros(pairs.first.size)
        own = np.sqrt(np.maximum(self._model(pairs.alone), 0))
        scale = np.divide(self.sigma(pairs.lat, pairs.lon), own, np.zeros(own.size), where=own > 0)
        return scale[pairs.first] * scale[pairs.second] * self._model(pairs)

    @abstractmethod
    def _model(self, pairs: Pairs) -> np.ndarray:
        """A covariance with the term's correlations. It is scaled to the term's variances."""


Terms = dict[str, list[ErrorTerm]]
"""By the name of their source."""


def standard_errors(terms: Terms, nodes: GridGeometry) -> dict[str, np.ndarray]:
    """The standard error in metres of each source of the `terms`, on their `nodes`."""
    return {
        source: np.sqrt(sum((term.variance for term in own), np.zeros(nodes.shape)))
        for source, own in terms.items()
    }


class StationaryError(ErrorTerm):
    """An error that is alike everywhere.

    Parameters
    ----------
    nodes : GridGeometry
        The nodes of the geoid.
    variances : array (MAX_DEGREE − 1,)
        The geoid's error degree variances in m², from degree 2.
    """

    def __init__(self, nodes: GridGeometry, variances: np.ndarray) -> None:
        super().__init__(nodes, variances.sum())
        self._variances = variances

    @cached_property
    def _table(self) -> np.ndarray:
        return _legendre_sums(np.pad(self._variances, (2, 0))[None], np.cos(_DISTANCES))[0]

    def _model(self, pairs: Pairs) -> np.ndarray:
        return np.interp(pairs.distance, _DISTANCES, self._table)


class LocalError(ErrorTerm):
    """An error with a second-order Markov correlation, whose length may vary.

    Parameters
    ----------
    nodes : GridGeometry
        The nodes of the geoid.
    sigma : array of their shape
        The standard error in metres.
    half_length : float, or array of their shape
        The distance in metres at which the correlation is a half.
    """

    def __init__(
        self, nodes: GridGeometry, sigma: np.ndarray, half_length: np.ndarray | float
    ) -> None:
        super().__init__(nodes, sigma**2)
        self._half_length = np.broadcast_to(half_length, nodes.shape)

    def _model(self, pairs: Pairs) -> np.ndarray:
        lengths = sample(self.nodes, self._half_length, pairs.lat, pairs.lon)
        distance = MEAN_RADIUS * pairs.distance
        return markov_correlation(distance, lengths[pairs.first], lengths[pairs.second])


def markov_correlation(distance: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The second-order Markov correlation where its length varies (Paciorek 2003).

    The `distance` of two places and their half lengths `first` and `second` are in one unit.
    """
    mean_square = (first**2 + second**2) / 2
    x = Family.MARKOV.half * distance / np.sqrt(mean_square)
    return first * second / mean_square * (1 + x) * np.exp(-x)


class PatternError(ErrorTerm):
    """A sum of known patterns, each with a random factor of variance 1.

    Parameters
    ----------
    nodes : GridGeometry
        The nodes of the geoid.
    coarse : GridGeometry
        The nodes of the patterns, which cover those.
    patterns : array (patterns, rows, columns)
        Metres.
    """

    def __init__(self, nodes: GridGeometry, coarse: GridGeometry, patterns: np.ndarray) -> None:
        variance = (patterns**2).sum(axis=0)
        if coarse != nodes:
            variance = sample(coarse, np.sqrt(variance), nodes.lat[:, None], nodes.lon) ** 2
        super().__init__(nodes, variance)
        self._coarse, self._patterns = coarse, patterns

    def _model(self, pairs: Pairs) -> np.ndarray:
        total = np.zeros(pairs.first.size)
        for pattern in self._patterns:
            values = sample(self._coarse, pattern, pairs.lat, pairs.lon)
            total += values[pairs.first] * values[pairs.second]
        return total


class IntegratedError(ErrorTerm):
    """What errors of gravity become in the cap integral.

    Each source is white noise, scaled by the root of its share and filtered by an isotropic
    kernel. For the long waves, the covariance of two places is the product of their kernels, summed
    over coarse cells. The short waves come from so near that the share is that round the places.

    Parameters
    ----------
    area : Area
        The target and its window.
    modification : Modification
        The kernel.
    sources : function
        Gives the errors of gravity. It is called again for the covariance, as they are large.
    """

    def __init__(
        self, area: Area, modification: Modification, sources: Callable[[], Iterator[ErrorSource]]
    ) -> None:
        super().__init__(area.target, geoid_variance(area, modification, sources()))
        self._area, self._modification, self._sources = area, modification, sources

    @cached_property
    def _tables(self) -> tuple[GridGeometry, np.ndarray, np.ndarray, np.ndarray]:
        """The cells, and for each source its shares, long-wave kernel and short-wave covariance."""
        window, cap = self._area.window, self._modification.cap_radius
        widest = np.cos(np.radians(self.nodes.lat)).max()
        steps = np.array([window.lat_step, window.lon_step * widest])
        strides = np.maximum(cap / _CELLS_PER_CAP // steps, 1).astype(int)
        down, across = strides.tolist()
        smooth = np.exp(-((_SMOOTHING * np.radians(steps * strides).max() * DEGREES) ** 2))
        gain = GEOID_PER_GRAVITY * self._modification.near
        shares, spectra = [], []
        for source in self._sources():
            if source.share.any():
                shares.append(window_means(source.share, down, across))
                spectra.append(source.spectrum)
        power = np.array(spectra)
        amplitudes = gain * np.sqrt(power * smooth * (2 * DEGREES + 1) / (4 * np.pi))
        chords = np.linspace(0, self._reach, _KERNEL_SAMPLES)
        long = _legendre_sums(amplitudes, 1 - chords**2 / 2)
        short = _legendre_sums(gain**2 * power * (1 - smooth), np.cos(_DISTANCES))
        return window.strided(down, across), np.stack(shares, axis=-1), long.T.copy(), short

    @property
    def _reach(self) -> float:
        return float(np.radians(_REACH * self._modification.cap_radius))

    def _model(self, pairs: Pairs) -> np.ndarray:
        cells, shares, long, short = self._tables
        lon = cells.region.unwrap(pairs.lon)
        total = _sums_over_cells(
            np.radians(cells.lat),
            np.radians(cells.lon),
            shares,
            long,
            self._reach,
            np.radians(np.column_stack([pairs.lat, lon])),
            pairs.first,
            pairs.second,
        )
        total *= np.radians(cells.lat_step) * np.radians(cells.lon_step)
        for index, table in enumerate(short):
            nearby = gaussian_filter(shares[..., index], 2 * _SMOOTHING)
            root = np.sqrt(sample(cells, nearby, pairs.lat, lon))
            stationary = np.interp(pairs.distance, _DISTANCES, table)
            total += root[pairs.first] * root[pairs.second] * stationary
        return total


@kernel()
def _legendre_sums(coefficients: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Σ cₙ·Pₙ(x) for each row of coefficients, shape (rows, x.size)."""
    sums = np.zeros((coefficients.shape[0], x.size))
    before, now = np.zeros(x.size), np.ones(x.size)
    for n in range(coefficients.shape[1]):
        for row in range(coefficients.shape[0]):
            factor = coefficients[row, n]
            for i in range(x.size):
                sums[row, i] += factor * now[i]
        a, b = (2 * n + 1) / (n + 1), n / (n + 1)
        for i in range(x.size):
            before[i], now[i] = now[i], a * x[i] * now[i] - b * before[i]
    return sums


@kernel()
def _sums_over_cells(
    lat: np.ndarray,
    lon: np.ndarray,
    shares: np.ndarray,
    kernels: np.ndarray,
    reach: float,
    places: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
) -> np.ndarray:
    """For each pair, Σ cos φ·share·k(chord₁)·k(chord₂) over the cells and the sources.

    Angles are in radians. `kernels` has a row for each of the even chords from 0 to `reach`.
    """
    sums, last = np.zeros(first.size), kernels.shape[0] - 1
    along = np.empty((2, lon.size))
    for pair in range(first.size):
        lat1, lon1 = places[first[pair], 0], places[first[pair], 1]
        lat2, lon2 = places[second[pair], 0], places[second[pair], 1]
        sideways = 1.05 * reach / np.cos(min(max(abs(lat1), abs(lat2)) + reach, np.pi / 2))
        west = np.searchsorted(lon, max(lon1, lon2) - sideways)
        east = np.searchsorted(lon, min(lon1, lon2) + sideways)
        south = np.searchsorted(lat, max(lat1, lat2) - reach)
        north = np.searchsorted(lat, min(lat1, lat2) + reach)
        for j in range(west, east):
            along[0, j] = 4 * np.cos(lat1) * np.sin((lon[j] - lon1) / 2) ** 2
            along[1, j] = 4 * np.cos(lat2) * np.sin((lon[j] - lon2) / 2) ** 2
        for i in range(south, north if west < east else south):
            cos, total = np.cos(lat[i]), 0.0
            up1, up2 = 4 * np.sin((lat[i] - lat1) / 2) ** 2, 4 * np.sin((lat[i] - lat2) / 2) ** 2
            for j in range(west, east):
                x1 = np.sqrt(up1 + cos * along[0, j]) * (last / reach)
                x2 = np.sqrt(up2 + cos * along[1, j]) * (last / reach)
                if x1 < last and x2 < last:
                    k1, k2 = int(x1), int(x2)
                    for s in range(shares.shape[2]):
                        h1 = kernels[k1, s] + (x1 - k1) * (kernels[k1 + 1, s] - kernels[k1, s])
                        h2 = kernels[k2, s] + (x2 - k2) * (kernels[k2 + 1, s] - kernels[k2, s])
                        total += shares[i, j, s] * h1 * h2
            sums[pair] += cos * total
    return sums
