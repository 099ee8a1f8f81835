"""Recognising a grid file's format, and handing it to its reader."""

from dataclasses import replace

import numpy as np

from engine.geometry import GridGeometry
from gravdb.errors import InputError
from gravdb.formats.grids import binary, text
from gravdb.formats.grids.isg import read_isg
from gravdb.formats.grids.lattice import Raster
from gravdb.formats.grids.netcdf import read_netcdf
from gravdb.formats.grids.sidecars import read_prj, sidecar_names
from gravdb.formats.grids.unpacking import Workshop, workshop
from gravdb.formats.grids.xyz import read_xyz
from gravdb.formats.source import SourceFile

_MAGIC_BYTES = {
    (b"CDF", b"\x89HDF"): "netcdf",
    (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"): "geotiff",
    (b"DSBB", b"DSRB"): "surfer",
}
_FIRST_WORDS = {"ncols": "esri", "nrows": "esri", "dsaa": "surfer"}
_SUFFIXES = {".gtx": "gtx", ".hgt": "hgt", ".byn": "byn", ".bin": "ngs", ".gri": "gravsoft"}
_NOT_READ = (".bil", ".flt", ".img", ".ers", ".adf", ".vrt", ".jp2", ".gxf", ".dt1", ".dt2")
_OF_ONE_LAYER = {
    "gravsoft": text.read_gravsoft,
    "ign": text.read_ign,
    "isg": read_isg,
    "ngs": binary.read_ngs,
}


def read_tiles(
    file: SourceFile,
    format: str | None,
    axes: str | None,
    layer: str | None,
    crs: str | None,
    shop: Workshop,
) -> list[Raster]:
    """The grids of a file or a zip archive, each followed by its subgrids. All values are lazy."""
    tiles: list[Raster] = []
    members = shop.members(shop.unpacked(file), sidecar_names)
    places: dict[GridGeometry, str] = {}
    while members:
        raster = _read(shop.unpacked(members.pop(0)), format, axes, layer, crs, shop)
        if (other := places.get(raster.geometry)) is not None:
            raise InputError(
                f"{file.name} holds {other} and {raster.name} on the same nodes, so they are not "
                "tiles. Unpack it, and import the one that you mean."
            )
        places[raster.geometry] = raster.name
        if isinstance(raster.values, np.ndarray):
            raster.values = shop.scratch.keep(raster.values)
        tiles += [raster, *raster.subgrids]
    return tiles


def read_grid(
    file: SourceFile, format: str | None, axes: str | None, layer: str | None, crs: str | None
) -> Raster:
    """A file's first grid as it states it, in memory. `crs` is the user's."""
    with workshop() as shop:
        first = read_tiles(file, format, axes, layer, crs, shop)[0]
        return replace(first, values=np.asarray(first.values), subgrids=[])


def _read(
    file: SourceFile,
    format: str | None,
    axes: str | None,
    layer: str | None,
    crs: str | None,
    shop: Workshop,
) -> Raster:
    """`crs` is the user's, for coordinates that need one."""
    format = format or _detect(file, axes)
    sidecar_crs, sidecar_unit = read_prj(file)
    if format == "xyz":
        raster = read_xyz(file, axes, layer, crs or sidecar_crs)
    elif format == "netcdf":
        raster = read_netcdf(file, layer, crs, shop)
    elif format == "gdf":
        raster = text.read_gdf(file, layer)
    elif format not in _OF_ONE_LAYER:
        raster = binary.read_with_gdal(file, format, layer, shop)
    elif layer:
        raise InputError(f"{file.name} holds only one grid. Leave --layer out.")
    else:
        raster = _OF_ONE_LAYER[format](file)
    raster.crs = raster.crs or sidecar_crs
    raster.attributes = {"z_units": sidecar_unit, **raster.attributes}
    return raster


def _detect(file: SourceFile, axes: str | None) -> str:
    for marks, format in _MAGIC_BYTES.items():
        if file.start(4).startswith(marks):
            return format
    if file.suffix in _NOT_READ:
        raise InputError(
            f"gravdb does not read {file.suffix} grids. Convert {file.name} to GeoTIFF, for "
            "example with gdal_translate."
        )
    start = file.first_text(40_000)
    word = "".join(start.lower().split()[:1])
    if named := _FIRST_WORDS.get(word) or _SUFFIXES.get(file.suffix):
        return named
    if "end_of_head" in start:
        return "isg" if "nrows" in start else "gdf"
    lines = [line for line in start.splitlines() if line.strip()]
    if file.suffix == ".mnt" or (lines and text.is_ign_header(lines[0])):
        return "ign"
    if axes or not lines or len(lines[0].split()) <= 3:
        return "xyz"
    return "gravsoft" if text.gravsoft_shape("\n".join(lines)) else "xyz"
