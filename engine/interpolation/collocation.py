"""Least squares collocation from each place's neighbours, with a fitted covariance.

Values and their errors may have any one unit. Distances are chords of the mean sphere, so they
are true at any latitude and across 180°.
"""

from dataclasses import dataclass

import numba
import numpy as np
from scipy.optimize import minimize
from scipy.spatial import KDTree

from engine.errors import InputError
from engine.geometry import METRES_PER_DEGREE, Region, unit_vectors
from engine.interpolation import weights as kernels
from engine.runtime import track
from engine.units import MEAN_RADIUS

_NEAR, _FAR = 40, 20
_BATCH = 50_000
_FEWEST = 10


@dataclass(frozen=True)
class Covariance:
    """The second-order Markov model C(l) = variance·(1 + l/scale)·exp(−l/scale), l in metres.

    `nugget` is the variance of noise beyond the points' stated errors. With `local_mean`, the
    field's mean is estimated from the neighbours (ordinary kriging); without, it is zero.
    """

    variance: float
    scale: float
    nugget: float
    local_mean: bool

    @property
    def half_length(self) -> float:
        """The distance at which the covariance has fallen to a half."""
        return 1.678347 * self.scale


@dataclass(frozen=True)
class Estimator:
    """For each target, its neighbours (-1 for none), their weights, and the error variance."""

    neighbours: np.ndarray
    weights: np.ndarray
    variance: np.ndarray

    def apply(self, values: np.ndarray) -> np.ndarray:
        return (self.weights * values[self.neighbours]).sum(axis=1)


class Neighbourhoods:
    """Scattered points with their standard errors, indexed for collocation."""

    def __init__(self, lat: np.ndarray, lon: np.ndarray, sigma: np.ndarray) -> None:
        if len(lat) < _FEWEST:
            raise InputError(f"Collocation needs at least {_FEWEST} points, and has {len(lat)}.")
        self.points = MEAN_RADIUS * unit_vectors(lat, lon)
        self.noise = np.asarray(sigma, dtype=float) ** 2
        box = Region.around(lat, lon)
        width = (box.east - box.west) * np.cos(np.radians((box.south + box.north) / 2))
        self.spacing = max(
            METRES_PER_DEGREE
            * float(np.hypot(width, box.north - box.south))
            / (2 * len(lat)) ** 0.5,
            1.0,
        )
        # One point per coarse cell lets a target see past a dense track or cluster.
        cells = np.floor(self.points / (2 * self.spacing)).astype(np.int64)
        self._thinned = np.unique(cells, axis=0, return_index=True)[1]
        self._trees = KDTree(self.points), KDTree(self.points[self._thinned])

    def nearest(self, targets: np.ndarray, count: int, thinned: bool = False) -> np.ndarray:
        """The indices of the nearest points to Cartesian targets, nearest first."""
        tree = self._trees[thinned]
        ranks = np.arange(1, min(count, tree.n) + 1)
        found = tree.query(targets, ranks, workers=numba.get_num_threads())[1]
        return self._thinned[found] if thinned else found

    def choose(
        self, targets: np.ndarray, own: np.ndarray | None = None, unused: np.ndarray | None = None
    ) -> np.ndarray:
        """Neighbours by quadrant, leaving out each target's `own` point and the `unused` ones."""
        near = self.nearest(targets, _NEAR)
        candidates = np.hstack([near, self.nearest(targets, _FAR, thinned=True)])
        if unused is not None:
            candidates[unused[candidates]] = -1
        if own is not None:
            candidates[candidates == own[:, None]] = -1
        chosen = np.full((len(targets), kernels.MOST), -1)
        kernels.choose(self.points, targets, candidates, near.shape[1], chosen)
        return chosen

    def estimator(self, targets: np.ndarray, chosen: np.ndarray, model: Covariance) -> Estimator:
        weights, variance = np.zeros(chosen.shape), np.empty(len(targets))
        noise = np.maximum((self.noise + model.nugget) / model.variance, 1e-10)
        kernels.solve(
            self.points, noise, targets, chosen, model.scale, model.local_mean, weights, variance
        )
        return Estimator(chosen, weights, variance * model.variance)

    def leave_one_out(
        self, model: Covariance, which: np.ndarray | None = None, unused: np.ndarray | None = None
    ) -> Estimator:
        """Each point predicted from the others. The variance includes the point's own noise."""
        which = np.arange(len(self.points)) if which is None else which
        parts = []
        for start in track(range(0, len(which), _BATCH), "Leaving points out"):
            own = which[start : start + _BATCH]
            targets = self.points[own]
            parts.append(self.estimator(targets, self.choose(targets, own, unused), model))
        variance = np.concatenate([part.variance for part in parts])
        return Estimator(
            np.vstack([part.neighbours for part in parts]),
            np.vstack([part.weights for part in parts]),
            variance + self.noise[which] + model.nugget,
        )


