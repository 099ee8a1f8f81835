"""A table whose rows have two places, as a table of points for each end."""

from dataclasses import replace

from gravdb.errors import InputError, suggest
from gravdb.formats.tables.cells import Cells
from gravdb.formats.tables.roles import END_OF_PAIR, role_of

_FIRST = "1", "a", "from", "start"
_AXES = {"lat", "lon"}, {"x", "y"}


def split_ends(cells: Cells, given: list[str], axes: str | None) -> list[tuple[Cells, dict]]:
    """For each end: its cells, and the name in the file of each of their columns.

    The columns lose their mark of the end, so `lat1` and `from_lat` become `lat`. Those without a
    mark belong to both ends. `given` holds ROLE=HEADER, with roles such as lat1 and x2.
    """
    names = list(cells.columns)
    if not cells.has_header and axes and not given and len(names) == 4:
        roles = [f"{axis}{end}" for end in "12" for axis in axes.split(",")]
        given = [f"{role}={name}" for role, name in zip(roles, names, strict=True)]
    ends: list[dict[str, str]] = [{}, {}]
    for text in given:
        role, end, name = _stated(cells, text)
        stem = _without_mark(name)[0] if cells.has_header else ""
        ends[end][stem if role_of(stem) == role else role] = name
    stated = [{role_of(stem) for stem in own} for own in ends]
    for name in names if cells.has_header else ():
        stem, mark = _without_mark(name)
        if any(name in own.values() for own in ends):
            continue
        for end in (0, 1) if mark is None else (mark,):
            is_shared_axis = mark is None and any(role_of(stem) in pair for pair in _AXES)
            if is_shared_axis or role_of(stem) in stated[end]:
                continue
            if ends[end].setdefault(stem, name) != name and role_of(stem):
                raise InputError(
                    f"In {cells.file}, '{ends[end][stem]}' and '{name}' mean the same. Choose with "
                    f"--column {role_of(stem)}{end + 1}=HEADER."
                )
    if not all(any(pair <= set(map(role_of, own)) for pair in _AXES) for own in ends):
        hint = "" if cells.has_header else " Four columns without a header take --axes lat,lon."
        raise InputError(
            f"{cells.file} needs two places in each row, as lat1, lon1, lat2 and lon2, and has the "
            f"columns {names}. Name them with --column lat1=HEADER and so on.{hint}"
        )
    return [(_renamed(cells, own), own) for own in ends]


def _without_mark(name: str) -> tuple[str, int | None]:
    """A header without its mark of an end, and that end as 0 or 1."""
    mark = END_OF_PAIR.search(name)
    if mark is None:
        return name, None
    stem = (name[: mark.start()].rstrip(" _-.") + name[mark.end() :]).strip(" _-.")
    return stem, int(mark[0].lower() not in _FIRST)


def _stated(cells: Cells, text: str) -> tuple[str, int, str]:
    """The role, the end and the column that a --column names."""
    word, _, header = (part.strip() for part in text.partition("="))
    stem, end = _without_mark(word)
    role, names = role_of(stem), list(cells.columns)
    if role is None or end is None or not any(role in pair for pair in _AXES):
        raise InputError(
            f"In --column {text}, '{word}' is none of lat1, lon1, lat2, lon2, x1, y1, x2 and y2."
        )
    found = [n for i, n in enumerate(names, 1) if header.lower() in (n.lower(), str(i))]
    if not found:
        raise InputError(f"{cells.file} has no column '{header}'.{suggest(header, names)}")
    return role, end, header if header in found else found[0]


def _renamed(cells: Cells, names: dict[str, str]) -> Cells:
    return replace(
        cells,
        columns={stem: cells.columns[name] for stem, name in names.items()},
        units={stem: cells.units[name] for stem, name in names.items() if name in cells.units},
        has_header=True,
    )
