"""Tables as agencies deliver them, through the imports."""

import numpy as np
import pytest

from gravdb import InputError

pytestmark = [
    pytest.mark.usefixtures("kept_open"),
    pytest.mark.filterwarnings("ignore::UserWarning"),
]


@pytest.fixture
def written(tmp_path):
    def write(text, name="a.txt"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


@pytest.fixture
def tried(db, written):
    """What a dry run understands of a text of observations, and its warnings."""

    def run(text, **options):
        result = db.import_observations(written(text), survey="s", dry_run=True, **options)
        return result.summary["files"]["a.txt"], " ".join(result.warnings)

    return run


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ("g - 980000 (µGal);sigma\n47;14;500.25;661570;20", {}),
        ("g;sd\n47;14;500.25;9806615.7;+/- 0,2", {"gravity_unit": "0.1 mGal"}),
        ("g;sigma\n47;14;500.25;661.57;20", {"gravity_base": 980000, "unit": ["sigma=uGal"]}),
        ("gravity\n47;14;500.25;980661.57 mGal ± 20 µGal", {}),
    ],
)
def test_gravity_with_its_constant_and_error(tried, columns, options):
    [row] = tried(f"lat;lon;H;{columns}", **options)[0]["first_rows"]
    assert (row["gravity_mgal"], row["sigma_mgal"]) == pytest.approx((980661.57, 0.02), abs=1e-8)


def test_a_dry_run_shows_each_columns_role_unit_frame_and_values(tried):
    found, _ = tried("lat (NAD27),lon (°W),Elev (ft NGVD29),g (IGSN71)\n38,97,1200,979890.09")
    assert [tuple(each.values())[1:] for each in found["read_as"]] == [
        ("lat", "degree", {"crs": "EPSG:4267"}, [38]),
        ("lon", "° W", {"crs": "EPSG:4267"}, [-97]),
        ("height", "ft", {"height_datum": "NGVD29"}, [pytest.approx(365.76)]),
        ("gravity", "mGal", {"gravity_datum": "igsn71"}, [979890.09]),
    ]


def test_a_compound_crs_gives_the_unit_and_datum_of_heights(tried):
    found, _ = tried("x,y,H,faa\n984250,0,3937,5", crs="EPSG:2263+6360")
    [row] = found["first_rows"]
    assert (row["lat"], row["lon"], row["height_m"]) == pytest.approx((40 + 1 / 6, -74, 1200))
    assert "1988" in found["read_as"][2]["frame"]["height_datum"]


def test_a_table_is_found_below_prose(tried):
    text = "A. Alpha, B. Beta\n1 Institute, Main Street 3, 10000 Town\nX Y H and gravity in mGal\n"
    text += "500000 3100000 100 979350\n500000 3100400 130 979343\n"
    found, _ = tried(text, crs="EPSG:32628", column=["x=1", "y=2", "height=3", "gravity=4"])
    assert [row["lon"] for row in found["first_rows"]] == pytest.approx([-15, -15])


@pytest.mark.parametrize("options", [{}, {"column": ["free_air=4"]}, {"quantity": "free-air"}])
def test_a_bouguer_anomaly_is_not_taken_for_free_air(tried, options):
    with pytest.raises(InputError, match="Bouguer anomaly"):
        tried("lat,lon,H,Anomaly (Bouguer)\n47,14,500,-50", **options)


def test_depths_and_zeros_among_heights_are_named_and_mended(tried):
    text = "lat,lon,H,g\n-34.5,17.9,-300,979701.4\n-33.9,18.6,0,979466\n-33.91,18.6,600,979466"
    _, told = tried(text)
    assert "under a ship (line 2)" in told
    assert "much higher (line 3)" in told
    found, told = tried(text, negative_height="depth", missing=["height=0"])
    rows = [(row["height_m"], row["water_depth_m"]) for row in found["first_rows"]]
    assert rows == [(0, 300), (None, None), (600, None)]
    assert "under a ship" not in told


def test_a_cruise_keeps_its_flags_formula_and_datum(db, written):
    def record(*gravity):
        return "\t".join(["X", "0", "19650818", "2330", "10", "20", *[""] * 14, *gravity])

    header = ["X", "MGD77T", *[""] * 44, "2", "International 1930", "2", "Potsdam"]
    written("\t".join(header), "x.h77t")
    rows = [record("", "", "1.5", "1"), record("", "", "2.5", "6"), record()]
    result = db.import_observations(written("\n".join(rows), "x.m77t"), survey="s")
    assert (result.summary["observations"], result.summary["passed_over"]) == (2, 1)
    sql = "SELECT source_line, free_air_mgal, normal_gravity, gravity_datum FROM observations"
    assert [tuple(row.values()) for row in db.sql(sql)] == [(1, 1.5, "1930", "potsdam")]
    with pytest.raises(InputError, match="2 rows, none with gravity"):
        db.import_observations(written(f"{record()}\n{record()}", "y.m77t"), survey="t")


