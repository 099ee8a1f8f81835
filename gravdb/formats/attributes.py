"""The frame that the attributes of a file state, in gravdb's words or in other usual ones."""

import math
import re
from collections.abc import Mapping
from typing import Any, Literal, get_args, get_origin, get_type_hints

from gravdb.frames import UNKNOWN, Frame

_NOT_CONVENTIONS = ("quantity", "unit", "crs")
_NOTHING = ("", "unknown", "none", "na", "unspecified")
_OTHER_SPELLINGS = {"nontidal": "free", "notide": "free", "grs1980": "GRS80", "wgs1984": "WGS84"}


def stated_frame(attributes: Mapping[str, Any]) -> tuple[Frame, dict[str, str]]:
    """The conventions in attributes named like a frame's fields, and those not understood.

    The quantity, unit and CRS are left out, since an import may change them.
    """
    given = {str(key).lower(): str(value).strip() for key, value in attributes.items()}
    found: dict[str, Any] = {}
    unread = {}
    for name, hint in get_type_hints(Frame).items():
        if name in _NOT_CONVENTIONS or _letters(given.get(name, "")) in _NOTHING:
            continue
        value = _value(given[name], hint)
        if value is None:
            unread[name] = given[name]
        else:
            found[name] = value
    return Frame(**found), unread


def _value(text: str, hint: Any) -> str | float | None:
    kinds = [hint] if get_origin(hint) in (None, Literal) else list(get_args(hint))
    if float in kinds:
        try:
            if math.isfinite(number := float(text)):
                return number
        except ValueError:
            pass
    if str in kinds:
        return text
    choices = {word for kind in kinds for word in get_args(kind)} - {UNKNOWN}
    spellings = {word.lower(): word for word in choices} | _OTHER_SPELLINGS
    named = {word for spelled, word in spellings.items() if spelled in _letters(text)} & choices
    return named.pop() if len(named) == 1 else None


def _letters(text: str) -> str:
    return re.sub(r"[\W_]", "", text).lower()
