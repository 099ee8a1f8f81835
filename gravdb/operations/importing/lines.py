"""The flight lines and ships' tracks of a delivery."""

import pyarrow.compute as pc

from engine.runtime import warn
from gravdb.formats.tables.cells import Column
from gravdb.formats.tables.points import PointTable
from gravdb.formats.tables.roles import by_role
from gravdb.operations.importing.declarations import ImportObservations

_MOVING = ("airborne", "marine")
_NO_LINE_IN_MGD77 = "99999"
_FEWEST_TO_JUDGE = 20


def read_lines(
    table: PointTable, options: ImportObservations, platform: str | None
) -> Column | None:
    """Each row's line. With a column `block` it is BLOCK/LINE, as blocks number theirs alike."""
    if "line" not in table.roles:
        return None
    lines = table.codes("line")
    if table.cells.format == "mgd77t":
        lines = pc.if_else(pc.equal(lines, _NO_LINE_IN_MGD77), None, lines)
    is_named = any(by_role("--column", text)[0] == "line" for text in options.column)
    if platform in _MOVING and not is_named and _changes_with_every_row(lines):
        header = table.used.pop("line")
        del table.understood["line"]
        warn(
            f"'{header}' in {table.cells.file} changes from row to row like a course or a count, "
            f"so it is not read as the line. If it is one, give --column line={header}."
        )
        return None
    if block := next((name for name in table.others() if name.lower() == "block"), None):
        table.roles["block"] = block
        joined = pc.binary_join_element_wise(table.codes("block"), lines, "/")
        lines = pc.coalesce(joined, lines)
    table.understood["line"].values = lines
    return lines


def _changes_with_every_row(lines: Column) -> bool:
    """Whether most rows differ from the last, and not just because lines are shuffled."""
    known = lines.drop_null()
    if len(known) < _FEWEST_TO_JUDGE:
        return False
    changes = pc.sum(pc.not_equal(known[1:], known[:-1])).as_py()
    names = pc.unique(known)
    has_fractions = pc.mean(pc.match_substring_regex(names, r"^-?\d+[.,]\d+$")).as_py() > 0.5
    return bool(changes > len(known) / 2 and (has_fractions or len(names) > len(known) / 2))
