"""The error covariance that is rebuilt for a stored geoid is the one behind its sigma_m."""

import numpy as np
import pandas as pd
import pytest

from engine.geoid.validation import baseline_errors, fit_residuals
from gravdb import Database, InputError, Table
from gravdb.operations.base import Operation, product
from gravdb.operations.geoid.error_covariance import GeoidErrors
from gravdb.store.connection import held_open
from tests.gravdb.operations.pinned import BOTH, FRAME, WIDE, write_inputs

REGION = "9.8/10.9/44.8/45.7"


@pytest.fixture(scope="module")
def country(tmp_path_factory):
    """Two surveys with a bias between them, and a geoid by each route."""
    write_inputs(folder := tmp_path_factory.mktemp("country"))
    db = Database.create(folder / "gravity.duckdb")
    with held_open(db.path):
        for survey in ("north", "old"):
            db.import_observations(folder / f"{survey}.csv", survey=survey, sigma=0.3, **FRAME)
        db.import_grid(folder / "dem.nc", quantity="elevation", name="dem")
        db.import_model(folder / "model.gfc", name="model")
        db.import_points(folder / "sites.csv", name="sites")
        db.import_control(folder / "control.csv", surface="quasigeoid", name="control")
        options = {"cap": 0.3, "dem_sigma": 5, "density_sigma": 200, **BOTH}
        db.geoid("all", region=REGION, spacing=0.05, out="geoid", **options)
        db.geoid("all", at="sites", out="at-sites", **options)
        db.grid("all", out="gravity", **WIDE)
        db.geoid("gravity", region=REGION, surface="quasigeoid", cap=0.3, out="zeta", **BOTH)
        db.raster_cut("zeta", region="10/10.5/45/45.5", out="cut")
        db.surface_convert("cut", to="geoid", out="converted")
        db.hybrid("zeta", control="control", trend="3", out="hybrid")
        yield db


def ask(db, name, question):
    """What `question` returns for the errors of a stored product."""
    answers = []

    class Ask(Operation):
        command, version, reads_observations = "ask", 1, True
        geoid: str = product("grid|points", "A geoid.")

        def compute(self, run):
            answers.append(question(GeoidErrors.of(run, self.geoid)))
            return Table(pd.DataFrame({"asked": [1]}))

    db.run(Ask(geoid=name), out="asked")
    return answers[0]


@pytest.mark.parametrize("name", ["geoid", "at-sites", "zeta", "converted", "hybrid"])
def test_variances_are_those_of_sigma_m(country, name):
    stored = country.load(name)
    if name == "at-sites":
        lat, lon, sigma = stored["lat"], stored["lon"], stored["sigma_m"]
    else:  # Only the north-east corner, for which only a part of the terms is rebuilt.
        lat, lon, sigma = (
            x[-3:, -2:].ravel() for x in (*stored.geometry.mesh(), stored["sigma_m"])
        )
    by_source, matrix, between = ask(
        country,
        name,
        lambda x: (x.by_source(lat, lon), x.matrix(lat, lon), x.between(lat[0], lon[0], lat, lon)),
    )
    assert np.sqrt(sum(each**2 for each in by_source.values())) == pytest.approx(sigma, rel=0.02)
    assert np.sqrt(np.diag(matrix)) == pytest.approx(sigma, rel=0.02)
    assert between == pytest.approx(matrix[0])
    assert np.linalg.eigvalsh(matrix).min() > 0


def test_each_source_is_that_of_the_budget_and_the_same_from_a_part(country):
    stored = country.load("geoid")
    lat, lon = stored.geometry.mesh()
    whole = ask(country, "geoid", lambda errors: errors.by_source(lat, lon))
    corner = ask(country, "geoid", lambda errors: errors.by_source(lat[-2, -2], lon[-2, -2]))
    budget = stored.meta["summary"]["error_budget"]
    assert min(budget[f"{x}_mm"] for x in ("biases", "dem", "density", "unresolved_terrain")) > 0.1
    for source in (key.removesuffix("_mm") for key in budget if key != "total_mm"):
        rms = 1000 * np.sqrt(np.mean(whole[source] ** 2))
        assert rms == pytest.approx(budget[f"{source}_mm"], rel=0.1)
        assert corner[source] == pytest.approx(whole[source][-2, -2], rel=0.02)


def test_a_place_outside_and_an_imported_grid_are_refused(country):
    with pytest.raises(InputError, match=r"longitude 10\.8 lie outside 'cut'"):
        ask(country, "cut", lambda errors: errors.by_source(45.2, 10.8))
    with pytest.raises(InputError, match="no error model, because it comes from `gravdb import"):
        ask(country, "dem", lambda errors: None)


PAIR = {"lat1": 45.1, "lon1": 10.1, "lat2": 45.3, "lon2": 10.4}


