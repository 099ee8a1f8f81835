"""Airborne gravity as NGS's GRAV-D project publishes it: without a header, or as for Colorado."""

import re

import pyarrow as pa
import pyarrow.compute as pc

from gravdb.errors import InputError
from gravdb.formats.tables.cells import Cells
from gravdb.formats.tables.headers import read_header
from gravdb.formats.tables.times import COMPACT

DATA_FILE = re.compile(r"(?i)NGS_GRAVD_Block_\w+_Gravity_Data[^/]*\.txt$")
"""The name of the table in a block's archive, which also holds manuals and maps."""
_COLORADO = {"block", "line", "time", "lat", "lon", "h", "g"}
_SAMPLE = 200


def has_colorado_header(cells: Cells) -> bool:
    """Whether a table has the columns of the Colorado block, and says no more of its heights."""
    stated = {each.name: each for each in map(read_header, cells.columns)}
    return stated.keys() >= _COLORADO and "H" not in stated and not stated["h"].frame


def looks_like_block(cells: Cells) -> bool:
    """Whether a table has no header, six columns, and lines with names such as AN01101."""
    if cells.has_header or len(cells.columns) != 6:
        return False
    return _share(cells, "1", r"^[A-Z]{2}\d{5,6}$") > 0.5


def as_block(cells: Cells) -> Cells:
    """The cells, with the names and the kind of height that the format gives them."""
    if not cells.has_header:
        if len(cells.columns) != 6:
            raise InputError(
                f"{cells.file} has {len(cells.columns)} columns, and a GRAV-D file has six: line, "
                "time or point, latitude, longitude, ellipsoidal height and gravity. Leave out "
                "--format, and give each column's number: --column lat=3 and so on."
            )
        # Early blocks count points or seconds, which are far smaller than any date and time.
        is_time = _share(cells, "2", rf"{COMPACT}|^\d{{12}}|[:eE]") > 0.5
        names = ["line", "time" if is_time else "point", "lat", "lon", "h", "g"]
        cells.columns = dict(zip(names, cells.columns.values(), strict=True))
    cells.format, cells.has_header = "grav-d", True
    cells.frame = {"height_type": "ellipsoidal", **cells.frame}
    return cells


def _share(cells: Cells, name: str, pattern: str) -> float:
    """The share of a column's first cells that match."""
    first = pc.utf8_trim_whitespace(cells.columns[name][:_SAMPLE].cast(pa.large_string()))
    return pc.mean(pc.match_substring_regex(first, pattern)).as_py() or 0.0
