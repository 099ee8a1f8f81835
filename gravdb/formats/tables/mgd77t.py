"""Cruises in NOAA's MGD77T format: the records, their quality codes, and what the header states."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gravdb.formats.source import SourceFile
from gravdb.formats.tables.cells import Cells, Column
from gravdb.formats.tables.delimited import read_delimited
from gravdb.formats.tables.headers import frame_in

_FIELDS = (
    "SURVEY_ID TIMEZONE DATE TIME LAT LON POS_TYPE NAV_QUALCO BAT_TTIME CORR_DEPTH BAT_CPCO "
    "BAT_TYPCO BAT_QUALCO MAG_TOT MAG_TOT2 MAG_RES MAG_RESSEN MAG_DICORR MAG_SDEPTH MAG_QUALCO "
    "GRA_OBS EOTVOS FREEAIR GRA_QUALCO LINEID POINTID"
)
_PLACES = {"POS_INFO": 18, "G_FORMU_CO": 46, "GRAV_FORMU": 47, "G_RFSYS_CO": 48, "GRAV_RFSYS": 49}
"""Where the fields that matter stand in the header record."""
_FORMULAS = {"1": "Heiskanen 1924", "2": "1930", "3": "1967", "4": "GRS80"}
_DATUMS = {"2": "potsdam", "3": "igsn71"}
_BAD = {
    "4": "bad",
    "5": "suspected bad by its contributor",
    "6": "suspected bad by the data centre",
}


def is_cruise(file: SourceFile) -> bool:
    start = file.first_text(4096)
    return file.suffix == ".m77t" or ("SURVEY_ID\t" in start and "\tGRA_OBS" in start)


def read_cruise(file: SourceFile) -> Cells:
    """The records. The header record stands above them, or in a companion .h77t file."""
    text = file.text()
    if "SURVEY_ID" in text[:4096].upper():
        cells = read_delimited(file.name, text, "\t" if "\t" in text[:4096] else None, ())
    else:  # The line of field names is optional.
        cells = read_delimited(file.name, _FIELDS.replace(" ", "\t") + "\n" + text, "\t", ())
        cells.lines = cells.lines - 1
    cells.columns = {name.upper(): column for name, column in cells.columns.items()}
    cells.format, cells.faults = "mgd77t", {}  # Its rows may end early.
    lines, cells.titles = cells.titles, []
    for companion in file.companions:
        if companion.suffix == ".h77t":
            lines = companion.text().split("\n")
    for fields in (line.split("\t") for line in lines):
        if fields[1:2] == ["MGD77T"]:
            padded = [*fields, *[""] * 50]
            cells.frame = _stated({name: padded[i].strip() for name, i in _PLACES.items()})
    return cells


def exclusions(cells: Cells) -> Column | None:
    """For each record that its quality codes call bad, the reason."""
    reasons = np.full(len(cells.lines), None, object)
    for name, what in (("NAV_QUALCO", "position"), ("GRA_QUALCO", "gravity")):
        if name in cells.columns:
            codes = pc.utf8_trim_whitespace(cells.columns[name].cast(pa.large_string()))
            codes = pc.replace_substring_regex(codes, r"[.,]0*$", "")  # As pandas writes them.
            for code, meaning in _BAD.items():
                flagged = np.asarray(pc.equal(codes, code).fill_null(False), bool)
                reasons[flagged] = f"{name} {code}: its {what} is {meaning}"
    return pa.array(reasons, pa.string()) if reasons.any() else None


def _stated(header: dict[str, str]) -> dict[str, str]:
    """The frame. A formula or datum that we do not know keeps the header's words."""
    formula, datum = header["GRAV_FORMU"], header["GRAV_RFSYS"]
    frame = {
        "normal_gravity": _FORMULAS.get(header["G_FORMU_CO"])
        or frame_in(formula).get("normal_gravity", formula),
        "gravity_datum": _DATUMS.get(header["G_RFSYS_CO"])
        or frame_in(datum).get("gravity_datum", datum or header["G_RFSYS_CO"]),
        "crs": frame_in(header["POS_INFO"]).get("crs", ""),
    }
    return {key: value for key, value in frame.items() if value}
