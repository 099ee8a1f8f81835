"""A smooth surface through GNSS/levelling misfits: a trend plus collocation, from all points."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from engine.errors import InputError
from engine.geoid.validation import trend_terms
from engine.geometry import unit_vectors
from engine.runtime import require_memory, track
from engine.units import MEAN_RADIUS

_HALF_LENGTH = 1.678347
"""Where (1 + x)·exp(−x) is a half."""
_MAX_POINTS_TO_FIT = 600
_MIN_NOISE = 1e-4


@dataclass(frozen=True)
class Misfits:
    """GNSS/levelling minus the model, at control points.

    Attributes
    ----------
    lat, lon : arrays (points,)
        Degrees. The longitudes must not jump by 360°.
    values, sigma : arrays (points,)
        The misfits and their standard errors in metres. `sigma` is NaN where none is stated.
    """

    lat: np.ndarray
    lon: np.ndarray
    values: np.ndarray
    sigma: np.ndarray


class Corrector:
    """A corrector surface, by universal kriging with a second-order Markov covariance.

    The signal's size and length, and the noise of points that state none, maximise the restricted
    likelihood.

    Parameters
    ----------
    misfits : Misfits
        At least `parameters` + 4 points.
    parameters : int
        The number of trend parameters: see `trend_terms`.
    half_length : float or None
        Fixes the distance in metres at which the covariance has fallen to a half.

    Attributes
    ----------
    signal, noise, half_length : float
        The standard deviations of the signal and the noise, and the half length, all in metres.
    leave_one_out : array (points,)
        Each misfit minus its prediction from the others in metres, in closed form (Dubrule 1983).
    """

    def __init__(self, misfits: Misfits, parameters: int, half_length: float | None = None) -> None:
        count = misfits.values.size
        if count < parameters + 4:
            raise InputError(
                f"A trend of {parameters} parameters plus collocation needs at least "
                f"{parameters + 4} control points, and {count} are on the grid."
            )
        require_memory(50 * count**2, f"Collocation of {count:,} control points")
        self._parameters = parameters
        self._points = MEAN_RADIUS * unit_vectors(misfits.lat, misfits.lon)
        terms, sizes, axes = np.linalg.svd(
            trend_terms(misfits.lat, misfits.lon, parameters), full_matrices=False
        )
        if sizes[-1] < 1e-12 * sizes[0]:
            raise InputError(
                f"The control points are too close, or too nearly in line, to fix a trend of "
                f"{parameters} parameters. Use fewer."
            )
        self._orthonormal = axes.T / sizes
        distances = cdist(self._points, self._points)
        self.signal, self.half_length, self.noise = _fit_covariance(
            misfits, terms, distances, half_length
        )
        covariance = _covariance(distances, self.signal, self.half_length)
        covariance += np.diag(_noise_variance(misfits.sigma, self.noise))
        self._inverse = np.linalg.inv(
            np.block([[covariance / self.signal**2, terms], [terms.T, np.zeros((parameters,) * 2)]])
        )
        self._weights = self._inverse[:, :count] @ misfits.values
        self.leave_one_out = self._weights[:count] / np.diag(self._inverse)[:count]

    def shares(self, lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
        """The weight of each misfit in the surface at `lat` and `lon`, shape (places, points)."""
        return self._links(lat, lon) @ self._inverse[:, : len(self._points)]

    def predict(self, lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
        """Evaluate the surface.

        Parameters
        ----------
        lat, lon : arrays of one shape (...)
            Degrees, with longitudes in the same range as those of the control points.

        Returns
        -------
        array (2, ...)
            The surface and its standard error, in metres.
        """
        result, size = np.empty((2, lat.size)), max(4_000_000 // len(self._points), 1)
        for start in track(range(0, lat.size, size), "Corrector surface"):
            part = slice(start, start + size)
            links = self._links(lat.ravel()[part], lon.ravel()[part])
            unexplained = 1 - np.einsum("ij,ij->i", links @ self._inverse, links)
            result[:, part] = links @ self._weights, self.signal * np.sqrt(unexplained.clip(0))
        return result.reshape(2, *lat.shape)

    def error_covariance(
        self, lat: np.ndarray, lon: np.ndarray, first: np.ndarray, second: np.ndarray
    ) -> np.ndarray:
        """The covariance in m² of the surface's errors at pairs of places.

        Parameters
        ----------
        lat, lon : arrays (places,)
            As for `predict`.
        first, second : integer arrays (pairs,)
            The indices of each pair's places.
        """
        result, size = np.empty(first.size), max(2_000_000 // len(self._points), 1)
        for start in range(0, first.size, size):
            part = slice(start, start + size)
            used, index = np.unique([first[part], second[part]], return_inverse=True)
            points = MEAN_RADIUS * unit_vectors(lat[used], lon[used])
            links, (one, other) = self._links(lat[used], lon[used]), index.reshape(2, -1)
            distances = np.linalg.norm(points[one] - points[other], axis=1)
            explained = np.einsum("ij,ij->i", (links @ self._inverse)[one], links[other])
            result[part] = _covariance(distances, 1.0, self.half_length) - explained
        return self.signal**2 * result

    def _links(self, lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
        """Each place's correlations with the control points, and then its terms of the trend."""
        distances = cdist(MEAN_RADIUS * unit_vectors(lat, lon), self._points)
        terms = trend_terms(lat, lon, self._parameters) @ self._orthonormal
        return np.hstack([_covariance(distances, 1.0, self.half_length), terms])


def _covariance(distances: np.ndarray, signal: float, half_length: float) -> np.ndarray:
    x = distances * (_HALF_LENGTH / half_length)
    return signal**2 * (1 + x) * np.exp(-x)


def _noise_variance(sigma: np.ndarray, default: float) -> np.ndarray:
    return np.maximum(np.nan_to_num(sigma, nan=default), _MIN_NOISE) ** 2


def _fit_covariance(
    misfits: Misfits, terms: np.ndarray, distances: np.ndarray, half_length: float | None
) -> tuple[float, float, float]:
    """The signal's standard deviation, its half length and the noise, from a fixed sample."""
    own = np.random.default_rng(0).permutation(len(terms))[:_MAX_POINTS_TO_FIT]
    values, terms, distances = misfits.values[own], terms[own], distances[np.ix_(own, own)]
    spread = max(float(np.std(values - terms @ np.linalg.lstsq(terms, values)[0])), _MIN_NOISE)
    span = max(float(distances.max()), 1000.0)

    def model(x: np.ndarray) -> tuple[float, float, float]:
        signal, length, noise = np.exp(x).tolist()
        return signal * spread, half_length or length * span, noise * spread

    def deviance(x: np.ndarray) -> float:
        signal, length, noise = model(x)
        factor = cho_factor(
            _covariance(distances, signal, length)
            + np.diag(_noise_variance(misfits.sigma[own], noise))
        )
        weighted = cho_solve(factor, terms)
        normal = terms.T @ weighted
        left = values - terms @ np.linalg.solve(normal, weighted.T @ values)
        volume = 2 * np.log(np.diag(factor[0])).sum() + np.linalg.slogdet(normal)[1]
        return float(volume + left @ cho_solve(factor, left))

    start = np.array([-0.3, -2.0, -0.7])
    options = {"initial_simplex": [start, *(start + np.eye(3))], "xatol": 0.02, "fatol": 0.01}
    bounds = [(-5, 2), (-5, 0), (-4, 1)]
    return model(minimize(deviance, start, method="Nelder-Mead", bounds=bounds, options=options).x)
