"""Numbers with units, in edits and in options."""

import pytest

from gravdb import InputError
from gravdb.operations.curation.quantities import in_column_unit
from gravdb.operations.registry import declare, lookup
from tests.synthetic import survey, take_in


@pytest.mark.parametrize(
    ("written", "plain"),
    [
        ("gravity_mgal=gravity_mgal + 50 uGal", "gravity_mgal=gravity_mgal + 0.05"),
        ("sigma_mgal = 20µGal-2", "sigma_mgal = 0.02-2"),
        ("sigma_mgal=1e-6 m/s2 + 3 um s-2", "sigma_mgal=0.1 + 0.3"),
        ("height_m=(height_m - 10 ft)/2", "height_m=(height_m - 3.048)/2"),
        ("height_m=3937 US survey feet", "height_m=1200"),
        ("lat=lat + 36 arcsec", "lat=lat + 0.01"),
        ("free_air_gradient=308.6 uGal/m", "free_air_gradient=0.3086"),
        (
            "height_m=CASE WHEN note = '5 ft' THEN 5 cm ELSE 1e3 END",
            "height_m=CASE WHEN note = '5 ft' THEN 0.05 ELSE 1e3 END",
        ),
        ("notes=moved 5 m north", "notes=moved 5 m north"),
    ],
)
def test_a_number_is_converted_to_its_columns_unit(written, plain):
    assert in_column_unit(written) == plain


def test_edits_take_units_and_never_drop_a_word(db, kept_open):
    take_in(db, "s", survey(1, 3).assign(free_air_mgal=1.0))
    db.edit(where="true", set="free_air_mgal=free_air_mgal + 50 uGal", reason="Base value")
    db.survey_edit("s", set="height_sigma_m=5 cm", reason="Report")
    query = "SELECT DISTINCT free_air_mgal AS g, height_sigma_m AS s FROM observations"
    for where, assignment, cause in [
        ("true", "height_m=height_m + 50 uGal", "height_m is in m"),
        ("true", "height_m=height_m + 2 cubits", "'cubits' is not understood"),
        ("true", "height_m=(1 + 2) ft", "'ft' is not understood"),
        ("free_air_mgal < 50 uGal", "height_m=1", "'uGal' is not understood"),
    ]:
        with pytest.raises(InputError, match=cause):
            db.edit(where=where, set=assignment, reason="Slip")
    assert db.sql(query) == [{"g": 1.05, "s": 0.05}]


def test_an_option_takes_any_unit_of_its_kind():
    given = {"points": "all", "density": "2.67 g/cm3", "terrain_radius_km": "500m"}
    operation = declare(lookup("reduce"), given)
    assert (operation.density, operation.terrain_radius_km) == (2670, 0.5)
    kind, given = lookup("import observations"), {"files": "a.csv", "survey": "5 m"}
    action = declare(
        kind, given | {"sigma": "20 uGal", "normal_gravity": 1930, "height_sigma": "1e-2"}
    )
    assert (action.sigma, action.normal_gravity, action.survey) == (0.02, "1930", "5 m")
    assert action.height_sigma == 0.01
    with pytest.raises(InputError, match=r"--sigma: 'cm' is no unit of gravity"):
        declare(kind, given | {"sigma": "20 cm"})
