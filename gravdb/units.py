"""Units as files and people spell them. This is the one parser, and pint does its algebra.

The registry holds only the units of this field, because pint's own would take `gal` for a gallon.
Case does not matter, so there are no prefixes above kilo.
"""

import re
import unicodedata
from functools import cache
from typing import TYPE_CHECKING, Any

from gravdb.errors import InputError

if TYPE_CHECKING:
    import pint

_DEFINITIONS = """
nano- = 1e-9 = n-
micro- = 1e-6 = u- = mikro-
milli- = 1e-3 = m- = mili-
centi- = 1e-2 = c-
deci- = 1e-1 = d-
kilo- = 1e3 = k-
metre = [length] = m = meter = metro = metr = mtr
second = [time] = s = sec
gram = [mass] = g
degree = [angle] = deg = dd = decdeg = degre = grado = grau = gradi = grader = graden
foot = 0.3048 * metre = ft = feet = internationalfoot = intlft = footintl
@alias foot = intft
ussurveyfoot = 1200 / 3937 * metre = ftus = usft = footus = usfoot = usfeet = surveyfoot
@alias ussurveyfoot = ussurveyfeet = surveyfeet = ussurveyft = feetus = sft
@alias ussurveyfoot = feetussurvey = footussurvey = ftussurvey
inch = foot / 12 = inches
yard = 3 * foot = yd
fathom = 6 * foot = fm = fath
cubiccentimetre = centimetre ** 3 = cc
tonne = 1000 * kilogram = t
gal = centimetre / second ** 2 = galileo
gravityunit = micrometre / second ** 2 = gu
minute = 60 * second = min
hour = 60 * minute = hr
day = 24 * hour
year = 365.25 * day = yr = a
arcminute = degree / 60 = arcmin
arcsecond = degree / 3600 = arcsec
grad = 0.9 * degree = gon = grade = gradian
radian = 57.29577951308232 * degree = rad
"""
_KINDS = {"m": "a length", "mGal": "gravity", "degree": "an angle", "kg/m³": "a density"}
_PLAIN = {"m": "m", "mgal": "mGal", "deg": "degree", "degree": "degree", "degrees": "degree"}
"""The usual units, which are known without the time that it takes to load pint."""
_WORD = re.compile(f"(?:{'|'.join(sorted(set(re.findall('[a-z]+', _DEFINITIONS))))}){{1,2}}s?")
_OF_SEVERAL_WORDS = re.compile(
    r"(u\.?s\.?|international|intl?\.?)[ _-]*(survey)?[ _-]*(foot|feet|ft)"
    r"|(foot|feet|ft)[ _(-]*(us([ _-]*survey)?|intl)\)?|survey[ _-]*(foot|feet)"
    r"|gravity[ _-]*unit|g\.u\.?"
    r"|arc[ _-]*(sec|min)|(milli|micro)[ _-]+"
)
_PLAIN_LETTERS = str.maketrans("èéíмкгалсд", "eeimkgalcd")
"""Accents, and the Cyrillic letters of м, см and мГал."""
_LONGEST_UNIT = 100
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"


def factor(unit: str, to: str) -> float:
    """What a value in `unit` is multiplied by, to be in the unit `to`.

    A unit may carry a scale, as `0.1 mGal` and `1e-5 m s-2` do. One that is not understood, or is
    of another kind, is an `InputError`.
    """
    if unit == to or _PLAIN.get(unit.lower()) == to:
        return 1.0
    given, wanted = _parsed(unit), _parsed(to)
    if given is None:
        raise InputError(f"The unit '{unit}' is not understood.")
    if given.dimensionality != wanted.dimensionality:
        raise InputError(f"'{unit}' is no unit of {_KINDS.get(to, to)}.")
    return float(f"{(given / wanted).to_base_units().magnitude:.15g}")


def is_unit(text: str, like: str | None = None) -> bool:
    """Whether the text is a unit, and if `like` is given, one of the same kind as that."""
    given = _parsed(text)
    return given is not None and (
        like is None or given.dimensionality == _parsed(like).dimensionality
    )


def kind(text: str) -> str | None:
    """Our own unit of the same kind: "m", "mGal" or "degree". None for any other text."""
    if text.lower() in _PLAIN:
        return _PLAIN[text.lower()]
    return next((like for like in ("m", "mGal", "degree") if is_unit(text, like)), None)


def same(first: str, second: str) -> bool:
    """Whether two texts spell one unit."""
    return first == second or (
        is_unit(second) and is_unit(first, second) and factor(first, second) == 1
    )


@cache
def _parsed(text: str) -> Any:
    """A pint quantity, or None."""
    if len(text) > _LONGEST_UNIT:
        return None
    text = unicodedata.normalize("NFKC", text.replace("º", "°")).casefold().strip()
    text = text.replace("мкгал", "ugal").translate(_PLAIN_LETTERS).replace(" squared", "^2")
    for written, plain in (("μ", "u"), ("−", "-"), ("°", " deg"), ("×", "*"), ("·", "*")):
        text = text.replace(written, plain)
    text = _OF_SEVERAL_WORDS.sub(lambda match: re.sub(r"[^a-z]", "", match[0]), text)
    text = re.sub(r"\bdecimal\s+", "", text.replace(" per ", "/").replace("^", "**"))
    text = re.sub(r"(?<![\d.])10-(\d+)", r"1e-\1", text)
    text = re.sub(r"\bms(?=(\*\*)?-2)|(?<=[unc])ms(?=(\*\*)?-2)", "m s", text)
    text = re.sub(r"(?<=[a-z])\.(?=[a-z])", " ", text).rstrip(".")
    text = re.sub(r"(?<![\d.])([a-z]+)(-?\d)\b", r"\1**\2", text)
    scale = rf"(?:{_NUMBER}(?:/\d+|\*\*-?\d)?[\s*]*)?"
    term = r"[a-z]+(?:\*\*-?\d)?"
    if not re.fullmatch(rf"{scale}{term}(?:(?:\s*[*/]\s*|\s+){term}){{0,3}}", text.strip()):
        return None
    if not all(map(_WORD.fullmatch, re.findall("[a-z]+", re.sub(_NUMBER, "", text)))):
        return None
    import pint

    try:
        quantity = _registry().Quantity(1.0) * _registry().parse_expression(text)
    except (pint.PintError, ArithmeticError, ValueError, TypeError):
        return None
    return quantity if quantity.dimensionality and quantity.magnitude > 0 else None


@cache
def _registry() -> "pint.UnitRegistry":
    import pint

    return pint.UnitRegistry(_DEFINITIONS.splitlines())
