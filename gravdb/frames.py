"""What a product's numbers mean, and the conversions between two such meanings."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, fields, replace
from typing import TYPE_CHECKING, Any, Final, Literal

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd
    from numpy.typing import ArrayLike

    from engine.reference.ellipsoid import Ellipsoid

Platform = Literal["land", "marine", "sea-bottom", "ice", "airborne", "absolute", "model"]
Access = Literal["open", "restricted"]
HeightType = Literal["normal", "orthometric", "ellipsoidal", "unknown"]
GravityDatum = Literal["potsdam", "igsn71", "absolute", "unknown"]
TideSystem = Literal["zero", "mean", "free", "unknown"]
KnownTideSystem = Literal["zero", "mean", "free"]
NormalGravity = Literal["1930", "1967", "GRS80", "WGS84"]
Atmosphere = Literal["included", "excluded", "unknown"]
EllipsoidName = Literal["GRS80", "WGS84"]
Surface = Literal["geoid", "quasigeoid"]
Orthometric = Literal["rigorous", "helmert"]

UNKNOWN: Final = "unknown"

QUANTITY_OF_SURFACE = {"geoid": "geoid", "quasigeoid": "height-anomaly"}
HEIGHT_TYPE_OF_QUANTITY: dict[str, HeightType] = {
    "geoid": "orthometric",
    "height-anomaly": "normal",
}
"""The heights above sea level that each surface gives from ellipsoidal heights."""

OPTIONAL_FRAME_COLUMNS = (
    "normal_gravity",
    "free_air_gradient",
    "ellipsoidal_tide_system",
    "height_offset_m",
)
"""The frame columns that a product has only if one of its observations states them."""

POTSDAM_OFFSET = 14.0
"""By how much Potsdam gravity is too high, in mGal, unless the survey states its own figure."""

GRADIENT_LIMITS = (0.29, 0.33)
"""The free-air gradients that are plausible, in mGal/m."""

UNKNOWN_FRAME: dict[str, str | None] = {
    "crs": UNKNOWN,
    "height_type": UNKNOWN,
    "height_datum": UNKNOWN,
    "gravity_datum": UNKNOWN,
    "gravity_offset_mgal": None,
    "tide_system": UNKNOWN,
    "epoch": None,
    "atmosphere": UNKNOWN,
    **dict.fromkeys(OPTIONAL_FRAME_COLUMNS),
}
"""The columns that hold an observation's own frame, with their values when nothing is stated."""

_C20_ZERO_LESS_MEAN = 1.39141e-8
"""The permanent tide's part of the fully normalised C20."""


