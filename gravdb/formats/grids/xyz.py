"""Grids that are tables with a row for each node."""

from dataclasses import replace

import numpy as np

from gravdb.errors import InputError, suggest
from gravdb.formats.grids.coordinates import in_unit_of_crs
from gravdb.formats.grids.lattice import Raster, from_nodes
from gravdb.formats.grids.names import completed_from_name, unit_in_name
from gravdb.formats.source import SourceFile
from gravdb.formats.tables.cells import Cells
from gravdb.formats.tables.columns import NO_DATA_VALUES
from gravdb.formats.tables.headers import read_header
from gravdb.formats.tables.points import PointTable
from gravdb.formats.tables.read import read_cells
from gravdb.formats.tables.roles import assign
from gravdb.frames import UNKNOWN
from gravdb.positions import horizontal_crs


def read_xyz(file: SourceFile, axes: str | None, layer: str | None, crs: str | None) -> Raster:
    cells = read_cells(file)
    if not cells.has_header and not axes:
        raise InputError(
            f"{file.name} has no header, so its axis order is not known. Give --axes lat,lon or "
            "--axes lon,lat; or --format gravsoft if it is a GRAVSOFT grid."
        )
    names = list(cells.columns)
    roles = dict(zip(axes.split(","), names, strict=False)) if axes else assign(cells, [], None)
    stated_crs = _stated_crs(cells, roles)
    crs = crs or stated_crs
    north, east = roles.get("lat", roles.get("y")), roles.get("lon", roles.get("x"))
    if crs and horizontal_crs(crs).is_projected and {"x", "y"} <= roles.keys():
        north, east = roles["y"], roles["x"]
    if north is None or east is None:
        raise InputError(f"{file.name} has no lat and lon among {names}. Give --axes.")
    layer = _layer(file.name, [name for name in names if name not in (north, east)], layer)
    in_degrees = crs is None or horizontal_crs(crs).axis_info[0].unit_name.lower() == "degree"
    roles = {"lat": north, "lon": east} if in_degrees else {"y": north, "x": east}
    table = PointTable(replace(cells, crs=None), {**roles, "value": layer})
    if in_degrees:
        y, x, _ = table.positions(None, origin_is_missing=False)
    else:
        y, x = (
            in_unit_of_crs(
                f"'{name}' in {file.name}",
                table.bare_numbers(role),
                cells.units.get(name) or unit_in_name(name),
                crs,
            )
            for role, name in roles.items()
        )
        table.reject(np.isnan(x + y), "it has no position")
    values = table.bare_numbers("value")
    values = np.where(np.isin(values, NO_DATA_VALUES), np.nan, values)
    table.split_good_and_bad(skip_bad=None)
    raster = replace(
        from_nodes(file.name, y, x, values),
        crs=stated_crs,
        unit=cells.units.get(layer),
        label=layer,
        attributes=cells.frame,
        remarks=cells.titles,
    )
    return completed_from_name(raster, layer)


def _stated_crs(cells: Cells, roles: dict[str, str]) -> str | None:
    """The CRS in the file's metadata, or in the header of a coordinate."""
    headers = [read_header(roles[role]) for role in ("lat", "lon", "y", "x") if role in roles]
    stated = [cells.crs, cells.frame.get("crs"), *(each.frame.get("crs") for each in headers)]
    return next((each for each in stated if each not in (None, UNKNOWN)), None)


def _layer(name: str, others: list[str], layer: str | None) -> str:
    if not others:
        raise InputError(f"{name} has positions, but no column of values.")
    if not layer and len(others) == 1:
        return others[0]
    if layer is None or layer not in others:
        hint = suggest(layer or "", others)
        raise InputError(f"Choose one of the columns {others} of {name} with --layer.{hint}")
    return layer
