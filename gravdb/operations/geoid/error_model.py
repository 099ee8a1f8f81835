"""The standard error of a geoid from points, by source, and warnings of a DEM that falls short."""

from dataclasses import dataclass, replace

import numpy as np

from engine.geoid import spectra, uncertainty
from engine.geoid.area import Area
from engine.geoid.calibration import long_wave_errors
from engine.geoid.corrections import topographic_bias
from engine.geoid.modification import Modification
from engine.geoid.roughness import unresolved_correction
from engine.reduction.anomalies import plate
from engine.runtime import warn
from engine.sampling import resample
from engine.units import MGAL
from gravdb.operations.geoid.declarations import Geoid
from gravdb.operations.inputs import sampled_or_nearest
from gravdb.products import Grid

_NOTABLE_ERROR = 0.005
"""In metres."""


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

    def by_source(self) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """The independent errors by name, and where a new observation would help most."""
        sigma = self.remainder["sigma_mgal"] * MGAL
        variance, priority = uncertainty.propagate(
            self.area, self.modification, uncertainty.gridding_errors(sigma, self._signal)
        )
        if self.op.surface == "geoid":  # Gravity carries ζ down to sea level.
            variance += (sigma[self.area.inside] * self._level / self.area.normal_gravity()) ** 2
        budget = self.modification.errors(
            replace(self.variances, terrestrial=long_wave_errors(self.long_wave_error))
        )
        errors = {
            "gravity": np.sqrt(variance),
            "long_waves": np.full(variance.shape, budget["terrestrial"]),
            "model": np.full(variance.shape, budget["model"]),
            "truncation": np.full(variance.shape, budget["truncation"]),
            "unresolved_terrain": self._unresolved_terrain(),
            "dem": self._of_dem(),
            "density": self._of_density(),
        }
        return errors, priority

    def mind_stations_off_the_dem(self, count: int, std_mgal: float) -> None:
        """Warn of the stations that were left out, which scatter by `std_mgal` about the model."""
        window = self.area.window
        outside = ~self.blocks.geometry.extent.contains(window.lat[:, None], window.lon)
        spectrum = self._signal * (std_mgal * MGAL) ** 2 / self._signal.sum()
        source = uncertainty.ErrorSource(spectrum, outside.astype(float))
        worst = np.sqrt(
            uncertainty.propagate(self.area, self.modification, iter([source]))[0].max()
        )
        warn(
            f"{count:,} points in the caps lie beyond '{self.op.coarse_dem or self.op.dem}', and "
            f"were left out. That is likely to cost up to {1000 * worst:.0f} mm. Use a larger DEM, "
            "or give --coarse-dem."
        )

    @property
    def _level(self) -> np.ndarray:
        return self.remainder["level_m"][self.area.inside]

    @property
    def _signal(self) -> np.ndarray:
        """The remainder's degree variances."""
        fitted = self.remainder.meta["covariance"]
        variance = (fitted["variance_mgal2"] + fitted.get("rough_variance_mgal2", 0)) * MGAL**2
        return spectra.local_covariance(variance, fitted["half_length_km"] * 1000)

    def _unresolved_terrain(self) -> np.ndarray:
        """Relief finer than the DEM lowers gravity at every station, and so bends the geoid."""
        relief = resample(
            self.blocks.geometry, self.blocks["unresolved_relief_m"], self.area.window
        )
        correction = unresolved_correction(np.nan_to_num(relief), self.op.density)
        error = np.abs(self.area.near_zone(self.modification, [correction])[0])
        if error.max() >= _NOTABLE_ERROR:
            warn(
                f"'{self.op.dem}' is too coarse for this terrain. That is likely to cost "
                f"{1000 * np.sqrt(np.mean(error**2)):.0f} mm RMS and up to "
                f"{1000 * error.max():.0f} mm, which sigma_m includes. A 3″ DEM serves in most "
                "mountains."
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
            variance += (attraction * self._level / self.area.normal_gravity()) ** 2
        return np.sqrt(variance)

    def _of_density(self) -> np.ndarray:
        """Gravity is measured whatever the density, so only the way through the rock needs it."""
        if self.op.surface != "geoid" or self.op.orthometric == "helmert":
            return np.zeros(self.area.target.shape)
        return -topographic_bias(self._level, self.op.density_sigma, self.area.normal_gravity())
