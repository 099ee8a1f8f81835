"""The standard error of a geoid from points, by source, and warnings of a DEM that falls short."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from engine.combination.covariance import degree_variances
from engine.geoid import spectra, uncertainty
from engine.geoid.area import Area
from engine.geoid.calibration import long_wave_errors
from engine.geoid.corrections import topographic_bias
from engine.geoid.gaps import correlated_errors
from engine.geoid.modification import Modification
from engine.geoid.roughness import confirmed_share, unresolved_correction
from engine.geometry import unit_vectors
from engine.reduction.anomalies import plate
from engine.runtime import warn
from engine.sampling import resample, sample
from engine.units import MGAL
from gravdb.operations.geoid.declarations import Geoid
from gravdb.operations.geoid.surface_remainder import bias_errors
from gravdb.operations.inputs import sampled_or_nearest
from gravdb.products import Grid, Points

_NOTABLE_ERROR = 0.005
"""In metres."""
_VALLEY_DEPTH = 0.5
"""How far stations lie under the mean ground, as a share of the scatter of their heights."""
_VALLEY_BIAS_LENGTH = 10_000.0
"""Metres over which stations keep to the same valleys."""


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

    def by_source(self, covered: np.ndarray) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """The independent errors by name, and where a new observation would help most.

        `covered` tells which nodes of the window lie near stations.
        """
        sigma = self.remainder["sigma_mgal"] * MGAL
        sources = correlated_errors(sigma, self.remainder["error_length_m"], self.modification)
        variance, priority = uncertainty.propagate(self.area, self.modification, sources)
        if self.op.surface == "geoid":  # Gravity carries ζ down to sea level.
            variance += (sigma[self.area.inside] * self._height / self.area.normal_gravity()) ** 2
        in_model = self.modification.model_degree >= spectra.DEGREES
        signal = np.where(in_model, self.variances.signal, self._signal)
        long_waves = long_wave_errors(self.long_wave_error)
        budget = self.modification.errors(
            spectra.DegreeVariances(signal, long_waves, self.variances.model)
        )
        errors = {
            "gravity": np.sqrt(variance),
            "biases": self._of_biases(),
            "long_waves": np.full(variance.shape, budget["terrestrial"]),
            "model": np.full(variance.shape, budget["model"]),
            "truncation": np.full(variance.shape, budget["truncation"]),
            "unresolved_terrain": self._unresolved_terrain(),
            "beyond_dem": self._beyond_the_dem(covered),
            "dem": self._of_dem(),
            "density": self._of_density(),
        }
        return errors, priority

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

    def _of_biases(self) -> np.ndarray:
        """What the errors of the estimated biases of lines and surveys leave."""
        (window, draws), target = bias_errors(self.remainder), self.area.target
        fields = [MGAL * draw for draw in draws if draw.any()]
        if not fields:
            return np.zeros(target.shape)
        nodes, rows, columns = window.window(target.region, 1)
        inside = slice(rows[0], rows[-1] + 1), slice(columns[0], columns[-1] + 1)
        found = Area(nodes, window, inside, self.area.ellipsoid).near_zone(
            self.modification, fields
        )
        return sample(nodes, np.sqrt((found**2).sum(axis=0)), target.lat[:, None], target.lon)

    def _unresolved_terrain(self) -> np.ndarray:
        """Relief finer than the DEM lowers gravity at every station, and so bends the geoid."""
        nodes, relief = self.blocks.geometry, self.blocks["unresolved_relief_m"]
        on_ground = self.stations.rows.dropna(subset="dem_misfit_m")
        at_stations = sample(nodes, relief, on_ground["lat"], on_ground["lon"])
        share = confirmed_share(at_stations, on_ground["dem_misfit_m"].to_numpy(), self.cell_size)
        share = round(share, 3)  # Or else any edit would change the error at every node.
        on_window = np.nan_to_num(resample(nodes, relief, self.area.window))
        correction = share * unresolved_correction(on_window, self.cell_size, self.op.density)
        error = np.abs(self.area.near_zone(self.modification, [correction], rough=True)[0])
        if error.max() >= _NOTABLE_ERROR:
            verdict = "is" if at_stations.any() else "has no stations on its relief, and may be"
            warn(
                f"'{self.op.dem}' {verdict} too coarse for this terrain. That is likely to cost "
                f"{1000 * np.sqrt(np.mean(error**2)):.0f} mm RMS and up to "
                f"{1000 * error.max():.0f} mm, which sigma_m includes. A 3″ DEM serves in most "
                "mountains."
            )
        return error

    def _beyond_the_dem(self, covered: np.ndarray) -> np.ndarray:
        """Stations there keep their terrain, so they tell of valleys and not of the mean ground."""
        window, rows = self.area.window, self.stations.rows
        in_caps = self.area.target.region.padded(self.modification.cap_radius)
        relief = rows["unknown_relief_m"][in_caps.contains(rows["lat"], rows["lon"])].dropna()
        if relief.empty:
            return np.zeros(self.area.target.shape)
        known = rows.dropna(subset="unknown_relief_m")
        tree = KDTree(unit_vectors(known["lat"], known["lon"]))
        nearest = tree.query(unit_vectors(*window.mesh()))[1]
        bias = plate(_VALLEY_DEPTH * known["unknown_relief_m"].to_numpy()[nearest], self.op.density)
        outside = covered & ~self.blocks.geometry.extent.contains(window.lat[:, None], window.lon)
        spectrum = spectra.local_covariance(MGAL**2, _VALLEY_BIAS_LENGTH)
        source = uncertainty.ErrorSource(spectrum, np.where(outside, (bias / MGAL) ** 2, 0.0))
        error = np.sqrt(uncertainty.propagate(self.area, self.modification, iter([source]))[0])
        if error.max() >= 0.001:
            warn(
                f"{len(relief):,} points in the caps lie beyond "
                f"'{self.op.coarse_dem or self.op.dem}', so their terrain was not removed. That is "
                f"likely to cost up to {1000 * error.max():.0f} mm, which sigma_m includes. Use a "
                "larger DEM, or give --coarse-dem."
            )
        return error

    def _of_dem(self) -> np.ndarray:
        """Rock that the DEM has wrong is restored, but the stations did not see it removed."""
        op, window = self.op, self.area.window
        if not op.dem_sigma:
            return np.zeros(self.area.target.shape)
        attraction = float(plate(op.dem_sigma, op.density))
        spectrum = spectra.local_covariance(attraction**2, op.dem_correlation_km * 1000)
        sea = Grid(self.blocks.geometry, {"sea_fraction": self.blocks["sea_fraction"]})
        land = 1 - sampled_or_nearest(sea, window.lat[:, None], window.lon)
        source = uncertainty.ErrorSource(spectrum, land)
        variance = uncertainty.propagate(self.area, self.modification, iter([source]))[0]
        if op.surface == "geoid":
            variance += (attraction * self._height / self.area.normal_gravity()) ** 2
        return np.sqrt(variance)

    def _of_density(self) -> np.ndarray:
        """Gravity is measured whatever the density, so only the way through the rock needs it."""
        if self.op.surface != "geoid" or self.op.orthometric == "helmert":
            return np.zeros(self.area.target.shape)
        return -topographic_bias(self._height, self.op.density_sigma, self.area.normal_gravity())
