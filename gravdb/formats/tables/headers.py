"""What a column's header states besides its name: a unit, a sign, a constant and a frame."""

import math
import re
import unicodedata
from dataclasses import dataclass, field, replace
from functools import lru_cache

from gravdb import positions, units
from gravdb.display import shortened

_START, _END = r"(?<![^\W_])", r"(?![^\W_])"
"""The ends of a word, where an underscore separates words too."""

_FRAMES = {
    "crs": {
        "wgs.?(19)?84": "EPSG:4326",
        "etrs.?89": "EPSG:4258",
        r"nad.?83(?:[ _(]*(?:2011|csrs|harn)\)?)?": "EPSG:4269",
        "nad.?27": "EPSG:4267",
        f"{_START}ed.?50": "EPSG:4230",
        "osgb.?36": "EPSG:4277",
        "sad.?69": "EPSG:4618",
        "agd.?66": "EPSG:4202",
        "agd.?84": "EPSG:4203",
        "gda.?94": "EPSG:4283",
        "gda.?2020": "EPSG:7844",
        "sirgas.?2000": "EPSG:4674",
        "(itrf|igs).?(20)?08": "EPSG:8999",
        "(itrf|igs).?(20)?14": "EPSG:9000",
        r"(itrf|igs).?(20)?20(?!\d)": "EPSG:9990",
    },
    "gravity_datum": {"igsn.?(19)?71": "igsn71", "potsdam": "potsdam"},
    "tide_system": {
        "tide.?free|non.?tidal": "free",
        "zero.?tide": "zero",
        "mean.?tide": "mean",
    },
    "normal_gravity": {
        f"{_START}(igf.?(19)?30|1930|cassinis)": "1930",
        f"{_START}((igf|grs).?(19)?67|1967)": "1967",
        "(grs|igf).?(19)?80": "GRS80",
    },
}
_EPSG = re.compile(r"epsg[ :_]*(\d{4,5})", re.I)
_VERTICAL_DATUM = re.compile(
    rf"{_START}(?:(?:ngvd|navd|cgvd|nzvd|evrf|dhhn|egm|ign|rh|nn|dvr|lhn|ln|eh|bk|n)[ -]?\d{{2,4}}"
    rf"|nap|ahd|odn|nhn|ngf|taw){_END}",
    re.I,
)
_HEIGHT_TYPES = {"ellipsoid": "ellipsoidal", "ortho": "orthometric", "normal": "normal"}
_QUANTITIES = {
    rf"bouguer|{_START}[sc]?ba{_END}": "Bouguer anomaly",
    "isostatic": "isostatic anomaly",
    rf"free.?air|{_START}faa{_END}": "free-air",
    "disturbance": "disturbance",
}
_BASE = re.compile(
    rf"(?:[-+]|{_START}(?:minus|less|above|over|plus|add|base|offset|relative.to))[\s_:=]*"
    r"(9\d{0,2}(?:[ ,'.]?\d{3})+(?:\.\d+)?|9[78]\d(?:\.\d+)?|9\.[78]\d*)(?!\d)"
    r"(?:[\s_]*([mμu]?gal|[μun]?m/s2))?",
    re.I,
)
_OPPOSITE = {"N": "S", "S": "N", "E": "W", "W": "E", "up": "down", "down": "up"}
_PACKED = re.compile(rf"{_START}d{{1,3}}(\.mmss|mmss|mm)(?:\.?[ms]+)?{_END}", re.I)
_ANGLE_FORMS = re.compile(
    rf"(?<=[(\[ ])(?:dms|d+\.d+|d+[ :°]+m+(?:[ :']+s+)?(?:\.[ms]+)?|deg.min(?:.sec)?"
    rf"|(?:0|-180|-90)°? ?(?:-|to|\.+) ?\+?(?:360|180|90)){_END}",
    re.I,
)
_SEA_LEVEL = re.compile(
    rf"(?:{_START}|(?<={_START}m))(?:(?:above|over).)?(?:(?:mean.)?sea.?level|a?msl|a\.?m?\.?s\.?l"
    rf"|s\.?[nl]\.?m|n\.?p\.?m|aod|(?:ü|ue)\.? ?(?:nn|m|a)|o\.?h|n\.m){_END}\.?",
    re.I,
)
_NO_MEANING = re.compile(
    rf"{_START}(?:above|in|of|the|datum|units?|obs|observed|measured|absolute|corrected|adjusted"
    r"|gps|gnss|dem|srtm|levell?ed|levell?ing|geodetic|geographic|dec|decimal|anomaly|height|system"
    r"|rtk|ppk|dgps|lidar|dtm|map|barometric|approx|approximate|estimated|final|local|greenwich"
    r"|ellipsoid\w*|ortho\w*|normal|helmert|geoid|free.?air|faa|disturbance|std|1.?(?:σ|sigma|sd)"
    rf"|utm.?(?:zone.)?\d*[ns]?){_END}"
    r"|\+/-|±|['′\"″]|^\s*(?:[hgnzxyζφλσ]|-+)\s*$",
    re.I,
)
_SCALING = re.compile(r"^\D{0,2}\d|[*/×%]|^x$|ten|hundred|thousand|times|minus|below|per", re.I)
_ANGLE = re.compile(rf"{_START}(lat|lon|deg|breite|länge|laenge)|[φλ°]", re.I)
_MERIDIAN = re.compile(rf"{_START}(ferro|paris|rome|madrid|lisbon|oslo|bern|jakarta){_END}", re.I)
_SIDES_IN_OTHER_LANGUAGES = {
    "north": r"nord|norte|nördl\w*",
    "south": r"s[uü]d|su[rl]|südl\w*",
    "east": r"l?este|(?<!_)est|ost|östl\w*",
    "west": r"oeste|ouest|ovest|westl\w*",
}
_OLD_LENGTH = re.compile(
    r"[\s_]((?:furlong|chain|link|rod|mile|klafter|toise|vara|sazhen|cubit)s?)$", re.I
)
_GLUED_UNIT = re.compile(
    r"(?<=[a-z])(?=(?:Ft|FT|[Ff]eet|M|Met(?:er|re)s|[mMuμ][gG]al)$)|(?i:(?<=elev)(?=(?:ft|m)$))"
)
_LONGEST_HEADER = 1000
"""Longer text is not taken apart, which takes time as the square of its length."""


