"""`synth`: a model's functionals as columns of points or layers of a grid."""

from functools import cached_property

import numpy as np

from engine.harmonics.cap import Cap, CapPotential
from engine.harmonics.direct_tide import MeanTidePotential
from engine.harmonics.functionals import Field, plate_attraction, topographic_term
from engine.harmonics.gradient import Audit, Strategy
from engine.harmonics.series import Series, band_weights
from engine.harmonics.sites import GlobalPotential, Potential, locate, surface_values
from engine.reference.ellipsoid import ELLIPSOIDS
from engine.runtime import warn
from engine.threads import map_slices
from engine.units import ARCSECOND, MGAL
from gravdb.errors import InputError
from gravdb.frames import Frame
from gravdb.operations.base import implements
from gravdb.operations.context import Context
from gravdb.operations.models.declarations import Synth
from gravdb.operations.models.series import (
    disturbing_potential,
    in_tide_system,
    series_of,
    top_degree,
)
from gravdb.operations.models.sites import Placement, place
from gravdb.operations.outputs import at_places, statistics
from gravdb.products import Grid, Model, Points, Summary, unit_of

_COLUMNS = {
    "height-anomaly": ("height_anomaly_m",),
    "gravity-anomaly": ("gravity_anomaly_mgal",),
    "gravity-disturbance": ("gravity_disturbance_mgal",),
    "deflection": ("xi_arcsec", "eta_arcsec"),
    "geoid": ("geoid_m",),
    "height-anomaly-ell": ("height_anomaly_ell_m",),
    "gravity-anomaly-classical": ("gravity_anomaly_classical_mgal",),
    "gravity-anomaly-bouguer": ("gravity_anomaly_bouguer_mgal",),
    "gravity-anomaly-sa": ("gravity_anomaly_sa_mgal",),
    "gravity-disturbance-sa": ("gravity_disturbance_sa_mgal",),
    "deflection-helmert": ("xi_helmert_arcsec", "eta_helmert_arcsec"),
    "deflection-sa": ("xi_sa_arcsec", "eta_sa_arcsec"),
    "gravity": ("gravity_mgal",),
    "gravitation": ("gravitation_mgal",),
    "potential": ("potential_m2_s2",),
    "gravity-potential": ("gravity_potential_m2_s2",),
    "disturbing-potential": ("disturbing_potential_m2_s2",),
    "elevation": ("height_m",),
}
_POINTS_AT_ONCE = 2**14
_IN_SI = {"mGal": MGAL, "arcsec": ARCSECOND}
_QUANTITIES = {"gravity-anomaly": "free-air", "gravity-disturbance": "disturbance"}
"""Functionals whose grids have another name as a quantity."""


@implements(Synth)
def synthesize(op: Synth, run: Context) -> Points | Grid:
    model = in_tide_system(run.model(op.model), op.tide_system)
    if model.frame.quantity == "topography":
        suits = set(op.functional) == {"elevation"}
    else:
        suits = "elevation" not in op.functional
    if not suits:
        raise InputError(
            f"'{op.model}' holds {model.frame.quantity}. Topography coefficients give --functional "
            "elevation, and only models of the gravity field give the other functionals."
        )
    placement = place(op, run)
    topography = None if op.topography is None else run.model(op.topography)
    evaluation = _Evaluation(op, model, topography, placement)
    columns: dict[str, np.ndarray] = {}
    for functional in op.functional:
        columns |= evaluation.columns(functional)
    main, summary = next(iter(columns)), evaluation.summary()
    summary["statistics"] = statistics(columns)
    frame = Frame(
        quantity=_QUANTITIES.get(op.functional[0], op.functional[0]),
        unit=unit_of(main),
        ellipsoid=op.ellipsoid,
        tide_system=model.frame.tide_system,
    )
    meta = frame.to_meta(degree_zero=summary["degree_zero"], summary=summary)
    return at_places(placement.source, columns, meta)


