"""Fitting a surface's misfit at GNSS/levelling points."""

import numpy as np

from engine.geometry import unit_vectors
from engine.reference.ellipsoid import GRS80
from engine.units import MEAN_RADIUS

PARAMETER_COUNTS = (1, 3, 4, 5, 7)


def trend_terms(lat: np.ndarray, lon: np.ndarray, parameters: int) -> np.ndarray:
    """The design matrix of a corrector surface (Kotsakis and Sideris 1999).

    Parameters
    ----------
    lat, lon : arrays of one shape (...)
        Degrees. For 3 parameters, the longitudes must not jump by 360°.
    parameters : {1, 3, 4, 5, 7}
        1 is a constant and 3 a tilted plane in latitude and longitude. 4 is a datum shift, 5 adds
        sin²φ, and 7 adds two rotations and the flattening to the shift.

    Returns
    -------
    array (..., parameters)
        Without a unit.
    """
    x, y, z = np.moveaxis(unit_vectors(lat, lon), -1, 0)
    one, w = np.ones_like(x), np.sqrt(1 - GRS80.eccentricity_squared * z**2)
    terms = {
        1: [one],
        3: [one, np.radians(lat), np.radians(lon)],
        4: [one, x, y, z],
        5: [one, x, y, z, z**2],
        7: [one, x, y, z, x * z / w, y * z / w, z**2 / w],
    }
    return np.stack(terms[parameters], axis=-1)


def fit_residuals(
    lat: np.ndarray, lon: np.ndarray, misfit: np.ndarray, parameters: int
) -> np.ndarray:
    """The residuals of `misfit` after a least squares fit of a corrector surface.

    `lat`, `lon` and `parameters` are as for `trend_terms`. All arrays have the shape (points,), and
    the result has the unit of `misfit`.
    """
    terms = trend_terms(lat, lon, parameters)
    return misfit - terms @ np.linalg.lstsq(terms, misfit, rcond=1e-13)[0]


def baseline_errors(
    lat: np.ndarray, lon: np.ndarray, misfit: np.ndarray, edges: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The relative error of a surface by baseline length, over all pairs of points.

    Parameters
    ----------
    lat, lon : arrays (points,)
        Degrees.
    misfit : array (points,)
        Metres.
    edges : array (classes + 1,)
        The rising limits of the classes of length, in metres.

    Returns
    -------
    pairs, length, rms : arrays (classes,)
        The number of pairs, their mean length in metres, and the RMS difference of their misfits in
        metres. All are zero for an empty class.
    """
    points = MEAN_RADIUS * unit_vectors(lat, lon)
    sums = np.zeros((3, len(edges) + 1))
    for i in range(len(points) - 1):
        length = np.linalg.norm(points[i + 1 :] - points[i], axis=1)
        which = np.searchsorted(edges, length)
        for row, weights in enumerate((None, length, (misfit[i + 1 :] - misfit[i]) ** 2)):
            sums[row] += np.bincount(which, weights, len(edges) + 1)
    pairs, lengths, squares = sums[:, 1:-1]
    return (
        pairs.astype(int),
        lengths / np.maximum(pairs, 1),
        np.sqrt(squares / np.maximum(pairs, 1)),
    )


def expected_baseline_errors(
    lat: np.ndarray, lon: np.ndarray, covariance: np.ndarray, edges: np.ndarray
) -> np.ndarray:
    """The RMS differences in metres that `baseline_errors` should find, shape (classes,).

    `covariance` is that of the misfits in m², shape (points, points). `lat`, `lon` and `edges` are
    as for `baseline_errors`.
    """
    first, second = np.triu_indices(lat.size, 1)
    points, own = MEAN_RADIUS * unit_vectors(lat, lon), np.diag(covariance)
    which = np.searchsorted(edges, np.linalg.norm(points[first] - points[second], axis=1))
    variances = np.maximum(own[first] + own[second] - 2 * covariance[first, second], 0)
    sums, pairs = (np.bincount(which, each, len(edges) + 1)[1:-1] for each in (variances, None))
    return np.sqrt(sums / np.maximum(pairs, 1))