def fit_covariance(
    places: Neighbourhoods, values: np.ndarray, local_mean: bool, scale: float | None = None
) -> Covariance:
    """The covariance under which a fixed sample of left-out points is likeliest.

    Misfits count as Student's t with four degrees of freedom, so blunders do not steer the fit.
    A zero-mean field keeps its own mean square as the variance, which governs errors in gaps.
    """
    own = np.sort(np.random.default_rng(0).permutation(len(values))[:1500])
    targets = places.points[own]
    chosen = places.choose(targets, own)
    spread = float(np.var(values) if local_mean else np.mean(values**2))
    spread = max(spread, 1e-6 * float(places.noise.mean()), 1e-30)

    def model(x: np.ndarray) -> Covariance:
        length, nugget, share = (float(each) for each in np.exp([*x, 0.0][:3]))
        length = scale or length * places.spacing
        return Covariance(share * spread, length, nugget * spread, local_mean)

    def misfit(x: np.ndarray) -> float:
        trial = model(x)
        estimator = places.estimator(targets, chosen, trial)
        variance = estimator.variance + places.noise[own] + trial.nugget
        squares = (values[own] - estimator.apply(values)) ** 2
        return float(np.mean(np.log(variance) + 5 * np.log1p(squares / (2 * variance))))

    size = 3 if local_mean else 2
    start = np.array([1.0, -5.0, -1.0])[:size]
    options = {"initial_simplex": [start, *(start + np.eye(size))], "xatol": 0.1, "fatol": 1e-3}
    bounds = [(-4, 6), (-18, 2), (-9, 2)][:size]
    return model(minimize(misfit, start, method="Nelder-Mead", bounds=bounds, options=options).x)


def predict(
    places: Neighbourhoods, values: np.ndarray, model: Covariance, lat: np.ndarray, lon: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Values and their standard errors at targets of any shape.

    One covariance cannot suit both plains and mountains, so each error is scaled by how well the
    points around it are predicted when left out.
    """
    left_out = places.leave_one_out(model)
    squares = np.minimum((values - left_out.apply(values)) ** 2 / left_out.variance, 100.0)
    value, sigma = np.empty(lat.size), np.empty(lat.size)
    lats, lons = lat.ravel(), lon.ravel()
    for start in track(range(0, lat.size, _BATCH), "Collocation"):
        part = slice(start, start + _BATCH)
        targets = MEAN_RADIUS * unit_vectors(lats[part], lons[part])
        estimator = places.estimator(targets, places.choose(targets), model)
        used = estimator.neighbours >= 0
        roughness = ((squares[estimator.neighbours] * used).sum(axis=1) + 2) / (
            used.sum(axis=1) + 2
        )
        far = np.minimum(estimator.variance / model.variance, 1)
        value[part] = estimator.apply(values)
        sigma[part] = np.sqrt(estimator.variance * (roughness * (1 - far) + far))
    return value.reshape(lat.shape), sigma.reshape(lat.shape)