def _sliced(field: Field, functional: str) -> np.ndarray:
    """A functional of a field. At points it is taken in slices, as it needs some twenty arrays."""
    if field.lat.ndim > 1:
        return getattr(field, functional)
    height = np.broadcast_to(field.height, field.lat.shape)

    def of_slice(own: slice) -> np.ndarray:
        part = Field(field.ellipsoid, field.lat[own], height[own], field.disturbing[:, own])
        return np.asarray(getattr(part, functional))

    return np.concatenate(map_slices(of_slice, field.lat.size, _POINTS_AT_ONCE), axis=-1)


class _Evaluation:
    """The fields that the functionals need, each computed when first asked for."""

    def __init__(self, op: Synth, model: Model, topography: Model | None, where: Placement) -> None:
        self.op, self.model, self.topography_model, self.where = op, model, topography, where
        self.sites, self.ellipsoid, self.audit = where.sites, ELLIPSOIDS[op.ellipsoid], Audit()
        self.top = top_degree(model, op.max_degree, op.min_degree)
        self.weights = band_weights(self.top, op.min_degree)
        self.degree_zero = op.degree_zero and not op.min_degree

    def columns(self, functional: str) -> dict[str, np.ndarray]:
        if functional == "radial-derivative":
            order = self.op.derivative
            values = self.source.radial_derivative(self.sites, self.height, order)
            unit = {1: "mgal", 2: "eotvos"}.get(order, f"mgal_per_km{order - 1}")
            scale = 1e9 if order == 2 else 1e3 ** (order - 1) / MGAL
            return {f"radial_derivative_{order}_{unit}": values * scale}
        name, names = functional.replace("-", "_"), _COLUMNS[functional]
        # A functional is a property of this class if it needs more than the field at the point.
        result = getattr(self, name) if hasattr(_Evaluation, name) else _sliced(self.field, name)
        return {
            column: np.broadcast_to(part, self.sites.shape) / _IN_SI.get(unit_of(column), 1.0)
            for column, part in zip(names, result if len(names) > 1 else [result], strict=True)
        }

    def summary(self) -> Summary:
        tiles = self.audit.tiles
        summary: Summary = {
            "degrees": f"{self.op.min_degree} to {self.top}",
            "degree_zero": self.degree_zero,
            "method": "gradient" if tiles else "exact",
        }
        if not tiles:
            return summary
        errors = dict(
            zip(("mm", "mgal", "arcsec"), self.audit.errors / [1e-3, MGAL, ARCSECOND], strict=True)
        )
        summary["gradient"] = {
            "tiles": len(tiles),
            "points_checked": sum(tile["checked"] for tile in tiles),
            "order": max(tile["order"] for tile in tiles),
            "spacing_deg": min(tile["spacing"] for tile in tiles),
            "lowest_reference_m": round(min(tile["reference_height"] for tile in tiles)),
            "highest_reference_m": round(max(tile["reference_height"] for tile in tiles)),
            **{f"max_error_{unit}": float(error) for unit, error in errors.items()},
        }
        if any(error > getattr(self.op, f"tolerance_{unit}") for unit, error in errors.items()):
            warn(
                "The gradient approach misses the tolerance, with errors of up to {:.3g} mm, "
                "{:.3g} mGal and {:.3g}″. --method auto meets it.".format(*errors.values())
            )
        return summary

    @cached_property
    def source(self) -> Potential:
        if self.model.frame.quantity != "cap-harmonics":
            return self._global(self.op.degree_zero)
        if not self.degree_zero or self.top < self.model.max_degree:
            raise InputError(
                "A cap model holds only as a whole. Cut the global model with `gravdb model band`, "
                "and fit that."
            )
        if (fitted := self.model.frame.ellipsoid) != self.op.ellipsoid:
            raise InputError(f"The cap model was fitted on {fitted}. Pass --ellipsoid {fitted}.")
        return CapPotential(series_of(self.model), Cap(**self.model.meta["cap"]), self.ellipsoid)

    def _global(self, degree_zero: bool) -> Potential:
        op = self.op
        is_mean = self.model.frame.tide_system == "mean" and self.model.meta.get("holds_tide", True)
        has_direct_tide = is_mean and self.model.max_degree >= 2
        model = in_tide_system(self.model, "zero") if has_direct_tide else self.model
        whole = disturbing_potential(model, self.ellipsoid, self.top, degree_zero)
        strategy = Strategy(
            op.method,
            op.tolerance_mm * 1e-3,
            op.tolerance_mgal * MGAL,
            op.tolerance_arcsec * ARCSECOND,
            op.order,
            op.reference_height,
        )
        series = whole.weighted(self.weights) if op.min_degree else whole
        potential = GlobalPotential(series, self.ellipsoid, strategy, whole, self.audit)
        if has_direct_tide and op.min_degree <= 2 <= self.top:
            return MeanTidePotential(potential)
        return potential

    @cached_property
    def height(self) -> np.ndarray:
        return locate(self.source, self.sites, self.where.height, self.where.kind)

    @cached_property
    def field(self) -> Field:
        return self.source.at(self.sites, self.height)

    @cached_property
    def on_geoid(self) -> Field:
        """The field on the level surface W = U₀, continued harmonically into the topography."""
        return self.source.at(self.sites, locate(self.source, self.sites, 0.0, "normal"))

    @cached_property
    def topography(self) -> np.ndarray:
        """The ground's height above the geoid."""
        where = self.where
        if self.topography_model is not None:
            if self.topography_model.frame.quantity != "topography":
                raise InputError(f"'{self.op.topography}' does not hold topography coefficients.")
            series = series_of(self.topography_model).truncated(self.top)
            return surface_values(series, self.sites, self.ellipsoid)
        if where.ground is not None:
            return where.ground
        if not isinstance(where.source, Points) or not np.ndim(where.height):
            raise InputError(
                "The geoid and the Bouguer anomaly need the topography. Give --dem or "
                "--topography, or ask for height-anomaly-ell, which is the geoid at sea."
            )
        height = where.height - np.where(where.kind == "ellipsoidal", self.on_geoid.height, 0.0)
        if where.source.has("flight_height_m"):
            height = height - np.nan_to_num(where.source["flight_height_m"])
        return height

    @property
    def elevation(self) -> np.ndarray:
        series = series_of(self.model).weighted(self.weights)
        return surface_values(series, self.sites, self.ellipsoid)

    @property
    def height_anomaly_ell(self) -> np.ndarray:
        return self.source.at(self.sites, 0.0).bruns_height

    @property
    def gravity_anomaly_classical(self) -> np.ndarray:
        return self.on_geoid.gravity_anomaly

    @property
    def gravity_anomaly_bouguer(self) -> np.ndarray:
        plate = plate_attraction(self.topography)
        return self.gravity_anomaly_classical - plate

    @property
    def geoid(self) -> np.ndarray:
        """With the topography given, or else with the model's own ζ-to-N series if it has one."""
        if "zeta_to_n_c" not in self.model.arrays or self.op.topography or self.op.dem:
            term = topographic_term(self.sites.lat, self.topography, self.ellipsoid)
            return self.on_geoid.height_anomaly + term
        series = Series(self.model["zeta_to_n_c"], self.model["zeta_to_n_s"]).weighted(self.weights)
        term = surface_values(series, self.sites, self.ellipsoid)
        if self.degree_zero:
            offset = self.model.meta.get("geoid_offset_m", 0.0)
            warn(
                f"geoid_m follows the model's publisher: its ζ-to-N series, and {offset:g} m as "
                "degree zero. With --dem or --topography, degree zero is that of ζ."
            )
            term = term + offset
        return self._global(degree_zero=False).at(self.sites, 0.0).bruns_height + term
