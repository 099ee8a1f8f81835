"""The grids that GDAL reads for us, and NGS's binary ones."""

import struct
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from engine.geometry import Region
from engine.runtime import require_memory, warn
from gravdb.errors import InputError
from gravdb.formats.grids.lattice import Raster, from_axes, from_bounds
from gravdb.formats.grids.names import completed_from_name
from gravdb.formats.grids.sidecars import Auxiliary, read_auxiliary, world_transform
from gravdb.formats.grids.text import checked_numbers
from gravdb.formats.source import SourceFile
from gravdb.frames import UNKNOWN

_DRIVERS = {"geotiff": "GTiff", "gtx": "GTX", "hgt": "SRTMHGT", "esri": "AAIGrid", "byn": "BYN"}
_SURFER_DRIVERS = {b"DSBB": "GSBG", b"DSRB": "GS7BG"}
_GDAL_SETTINGS = {"AAIGRID_DATATYPE": "Float64", "GTIFF_REPORT_COMPD_CS": "YES"}


def read_ngs(file: SourceFile) -> Raster:
    data = file.content
    byte_orders = ["<", ">"] if len(data) > 44 else []
    for order in byte_orders:
        south, west, lat_step, lon_step, rows, columns, kind = struct.unpack(
            f"{order}4d3i", data[:44]
        )
        if kind == 1 and len(data) == 44 + 4 * rows * columns:
            values = np.frombuffer(data, f"{order}f4", offset=44).reshape(rows, columns)
            east, north = west + lon_step * (columns - 1), south + lat_step * (rows - 1)
            return from_bounds(
                file.name, Region(west, east, south, north), values[::-1].astype("f4")
            )
    raise InputError(f"{file.name} is not a whole NGS .bin grid.")


def read_with_gdal(file: SourceFile, format: str, layer: str | None) -> Raster:
    """Only the one driver may open the file, so that it cannot point GDAL at others."""
    import rasterio
    from rasterio.errors import CRSError, NotGeoreferencedWarning, RasterioError

    if not file.content:  # rasterio would open it for writing.
        raise InputError(f"{file.name} is empty.")
    driver = _DRIVERS.get(format) or _SURFER_DRIVERS.get(file.content[:4], "GSAG")
    name = f"{file.name.split('.')[0]}.{format}"
    content = checked_numbers(file) if driver in ("AAIGrid", "GSAG") else file.content
    try:
        with (
            warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning),
            rasterio.Env(**_GDAL_SETTINGS),
            rasterio.MemoryFile(content, filename=name) as memory,
            memory.open(driver=driver) as grid,
        ):
            band = _band(file.name, grid, layer)
            raster = _raster(
                file.name, grid, band, read_auxiliary(file, band), world_transform(file)
            )
            for number in range(2, len(grid.subdatasets) + 1):
                with rasterio.open(f"GTIFF_DIR:{number}:{memory.name}", driver=driver) as page:
                    raster.subgrids.append(_subgrid(raster, page, band))
    except (RasterioError, CRSError) as error:
        raise InputError(f"{file.name} cannot be read as {format}: {error}") from None
    if format == "gtx":  # It has no room for a CRS, though GDAL reports WGS 84.
        raster.crs = None
    return raster


def _band(name: str, grid: Any, layer: str | None) -> int:
    """The number of the band that `layer` gives by its number or description."""
    names = [text or str(number) for number, text in enumerate(grid.descriptions, 1)]
    if layer is None:
        if len(names) > 1:
            warn(f"{name} has the bands {names}. The first was read; --layer chooses another.")
        return 1
    for number, text in enumerate(names, 1):
        if layer in (text, str(number)):
            return number
    raise InputError(f"Choose one of the bands {names} of {name} with --layer.")


def _raster(name: str, grid: Any, band: int, beside: Auxiliary, world: Any = None) -> Raster:
    require_memory(16 * grid.width * grid.height, name)
    transform = world if world and grid.transform.is_identity else grid.transform
    if transform.b or transform.d or transform.is_identity:
        raise InputError(f"{name} is rotated, or says nothing of where it lies.")
    scale = beside.numbers.get("Scale", grid.scales[band - 1])
    offset = beside.numbers.get("Offset", grid.offsets[band - 1])
    is_packed = (scale, offset) != (1, 0)
    kind = np.promote_types(grid.dtypes[band - 1], "f8" if is_packed else "f4")
    values = grid.read(band, out_dtype=kind)
    values[grid.read_masks(band) == 0] = np.nan
    if "NoDataValue" in beside.numbers:
        values[values == beside.numbers["NoDataValue"]] = np.nan
    if is_packed:
        values *= scale
        values += offset
    x = transform.c + transform.a * (np.arange(grid.width) + 0.5)
    y = transform.f + transform.e * (np.arange(grid.height) + 0.5)
    # A file that was converted from netCDF has tags such as z#units and NC_GLOBAL#tide_system.
    tags = {
        key.lower().removeprefix("nc_global#"): value
        for key, value in (grid.tags() | grid.tags(band)).items()
    }
    description = beside.description or grid.descriptions[band - 1]
    if description == "geoid_undulation":  # PROJ calls a quasigeoid that too.
        description = "undulation"
    labels = description, tags.get("long_name"), tags.get("standard_name")
    crs = grid.crs.to_wkt(version="WKT2_2019") if grid.crs else None
    if tags.get("crs") == UNKNOWN and grid.crs == "EPSG:4326":  # It only stands in, in an export.
        crs = None
    raster = replace(
        from_axes(name, y, x, values),
        crs=beside.crs or crs,
        unit=beside.unit or grid.units[band - 1] or tags.get("units") or tags.get("unit"),
        positive=tags.get("positive"),
        label=tags.get("quantity") or ", ".join(filter(None, labels)),
        attributes=tags,
        remarks=[tags[key] for key in ("title", "tifftag_imagedescription") if key in tags],
    )
    return completed_from_name(raster, "", description or tags.get("long_name", ""))


def _subgrid(first: Raster, page: Any, band: int) -> Raster:
    """A further page of a TIFF. It need not repeat what the first one states."""
    if band > page.count:
        raise InputError(f"A subgrid of {first.name} lacks band {band}.")
    own = _raster(first.name, page, band, Auxiliary())
    if own.geometry == first.geometry:
        raise InputError(f"{first.name} has several pages for one area. Save one as its own file.")
    return replace(
        own,
        crs=own.crs or first.crs,
        unit=own.unit or first.unit,
        positive=own.positive or first.positive,
    )
