"""What a geoid takes from the global model. `series` is always the disturbing potential."""

import numpy as np

from engine.geoid.area import Area
from engine.geoid.estimator import ModelShare
from engine.geoid.modification import Modification
from engine.geometry import GridGeometry
from engine.harmonics.functionals import Field
from engine.harmonics.series import Series
from engine.harmonics.sites import GlobalPotential, Sites, locate
from engine.harmonics.synthesis import synthesize_grid
from engine.reference.ellipsoid import Ellipsoid, normal_gravity

_NODES_AT_ONCE = 1_000_000


def model_share(
    series: Series,
    modification: Modification,
    target: GridGeometry,
    height: np.ndarray,
    ellipsoid: Ellipsoid,
) -> ModelShare:
    """The far zone r/(2γ) Σ bₙ·gₙ, with r the radius at the point, and the model's near zone.

    Degrees 0 and 1 come from the model, less what the cap passes of them. The term for the
    difference in mass itself is left out: see `zero_degree`.

    Parameters
    ----------
    series : Series
        The disturbing potential.
    modification : Modification
        The weights bₙ and wₙ.
    target : GridGeometry
        The nodes of the result.
    height : array of the target's shape
        The height of the surface above sea level, in metres.
    ellipsoid : Ellipsoid
        Defines the normal field.
    """
    series = series.truncated(modification.model_degree)
    eigenvalues = modification.formula.eigenvalues
    near, far = modification.near / eigenvalues, modification.far / eigenvalues
    far[:2] = -near[0], 1 - near[1]
    lat, radius = ellipsoid.geocentric(target.lat)
    gamma = normal_gravity(target.lat[:, None], 0.0, ellipsoid)
    far_zone, near_zone = (
        synthesize_grid(series.weighted(weights), lat, radius, target.lon) / gamma
        for weights in (far, near)
    )
    potential = GlobalPotential(series.weighted(far), ellipsoid)
    above = height + far_zone + near_zone
    continuation = np.empty(target.shape)
    for rows in _row_strips(target):
        field = potential.at(Sites(target.lat[rows, None], target.lon), above[rows])
        continuation[rows] = field.height_anomaly - far_zone[rows]
    return ModelShare(far_zone, continuation, near_zone)


def zero_degree(series: Series, area: Area, height: np.ndarray, w0: float) -> np.ndarray:
    """The zero-degree term (GM − GM₀)/(r·γ) − (W₀ − U₀)/γ.

    Parameters
    ----------
    series : Series
        The disturbing potential, whose degree 0 holds GM − GM₀.
    area : Area
        The target, and the ellipsoid that defines U₀ and γ.
    height : array of the target's shape
        The height in metres at which r and γ are taken.
    w0 : float
        The geoid's potential W₀ in m²/s².

    Returns
    -------
    array of the target's shape
        Metres.
    """
    potential = series.gm * series.c[0, 0] / area.radius(height)
    return (potential - (w0 - area.ellipsoid.potential)) / area.normal_gravity(height)


def gravity_on_ellipsoid(series: Series, area: Area, hotine: bool) -> tuple[np.ndarray, np.ndarray]:
    """The model's gravity on the ellipsoid, at the nodes of the window.

    Parameters
    ----------
    series : Series
        The disturbing potential.
    area : Area
        The window and the ellipsoid.
    hotine : bool
        True for disturbances, and false for anomalies.

    Returns
    -------
    gravity : array of the window's shape
        In m/s², without spherical approximation.
    gradient : array of the window's shape
        Its vertical gradient in 1/s², in spherical approximation.
    """
    window, potential = area.window, GlobalPotential(series, area.ellipsoid)
    gravity = np.empty(window.shape)
    for rows in _row_strips(window):
        field = potential.at(Sites(window.lat[rows, None], window.lon), 0.0)
        gravity[rows] = _gravity(field, hotine)
    n = series.degrees
    lat, radius = area.ellipsoid.geocentric(window.lat)
    weighted = series.weighted(-(n + 2) * (n + 1 if hotine else n - 1))
    return gravity, synthesize_grid(weighted, lat, radius, window.lon) / radius[:, None] ** 2


def at_surface(
    series: Series, area: Area, height: np.ndarray, wanted: np.ndarray, hotine: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The model's gravity and height anomaly at the surface, at some nodes of the window.

    Parameters
    ----------
    series : Series
        The disturbing potential.
    area : Area
        The window and the ellipsoid.
    height : array of the window's shape
        Normal heights in metres.
    wanted : boolean array of the window's shape
        The nodes to compute.
    hotine : bool
        True for disturbances, and false for anomalies.

    Returns
    -------
    gravity, height_anomaly : arrays (wanted nodes,)
        In m/s² and metres, in the order of `height[wanted]`.
    """
    potential = GlobalPotential(series, area.ellipsoid)
    rows, columns = np.nonzero(wanted)
    values = np.empty((2, rows.size))
    for start in range(0, rows.size, _NODES_AT_ONCE):
        part = slice(start, start + _NODES_AT_ONCE)
        sites = Sites(area.window.lat[rows[part]], area.window.lon[columns[part]])
        above = locate(potential, sites, height[rows[part], columns[part]], "normal")
        field = potential.at(sites, above)
        values[:, part] = _gravity(field, hotine), field.height_anomaly
    return values[0], values[1]


def _gravity(field: Field, hotine: bool) -> np.ndarray:
    return field.gravity_disturbance if hotine else field.gravity_anomaly


def _row_strips(geometry: GridGeometry) -> list[slice]:
    rows = max(_NODES_AT_ONCE // geometry.columns, 1)
    return [slice(start, start + rows) for start in range(0, geometry.rows, rows)]
