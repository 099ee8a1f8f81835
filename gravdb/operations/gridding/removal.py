"""The points that gridding uses, and their values with the model and the terrain removed."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from engine.geometry import GridGeometry, Region
from engine.interpolation.samples import Samples
from engine.runtime import warn
from gravdb.errors import InputError, suggest
from gravdb.operations.context import Context
from gravdb.operations.datums import geocentric_points
from gravdb.operations.gridding.altimetry import with_altimetry
from gravdb.operations.gridding.combined import as_flown, is_flown
from gravdb.operations.gridding.declarations import CombinationOptions, RemovalOptions
from gravdb.operations.gridding.removed_parts import (
    Aloft,
    Atmosphere,
    GlobalModel,
    Masses,
    Nodes,
    OnTheGround,
    Part,
    Plate,
    filled_in,
    is_aloft,
)
from gravdb.operations.inputs import require_quantity
from gravdb.operations.reduction.reduce import reduced_reference
from gravdb.products import LAYER_OF_QUANTITY, Points, suffix_of, unit_of

_DEGREE_FOR_FLIGHTS = 360
"""Of the reference surface, where no model sets it."""


def stated_errors(
    rows: pd.DataFrame, default: float | None, floor: float, column: str = "free_air_mgal"
) -> np.ndarray:
    """The standard errors of a column in its unit, with a warning for points that state none."""
    names = ["sigma" + suffix_of(column)]
    if unit_of(column) == "mGal":
        names.insert(0, "anomaly_sigma_mgal")
        if "bouguer" in column:
            names.insert(0, "bouguer_sigma_mgal")
    sigma = np.full(len(rows), np.nan)
    for name in names:
        if name in rows:
            sigma = np.where(np.isnan(sigma), rows[name].astype(float), sigma)
    partial = states_only_height_error(rows) & (unit_of(column) == "mGal")
    of_height, sigma = np.where(partial, np.nan_to_num(sigma), 0), np.where(partial, np.nan, sigma)
    if count := int(np.isnan(sigma).sum()):
        usual = 1.0 if unit_of(column) == "mGal" else np.nanmax(sigma, initial=floor)
        default = default or (usual if count < len(rows) else floor)
        warn(f"{count:,} points state no error, and were given {default:.3g} (--default-sigma).")
    return np.maximum(np.hypot(np.nan_to_num(sigma, nan=default or floor), of_height), floor)


def states_only_height_error(rows: pd.DataFrame) -> np.ndarray:
    """Which reduced observations have errors that hold their height's, but not their gravity's."""
    errors = rows.reindex(columns=["sigma_mgal", "height_sigma_m"]).astype(float)
    return (errors["sigma_mgal"].isna() & (errors["height_sigma_m"] > 0)).to_numpy()


class Removal:
    """The usable points within a region, and their values less the parts that `op` names."""

    def __init__(self, op: RemovalOptions, run: Context, region: Region | None) -> None:
        self.op, self.run = op, run
        self.layer = op.column or LAYER_OF_QUANTITY[op.quantity]
        for name in filter(None, (op.dem, op.coarse_dem, op.bedrock)):
            require_quantity(run, name, "elevation")
        points = self._points(region)
        self.frame, rows = points.frame, self._usable(points.rows, region)
        self.region = region or Region.around(rows["lat"], rows["lon"])
        has_flights = bool(is_aloft(rows).any())
        if has_flights:
            self.op = op = _for_flights(op)
        self.parts = dict(self._parts(has_flights))
        values = observed = rows[self.layer].to_numpy(dtype=float)
        self.scatter = {"observed": values.std()}
        for name, part in self.parts.items():
            values = values - part.at_points(rows)
            self.scatter[f"less_{name}"] = np.nanstd(values)
        if has_flights and isinstance(op, CombinationOptions):
            removed, widths = as_flown(rows, observed, observed - values, op.flight_filter_km)
            values, rows = observed - removed, rows.assign(filter_km=widths)
        known = ~np.isnan(values)
        if not known.all():
            warn(f"{(~known).sum():,} points lie off the DEM, and were left out.")
        self.rows = rows[known].reset_index(drop=True)
        floor = 0.1 if unit_of(self.layer) == "mGal" else 1e-3 * (self.scatter["observed"] or 1)
        like = self.layer if op.route == "none" else "simple_bouguer_mgal"
        sigma = stated_errors(self.rows, op.default_sigma, op.sigma_floor or floor, like)
        lat, lon = self.rows[["lat", "lon"]].to_numpy(dtype=float, copy=True).T
        self.samples = Samples(lat, lon, values[known], sigma)

    @property
    def zero_mean(self) -> bool:
        """Whether what is left averages zero: so it does if the model took the long wavelengths."""
        return bool(self.op.model) and self.op.route in ("none", "rtm")

    def restored(self, geometry: GridGeometry) -> np.ndarray:
        """The sum of the parts at the nodes."""
        nodes = Nodes(self.op, self.run, geometry)
        return sum((part.at_nodes(nodes) for part in self.parts.values()), np.zeros(geometry.shape))

    def identities(self) -> pd.DataFrame:
        """The columns that say which point a row is."""
        names = ["observation_id", "members", "survey", "line", "station", "fill_in", "lat", "lon"]
        return self.rows.filter(names)

    def _points(self, region: Region | None) -> Points:
        op, points = self.op, self.run.points(self.op.points)
        derived = ("free_air_mgal", "gravity_disturbance_mgal", "simple_bouguer_mgal")
        raw = self.run.frame(op.points).quantity == "observations"
        if not op.column or (raw and self.layer in derived):
            has_gnss_heights = raw and (points.rows["height_type"] == "ellipsoidal").any()
            needs_model = has_gnss_heights or op.quantity == "disturbance"
            inputs = {"dem": op.dem, "coarse_dem": op.coarse_dem, "density": op.density}
            inputs |= {"fill_voids": op.fill_voids, "model": op.model if needs_model else None}
            reference = reduced_reference(self.run, op.points, **inputs)
            if isinstance(op, CombinationOptions):
                options = {"region": str(region), "dem": op.dem, "coarse_dem": op.coarse_dem}
                model = op.model if op.quantity == "disturbance" else None
                reference = with_altimetry(op, self.run, reference, model=model, **options)
            points = self.run.points(reference)
            if op.dem and points.meta["density"] != op.density:
                raise InputError(
                    f"'{op.points}' was reduced with --density {points.meta['density']:g}."
                )
        else:
            points = geocentric_points(self.run, op.points)
        numeric = list(points.rows.select_dtypes("number"))
        if self.layer not in numeric:
            raise InputError(
                f"'{op.points}' has no numeric column '{self.layer}'.{suggest(self.layer, numeric)}"
            )
        return points

    def _usable(self, rows: pd.DataFrame, region: Region | None) -> pd.DataFrame:
        near = rows[region.contains(rows["lat"], rows["lon"])] if region else rows
        if near.empty:
            box = Region.around(rows["lat"], rows["lon"])
            raise InputError(f"No point is near the region: they lie within {box} (W/E/S/N).")
        if self.op.route != "none" and (modelled := filled_in(near)).any():
            self._require_terrain_of_fill_in(near[modelled])
        needed = [self.layer] if self.op.route == "none" else [self.layer, "plate_height_m"]
        if self.op.route != "none" and (unplaced := is_flown(near)).any():
            unplaced = unplaced & near["sea_level_height_m"].isna()
            if unplaced.any():
                surveys = ", ".join(f"'{name}'" for name in near["survey"][unplaced].unique())
                warn(
                    f"Flights of {surveys} have no height above sea level. --model gives them one."
                )
                needed.append("sea_level_height_m")
        usable = near.dropna(subset=needed)
        if usable.empty:
            raise InputError(f"No point has {self.layer}. --model links the two kinds of height.")
        if lacking := len(near) - len(usable):
            warn(f"{lacking:,} points lack {self.layer} or a height, and were left out.")
        return usable.reset_index(drop=True)

    def _require_terrain_of_fill_in(self, rows: pd.DataFrame) -> None:
        if rows["plate_height_m"].isna().any():
            raise InputError(
                f"'{self.op.points}' was filled in without a DEM, so the terrain under its new "
                "points is unknown. Give `gravdb fill-in` --dem too, or use --via none."
            )
        if self.op.route == "isostatic":
            raise InputError(
                f"--via isostatic removes rough terrain, which the fill-in points of "
                f"'{self.op.points}' do not hold. Use --via rtm or complete-bouguer."
            )

    def _parts(self, has_flights: bool) -> Iterator[tuple[str, Part]]:
        op, run = self.op, self.run
        if op.model:
            yield "model", GlobalModel(op, run, self.frame.ellipsoid)
        if op.route == "isostatic":
            yield "isostatic", Masses(op, run, "isostatic")
        elif op.route != "none":
            plate = Plate(op, run, self.region)
            parts: dict[str, Part] = {"plate": plate}
            if op.route != "bouguer" and op.terrain_radius_km != 0:
                parts["terrain"] = Masses(op, run, "correction")
            if op.route == "rtm" and has_flights:
                parts = {name: OnTheGround(part) for name, part in parts.items()}
                parts["terrain_aloft"] = Aloft(op, run, plate)
            yield from parts.items()
        if op.bedrock:
            yield "ice", Masses(op, run, "ice")
        if op.atmosphere:
            if self.frame.atmosphere == "included":
                raise InputError(f"'{op.points}' holds the atmospheric correction already.")
            yield "atmosphere", Atmosphere()


def _for_flights(op: RemovalOptions) -> RemovalOptions:
    """The options with a route that leaves a harmonic field, unless they name another."""
    if op.via in ("bouguer", "complete-bouguer"):
        warn(
            f"--via {op.via} does not hold at the flights' heights, and errs by milligals over "
            "mountains. Leave it out."
        )
    elif op.route == "bouguer":
        return op.model_copy(update={"via": "rtm", "degree": op.degree or _DEGREE_FOR_FLIGHTS})
    return op
