"""The error covariance that is rebuilt for a stored geoid is the one behind its sigma_m."""

import numpy as np
import pandas as pd
import pytest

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
