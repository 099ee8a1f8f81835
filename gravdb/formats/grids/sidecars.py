"""What the files beside a grid state: a .prj, a world file and GDAL's .aux.xml."""

import re
from dataclasses import dataclass, field
from typing import Any
from xml.etree import ElementTree

from gravdb.errors import InputError
from gravdb.formats.source import SourceFile

_ONE_CELL = b"ncols 1\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 1\n0\n"


@dataclass
class Auxiliary:
    """What GDAL and ArcGIS keep in an .aux.xml. It holds over what the grid's own file says."""

    crs: str | None = None
    unit: str | None = None
    description: str | None = None
    numbers: dict[str, float] = field(default_factory=dict)
    """Those of the band's Scale, Offset and NoDataValue that are stated."""


def sidecar_names(name: str) -> list[str]:
    """The names that the sidecars of a grid in an archive would have."""
    stem = name.rpartition(".")[0]
    return [f"{name}.aux.xml", f"{stem}.prj", f"{stem}.tfw"]


def read_auxiliary(file: SourceFile, band: int) -> Auxiliary:
    """GDAL is not given this file, since it could point GDAL at others."""
    sidecar = _beside(file, ".xml")
    if sidecar is None:
        return Auxiliary()
    own = f"PAMRasterBand[@band='{band}']/"
    try:
        root = ElementTree.fromstring(sidecar.content)
        texts = {key: root.findtext(own + key) for key in ("Scale", "Offset", "NoDataValue")}
        numbers = {key: float(text) for key, text in texts.items() if text}
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(f"{sidecar.name} is damaged: {error}. Mend or remove it.") from None
    unit, description = root.findtext(own + "UnitType"), root.findtext(own + "Description")
    return Auxiliary(root.findtext("SRS"), unit, description, numbers)


def world_transform(file: SourceFile) -> Any:
    """The transform in a TIFF's world file, or None. That gives the centre of the first cell."""
    from rasterio import Affine

    sidecar = _beside(file, ".tfw")
    if sidecar is None:
        return None
    try:
        a, d, b, e, x, y = map(float, sidecar.text().replace(",", ".").split())
    except ValueError:
        raise InputError(f"{sidecar.name} does not hold the six numbers of a world file.") from None
    return Affine(a, b, x - (a + b) / 2, d, e, y - (d + e) / 2)


def read_prj(file: SourceFile) -> tuple[str | None, str | None]:
    """The CRS in a .prj, and the unit of heights that ArcInfo's older keywords may state."""
    sidecar = _beside(file, ".prj")
    if sidecar is None:
        return None, None
    text = sidecar.text().strip()
    if not re.match(r"projection\s", text, re.I):
        return text, None
    import rasterio
    from rasterio.errors import CRSError

    try:
        with (
            rasterio.MemoryFile(_ONE_CELL, filename="cell.asc") as cell,
            rasterio.MemoryFile(
                text.encode(), dirname=cell.name.split("/")[2], filename="cell.prj"
            ),
            cell.open(driver="AAIGrid") as grid,
        ):
            crs = grid.crs.to_wkt() if grid.crs else text
    except CRSError:  # The text is refused later, unless --crs takes its place.
        crs = text
    if re.search(r"^[xy]shift\s+\S*[1-9]", text, re.I | re.M):  # GDAL would pass over these.
        crs = text
    unit = re.search(r"^zunits[ \t]+(?!no\b)(\S+)", text, re.I | re.M)
    return crs, unit[1] if unit else None


def _beside(file: SourceFile, suffix: str) -> SourceFile | None:
    return next((each for each in file.companions if each.suffix == suffix), None)
