"""The evaluation of a harmonic model."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal, Self

from pydantic import model_validator

from gravdb.frames import EllipsoidName
from gravdb.operations.base import Operation, option, product
from gravdb.operations.values import RegionText, SpacingText, require_points_or_grid

if TYPE_CHECKING:
    from gravdb.operations.context import Context
    from gravdb.products import Product

Functional = Literal[
    "height-anomaly",
    "gravity-anomaly",
    "gravity-disturbance",
    "deflection",
    "geoid",
    "height-anomaly-ell",
    "gravity-anomaly-classical",
    "gravity-anomaly-bouguer",
    "gravity-anomaly-sa",
    "gravity-disturbance-sa",
    "deflection-helmert",
    "deflection-sa",
    "gravity",
    "gravitation",
    "potential",
    "gravity-potential",
    "disturbing-potential",
    "radial-derivative",
    "elevation",
]


class Synth(Operation):
    """Evaluate a harmonic model at points, on a grid, or on a DEM's surface.

    height-anomaly, gravity-anomaly, gravity-disturbance and deflection are the exact definitions
    at the point, and -sa marks a spherical approximation. A grid lies on the ellipsoid unless
    --dem or --height lifts it. Degree zero is included unless you pass --no-degree-zero.
    """

    command = "synth"
    version = 1
    example = (
        "gravdb synth model --region 9/11/45/46 --spacing 2m --dem dem "
        "--functional height-anomaly --out model-zeta"
    )

    model: str = product("model", "The model to evaluate.", positional=True)
    functional: list[Functional] = option("What to compute. Repeat it for more.", min_length=1)
    points: str | None = product("points", "Where to evaluate it, in place of a grid.", None)
    region: RegionText | None = option("The grid's outer nodes, W/E/S/N.", None)
    spacing: SpacingText | None = option("The grid's spacing, DLON[/DLAT].", None)
    dem: str | None = product(
        "grid", "Evaluate on this surface (at sea, the sea's). Points keep their own heights.", None
    )
    height: float | None = option(
        "Evaluate at this height above the ellipsoid.", None, unit="m", ge=-12e3, le=1e9
    )
    ellipsoid: EllipsoidName = option("The ellipsoid and its normal field.", "GRS80")
    min_degree: int = option("The lowest degree of the disturbing potential.", 0, ge=0)
    max_degree: int | None = option("The highest degree. Default: the model's.", None, ge=0)
    degree_zero: bool = option(
        "Include the difference between the model's GM and the ellipsoid's.", True
    )
    tide_system: Literal["zero", "mean", "free"] | None = option(
        "Convert the model to this permanent tide system. Default: its own.", None
    )
    topography: str | None = product(
        "model", "Topography coefficients, for the geoid and the Bouguer anomaly.", None
    )
    derivative: int = option("The order of radial-derivative.", 2, ge=1, le=20)
    method: Literal["auto", "exact", "gradient"] = option(
        "Where heights vary: exact sums, Taylor series in height, or the faster of them.", "auto"
    )
    order: int | None = option("Fix the Taylor order of --method gradient.", None, ge=0, le=30)
    reference_height: float | None = option(
        "Fix the reference height of --method gradient.", None, unit="m", ge=-12e3, le=1e9
    )
    tolerance_mm: float = option("Tolerance on height anomalies.", 0.1, unit="mm", gt=0)
    tolerance_mgal: float = option("Tolerance on gravity.", 0.01, unit="mGal", gt=0)
    tolerance_arcsec: float = option("Tolerance on deflections.", 0.01, unit="arcsec", gt=0)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        require_points_or_grid(self.points, self.region, self.spacing)
        if self.dem is not None and self.height is not None:
            raise ValueError("Give --dem or --height, not both.")
        if self.method != "gradient" and (self.order, self.reference_height) != (None, None):
            raise ValueError("--order and --reference-height need --method gradient.")
        return self

    def compute(self, run: Context) -> Product:
        from gravdb.compute.synthesis import synthesize

        return synthesize(self, run)
