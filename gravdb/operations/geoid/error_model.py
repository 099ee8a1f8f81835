"""The errors of a geoid from points by source, and warnings of a DEM that falls short."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from engine.combination.covariance import degree_variances
from engine.geoid import spectra
from engine.geoid.area import Area
from engine.geoid.calibration import long_wave_errors
from engine.geoid.corrections import topographic_bias
from engine.geoid.error_terms import (
    ErrorTerm,
    IntegratedError,
    LocalError,
    PatternError,
    StationaryError,
    Terms,
)
from engine.geoid.gaps import correlated_errors
from engine.geoid.modification import Modification
from engine.geoid.roughness import confirmed_share, unresolved_correction
from engine.geoid.uncertainty import ErrorSource
from engine.geometry import unit_vectors
from engine.reduction.anomalies import plate
from engine.runtime import warn
from engine.sampling import resample, sample
from engine.units import MGAL
from gravdb.operations.geoid.declarations import Geoid
from gravdb.operations.geoid.surface_remainder import bias_errors
from gravdb.operations.inputs import sampled_or_nearest
from gravdb.products import Grid, Points

STATION_COLUMNS = ["lat", "lon", "dem_misfit_m", "unknown_relief_m"]
"""The columns of the remainder that `ErrorModel` needs."""
_NOTABLE_ERROR = 0.005
"""In metres."""
_VALLEY_DEPTH = 0.5
"""How far stations lie under the mean ground, as a share of the scatter of their heights."""
_VALLEY_BIAS_LENGTH = 10_000.0
"""Metres over which stations keep to the same valleys."""
_LENGTH_POWER = 2 / 3
"""The error of a second-order Markov field grows as the distance from stations to the 3/2."""
_SHORTEST = 100.0
"""In metres: the least correlation length."""
_DENSITY_LENGTH = 10_000.0
"""Metres over which the rock is taken to be of one kind."""


@dataclass(frozen=True)
class ErrorModel:
    """Errors are in metres, on the area's target."""

    op: Geoid
    area: Area
    modification: Modification
    variances: spectra.DegreeVariances
    long_wave_error: float
    """In m/s²."""
    remainder: Grid
    """On the area's window."""
    blocks: Grid
    stations: Points
    cell_size: float
    """Of the fine DEM, in metres."""

    def terms(self, covered: np.ndarray) -> Terms:
        """The independent errors by source.

        `covered` tells which nodes of the window lie near stations.
        """
        in_model = self.modification.model_degree >= spectra.DEGREES
        signal = np.where(in_model, self.variances.signal, self._signal)
        long_waves = long_wave_errors(self.long_wave_error)
        budget = self.modification.error_variances(
            spectra.DegreeVariances(signal, long_waves, self.variances.model)
        )
        nodes = self.area.target
        return {
            "gravity": self.of_gravity(),
            "biases": self._of_biases(),
            "long_waves": [StationaryError(nodes, budget["terrestrial"])],
            "model": [StationaryError(nodes, budget["model"])],
            "truncation": [StationaryError(nodes, budget["truncation"])],
            "unresolved_terrain": self._unresolved_terrain(),
            "beyond_dem": self._beyond_the_dem(covered),
            "dem": self._of_dem(),
            "density": self._of_density(),
        }

    def mind_the_dem(self, errors: dict[str, np.ndarray]) -> None:
        """Warn of a DEM that is too coarse or too small, given the errors by source."""
        error = errors["unresolved_terrain"]
        if error.max() >= _NOTABLE_ERROR:
            seen = self._relief_at_stations[0].any()
            verdict = "is" if seen else "has no stations on its relief, and may be"
            warn(
                f"'{self.op.dem}' {verdict} too coarse for this terrain. That is likely to cost "
                f"{1000 * np.sqrt(np.mean(error**2)):.0f} mm RMS and up to "
                f"{1000 * error.max():.0f} mm, which sigma_m includes. A 3″ DEM serves in most "
                "mountains."
            )
        if (largest := errors["beyond_dem"].max()) >= 0.001:
            warn(
                f"{self._stations_beyond_dem:,} points in the caps lie beyond "
                f"'{self.op.coarse_dem or self.op.dem}', so their terrain was not removed. That is "
                f"likely to cost up to {1000 * largest:.0f} mm, which sigma_m includes. Use a "
                "larger DEM, or give --coarse-dem."
            )

    @property
    def _height(self) -> np.ndarray:
        """Of the ground, as a mean over each block. A geoid lies that far inside the rock."""
        blocks, nodes = self.blocks, self.area.target
        height = np.maximum(blocks["reference_m"] + blocks["mass_per_area"] / self.op.density, 0)
        ground = Grid(blocks.geometry, {"height_m": height})
        return sampled_or_nearest(ground, nodes.lat[:, None], nodes.lon)

    @property
    def _signal(self) -> np.ndarray:
        """The remainder's degree variances."""
        layers = np.array(self.remainder.meta["covariance"]["layers_mgal2"])
        return degree_variances(layers, spectra.DEGREES) * MGAL**2

    @cached_property
    def _relief_at_stations(self) -> tuple[np.ndarray, np.ndarray]:
        """The relief that the DEM does not resolve, and how far the stations are off the DEM."""
        on_ground = self.stations.rows.dropna(subset="dem_misfit_m")
        nodes, relief = self.blocks.geometry, self.blocks["unresolved_relief_m"]
        at_stations = sample(nodes, relief, on_ground["lat"], on_ground["lon"])
        return at_stations, on_ground["dem_misfit_m"].to_numpy()

    @property
    def _stations_beyond_dem(self) -> int:
        """How many there are in the caps."""
        rows = self.stations.rows.dropna(subset="unknown_relief_m")
        in_caps = self.area.target.region.padded(self.modification.cap_radius)
        return int(in_caps.contains(rows["lat"], rows["lon"]).sum())

    def _gravity_errors(self) -> Iterator[ErrorSource]:
        sigma = self.remainder["sigma_mgal"] * MGAL
        return correlated_errors(sigma, self.remainder["error_length_m"], self.modification)

    def of_gravity(self) -> list[ErrorTerm]:
        """What the errors of the gridded remainder do."""
        terms: list[ErrorTerm] = [
            IntegratedError(self.area, self.modification, self._gravity_errors)
        ]
        if self.op.surface == "geoid":  # Gravity carries ζ down to sea level.
            inside = self.area.inside
            sigma = self.remainder["sigma_mgal"][inside] * MGAL
            terms.append(self._through_the_rock(sigma, self.remainder["error_length_m"][inside]))
        return terms

    def own_lengths(self, part: tuple[slice, slice] = np.s_[:, :]) -> np.ndarray:
        """How far the error at each node itself is correlated, on a `part` of the window.

        A gap has one length throughout. But stations keep the error beside them both small and
        short, so one more at the edge of the data tells little about what lies beyond.
        """
        field = self.remainder.meta["covariance"]
        share = self.remainder["sigma_mgal"][part] / np.sqrt(field["variance_mgal2"])
        longest = np.maximum(1000 * field["half_length_km"] * share**_LENGTH_POWER, _SHORTEST)
        return np.minimum(self.remainder["error_length_m"][part], longest)

    def met_by_a_station(self, part: tuple[slice, slice] = np.s_[:, :]) -> Iterator[ErrorSource]:
        """The errors of gravity on a `part` of the window, with their `own_lengths`."""
        sigma = self.remainder["sigma_mgal"][part] * MGAL
        return correlated_errors(sigma, self.own_lengths(part), self.modification)

    def _through_the_rock(self, sigma: np.ndarray | float, length: np.ndarray | float) -> ErrorTerm:
        """What an error of gravity in m/s² does on the way from the ground to sea level."""
        error = sigma * self._height / self.area.normal_gravity()
        return LocalError(self.area.target, error, length)

    def _of_biases(self) -> list[ErrorTerm]:
        """What the errors of the estimated biases of lines and surveys leave."""
        (window, draws), target = bias_errors(self.remainder), self.area.target
        fields = [MGAL * draw for draw in draws if draw.any()]
        if not fields:
            return []
        nodes, rows, columns = window.window(target.region, 1)
        inside = slice(rows[0], rows[-1] + 1), slice(columns[0], columns[-1] + 1)
        found = Area(nodes, window, inside, self.area.ellipsoid).near_zone(
            self.modification, fields
        )
        return [PatternError(target, nodes, found)]

    def _unresolved_terrain(self) -> list[ErrorTerm]:
        """Relief finer than the DEM lowers gravity at every station, and so bends the geoid."""
        nodes, relief = self.blocks.geometry, self.blocks["unresolved_relief_m"]
        share = confirmed_share(*self._relief_at_stations, self.cell_size)
        share = round(share, 3)  # Or else any edit would change the error at every node.
        on_window = np.nan_to_num(resample(nodes, relief, self.area.window))
        correction = share * unresolved_correction(on_window, self.cell_size, self.op.density)
        error = self.area.near_zone(self.modification, [correction], rough=True)
        return [PatternError(self.area.target, self.area.target, error)]

    def _beyond_the_dem(self, covered: np.ndarray) -> list[ErrorTerm]:
        """Stations there keep their terrain, so they tell of valleys and not of the mean ground."""
        if not self._stations_beyond_dem:
            return []
        window, known = self.area.window, self.stations.rows.dropna(subset="unknown_relief_m")
        tree = KDTree(unit_vectors(known["lat"], known["lon"]))
        nearest = tree.query(unit_vectors(*window.mesh()))[1]
        bias = plate(_VALLEY_DEPTH * known["unknown_relief_m"].to_numpy()[nearest], self.op.density)
        outside = covered & ~self.blocks.geometry.extent.contains(window.lat[:, None], window.lon)
        spectrum = spectra.local_covariance(MGAL**2, _VALLEY_BIAS_LENGTH)
        source = ErrorSource(spectrum, np.where(outside, (bias / MGAL) ** 2, 0.0))
        return [IntegratedError(self.area, self.modification, lambda: iter([source]))]

    def _of_dem(self) -> list[ErrorTerm]:
        """Rock that the DEM has wrong is restored, but the stations did not see it removed."""
        op, window = self.op, self.area.window
        if not op.dem_sigma:
            return []
        attraction, length = float(plate(op.dem_sigma, op.density)), op.dem_correlation_km * 1000
        sea = Grid(self.blocks.geometry, {"sea_fraction": self.blocks["sea_fraction"]})
        land = 1 - sampled_or_nearest(sea, window.lat[:, None], window.lon)
        source = ErrorSource(spectra.local_covariance(attraction**2, length), land)
        terms: list[ErrorTerm] = [
            IntegratedError(self.area, self.modification, lambda: iter([source]))
        ]
        if op.surface == "geoid":
            terms.append(self._through_the_rock(attraction, length))
        return terms

    def _of_density(self) -> list[ErrorTerm]:
        """Gravity is measured whatever the density, so only the way through the rock needs it."""
        op = self.op
        if op.surface != "geoid" or op.orthometric == "helmert" or not op.density_sigma:
            return []
        error = topographic_bias(self._height, op.density_sigma, self.area.normal_gravity())
        return [LocalError(self.area.target, error, _DENSITY_LENGTH)]
