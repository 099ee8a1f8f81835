"""A database that the release wrote opens whole, and its products can be made again."""

import io
import json
import lzma

import pandas as pd
import pytest

from gravdb import Database
from gravdb.operations.registry import lookup
from tests.compatibility.write_database import RELEASED, read_product, read_table

RECORD = json.loads(lzma.decompress((RELEASED / "format-1.json.xz").read_bytes()))
LOG = RECORD["tables"]['"main"."operation_log"']


@pytest.fixture
def db(tmp_path):
    path = tmp_path / "gravity.duckdb"
    path.write_bytes(lzma.decompress((RELEASED / "format-1.duckdb.xz").read_bytes()))
    return Database(path)


def test_it_verifies_and_reads_as_the_release_read_it(db):
    report = db.verify(head=RECORD["head"])
    assert report["ok"], report["faults"]
    for table, expected in RECORD["tables"].items():
        columns = ", ".join(f'"{name}"' for name in expected[0]) if expected else "*"
        rows = read_table(db, table, columns)
        if table == '"main"."migrations"':  # Opening it adds a row for each later format.
            rows = rows[:1]
        assert rows == expected, table
    assert {info.name: read_product(db, info.name) for info in db.products()} == RECORD["products"]


def test_it_is_rerun_to_the_same_values(db):
    outdated = {
        row["outputs"][-1]["name"]
        for row in LOG
        if row["parent"] is None
        and row["outputs"]
        and row["version"] != lookup(row["operation"]).version
    }
    stale = {row["name"] for row in db.status() if row["stale"]}
    assert {"control", "quasigeoid", "validation"} <= outdated <= stale
    assert outdated <= {result.info.name for result in db.rerun()}
    assert not any(row["stale"] for row in db.status()) and db.verify(head=RECORD["head"])["ok"]
    for name, text in RECORD["products"].items():
        old, new = (pd.read_csv(io.StringIO(each)) for each in (text, read_product(db, name)))
        # Another BLAS rounds differently. The fits of up to seven parameters in a validation are
        # ill-conditioned over half a degree, and turn that into some nanometres.
        atol = 1e-7 if name == "validation" else 1e-9
        pd.testing.assert_frame_equal(new[old.columns], old, rtol=1e-13, atol=atol, obj=name)


def test_a_replay_names_no_package_that_results_do_not_depend_on(db):
    assert {"boule", "choclo"} <= LOG[0]["packages"].keys()
    report = db.replay("dem")
    named = [words.split()[0] for words in report["versions_that_differ"]]
    assert not {"boule", "choclo"} & set(named)
    assert report["identical"] or set(report["largest_difference"].values()) == {0}
