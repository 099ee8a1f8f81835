import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from engine.gravimetry.network import adjust_network

pytestmark = pytest.mark.usefixtures("kept_open")

TRUTH = dict(zip("ABCDEF", 981000 + np.array([0, 31.2, 77.7, 120.4, 160.9, 200.0]), strict=True))
FIX = ("--fix", "A=981000", "--fix", "F=981200")
MODEL = (*FIX, "--scale", "G1", "--tare", 10)


def rows(db, name):
    return db.load(name).to_dataframe()


def load(cli, tmp_path, text, *options):
    (tmp_path / "in.txt").write_text(text, encoding="utf-8")
    return cli.run("import", "readings", tmp_path / "in.txt", "--name", "raw", *options)


@pytest.fixture
def network(cli, tmp_path):
    """Two days, with drifts of 10 and −20 µGal/h, a scale of 300 ppm and a tare of 80 µGal."""
    random = np.random.default_rng(0)
    lines = ["station,meter,time,reading_mgal,lat,lon,height_m,group"]
    for day, drift in ((1, 0.01), (2, -0.02)):
        for k, name in enumerate("ABCDEFACEBDFEDCBA"):
            value = (TRUTH[name] - 977000) / 1.0003 + drift * k / 2 + 0.08 * (day == 1 and k >= 9)
            time = pd.Timestamp(2020, 3, day, 8, tz="UTC") + pd.Timedelta(minutes=30 * k)
            value += random.normal(0, 0.005)
            lines.append(f"{name},G1,{time.isoformat()},{value:.4f},50,10,5,day{day}")
    assert load(cli, tmp_path, "\n".join(lines)).status == 0


def test_solution_equals_dense_least_squares():
    random = np.random.default_rng(0)
    station, design = np.arange(30) % 5, random.normal(size=(30, 3))
    observed, sigma = random.normal(size=30), random.uniform(1, 2, 30)
    fixed = np.array([0, *[np.nan] * 4])
    found = adjust_network(station, observed, sigma, sparse.csr_array(design), fixed, "abc")
    full = np.hstack([np.eye(5)[station, 1:], design]) / sigma[:, None]
    inverse = np.linalg.pinv(full)
    assert [*found.gravity[1:], *found.parameters] == pytest.approx(inverse @ (observed / sigma))
    errors = [*found.gravity_sigma[1:], *found.parameter_sigma]
    assert errors == pytest.approx(np.linalg.norm(inverse, axis=1))
    assert found.redundancy == pytest.approx(1 - np.diag(full @ inverse))


def test_drift_scale_and_tare_are_recovered(cli, db, network, tmp_path):
    cli("adjust", "raw", *MODEL, "--out", "net")
    stations, found = rows(db, "net"), rows(db, "net.parameters").set_index("name")
    assert (
        abs(stations.gravity_mgal - stations.station.map(TRUTH)) <= 2 * stations.sigma_mgal
    ).all()
    known = {
        "drift of loop 1": 0.01,
        "drift of loop 2": -0.02,
        "tare at 10": 0.08,
        "scale of G1": 300,
    }
    for name, value in known.items():
        assert abs(found.value[name] - value) < 2 * found.sigma[name] < abs(value) / 2
    cli("plot", "net.setups", tmp_path / "drift.png")
    assert (tmp_path / "drift.png").stat().st_size > 10_000


def test_a_missed_tare_fails_the_tests_unless_its_group_is_weighted_down(cli, db, network):
    cli("adjust", "raw", *FIX, "--calibration", "G1=1.0003", "--out", "a")
    cli("adjust", "raw", *FIX, "--calibration", "G1=1.0003", "--weight", "day1=0.01", "--out", "b")
    assert set(rows(db, "a.setups").query("outlier").loop) == {1}
    assert [rows(db, n).attrs["summary"]["global_test"] for n in "ab"] == ["failed", "passed"]


