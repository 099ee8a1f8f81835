"""The grids that GDAL reads for us, and NGS's binary ones."""

import struct
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from engine.geometry import Region
from engine.runtime import require_memory, warn
from gravdb.bands import LazyArray, require_band, require_nodes
from gravdb.errors import InputError
from gravdb.formats.grids.lattice import Raster, from_axes, from_bounds
from gravdb.formats.grids.names import completed_from_name
from gravdb.formats.grids.sidecars import Auxiliary, read_auxiliary, world_transform
from gravdb.formats.grids.text import checked_numbers
from gravdb.formats.grids.unpacking import GDAL_CACHE, NODES_PER_BYTE, Workshop
from gravdb.formats.source import SourceFile
from gravdb.frames import UNKNOWN

_DRIVERS = {"geotiff": "GTiff", "gtx": "GTX", "hgt": "SRTMHGT", "esri": "AAIGrid", "byn": "BYN"}
_SURFER_DRIVERS = {b"DSBB": "GSBG", b"DSRB": "GS7BG"}
_GDAL_SETTINGS = GDAL_CACHE | {"AAIGRID_DATATYPE": "Float64", "GTIFF_REPORT_COMPD_CS": "YES"}


@dataclass(frozen=True)
class _Page:
    """A file, or a further page of a TIFF, as GDAL opens it."""

    name: str
    format: str
    driver: str
    path: Path | str
    size: int
    """The bytes of the file."""
    shop: Workshop

    @contextmanager
    def reading(self) -> Iterator[None]:
        """The settings, and the wording of errors, under which GDAL opens and reads it."""
        import rasterio
        from rasterio.errors import CRSError, NotGeoreferencedWarning, RasterioError

        try:
            with (
                warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning),
                rasterio.Env(**_GDAL_SETTINGS),
            ):
                yield
        except (RasterioError, CRSError) as error:
            cause = error.__cause__ or error
            raise InputError(f"{self.name} cannot be read as {self.format}: {cause}") from None
        except UnicodeDecodeError:
            raise InputError(f"{self.name} is damaged, or has text that is not UTF-8.") from None

    def open(self) -> Any:
        """The dataset. It is closed, and not entered, which would tie it to GDAL's settings."""
        import rasterio

        with self.reading():
            return closing(rasterio.open(self.path, driver=self.driver))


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


def read_with_gdal(file: SourceFile, format: str, layer: str | None, shop: Workshop) -> Raster:
    """Only the one driver may open the file, so that it cannot point GDAL at others."""
    if not file.size:
        raise InputError(f"{file.name} is empty.")
    driver = _DRIVERS.get(format) or _SURFER_DRIVERS.get(file.start(4), "GSAG")
    is_text = driver in ("AAIGrid", "GSAG")
    content = SourceFile(file.name, checked_numbers(file)) if is_text else file
    name = f"{file.name.split('.')[0]}.{format}"
    path = shop.linked(shop.unpacked(content), name)
    page = _Page(file.name, format, driver, path, file.size, shop)
    with page.reading(), page.open() as grid:
        band = _band(file.name, grid, layer)
        raster = _raster(page, grid, band, read_auxiliary(file, band), world_transform(file))
        for number in range(2, len(grid.subdatasets) + 1):
            further = replace(page, path=f"GTIFF_DIR:{number}:{page.path}")
            raster.subgrids.append(_subgrid(raster, further, band))
        if is_text:  # Its rows can be found only by reading all before them.
            require_nodes(grid.shape, 16)
            raster.values = raster.values[:]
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


def _values(page: _Page, grid: Any, band: int, beside: Auxiliary) -> LazyArray:
    """A band's rows in the file's order, unpacked, and NaN where they are unknown."""
    from rasterio.enums import MaskFlags

    scale = beside.numbers.get("Scale", grid.scales[band - 1])
    offset = beside.numbers.get("Offset", grid.offsets[band - 1])
    is_packed = (scale, offset) != (1, 0)
    kind = np.promote_types(grid.dtypes[band - 1], "f8" if is_packed else "f4")
    is_masked = grid.mask_flag_enums[band - 1] != [MaskFlags.all_valid]
    block_rows, block_columns = grid.block_shapes[band - 1]
    require_memory(16 * block_rows * block_columns, f"A block of {page.name}")

    def read(dataset: Any, start: int, stop: int) -> np.ndarray:
        window = (start, stop), (0, dataset.width)
        with page.reading():
            values = dataset.read(band, window=window, out_dtype=kind)
            if is_masked:
                np.copyto(values, np.nan, where=dataset.read_masks(band, window=window) == 0)
        if "NoDataValue" in beside.numbers:
            values[values == beside.numbers["NoDataValue"]] = np.nan
        if is_packed:
            values *= scale
            values += offset
        return values

    return page.shop.lazy(grid.shape, kind, page.open, read)


def _raster(page: _Page, grid: Any, band: int, beside: Auxiliary, world: Any = None) -> Raster:
    name = page.name
    require_band(grid.shape, name, NODES_PER_BYTE * page.size)
    transform = world if world and grid.transform.is_identity else grid.transform
    if transform.b or transform.d or transform.is_identity:
        raise InputError(f"{name} is rotated, or says nothing of where it lies.")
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
        from_axes(name, y, x, _values(page, grid, band, beside)),
        crs=beside.crs or crs,
        unit=beside.unit or grid.units[band - 1] or tags.get("units") or tags.get("unit"),
        positive=tags.get("positive"),
        label=tags.get("quantity") or ", ".join(filter(None, labels)),
        attributes=tags,
        remarks=[tags[key] for key in ("title", "tifftag_imagedescription") if key in tags],
    )
    return completed_from_name(raster, "", description or tags.get("long_name", ""))


def _subgrid(first: Raster, page: _Page, band: int) -> Raster:
    """A further page of a TIFF. It need not repeat what the first one states."""
    with page.open() as grid:
        if band > grid.count:
            raise InputError(f"A subgrid of {first.name} lacks band {band}.")
        own = _raster(page, grid, band, Auxiliary())
    if own.geometry == first.geometry:
        raise InputError(f"{first.name} has several pages for one area. Save one as its own file.")
    return replace(
        own,
        crs=own.crs or first.crs,
        unit=own.unit or first.unit,
        positive=own.positive or first.positive,
    )
