"""Files of pairs of places."""

from dataclasses import replace

import pandas as pd

from gravdb.formats.tables.pairs import split_ends
from gravdb.formats.tables.points import PointTable
from gravdb.formats.tables.roles import assign, by_role, role_of
from gravdb.frames import UNKNOWN
from gravdb.operations.context import Context
from gravdb.operations.datums import geocentric_crs, has_local_datum, move_to
from gravdb.operations.importing.declarations import TableOptions
from gravdb.operations.importing.table_files import cells_of, table_crs
from gravdb.products import Table


def read_pairs(run: Context, path: str, options: TableOptions) -> pd.DataFrame:
    """The rows, with `lat1`, `lon1`, `lat2` and `lon2` in a geocentric datum, indexed by line.

    The file's other columns follow as they are.
    """
    cells = cells_of(run.file(path), options)
    units = dict(by_role("--unit", text) for text in options.unit)
    whole, ends, used = PointTable(cells, {}, options.missing), [], set()
    for own, names in split_ends(cells, options.column, options.axes):
        axes = {k: v for k, v in own.columns.items() if role_of(k) in ("lat", "lon", "x", "y")}
        table = PointTable(
            own, assign(replace(own, columns=axes), [], None), options.missing, units
        )
        lat, lon, crs = table.positions(table_crs(table, options))
        ends.append(pd.DataFrame({"lat": lat, "lon": lon, "crs": crs or UNKNOWN}, cells.lines))
        used |= {names[stem] for stem in table.used.values()}
        for reason, bad in table.faults.items():
            whole.reject(bad, reason)
    good, rejects = whole.split_good_and_bad(options.skip_bad)
    if rejects:
        run.keep("rejects", Table(pd.DataFrame(rejects), {"quantity": "rejects"}))
    rows = pd.DataFrame(index=cells.lines[good])
    for number, end in enumerate(ends, 1):
        places = end[good].assign(height_m=0.0, height_type=UNKNOWN)
        if has_local_datum(places):
            move_to(places, geocentric_crs(places))
        rows[[f"lat{number}", f"lon{number}"]] = places[["lat", "lon"]].to_numpy()
    for header in (name for name in cells.columns if name not in used):
        name = f"column_{header}" if header.isdecimal() else header
        while name.lower() in map(str.lower, rows):
            name += "_in_file"
        rows[name] = pd.DataFrame({name: whole.as_found(header)})[name].array[good]
    return rows
