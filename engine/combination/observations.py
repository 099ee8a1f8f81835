"""Gravity observations of every kind, as collocation in space takes them."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from engine.geometry import unit_vectors
from engine.units import MEAN_RADIUS


@dataclass(frozen=True, eq=False)
class Observations:
    """Values of a field that is harmonic above a smooth level surface, and a little way under it.

    Every attribute is an array with a row for each observation. Values and errors are in mGal.

    Attributes
    ----------
    lat, lon
        Degrees.
    height
        Metres above the level surface, and negative under it.
    values, sigma
        The values and their stated standard errors.
    survey
        The survey, numbered from 0.
    line
        The flight line or ship's track, numbered from 0 across all surveys, or −1 for none.
    remote
        Whether it was made from an aircraft or a satellite. Its noise is then correlated.
    coastal
        The standard deviation of a further error that it shares with its survey's neighbours.
    smoothing
        The σ in metres of the Gaussian filter that it went through along its line.
    """

    lat: np.ndarray
    lon: np.ndarray
    height: np.ndarray
    values: np.ndarray
    sigma: np.ndarray
    survey: np.ndarray
    line: np.ndarray
    remote: np.ndarray
    coastal: np.ndarray
    smoothing: np.ndarray

    @classmethod
    def of(cls, lat: np.ndarray, lon: np.ndarray, **given: Any) -> "Observations":
        """Observations at `lat` and `lon`. A number in `given` holds for all of them.

        What is not given is as for one land survey on the level surface.
        """
        usual = {"height": 0.0, "survey": 0, "line": -1, "remote": False}
        usual |= {"coastal": 0.0, "smoothing": 0.0}
        columns = {name: np.broadcast_to(x, len(lat)) for name, x in (usual | given).items()}
        return cls(lat, lon, **columns)

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, which: Any) -> "Observations":
        return Observations(*(getattr(self, each.name)[which] for each in fields(self)))

    @cached_property
    def points(self) -> np.ndarray:
        """Cartesian positions on the mean sphere in metres, shape (observations, 3)."""
        return MEAN_RADIUS * unit_vectors(self.lat, self.lon)

    @cached_property
    def on_track(self) -> np.ndarray:
        """Which have noise that may be correlated with that of their neighbours."""
        return self.remote | (self.line >= 0)

    @cached_property
    def track(self) -> np.ndarray:
        """A number for those whose noise is correlated: their line, or else their survey.

        It is −1 for the others.
        """
        of_survey = np.where(self.remote, self.line.max() + 1 + self.survey, -1)
        return np.where(self.line >= 0, self.line, of_survey)
