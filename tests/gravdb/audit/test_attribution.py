"""`diff` splits a change among its causes. Each part is held against making it for real."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from engine.geometry import GridGeometry
from engine.sampling import sample
from gravdb import Grid, InputError, Points
from gravdb.audit import attribution, places
from gravdb.operations.reduction.declarations import Reduce
from tests.mountains import put_grid
from tests.synthetic import put_model, survey, take_in

pytestmark = pytest.mark.usefixtures("kept_open")

PLACE = {"lat": 45.52, "lon": 10.47}
AREA = {"region": "10/11/45/46", "spacing": 0.1}
CELLS = GridGeometry(44, 9, 0.05, 0.05, 61, 61)


def at_place(db, reference):
    grid = db.load(reference)
    return float(sample(grid.geometry, grid.values, **PLACE))


def explanation(db, first, second, **options):
    return db.diff(first, second, **PLACE | options).report["explanation"]


def parts(db, first, second, **options):
    [place] = explanation(db, first, second, **options)["places"]
    assert sum(part["change"] for part in place["parts"]) == pytest.approx(place["change"])
    return place["parts"]


def raise_by(db, mgal, where="true", reason="wrong base"):
    return db.edit(where=where, set=f"free_air_mgal=free_air_mgal + {mgal}", reason=reason).revision


def hill(height):
    lat, lon = CELLS.mesh()
    return height * np.exp(-((lat - 45.6) ** 2 + (lon - 10.5) ** 2) / 0.01)


@pytest.mark.accuracy
def test_three_causes_of_a_geoid_each_agree_with_that_change_alone(db, cli, monkeypatch):
    put_model(db, 60)
    put_grid(db, "dem", CELLS, hill(100))
    take_in(db, "land", survey(1).query("abs(lat - 45.6) > 0.12 or abs(lon - 10.5) > 0.12"))
    options = {"model": "model", "region": "10.3/10.7/45.3/45.7", "spacing": 0.1, "cap": 0.3}
    db.geoid("all", dem="dem", out="g", **options)
    put_grid(db, "dem", CELLS, hill(300))
    monkeypatch.setenv("GRAVDB_AUTHOR", "curator")
    revision = raise_by(db, -1)
    db.rerun("g", {"g.atmosphere": False})

    runs = len(db.log())
    found = cli.json("diff", "g@1", "g", "--lat", PLACE["lat"], "--lon", PLACE["lon"])
    assert len(db.log()) == runs and found["explanation"]["unit"] == "mm"
    assert found["explanation"]["runs"] == 3
    db.geoid("all", dem="dem@1", out="edit-alone", **options)
    db.geoid("g.selection@1", dem="dem", out="dem-alone", **options)
    db.geoid("g.selection@1", dem="dem@1", atmosphere=False, out="parameter-alone", **options)
    [place] = found["explanation"]["places"]
    edit, dem, parameter, rest = place["parts"]
    assert place["change"] == pytest.approx(1000 * (at_place(db, "g") - at_place(db, "g@1")))
    for part, name in ((edit, "edit"), (dem, "dem"), (parameter, "parameter")):
        alone = 1000 * (at_place(db, f"{name}-alone") - at_place(db, "g@1"))
        assert abs(alone) > 3 and part["change"] == pytest.approx(alone)
    assert (edit["revision"], edit["author"], edit["reason"]) == (revision, "curator", "wrong base")
    assert "dem@1 to dem@2" in dem["what"] and "atmosphere" in parameter["what"]
    assert rest["cause"] == "left over" and abs(rest["change"]) < 0.05 * abs(place["change"])


@pytest.fixture
def marked(db):
    """Anomalies at three stations, whose change is that of the observations."""
    rows = survey(1, 3).assign(lat=[PLACE["lat"], 45.0, 46.0], lon=PLACE["lon"])
    take_in(db, "marks", rows)
    db.reduce("marks", out="a")


def test_many_revisions_are_halved_and_those_of_other_surveys_cost_nothing(db, marked):
    take_in(db, "other", survey(2, 3))
    sizes = [0.001, 0.002, 5, 0.001]
    numbers = [raise_by(db, size, "survey = 'marks'") for size in sizes]
    raise_by(db, 9, "survey = 'other'")
    db.edit(where="true", set="note='seen'", reason="a note")
    db.rerun("a")
    few = explanation(db, "a@1", "a", max_runs=2)
    before, large, after, _ = few["places"][0]["parts"]
    assert few["runs"] == 2 and "note" not in few
    assert (large["revision"], large["change"]) == (numbers[2], pytest.approx(5))
    assert [each["revision"] for each in before["members"]] == numbers[:2]
    assert (before["change"], after["change"]) == pytest.approx((0.003, 0.001))
    assert "--max-runs 3" in explanation(db, "a@1", "a", max_runs=0)["note"]


def test_an_edit_that_was_reverted_is_not_laid_to_another_and_the_way_back_is_the_same(db, marked):
    mistake = raise_by(db, 20, "observation_id = 1")
    raise_by(db, 1, "observation_id = 2")
    db.revert(mistake, reason="it was right")
    raise_by(db, 3)
    db.rerun("a")
    assert [x["change"] for x in parts(db, "a@1", "a")] == pytest.approx([20, 0, -20, 3, 0])
    assert [x["change"] for x in parts(db, "a", "a@1")] == pytest.approx([-3, 20, 0, -20, 0])


def test_surveys_that_come_and_go_and_a_step_that_is_added(db):
    take_in(db, "west", survey(1, 30))
    take_in(db, "east", survey(2, 30))
    db.grid("all", out="gravity", **AREA)
    take_in(db, "new", survey(3, 40, bias=2))
    db.grid("all", out="three", **AREA)
    db.select(survey=["east", "new"], out="chosen")
    db.grid("chosen", out="two", **AREA)
    db.filter("chosen", spacing=0.3, out="thinned")
    db.grid("thinned", out="smooth", **AREA)
    added, removed, step, _ = parts(db, "gravity", "smooth")
    assert (added["cause"], removed["cause"]) == ("survey added", "survey removed")
    assert "new: 40 added" in added["what"] and removed["what"] == "west"
    values = [at_place(db, name) for name in ("gravity", "three", "two", "smooth")]
    assert [x["change"] for x in (added, removed, step)] == pytest.approx(np.diff(values))
    assert parts(db, "smooth", "two")[0]["change"] == pytest.approx(-step["change"])


def test_another_release_is_a_cause_only_if_it_differs_between_the_two(db, marked, monkeypatch):
    def release(shift):
        def shifted(self, run):
            found = compute(self, run)
            return replace(
                found, rows=found.rows.assign(free_air_mgal=found["free_air_mgal"] + shift)
            )

        monkeypatch.setattr(Reduce, "version", Reduce.version + 1)
        monkeypatch.setattr(Reduce, "compute", shifted)

    def sizes(first, second):
        return {x["cause"]: round(x["change"], 6) for x in parts(db, first, second)}

    compute = Reduce.compute
    release(0.5)
    raise_by(db, 2)
    db.rerun("a")
    assert sizes("a@1", "a@2") == {"release": 0.5, "revision": 2, "left over": 0}
    raise_by(db, 1)
    db.rerun("a")
    release(7)
    assert sizes("a@1", "a@2") == {"release": 0.5, "revision": 2, "left over": 0}
    assert sizes("a@2", "a@3") == {"revision": 1, "left over": 0}


def test_causes_are_grouped_where_no_stage_lies_between(db, marked):
    db.exclude(where="true", reason="doubted")
    db.restore(where="true", reason="they were right")
    raise_by(db, 2)
    db.rerun("a")
    found = explanation(db, "a@1", "a")
    assert [(x["cause"], x["change"]) for x in found["places"][0]["parts"][:2]] == [
        ("group", 0),
        ("revision", pytest.approx(2)),
    ]
    assert "No active observation" in found["note"]


def test_without_a_place_it_explains_what_is_quick_or_asked_for(db, cli, marked, monkeypatch):
    raise_by(db, 2, "lat = 45", "[red]south\x1b")
    raise_by(db, -3, "lat = 46")
    db.rerun("a")
    found = cli.json("diff", "a@1", "a")["explanation"]["places"]
    assert [(x["lat"], round(x["change"], 6)) for x in found] == [(46, -3), (45, 2)]
    printed = cli("diff", "a@1", "a").stdout.partition("At latitude 45,")[2]
    assert "+2.000" in printed and "[red]south\\x1b" in printed
    assert "explanation" not in cli.json("diff", "a@1", "a", "--no-explain")
    monkeypatch.setattr(attribution, "UNASKED_SECONDS", 0)
    passed_over = cli.json("diff", "a@1", "a")["explanation"]
    assert not passed_over["places"] and "--explain" in passed_over["note"]
    assert cli.json("diff", "a@1", "a", "--explain")["explanation"]["places"] == found


def test_the_flank_of_a_change_is_no_place_of_its_own():
    lat, lon = CELLS.mesh()
    wide = 10 / (1 + 3 * np.hypot(lat - 45, lon - 10))
    values = wide - 6 * np.exp(-((lat - 46.5) ** 2 + (lon - 11.5) ** 2) / 0.02)
    values[0] = np.nan
    found = places.largest(Grid(CELLS, {"geoid_m": values}), "geoid_m")
    assert np.allclose([found.lat, found.lon], [[45, 46.5], [10, 11.5]])


def test_what_cannot_be_explained_says_why(db, cli, surfaces):
    higher = db.load("n")
    higher.layers["geoid_m"] = higher.values + 0.02
    db.put("other", higher)
    assert "no history in common" in cli("diff", "n", "other").stdout
    assert "+20 mm" in cli.fails("diff", "n", "other", "--lat", 45, "--lon", -350)
    assert "outside" in cli.fails("diff", "n", "other", "--lat", 50, "--lon", 10)
    assert "both --lat and --lon" in cli.fails("diff", "n", "other", "--lat", 45)
    assert "-90 to 90" in cli.fails("diff", "n", "other", "--lat", "nan", "--lon", 10)
    assert "are revisions" in cli.fails("diff", 1, 2, "--explain")
    db.put("p", Points(pd.DataFrame({"lat": [45.0], "lon": 10.0, "geoid_m": 40.0})))
    with pytest.raises(InputError, match=r"111\.2 km away: --lat 45\.0"):
        db.diff("p", "p", lat=46, lon=10)
