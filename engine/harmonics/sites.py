"""The places where a model is wanted, and the evaluation of its field there."""

from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from engine.harmonics.functionals import Field, topographic_term
from engine.harmonics.gradient import Audit, Strategy, synthesize_surface
from engine.harmonics.series import Series
from engine.harmonics.synthesis import synthesize_grid
from engine.reference.ellipsoid import Ellipsoid

_LOCATING_TOLERANCE_FACTOR = 30
"""How much looser the tolerance is when only finding a point's height: 3 mm by default."""


@dataclass(frozen=True, eq=False)
class Sites:
    """The horizontal positions of points, or of a grid's nodes.

    Attributes
    ----------
    lat, lon : arrays
        Geodetic, in degrees. For points both have the shape (n,). For a grid `lat` has the shape
        (rows, 1), and `lon` is an evenly spaced row.
    """

    lat: np.ndarray
    lon: np.ndarray

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a result at these sites: (n,) or (rows, columns)."""
        return np.broadcast(self.lat, self.lon).shape


class Potential(Protocol):
    """A disturbing potential on an ellipsoid."""

    @property
    def ellipsoid(self) -> Ellipsoid:
        """The ellipsoid whose normal potential has been removed."""

    def at(self, sites: Sites, height: np.ndarray | float, rough: bool = False) -> Field:
        """The gravity field at sites.

        Parameters
        ----------
        sites : Sites
            The horizontal positions.
        height : float or array of the sites' shape
            Ellipsoidal height in metres.
        rough : bool
            Allow a less accurate field, which only serves to find the heights of points.
        """

    def radial_derivative(self, sites: Sites, height: np.ndarray | float, order: int) -> np.ndarray:
        """The radial derivative ∂ᵏT/∂rᵏ of the disturbing potential.

        Parameters
        ----------
        sites, height : Sites, and float or array
            As for `at`.
        order : int
            k, from 1.

        Returns
        -------
        array of the sites' shape
            In m²/s² per metre to the power k.
        """


@dataclass(frozen=True, eq=False)
class GlobalPotential:
    """A spherical harmonic series as a `Potential`.

    Attributes
    ----------
    series : Series
        The disturbing potential.
    ellipsoid : Ellipsoid
        The ellipsoid whose normal potential has been removed.
    strategy : Strategy
        The method and tolerances for scattered points.
    whole : Series or None
        If `series` is a band of degrees, the complete model. Points are located with it.
    audit : Audit
        Collects what the gradient approach chose.
    """

    series: Series
    ellipsoid: Ellipsoid
    strategy: Strategy = field(default_factory=Strategy)
    whole: Series | None = None
    audit: Audit = field(default_factory=Audit)

    def at(self, sites: Sites, height: np.ndarray | float, rough: bool = False) -> Field:
        """The field at `sites` and the ellipsoidal `height` in metres. See `Potential.at`.

        A `rough` field comes from the `whole` model, with wider tolerances.
        """
        series, strategy = self.series, self.strategy
        if rough:
            if self.whole is not None:
                series = self.whole
            if strategy.method != "exact":
                strategy = Strategy(
                    "auto", strategy.height_tolerance * _LOCATING_TOLERANCE_FACTOR, 1e-4, 1.0
                )
        audit = None if rough else self.audit
        values = _evaluate(series, sites, height, self.ellipsoid, strategy, audit)
        return Field(self.ellipsoid, sites.lat, np.asarray(height), values)

    def radial_derivative(self, sites: Sites, height: np.ndarray | float, order: int) -> np.ndarray:
        """∂ᵏT/∂rᵏ for k = `order` at `sites` and `height`. See `Potential.radial_derivative`."""
        n, top = self.series.degrees, self.series.max_degree + order
        # Weights of at most 1 let the tolerance on gravity bound the error.
        weights = np.ones(n.size)
        for k in range(2, order + 1):
            weights *= (n + k) / top
        series = self.series.weighted(weights)
        first = _evaluate(series, sites, height, self.ellipsoid, self.strategy, None)[1]
        return first * (-top / self.ellipsoid.geocentric(sites.lat, height)[1]) ** (order - 1)


def locate(
    potential: Potential, sites: Sites, height: np.ndarray | float, kind: np.ndarray | str
) -> np.ndarray:
    """Convert heights to ellipsoidal heights.

    The model's own height anomaly or geoid height is added. An orthometric height is taken to be
    that of the ground.

    Parameters
    ----------
    potential : Potential
        The model.
    sites : Sites
        The horizontal positions.
    height : float or array of the sites' shape
        Metres.
    kind : str or array of str
        "ellipsoidal", "normal" or "orthometric", for all heights or for each.

    Returns
    -------
    array
        Metres above the ellipsoid. It broadcasts to the sites' shape.
    """
    height, kind = np.asarray(height, dtype=float), np.asarray(kind)
    known, orthometric = kind == "ellipsoidal", kind == "orthometric"
    if known.all():
        return height
    start = np.zeros(()) if orthometric.all() else np.where(orthometric, 0.0, height)
    if known.any():
        start = np.where(known, np.nan, start)
    shift = potential.at(sites, start, rough=True).level_height
    if orthometric.any():
        ground = np.where(orthometric, height, 0.0)
        shift += topographic_term(sites.lat, ground, potential.ellipsoid)
    return height + np.where(known, 0.0, shift)


def surface_values(series: Series, sites: Sites, ellipsoid: Ellipsoid) -> np.ndarray:
    """Evaluate a series of surface harmonics, such as the topography.

    Parameters
    ----------
    series : Series
        Coefficients in metres. Its GM and radius are ignored.
    sites : Sites
        The horizontal positions.
    ellipsoid : Ellipsoid
        Converts their latitudes to geocentric ones.

    Returns
    -------
    array of the sites' shape
        Metres.
    """
    lat, radius = ellipsoid.geocentric(sites.lat)
    if lat.ndim == 2:
        return synthesize_grid(replace(series, gm=1.0, radius=1.0), lat, 1.0, sites.lon)
    sphere = ellipsoid.semimajor_axis
    on_sphere = replace(series, gm=sphere, radius=sphere)
    strategy = Strategy(height_tolerance=1e-6, gravity_tolerance=1.0, deflection_tolerance=1.0)
    return synthesize_surface(on_sphere, lat, np.full_like(radius, sphere), sites.lon, strategy)[0]


def _evaluate(
    series: Series,
    sites: Sites,
    height: np.ndarray | float,
    ellipsoid: Ellipsoid,
    strategy: Strategy,
    audit: Audit | None,
) -> np.ndarray:
    """A grid at one height goes by parallels, and anything else as scattered points."""
    lat, radius = ellipsoid.geocentric(sites.lat, height)
    if sites.lat.ndim == 2 and np.ndim(height) == 0:
        return synthesize_grid(series, lat, radius, sites.lon, gradient=True)
    lat, radius, lon = (np.ravel(x) for x in np.broadcast_arrays(lat, radius, sites.lon))
    return synthesize_surface(series, lat, radius, lon, strategy, audit).reshape(4, *sites.shape)