def test_excluding_a_reading_reaches_the_survey(cli, db, network):
    cli("adjust", "raw", *MODEL, "--out", "net")
    cli("readings", "accept", "net", "--survey", "coast", "--height-sigma", 0.1)
    cli("select", "--survey", "coast", "--out", "chosen")
    before = rows(db, "chosen")
    assert before.sigma_mgal[0] == pytest.approx(0.03086)
    cli("readings", "exclude", "raw", "--reading", 3, "--reason", "wind")
    assert "chosen" in cli("status").stdout
    cli("rerun", "chosen")
    after = rows(db, "chosen")
    assert list(after.observation_id) == list(before.observation_id)
    adjusted = rows(db, "net").set_index("station").gravity_mgal[after.station]
    assert list(after.gravity_mgal) == list(adjusted) != list(before.gravity_mgal)
    assert rows(db, "raw").exclusion[2] == "wind"
    cli("adjust", "raw", "--reference", "coast", "--scale", "G1", "--tare", 10, "--out", "tied")
    assert dict(rows(db, "tied")[["station", "gravity_mgal"]].values) == pytest.approx(
        TRUTH, abs=0.01
    )


def test_corrections_and_disconnected_stations(cli, db, tmp_path):
    text = """station,time,reading_mgal,height_m,instrument_height_m,pressure_hpa,group
A,2020-01-01T10:00,10,0,0.5,1023.25,ice
A,2020-01-01T11:00,10,0.1,0,1013.25,ice
B,2020-01-02T10:00,20,0,0,1013.25,land
"""
    assert "--timezone" in load(cli, tmp_path, text).stderr
    load(cli, tmp_path, text, "--timezone", "+02:00")
    assert rows(db, "raw").time[0].hour == 8
    words = ("adjust", "raw", "--out", "net", "--fix", "A=0", "--floating", "ice")
    assert "tied to 'B'" in cli.fails(*words)
    assert "drift of loop 2" in cli.fails(*words, "--fix", "B=1")
    cli(*words, "--fix", "B=1", "--drift-degree", 0)
    assert list(rows(db, "net.readings").corrected_mgal) == pytest.approx([10.1573, 10.03086, 20])


CG5 = "/ CG-5\n/ Instrument S/N: 7\n/ GMT DIFF.: 0.0\n/ Tide Correction: YES\n/ Note: P1\n"
CG5 += "50 10 5 1234.5 0.01 0 0 0 0.02 60 0 08:00:00 0 0 2020/01/01"
CG6 = "/ CG-6\n/Station Date Time CorrGrav StdErr TideCorr InstrHeight LatUser LonUser ElevUser "
CG6 += "Corrections\n" + "P1 2020-01-01 08:00:00 1234.5 0.001 0.02 0 50 10 5 11011".replace(
    " ", "\t"
)
BURRIS = "P1 me B1 2020/01/01 08:00:00 1234.5 1200 0 0.02 0 0 0 0 5 50 10"


@pytest.mark.parametrize("text", [CG5, CG6, BURRIS])
def test_meter_formats(cli, db, tmp_path, text):
    assert "cannot be read" in load(cli, tmp_path, text.replace("1234.5", "x")).stderr
    load(cli, tmp_path, text, "--timezone", "UTC")
    row = rows(db, "raw").iloc[0]
    assert (row.station, row.reading_mgal, row.tide_mgal, row.lat) == ("P1", 1234.5, 0.02, 50)


@pytest.mark.parametrize("name", ["CG-5_TestData.txt", "CG-6_TestData.dat"])
def test_tide_agrees_with_the_meters(cli, db, data, name):
    cli("import", "readings", data / "gravimeter" / name, "--name", "raw")
    assert rows(db, "raw").attrs["summary"]["tide_misfit_ugal"] < 3


