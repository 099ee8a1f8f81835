"""The recipes in examples/, from public data to a validated quasigeoid."""

import hashlib
from pathlib import Path

EXAMPLES = Path(__file__).parents[1] / "examples"


def run(cli, recipe, data):
    cli("run", EXAMPLES / recipe, "--var", f"data={data}")


def computed(db):
    return db.sql("SELECT count(*) AS runs FROM operation_log WHERE status = 'ok'")[0]["runs"]


def test_new_mexico_from_scattered_points(cli, db, data):
    run(cli, "new-mexico.toml", data)
    summary = db.load("validation").meta["summary"]
    assert summary["points"] == 20
    assert summary["std_m"] <= 0.030

    lineage = cli("lineage", "quasigeoid", "--json").stdout
    for file in ("new-mexico/nmfa", "new-mexico/nmdtm", "models/ITU_GGC16.txt"):
        assert hashlib.sha256((data / file).read_bytes()).hexdigest() in lineage
    before = computed(db)
    run(cli, "new-mexico.toml", data)
    assert computed(db) == before


def test_auvergne_from_grids(cli, db, data, egm2008_file):
    run(cli, "auvergne.toml", data)
    summary = db.load("validation").meta["summary"]
    assert summary["points"] == 75
    assert summary["std_m"] <= 0.035

    cli("import", "model", egm2008_file, "--name", "egm2008")
    words = "geoid gravity --dem dem --model egm2008 --surface quasigeoid --region 1.5/4.5/45/47"
    cli(*words.split(), "--out", "combined")
    assert db.validate("combined", control="control").load().meta["summary"]["std_m"] <= 0.033