@dataclass(frozen=True)
class Header:
    """A header, taken apart."""

    name: str
    unit: str | None = None
    positive: str | None = None
    """The direction that counts as positive: N, S, E, W, up or down."""
    base_mgal: float | None = None
    """The constant that was subtracted from gravity."""
    meridian: str | None = None
    """The prime meridian, if it is not that of Greenwich."""
    packing: str | None = None
    """How minutes and seconds are packed into one number: mm, mmss or .mmss."""
    quantity: str | None = None
    frame: dict[str, str] = field(default_factory=dict)
    unknown: str | None = None
    """What stands in the place of a unit, and is not understood."""
    remark: str | None = None
    """Other words beside a unit that is understood."""


@lru_cache(maxsize=1024)
def read_header(header: str) -> Header:
    """Take apart `Elev [ft NGVD29]`, `lon_deg_W`, `g - 980000, µGal` and the like."""
    if len(header) > _LONGEST_HEADER:
        return Header(header, unknown=shortened(header))
    header = re.sub(r"(?<=[)\]])\s*[*†¹²³]+$", "", header)  # The mark of a footnote.
    text = re.sub("[−–]", "-", unicodedata.normalize("NFKC", header.replace("º", "°")))
    if not _ANGLE.search(text):
        return _taken_apart(re.sub(r"(?<=[(\[])['′](?=[)\]])", "ft", text))
    if re.search("(?i)breite|l(ä|ae)nge", text):  # In German, Grad is the degree and Gon the grad.
        text = re.sub(rf"(?i){_START}(dezimal|alt)?grad{_END}", "deg", text)
    for side, pattern in _SIDES_IN_OTHER_LANGUAGES.items():
        text = re.sub(rf"(?i){_START}(?:{pattern}){_END}\.?", side, text)
    stated = _taken_apart(text)
    has_other_words = stated.unknown or stated.remark or "height_datum" in stated.frame
    if has_other_words and (named := positions.crs_named_in(text)):
        stated = _taken_apart(named[1])
        return replace(stated, frame={**stated.frame, "crs": named[0]})
    if meridian := _MERIDIAN.search(text):
        return replace(_taken_apart(_MERIDIAN.sub(" ", text)), meridian=meridian[1].title())
    if stated.unit == "Grad":
        return replace(stated, unit=None, unknown="Grad")
    return stated


def _taken_apart(text: str) -> Header:
    base, base_unit = None, None
    if constant := _BASE.search(text):
        base, base_unit = _base_mgal(constant[1]), constant[2]
        text = text.replace(constant[0], " ")
    frame, quantity = frame_in(text), _first_match(_QUANTITIES, text)
    if kind := _first_match(_HEIGHT_TYPES, text):
        frame["height_type"] = kind
    for pattern in (_EPSG.pattern, *(each for table in _FRAMES.values() for each in table)):
        text = re.sub(pattern, " ", text, flags=re.I)
    text = _SEA_LEVEL.sub(" ", _VERTICAL_DATUM.sub(" ", text))
    packed = _PACKED.search(text)
    text, positive = _direction(_ANGLE_FORMS.sub(" ", _PACKED.sub(" ", text)))
    name, notes = [*re.split(r"[(\[{<]|,(?!\d)|[ _]in[ _]| / ", text, maxsplit=1), ""][:2]
    name = re.sub(r"(±|\+/-)\s*[^\W_]*", " ", name)
    if old := _OLD_LENGTH.search(name.strip()):
        return Header(name[: old.start()], frame=frame, unknown=old[1])
    name, suffix = _unit_at_end(_GLUED_UNIT.sub(" ", name.strip(" _-")))
    unit, words = _unit_among(notes)
    if named := [word for word in words if re.fullmatch(r"[A-Z]{2,6}-?\d{2,4}", word)]:
        frame.setdefault("height_datum", named[0])
        words.remove(named[0])
    words += re.findall(r" [-+*/x×] ?\d[\d.]*$", name)
    if suffix and unit and not units.same(suffix, unit):
        return Header(name, frame=frame, unknown=f"{suffix} and {unit}")
    unit, rest = unit or suffix or base_unit, " ".join(words).strip() or None
    doubtful = not unit or any(map(_SCALING.search, words))
    return Header(
        name,
        None if rest and doubtful else unit,
        positive,
        base,
        packing=packed[1].lower() if packed else None,
        quantity=quantity,
        frame=frame,
        unknown=" ".join(filter(None, (unit, rest))) if rest and doubtful else None,
        remark=None if doubtful else rest,
    )


