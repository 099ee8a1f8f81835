"""Units in the spellings of real files."""

import pytest

from gravdb.errors import InputError
from gravdb.units import factor, is_unit

SPELLINGS = [
    ("m", 1, ["m", "Meters", "metre", "METRES"]),
    ("m", 0.3048, ["ft", "Feet", "foot", "international foot"]),
    (
        "m",
        1200 / 3937,
        ["US survey foot", "ftUS", "Foot_US", "us-ft", "U.S. Survey Feet", "ft (US)"],
    ),
    ("m", 0.001, ["mm", "millimetres", "0.1 cm"]),
    ("m", 1.8288, ["fathoms"]),
    (
        "mGal",
        1,
        ["mgal", "mGal", "milligals", "1e-5 m s-2", "10^-5 m/s^2", "10⁻⁵ m·s⁻²", "10-5 ms-2"],
    ),
    (
        "mGal",
        0.1,
        ["um s-2", "µm/s²", "μm/s2", "um.s**-2", "gu", "g.u.", "0.1 mGal", "1/10 mGal", "µms-2"],
    ),
    ("mGal", 0.001, ["uGal", "µGal", "microgal", "micro-Gal", "10 nm/s2"]),
    ("mGal", 1000, ["Gal", "cm/s2"]),
    ("kg/m³", 1000, ["g/cm3", "g/cc", "t m-3"]),
    ("mm/yr", 10, ["cm/a", "cm per year", "cm yr-1"]),
    ("degree", 1, ["°", "deg", "decimal degrees"]),
    ("degree", 0.9, ["gon", "grads"]),
]


@pytest.mark.parametrize(("to", "expected", "spellings"), SPELLINGS)
def test_a_unit_is_understood_in_its_usual_spellings(to, expected, spellings):
    found = {text: factor(text, to) for text in spellings}
    assert found == pytest.approx(dict.fromkeys(spellings, expected), rel=1e-12)


@pytest.mark.parametrize("text", ["", "12", "WGS84", "furlong", "m/m", "0 m", "9**9**9 m", "a (b"])
def test_other_text_is_no_unit(text):
    assert not is_unit(text)
    with pytest.raises(InputError, match="not understood"):
        factor(text, "m")


def test_a_unit_of_another_kind_is_refused():
    assert is_unit("ft", like="m") and not is_unit("mGal", like="m")
    with pytest.raises(InputError, match="no unit of a length"):
        factor("mGal", "m")