@dataclass(frozen=True)
class Frame:
    """What the numbers of a product mean. Every product has one, as `product.frame`.

    A word that is not known is "unknown", and a number is None. A conversion from or to an
    unknown convention changes nothing.
    """

    quantity: str = UNKNOWN
    unit: str | None = None
    crs: str = UNKNOWN
    """The geographic CRS of the latitudes and longitudes, such as EPSG:4258."""
    ellipsoid: EllipsoidName | Literal["unknown"] = UNKNOWN
    """The ellipsoid whose normal field was subtracted: GRS80 or WGS84."""
    height_type: HeightType = UNKNOWN
    height_datum: str = UNKNOWN
    gravity_datum: GravityDatum = UNKNOWN
    tide_system: TideSystem = UNKNOWN
    atmosphere: Atmosphere = UNKNOWN
    """Whether the atmospheric correction is in the gravity values."""
    epoch: float | str | None = None
    """A decimal year, or for a model that varies with time an ISO date."""
    w0: float | None = None
    """The potential of a geoid, in m²/s²."""
    gm: float | None = None
    """The GM of a model, or of the model behind a geoid, in m³/s²."""
    radius: float | None = None
    """The reference radius of that model, in metres."""
    orthometric: Orthometric | Literal["unknown"] = UNKNOWN
    """The kind of orthometric heights that a geoid goes with, or that control points have."""

    def __repr__(self) -> str:
        listed = ", ".join(f"{name}={value!r}" for name, value in self.known().items())
        return f"Frame({listed})"

    @classmethod
    def from_meta(cls, meta: Mapping[str, Any]) -> Frame:
        """The frame that a product's `meta` holds."""
        names = [each.name for each in fields(cls)]
        return cls(**{name: meta[name] for name in names if meta.get(name) is not None})

    def to_meta(self, **more: Any) -> dict[str, Any]:
        """A product's `meta`: what is known, the tide system even if it is not, and `more`."""
        return {**self.known(), "tide_system": self.tide_system, **more}

    def known(self) -> dict[str, Any]:
        """The fields that are known, by name."""
        return {name: value for name, value in asdict(self).items() if value not in (None, UNKNOWN)}

    @property
    def ellipsoid_name(self) -> EllipsoidName:
        """The ellipsoid to compute with. Where none is stated, GRS80 is meant."""
        return "WGS84" if self.ellipsoid == "WGS84" else "GRS80"

    @property
    def reference_ellipsoid(self) -> Ellipsoid:
        """The constants of that ellipsoid."""
        from engine.reference.ellipsoid import ELLIPSOIDS

        return ELLIPSOIDS[self.ellipsoid_name]

    def completed(self, other: Frame) -> Frame:
        """This frame, with what it does not know taken from another."""
        return replace(other, **self.known())

    def completed_from(self, rows: pd.DataFrame) -> Frame:
        """This frame, with what it does not know taken from the frame columns of observations.

        A field is taken where all the rows that state it agree. The atmospheric correction is
        included only if every row says so.
        """
        common = {}
        for each in fields(self):
            if each.name in UNKNOWN_FRAME and each.name in rows:
                values = stated_values(rows, each.name)
                if len(values) == 1:
                    common[each.name] = values[0]
        if common.get("atmosphere") == "included" and (rows["atmosphere"] == UNKNOWN).any():
            del common["atmosphere"]
        return self.completed(Frame(**common))

    def of_result(self, quantity: str, unit: str | None) -> Frame:
        """The frame of another quantity that was computed under the same conventions."""
        return replace(self, quantity=quantity, unit=unit)

    def of_surface(
        self, surface: Surface, model: Frame, w0: float, orthometric: Orthometric | None = None
    ) -> Frame:
        """The frame of a geoid or quasigeoid from gravity in this frame and a global model.

        It is in the model's tide system. Its potential `w0` replaces the stations' vertical datum.
        """
        frame = Frame(
            crs=self.crs,
            ellipsoid=self.ellipsoid_name,
            gravity_datum=self.gravity_datum,
            tide_system=model.tide_system,
            epoch=self.epoch,
            w0=w0,
            gm=model.gm,
            radius=model.radius,
        )
        return frame.as_surface(surface, orthometric)

    def as_surface(self, surface: Surface, orthometric: Orthometric | None = None) -> Frame:
        """The frame of another surface of the same field. A geoid is the true one by default."""
        frame = self.of_result(QUANTITY_OF_SURFACE[surface], "m")
        if surface == "quasigeoid":
            return replace(frame, orthometric=UNKNOWN)
        return replace(frame, orthometric=orthometric or "rigorous")

    def fitted_to(self, control: Frame) -> Frame:
        """The frame of this surface once it is fitted to control points, whose datum it takes."""
        return replace(
            self,
            ellipsoid=self.ellipsoid_name,
            height_datum=control.height_datum,
            tide_system=control.tide_system,
            w0=control.w0,
        )

    def tides_known(self, other: Frame) -> bool:
        """Whether both tide systems are known, so that the one can be converted to the other."""
        return UNKNOWN not in (self.tide_system, other.tide_system)

    def geoid_shift(self, lat: ArrayLike, to: Frame) -> np.ndarray:
        """What to add to geoid heights or height anomalies for the tide system of `to`, in m."""
        from engine.reference.tide import geoid_shift

        return geoid_shift(lat, *self._tide_systems(to))

    def gravity_shift(self, lat: ArrayLike, to: Frame) -> np.ndarray:
        """What to add to gravity for the tide system of `to`, in m/s²."""
        from engine.reference.tide import gravity_shift

        return gravity_shift(lat, *self._tide_systems(to))

    def physical_height_shift(self, lat: ArrayLike, to: Frame) -> np.ndarray:
        """What to add to normal or orthometric heights for the tide system of `to`, in m."""
        from engine.reference.tide import physical_height_shift

        return physical_height_shift(lat, *self._tide_systems(to))

    def ellipsoidal_height_shift(self, lat: ArrayLike, to: Frame) -> np.ndarray:
        """What to add to ellipsoidal heights for the tide system of `to`, in m."""
        from engine.reference.tide import ellipsoidal_height_shift

        return ellipsoidal_height_shift(lat, *self._tide_systems(to))

    def anomaly_shift(self, lat: ArrayLike, to: Frame) -> np.ndarray:
        """What to add to free-air anomalies for the tide system of `to`, in m/s².

        Gravity changes, and so does the height at which normal gravity is taken.
        """
        from engine.reduction.anomalies import FREE_AIR_GRADIENT

        return self.gravity_shift(lat, to) + FREE_AIR_GRADIENT * self.physical_height_shift(lat, to)

    def disturbance_shift(self, lat: ArrayLike, to: Frame) -> np.ndarray:
        """What to add to gravity disturbances for the tide system of `to`, in m/s²."""
        from engine.reduction.anomalies import FREE_AIR_GRADIENT

        rise = self.ellipsoidal_height_shift(lat, to)
        return self.gravity_shift(lat, to) + FREE_AIR_GRADIENT * rise

    def potential_shift(self, lat: ArrayLike, to: Frame) -> np.ndarray:
        """What to add to geoid heights or height anomalies for the W₀ of `to`, in m."""
        from engine.reference.ellipsoid import normal_gravity

        difference = 0.0 if self.w0 is None or to.w0 is None else self.w0 - to.w0
        return difference / normal_gravity(lat, 0.0, self.reference_ellipsoid)

    def c20_shift(self, to: Frame) -> float:
        """What to add to a model's fully normalised C20 for the tide system of `to`."""
        from engine.reference.tide import LOVE_K

        above_zero_tide = {
            "mean": -_C20_ZERO_LESS_MEAN,
            "zero": 0.0,
            "free": LOVE_K * _C20_ZERO_LESS_MEAN,
        }
        source, target = self._tide_systems(to)
        return above_zero_tide[target] - above_zero_tide[source]

    def atmosphere_shift(self, height: ArrayLike, to: Frame) -> np.ndarray:
        """What to add to gravity at a height in metres for the atmosphere of `to`, in m/s²."""
        from engine.reduction.anomalies import atmospheric_correction

        signs = {("excluded", "included"): 1.0, ("included", "excluded"): -1.0}
        return signs.get((self.atmosphere, to.atmosphere), 0.0) * atmospheric_correction(height)

    def _tide_systems(self, to: Frame) -> tuple[str, str]:
        if not self.tides_known(to):
            return "zero", "zero"
        return self.tide_system, to.tide_system


def conflicts(frames: Iterable[Frame], names: Iterable[str]) -> dict[str, list[Any]]:
    """Those of the named fields in which the frames state different values, with the values."""
    known = [frame.known() for frame in frames]
    found = {}
    for name in names:
        values = list(dict.fromkeys(each[name] for each in known if name in each))
        if len(values) > 1:
            found[name] = values
    return found


def frame_column(rows: pd.DataFrame, name: str, default: Any = None) -> pd.Series:
    """A frame column of observations, with `default` where it is empty or they lack it."""
    values = rows.reindex(columns=[name])[name]
    if name not in rows and hasattr(default, "dtype"):
        return default.rename(name)
    if values.dtype != "str" or default is None:  # Text is many times faster in its own type.
        values = values.astype(object)
    return values.where(values.notna(), default)


def stated_values(rows: pd.DataFrame, name: str) -> list[Any]:
    """The different values that observations state in a frame column, in order."""
    return sorted(value for value in rows[name].dropna().unique().tolist() if value != UNKNOWN)
