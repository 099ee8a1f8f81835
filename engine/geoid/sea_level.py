"""The sea level at any place and time, from tide gauges."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import RBFInterpolator

from engine.geometry import unit_vectors


@dataclass(frozen=True)
class Gauge:
    """The record of a tide gauge.

    Attributes
    ----------
    lat, lon : float
        Degrees.
    times : array (readings,)
        Seconds from any fixed epoch, in rising order.
    levels : array (readings,)
        Metres.
    """

    lat: float
    lon: float
    times: np.ndarray
    levels: np.ndarray

    def at(self, times: np.ndarray, longest_gap: float) -> np.ndarray:
        """The level in metres at `times` (seconds, any shape), by linear interpolation.

        It is NaN outside the record, and in gaps longer than `longest_gap` seconds.
        """
        after = np.searchsorted(self.times, times).clip(max=self.times.size - 1)
        gap = self.times[after] - self.times[(after - 1).clip(0)]
        levels = np.interp(times, self.times, self.levels, left=np.nan, right=np.nan)
        return np.where((gap <= longest_gap) | (self.times[after] == times), levels, np.nan)


def sea_level(
    gauges: Sequence[Gauge], lat: np.ndarray, lon: np.ndarray, times: np.ndarray, longest_gap: float
) -> np.ndarray:
    """Interpolate the sea level between the tide gauges that have a reading at each time.

    Between gauges it is kriging with a linear variogram: a straight line between two, and level
    far outside them.

    Parameters
    ----------
    gauges : Sequence[Gauge]
        At least one gauge.
    lat, lon, times : arrays (points,)
        Degrees, and seconds from the gauges' epoch.
    longest_gap : float
        The longest gap in a record, in seconds, to interpolate across.

    Returns
    -------
    array (points,)
        Metres, and NaN where no gauge has a reading.
    """
    readings = np.stack([gauge.at(times, longest_gap) for gauge in gauges], axis=1)
    stations = np.stack([unit_vectors(gauge.lat, gauge.lon) for gauge in gauges])
    places, levels = unit_vectors(lat, lon), np.full(times.shape, np.nan)
    known = np.isfinite(readings)
    for reading in np.unique(known[known.any(axis=1)], axis=0):
        rows = (known == reading).all(axis=1)
        weights = RBFInterpolator(stations[reading], np.eye(reading.sum()), kernel="linear")
        levels[rows] = (weights(places[rows]) * readings[np.ix_(rows, reading)]).sum(axis=1)
    return levels