def test_control_in_a_local_datum_becomes_geocentric(db, written):
    """Zimmerwald, as swisstopo gives it in LV95 and in ETRS89."""
    path = written("E,N,h,H\n2602030.740,1191775.030,897.361,897.906")
    db.import_control(path, name="c", surface="geoid", crs="EPSG:2056")
    control = db.load("c")
    place = control["lat"][0], control["lon"][0]
    assert place == pytest.approx((46.8770946, 7.4652732), abs=1e-6)
    assert control["ellipsoidal_height_m"][0] == pytest.approx(947.149, abs=0.002)
    assert control["geoid_m"][0] == pytest.approx(947.149 - 897.906, abs=0.002)
    assert (control.frame.crs, control.meta["transformation"]["accuracy_m"]) == ("EPSG:4326", 1)
    options = {"crs": "EPSG:2056", "geocentric_heights": True, "dry_run": True}
    [row] = db.import_points(path, name="p", **options).summary["first_rows"]
    assert (row["lat"], row["ellipsoidal_height_m"]) == pytest.approx((46.8770946, 897.361))


@pytest.mark.parametrize(
    ("header", "options", "wanted"),
    [
        ("h,H", {"tide_system": "zero", "ellipsoidal_tide_system": "free"}, 20 - 0.6 * 0.123),
        ("h,H", {"tide_system": "zero", "height_tide_system": "mean"}, 20 + 0.123),
        ("h (tide-free),H (zero-tide)", {}, 20 - 0.6 * 0.123),
    ],
)
def test_each_height_of_control_has_its_own_tide_system(db, written, header, options, wanted):
    """At 60° the permanent tide lowers the mean geoid by 0.123 m, and the crust by 0.6 of that."""
    path = written(f"lat,lon,{header}\n60,21,120,100")
    db.import_control(path, name="c", surface="quasigeoid", height_datum="N2000", **options)
    control = db.load("c")
    assert control["height_anomaly_m"][0] == pytest.approx(wanted, abs=5e-4)
    assert (control.frame.tide_system, control.frame.height_datum) == ("zero", "N2000")


def test_control_that_does_not_fit_its_neighbours_is_named(db, written):
    levelled = 40.0 + np.arange(9)
    gnss = levelled + 25
    gnss[2], gnss[5], levelled[7], gnss[7] = 0, gnss[5] + 30, 0, 25
    rows = [f"{5 + i / 50},-75,{gnss[i]},{levelled[i]}" for i in range(9)]
    path = written("\n".join(["lat,lon,h,H", *rows]))
    with pytest.raises(InputError, match=r"line 4: it has 0 for a missing.*lines 4, 7\."):
        db.import_control(path, name="c", surface="geoid")
    db.import_control(path, name="c", surface="geoid", skip_bad=True)
    assert db.load("c")["geoid_m"].tolist() == [25] * 7


def test_units_and_datums_in_columns_of_their_own(tried):
    text = (
        "lat,lon,Datum,elev,elev_unit,faa,units\n35,139,Tokyo,100,ft,55,gu\n35,140,Tokyo,7,m,5,gu"
    )
    found, _ = tried(text)
    rows = [(row["height_m"], row["free_air_mgal"]) for row in found["first_rows"]]
    assert np.allclose(rows, [(30.48, 5.5), (7, 0.5)], rtol=0, atol=1e-9)
    assert found["read_as"][0]["frame"] == {"crs": "EPSG:4301"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lat,lon,height_furlongs,faa\n38,-97,2,5", "furlongs.*--height-unit"),
        ("lat,lon,height_spans,faa\n38,-97,2,5", "height_spans.*--height-unit"),
        ("lat,lon,H,faa\n38,-97,2,5\n# Heights are in feet\n", "feet.*--height-unit"),
        ("lat,lon,datum,H,faa\n38,-97,NAD27,2,5\n38,-96,NAD83,2,5", "Import each alone"),
    ],
)
def test_a_statement_that_cannot_be_used_stops_the_import(tried, text, message):
    with pytest.raises(InputError, match=message):
        tried(text)


def test_rows_at_sea_in_a_survey_of_land_get_a_plate_of_water(db, written):
    file = written("lat,lon,H,faa\n-34.5,17.9,-1000,10\n-33.9,18.6,100,10")
    db.import_observations(file, survey="s", negative_height="depth")
    db.reduce("s", out="anomalies")
    per_density = 2 * np.pi * 6.6743e-11 * 1e5
    expected = [10 + per_density * 1640 * 1000, 10 - per_density * 2670 * 100]
    assert db.load("anomalies")["simple_bouguer_mgal"] == pytest.approx(expected, abs=0.01)


def test_other_columns_are_not_taken_for_units_or_minutes(tried):
    [row] = tried("lat,lon,min,max,H,faa,unit\n38,97,3,9,100,5,Dm")[0]["first_rows"]
    assert (row["lon"], row["height_m"]) == (97, 100)


def test_a_quality_code_with_a_decimal_point_counts(tried):
    text = "SURVEY_ID\tTIMEZONE\tDATE\tTIME\tLAT\tLON\tGRA_OBS\tGRA_QUALCO\n"
    text += "X\t0\t19650818\t2330\t10\t20\t978204\t6.0\nX\t0\t19650818\tinf\t10\t20\t978204\t"
    found, _ = tried(text, skip_bad=True)
    assert (found["excluded"], found["rows"]["rejected"]) == (1, 1)


def test_widths_that_cut_a_number_short_are_named(tried):
    _, told = tried("47.0 14.0 500 1234", widths="5,5,4,3", axes="lat,lon", quantity="free-air")
    assert "--widths ends inside a number" in told
