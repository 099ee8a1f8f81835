"""The parameters and help of `import grid`. Nothing heavy is imported here."""

from typing import Literal

from gravdb.frames import Atmosphere, EllipsoidName, TideSystem
from gravdb.operations.base import Operation, file, option
from gravdb.operations.values import Axes

GridFormat = Literal[
    "xyz",
    "gravsoft",
    "netcdf",
    "geotiff",
    "gtx",
    "hgt",
    "esri",
    "surfer",
    "ngs",
    "byn",
    "isg",
    "gdf",
]


class ImportGrid(Operation):
    """Import a grid. Several files are mosaicked."""

    command = "import grid"
    version = 1
    example = "gravdb import grid N45E008.hgt N45E009.hgt --name dem --quantity elevation"
    is_import = True
    output_flag = "--name"

    files: list[str] = file("A grid, or tiles on one lattice.", positional=True, holds="grid")
    quantity: Literal[
        "elevation",
        "free-air",
        "disturbance",
        "geoid",
        "height-anomaly",
        "gravity",
        "terrain-correction",
        "density",
        "uplift",
        "water-depth",
        "land-mask",
    ] = option("What it holds, in m, mGal, kg/m³ or mm/yr. A land mask is 1 on land and 0 at sea.")
    format: GridFormat | None = option("The format, where the content does not show it.", None)
    axes: Axes | None = option("The order of the first two columns of xyz without a header.", None)
    layer: str | None = option("The netCDF variable or column, if there are several.", None)
    crs: str | None = option("The projection of a GeoTIFF, ESRI or Surfer grid.", None)
    missing: float | None = option("A value that marks unknown nodes.", None)
    tide_system: TideSystem | None = option(
        "The permanent tide system. Default: what the file says, else unknown.", None
    )
    ellipsoid: EllipsoidName | None = option(
        "The reference ellipsoid. Default: what the file says, else GRS80.", None
    )
    atmosphere: Atmosphere | None = option(
        "Whether the values include the atmospheric correction. Default: what the file says.", None
    )
