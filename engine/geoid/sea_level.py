"""The sea level at any place and time, from tide gauges."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import RBFInterpolator

from engine.geometry import unit_vectors


@dataclass(frozen=True)
class Gauge:
    """Readings in metres at rising times in seconds."""

    lat: float
    lon: float
    times: np.ndarray
    levels: np.ndarray

    def at(self, times: np.ndarray, longest_gap: float) -> np.ndarray:
        """Linear in time; NaN outside the record and in longer gaps."""
        after = np.searchsorted(self.times, times).clip(max=self.times.size - 1)
        gap = self.times[after] - self.times[(after - 1).clip(0)]
        levels = np.interp(times, self.times, self.levels, left=np.nan, right=np.nan)
        return np.where((gap <= longest_gap) | (self.times[after] == times), levels, np.nan)


def sea_level(
    gauges: Sequence[Gauge], lat: np.ndarray, lon: np.ndarray, times: np.ndarray, longest_gap: float
) -> np.ndarray:
    """From the gauges that read at each time, and NaN where none does.

    Between gauges it is kriging with a linear variogram: a straight line between two, and level
    far outside them.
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