@pytest.mark.parametrize("tide", ["meter", "longman"])
def test_stations_agree_with_pygrav(cli, db, data, tide):
    day = ("--from", "2013-09-15T05:39", "--to", "2013-09-15T20:00")
    cli("import", "readings", data / "gravimeter/CG-5_TestData.txt", "--name", "raw", *day)
    cli("adjust", "raw", "--fix", "1=0", "--base", 1, "--tide", tide, "--out", "net")
    text = (data / "gravimeter/LSresults_tot_2013-09-15.dat").read_text()
    table = text.split("station   g      sd")[1].split("Drift")[0].split()
    found = rows(db, "net").set_index("station").gravity_mgal[table[::3]]
    assert list(found) == pytest.approx([float(g) for g in table[1::3]], abs=0.005)


def test_burris_survey_fits_its_absolute_stations(cli, db, data):
    files = sorted((data / "gravimeter").glob("*_2017-12-*"))
    cli("import", "readings", *files, "--name", "raw", "--timezone", "UTC")
    cli("adjust", "raw", "--out", "net")
    absolute = rows(db, "net.setups").query("loop == 0").set_index("station")
    assert len(absolute) == 4
    assert absolute.observed_mgal["rg26"] == pytest.approx(979197.57592 + 0.3, abs=1e-6)
    assert (absolute.residual_mgal.abs() < 2 * absolute.sigma_mgal).all()


def test_longmans_tide_under_a_solar_eclipse(cli, db, tmp_path):
    """Sun and Moon were 1.016 AU and 357,540 km away, 4° from A's zenith and on B's horizon.

    Each lifts by 1.16·GM·r/d³·(3cos²z − 1), and the Moon's third degree adds 4 µGal at A.
    """
    text = """station,time,reading_mgal,lat,lon,height_m
A,2009-07-22T02:35Z,10,24.2,144.1,0
B,2009-07-22T02:35Z,20,-69.7,143.0,0
"""
    load(cli, tmp_path, text)
    fixed = "--fix", "A=10", "--drift-degree", 0
    cli("adjust", "raw", *fixed, "--tide", "longman", "--out", "net")
    tide = rows(db, "net.readings").corrected_mgal - [10, 20]
    assert list(tide) == pytest.approx([0.217, -0.107], abs=0.002)


def test_an_absolute_meters_report_is_read_in_its_units(cli, db, tmp_path):
    text = """Name: P1
Lat: 50.0 Long: 10.0 Elev: 5.0 m
Transfer Height: 130.00 cm
Gradient: -3.000 uGal/cm
Date: 01/02/20
Gravity: 981000123.40 uGal
Total Uncertainty: 10.50 uGal
"""
    (relative := tmp_path / "cg5.txt").write_text(CG5)
    assert load(cli, tmp_path, text, relative, "--timezone", "UTC").status == 0
    row = rows(db, "raw").query("absolute").iloc[0]
    found = row[["reading_mgal", "sigma_mgal", "instrument_height_m", "gradient_mgal_m"]]
    assert list(found) == pytest.approx([981000.1234, 0.0105, 1.3, -0.3], abs=1e-9)
    assert (row.station, row.time.month, row.time.day) == ("P1", 1, 2)


def test_an_edit_of_an_accepted_station_survives_a_new_adjustment(cli, db, network):
    cli("adjust", "raw", *MODEL, "--out", "net")
    db.readings_accept("net", survey="coast", height_sigma=0.1)
    db.edit(where="station = 'B'", set=["lat=50.1", "height_m=7"], reason="surveyed")
    db.edit(where="station = 'C'", set="gravity_mgal=gravity_mgal + 1", reason="a guess")
    db.select(out="chosen")
    db.readings_exclude("raw", reading=[3], reason="wind")
    assert "replaces edited values of C" in cli("rerun").stderr.replace("'", "")
    now, adjusted = (rows(db, name).set_index("station") for name in ("chosen", "net"))
    assert (now.lat["B"], now.height_m["B"]) == (50.1, 7)
    assert now.gravity_mgal.to_dict() == adjusted.gravity_mgal.to_dict()
