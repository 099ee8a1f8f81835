"""Thinning points, and filling gaps between them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal, Self

from pydantic import model_validator

from gravdb.operations.base import Operation, option, product
from gravdb.operations.values import RegionText, SpacingText

if TYPE_CHECKING:
    from gravdb.operations.context import Context
    from gravdb.products import Product


class Filter(Operation):
    """Thin observations: by their error, and to one point per cell or cluster."""

    command = "filter"
    version = 1
    example = "gravdb filter all --max-sigma 2 --spacing 1m --method best --out thinned"

    points: str = product("points", "Observations, raw or reduced.", positional=True)
    max_sigma: float | None = option("Drop points with a larger error.", None, unit="mGal", gt=0)
    spacing: SpacingText | None = option("Cells of DLON[/DLAT], centred on its multiples.", None)
    distance: float | None = option(
        "Clusters within this of their best point.", None, unit="m", gt=0
    )
    method: Literal["best", "newest", "mean", "weighted-mean", "median", "mode"] = option(
        "What stands for a cell or cluster.", "best"
    )
    default_sigma: float = option("The error of points that state none.", 1.0, unit="mGal", gt=0)

    @model_validator(mode="after")
    def _has_one_grouping(self) -> Self:
        if self.spacing and self.distance:
            raise ValueError("Give --spacing or --distance, not both.")
        if not (self.spacing or self.distance or self.max_sigma):
            raise ValueError("Give --max-sigma, --spacing or --distance.")
        return self

    def compute(self, run: Context) -> Product:
        from gravdb.compute.filtering import filter_points

        return filter_points(self, run)


class FillIn(Operation):
    """Add points from a global model where no observation is near.

    They have true in the column fill_in, and the platform model.
    """

    command = "fill-in"
    version = 1
    example = (
        "gravdb fill-in land-north --model model --dem dem --region 8/12/44/47 --spacing 5m "
        "--distance-km 15 --out filled"
    )

    points: str = product("points", "Observations, raw or reduced.", positional=True)
    model: str = product("model", "The global model.")
    region: RegionText = option("W/E/S/N of the lattice that new points lie on.", unit="degrees")
    spacing: SpacingText = option("Its DLON[/DLAT].")
    distance_km: float = option("How far new points keep from observations.", unit="km", gt=0)
    dem: str | None = product("grid", "Elevations. Without, new points lie at sea level.", None)
    sigma: float = option("The error of the new points.", 6.0, unit="mGal", gt=0)

    def compute(self, run: Context) -> Product:
        from gravdb.compute.fill_in import fill_in

        return fill_in(self, run)