def unit_in(header: str) -> str | None:
    """The unit of length, gravity or angle that a header states."""
    return read_header(header).unit


def frame_in(text: str) -> dict[str, str]:
    """The datums, tide system and normal gravity formula that a text names."""
    found = {key: _first_match(table, text) for key, table in _FRAMES.items()}
    if code := _EPSG.search(text):
        found["crs"] = f"EPSG:{code[1]}"
    if datum := _VERTICAL_DATUM.search(text):
        found["height_datum"] = re.sub("[ -]", "", datum[0].upper())
    return {key: value for key, value in found.items() if value}


def _first_match(meanings: dict[str, str], text: str) -> str | None:
    return next((each for key, each in meanings.items() if re.search(key, text, re.I)), None)


def _base_mgal(number: str) -> float:
    """A constant near the Earth's gravity shows its unit by its size."""
    value = float(re.sub(r"[ ,']|\.(?=\d{3}\.)|(?<=\.\d{3})\.", "", number))
    return round(value * 10 ** (5 - math.floor(math.log10(value))), 6)


def _direction(text: str) -> tuple[str, str | None]:
    """The text without its words for a direction, and the direction that they make positive."""
    words = r"up(?:wards?)?|down(?:wards?)?"
    if _ANGLE.search(text) or re.match(r"(?i)\s*\(\s*[NSEW]\s*\)", text):
        words += r"|north|south|east|west|(?<![^\W_]/)(?<!:)[nsew]|(?<=[ne]/)[sw]"
    text = re.sub(r"(?i)below[ _]*(?=$|[)\],])|\bbsl\b", " down ", text)
    text = re.sub(r"(?<=deg)(?=[NSEW]\b)", " ", text)
    sign = r"(?:positive|negative|pos|neg|(?<![\w])[-+]|[-+](?![\w]))"
    pattern = rf"(?:{sign}[\s_=:]*)?{_START}({words}){_END}(?:[\s_=:]*(?:is )?{sign})?"
    found = set()
    for match in re.finditer(pattern, text, re.I):
        word = match[1].lower()
        side = re.sub("wards?", "", word) if word[0] in "ud" else word[0].upper()
        found.add(_OPPOSITE[side] if re.search("neg|-", match[0], re.I) else side)
    text = re.sub(rf"{pattern}/?", " ", text, flags=re.I)
    return text, found.pop() if len(found) == 1 else None


def _unit_at_end(name: str) -> tuple[str, str | None]:
    """A name without the longest unit that ends it, and that unit."""
    for gap in re.finditer(r"[\s_/:.-]+|(?=°)", name):
        spelled = re.sub(r"_(?:per_)?s_?-?2$", "/s2", name[gap.end() :], flags=re.I)
        spelled = re.sub(r"^([unμ]?m)s2$", r"\1/s2", spelled.replace("_", " "), flags=re.I)
        is_year_or_count = re.match(r"(?!10+\b|0\.|1e|10[-^])\d", spelled)
        if gap.start() and not is_year_or_count and units.kind(spelled):
            return name[: gap.start()], spelled
    return name, None


def _unit_among(notes: str) -> tuple[str | None, list[str]]:
    """The longest run of words that is a unit, and the other words that may mean something."""
    notes = re.sub(r"(?<=\d),(?=\d)", ".", notes).strip(" )]}>")
    notes = _NO_MEANING.sub(" ", re.sub(r"[()\[\]{}<>,;_]", " ", notes))
    words = re.sub(r"^\s*[x×*]\s*(?=10(\^|\*\*)?-)", "", notes).split()
    words = [word for word in words if word.strip(".:-")]
    for length in range(min(len(words), 6), 0, -1):
        for start in range(len(words) - length + 1):
            spelled = re.sub(r"\b([unμ]?m)s2$", r"\1/s2", " ".join(words[start : start + length]))
            if units.kind(spelled):
                return spelled, words[:start] + words[start + length :]
    return None, words
