"""The weighted mean of the nearest point in each sector round a node."""

import math

import numpy as np

from engine.geometry import METRES_PER_DEGREE, GridGeometry
from engine.interpolation.samples import Samples
from engine.jit import kernel, prange
from engine.runtime import track
from engine.units import MEAN_RADIUS


def usual_radius(samples: Samples, nodes: GridGeometry) -> float:
    """A search radius in metres that suits the spacing of the `samples`.

    It is twice the distance within which nine in ten places with data have eight more points.
    Points within a tenth of the step of `nodes`, such as repeats of a station, count as one.
    """
    samples = samples.merged(nodes.lat_step * METRES_PER_DEGREE / 10)
    samples.require(3, "The sector method")
    places = samples.points[samples.spread_out(min(len(samples), 2000))]
    return 2 * float(np.quantile(samples.distance_to(min(9, len(samples)), places), 0.9))


def sector_means(
    samples: Samples, nodes: GridGeometry, radius: float, sectors: int, fewest: int
) -> np.ndarray:
    """The weighted mean of the nearest point in each sector round each node.

    A point at the distance l has the weight 1/(1 + 9·l²/radius²).

    Parameters
    ----------
    samples : Samples
        The points and their values.
    nodes : GridGeometry
        The grid.
    radius : float
        The search radius in metres.
    sectors : int
        The number of sectors. The first starts due west.
    fewest : int
        The number of sectors that must hold a point within the radius.

    Returns
    -------
    array (rows, columns)
        In the unit of the samples, and NaN where too few sectors hold a point.
    """
    ordered, values = samples[np.argsort(samples.lat, kind="stable")], np.empty(nodes.shape)
    lat, lon = np.radians([ordered.lat, nodes.region.unwrap(ordered.lon) - nodes.west])
    step, angle = math.radians(nodes.lon_step), min(radius / MEAN_RADIUS, math.pi)
    for start in track(range(0, nodes.rows, 64), "Interpolating"):
        rows, out = np.radians(nodes.lat[start : start + 64]), values[start : start + 64]
        band = np.searchsorted(lat, rows[:, None] + [-angle, angle + 1e-12])
        _fill_rows(lat, lon, ordered.values, rows, band, step, angle, sectors, fewest, out)
    return values


@kernel(parallel=True)
def _fill_rows(
    lat: np.ndarray,
    lon: np.ndarray,
    values: np.ndarray,
    rows: np.ndarray,
    band: np.ndarray,
    step: float,
    angle: float,
    sectors: int,
    fewest: int,
    out: np.ndarray,
) -> None:
    """Angles are in radians, and longitudes count from the first column."""
    limit, columns = math.sin(angle / 2) ** 2, out.shape[1]
    for row in prange(len(rows)):
        sin, cos = math.sin(rows[row]), math.cos(rows[row])
        nearest, taken = np.full((columns, sectors), np.inf), np.zeros((columns, sectors))
        for i in range(band[row, 0], band[row, 1]):
            own_sin, own_cos = math.sin(lat[i]), math.cos(lat[i])
            across = math.sin((lat[i] - rows[row]) / 2) ** 2
            half = 2 * math.asin(math.sqrt(min(max(limit - across, 0) / (cos * own_cos), 1)))
            for turn in range(-1, 2):
                middle = lon[i] + 2 * math.pi * turn
                first = max(math.ceil((middle - half) / step), 0)
                for j in range(first, min(math.floor((middle + half) / step) + 1, columns)):
                    east = middle - j * step
                    sine = math.sin(east / 2) ** 2
                    north = cos * own_sin - sin * own_cos * (1 - 2 * sine)
                    bearing = math.atan2(north, own_cos * math.sin(east)) + math.pi
                    sector = int(bearing * sectors / (2 * math.pi)) % sectors
                    haversine = across + cos * own_cos * sine
                    if haversine < nearest[j, sector]:
                        nearest[j, sector], taken[j, sector] = haversine, values[i]
        for j in range(columns):
            total, weights, filled = 0.0, 0.0, 0
            for sector in range(sectors):
                if nearest[j, sector] <= 1:
                    weight = 1 / (1 + (6 * math.asin(math.sqrt(nearest[j, sector])) / angle) ** 2)
                    total += weight * taken[j, sector]
                    weights += weight
                    filled += 1
            out[row, j] = total / weights if filled >= fewest else np.nan
