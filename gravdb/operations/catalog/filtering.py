"""Thinning points, and tools for grids."""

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
    method: Literal["best", "newest", "mean", "weighted-mean", "median"] = option(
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


class RasterTool(Operation):
    """A tool, computed by the function of its name in `gravdb.compute.raster_tools`."""

    version = 1

    grid: str = product("grid", "A grid. Its main layer is used.", positional=True)

    def compute(self, run: Context) -> Product:
        from gravdb.compute import raster_tools

        return getattr(raster_tools, self.command.removeprefix("raster "))(self, run)


class Smooth(RasterTool):
    """Smooth a grid with a Gaussian filter. Unknown nodes stay unknown."""

    command = "raster smooth"
    example = "gravdb raster smooth gravity --sigma-km 20 --out regional"

    sigma_km: float = option("The filter's standard deviation.", unit="km", gt=0)


class Resample(RasterTool):
    """Cut a grid to a region, or take it to another spacing."""

    command = "raster resample"
    example = "gravdb raster resample dem --region 9/11/45/46 --spacing 5m --out coarse"

    region: RegionText = option("W/E/S/N. Without --spacing, it is widened to the grid's nodes.")
    spacing: SpacingText | None = option("DLON[/DLAT]. Default: the grid's own nodes.", None)


class Sample(RasterTool):
    """Add a grid's values to points, as the column grid_LAYER."""

    command = "raster sample"
    example = "gravdb raster sample dem --points land-north --out with-dem"

    points: str = product("points", "Where to sample.")


class Add(RasterTool):
    """Add two grids that have the same nodes and unit."""

    command = "raster add"
    example = "gravdb raster add regional residual --out total"

    other: str = product("grid", "The second grid.", positional=True)


class Subtract(Add):
    """Subtract the second grid from the first. They must have the same nodes and unit."""

    command = "raster subtract"
    example = "gravdb raster subtract gravity regional --out residual"
