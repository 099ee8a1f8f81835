"""What makes imports quick must not change what they store."""

import duckdb
import pytest

from gravdb import InputError, threads
from gravdb.runner import recipe
from gravdb.store import blobs, transaction
from gravdb.store.hashing import hash_table
from tests.synthetic import survey, take_in


def test_shortcuts_give_the_hash_of_all_columns_in_order(db, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(transaction, "_MANY_ROWS", 0)
        patch.setattr(threads, "_WORTH_THREADS", 0)
        patch.setattr(blobs, "_FILE_PART", 1000)
        take_in(db, "s", survey(1))
    [revision] = db.sql("FROM revisions")
    with duckdb.connect(db.path) as connection:
        rows = connection.sql("FROM observation_versions ORDER BY 1").to_arrow_table()
        assert revision["digests"]["observation_versions"] == hash_table(rows)
        [hash] = connection.execute("SELECT hash FROM files").fetchone()
        assert blobs.read_file(connection, hash) == (tmp_path / "s.csv").read_bytes()
        connection.execute(
            """CREATE TEMP TABLE rows AS FROM observation_versions; TRUNCATE observation_versions;
            INSERT INTO observation_versions FROM rows ORDER BY lat"""
        )
    assert db.verify()["ok"]


def test_a_row_of_imports_keeps_what_came_before_a_failure_and_resumes(db, tmp_path):
    step = '[[step]]\noperation = "import observations"\nfiles = "{}.csv"\nsurvey = "{}"\n'
    (tmp_path / "r.toml").write_text("".join(step.format(name, name) for name in "abcd"))
    for seed, name in zip((1, 2, 1, 4), "abcd", strict=True):
        survey(seed, 5).to_csv(tmp_path / f"{name}.csv", index=False)
    results = recipe.execute(db.path, recipe.plan(db.path, tmp_path / "r.toml", {}))
    assert next(results).revision == 1
    duckdb.connect(db.path, read_only=True).close()  # Raises while the file is held for writing.
    assert next(results).revision == 2
    with pytest.raises(InputError, match="already imported"):
        next(results)
    assert [row["status"] for row in db.log()] == ["ok", "ok", "failed"]
    survey(3, 5).to_csv(tmp_path / "c.csv", index=False)
    statuses = [result.status for result in db.run_recipe(tmp_path / "r.toml")]
    assert statuses == ["unchanged", "unchanged", "ok", "ok"]
    assert len(db.sql("FROM observations")) == 20 and db.verify()["ok"]