def test_the_error_of_a_difference_follows_from_the_covariance(country):
    matrix = ask(country, "zeta", lambda errors: errors.matrix([45.1, 45.3], [10.1, 10.4]))
    (row,) = country.errors_between("zeta", **PAIR).load().rows.itertuples()
    assert row.distance_km == pytest.approx(32.36, abs=0.01)
    assert row.sigma_difference_m**2 == pytest.approx([1, -1] @ matrix @ [1, -1])
    assert row.correlation == pytest.approx(matrix[0, 1] / row.sigma1_m / row.sigma2_m)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("line,lat1,lon1,lat2,lon2\nA,45.1,10.1,45.3,10.4", {}),
        ("Baselines\nTo Lon;To Lat;From Lon;From Lat\n10,4;45,3;10,1;45,1", {}),
        ("LatA,LonA,LatB,lon_b_deg_W\n45°06'N,10.1,45.3,349.6", {}),
        ("10.1 45.1 10.4 45.3", {"axes": "lon,lat"}),
        ("B,L,lat2,lon2\n45.1,10.1,45.3,10.4", {"column": ["lat1=B", "lon1=2"]}),
        ("x1,y1,x2,y2\n1124326.9,5637278.4,1157722.7,5668874.9", {"crs": "EPSG:3857"}),
    ],
)
def test_a_file_of_pairs_is_read_as_people_write_it(country, tmp_path, text, options):
    (path := tmp_path / "pairs.csv").write_text(text + "\n", encoding="utf-8")
    rows = country.errors_between("hybrid", pairs=path, **options).load().rows
    assert rows[list(PAIR)].iloc[0].to_dict() == pytest.approx(PAIR, abs=1e-4)
    assert list(rows.get("line", "A")) == ["A"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lat,lon\n45.1,10.1", "needs two places in each row"),
        ("lat1,lon1,lat2,lon2\n45.1,10.1,45.3,10.4\n45.1,10.1,45.3,", "line 3: it has no position"),
        ("lat1,lon1,lat2,lon2\n45.1,10.1,10.4,45.3", "line 2: a place lies outside 'hybrid'"),
    ],
)
def test_a_bad_file_of_pairs_is_refused(country, tmp_path, text, message):
    (path := tmp_path / "pairs.csv").write_text(text + "\n")
    with pytest.raises(InputError, match=message):
        country.errors_between("hybrid", pairs=path)


def test_the_curve_rises_from_nothing_to_that_of_independent_places(country):
    curve = country.errors_curve("zeta").load()
    sigma = 1000 * np.sqrt(np.mean(country.load("zeta")["sigma_m"] ** 2))
    assert list(curve["distance_km"]) == [1, 2, 5, 10, 20, 50, 100]
    assert curve["rms_mm"][0] < 0.2 * sigma < 1.2 * sigma < curve["rms_mm"][-1] < 1.8 * sigma
    parts = sum(curve[f"{source}_mm"] ** 2 for source in ("gravity", "model", "truncation"))
    assert np.sqrt(parts) == pytest.approx(curve["rms_mm"], rel=1e-3)
    with pytest.raises(InputError, match="are 500 km apart"):
        country.errors_curve("zeta", distance_km=[500])


def test_validation_expects_what_misfits_with_those_errors_show(country):
    """Misfits are drawn from the surface's covariance plus noise, and each set gets its own fit."""
    country.validate("zeta", control="control", control_sigma=0.15, out="checked")
    curve, marks = country.load("checked.curve"), country.load("control")
    lat, lon = marks["lat"], marks["lon"]
    matrix = ask(country, "zeta", lambda errors: errors.matrix(lat, lon))
    random, edges = np.random.default_rng(0), 1000 * np.array([0, 10, 20, 50, 100])
    draws = random.multivariate_normal(0 * lat, matrix, 600) + random.normal(0, 0.15, (600, 12))
    for column, sets in (
        ("expected_mm", draws.T),
        ("expected_4p_mm", fit_residuals(lat, lon, draws.T, 4)),
    ):
        found = np.array([baseline_errors(lat, lon, each, edges)[2] for each in sets.T])
        rms = 1000 * np.sqrt(np.mean(found**2, axis=0))
        assert curve[column] == pytest.approx(rms[rms > 0], rel=0.07)
    assert curve["expected_4p_mm"][-1] < 0.8 * curve["expected_mm"][-1]
    assert "curve" not in country.validate("hybrid", control="control").info.meta["summary"]


def test_the_report_shows_the_budget_and_the_curve(country, tmp_path):
    country.report("hybrid", path := tmp_path / "report.html")
    rms = country.errors_curve("hybrid").load()["rms_mm"]
    page = path.read_text(encoding="utf-8")
    assert "<td>Corrector surface<td" in page
    assert f'<td class="n">10<td class="n">{rms[3]:.1f}<td' in page
