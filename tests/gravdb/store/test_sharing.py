"""Later versions of rows and grids share what has not changed, and read back exactly."""

from functools import partial

import duckdb
import numpy as np
import pandas as pd
import pytest

from engine.geometry import GridGeometry
from gravdb import Database, Table
from gravdb.store import connection as connections
from gravdb.store import windows
from gravdb.store.connection import connect
from tests.in_memory import grid_of
from tests.synthetic import survey, take_in


def awkward(count=3000):
    random = np.random.default_rng(0)
    rows = pd.DataFrame({"x": random.normal(size=count), "n": np.arange(count) // 2})
    rows["text"] = [["it's", "", None, "NULL"][each % 4] for each in range(count)]
    rows["time"] = pd.Timestamp("2020-01-01 00:00:00.000001") + pd.to_timedelta(rows.n, "h")
    rows["flag"] = rows.n % 2 == 0
    rows.iloc[10:20] = rows.iloc[[10] * 10]
    return rows


def versions():
    first = awkward()
    odd = first[:5].assign(x=[np.nan, np.inf, 5e-324, 0.1 + 0.2, 0.0], n=2**62 + 1)
    yield first
    yield pd.concat([odd, first[1:12], first[14:2000], odd, first[2001:], odd[:1]])
    yield first[:-400]
    yield pd.concat([first[:100], odd.assign(x=-0.0), first[100:]])


def test_changed_rows_read_back_in_python_and_in_sql_also_after_a_dump(db, tmp_path):
    stored = [db.put("t", Table(rows.reset_index(drop=True))) for rows in versions()]
    assert len(db.sql("FROM shared_rows")) == 3
    for result, rows in zip(stored, versions(), strict=True):
        in_sql = db.dataframe(f'FROM product_rows."{result.hash}"')
        for found in (result.load().rows, in_sql):
            pd.testing.assert_frame_equal(
                found, rows.reset_index(drop=True), check_dtype=False, check_exact=True
            )
    db.dump(tmp_path / "dump")
    loaded = Database.from_dump(tmp_path / "dump", tmp_path / "loaded.duckdb")
    pd.testing.assert_frame_equal(loaded.dataframe("FROM t"), in_sql)
    assert loaded.verify()["ok"]


def test_a_rerun_after_an_edit_stores_only_the_rows_that_changed(db):
    take_in(db, "s", survey(1, 6000).round(4))
    db.reduce("all", out="anomalies")
    for number in range(1, 4):
        if number % 2:
            db.exclude(where=f"observation_id = {number}", reason="test")
        else:
            db.edit(where=f"observation_id = {number}", set="free_air_mgal=0", reason="test")
        db.rerun()
    tables = "FROM duckdb_tables() WHERE schema_name = 'product_rows'"
    assert len(db.sql(tables)) == 2 and len(db.sql("FROM row_changes")) == 2 * (1 + 3 + 4)
    db.tag("kept", as_of="4")
    newest = db.dataframe("FROM anomalies")
    assert db.gc().summary["products"] == 2 and db.verify()["ok"]
    pd.testing.assert_frame_equal(db.dataframe("FROM anomalies"), newest)


@pytest.mark.parametrize(
    "tampering",
    [
        "UPDATE row_changes SET cells = list_prepend('1', cells[2:]) WHERE position = 3",
        "DELETE FROM row_changes WHERE position IS NULL",
        "DELETE FROM shared_rows",
    ],
)
def test_verify_covers_them(db, tampering):
    for rows in list(versions())[:2]:
        db.put("t", Table(rows))
    with duckdb.connect(db.path) as connection:
        connection.execute(tampering)
    assert any("t@2" in fault for fault in db.verify()["faults"])


def test_grids_share_their_unchanged_chunks_also_through_gc(db):
    nodes = GridGeometry(40, 0, 0.01, 0.01, 300, 600)
    values, stored = np.random.default_rng(0).normal(size=nodes.shape), []
    for row, column in ((0, 0), (299, 599), (10, 300)):
        values[row, column] += 1
        stored.append((db.put("g", grid_of("geoid", values, nodes)), values.copy()))
    assert len(db.sql("FROM array_chunks WHERE same_as IS NULL")) == 6 + 1 + 1
    for result, expected in stored:
        np.testing.assert_array_equal(result.load().values, expected)
    db.raster_scale("g@2", offset=1, out="scaled")
    expected = db.raster_scale("g@3", offset=1, out="scaled").load().values
    assert db.gc().summary["products"] == 1 and db.verify()["ok"]
    np.testing.assert_array_equal(db.load("scaled").values, expected)


def test_windows_that_share_chunks_equal_the_whole(db, monkeypatch):
    nodes = GridGeometry(40, 0, 0.01, 0.01, 600, 900)
    values = np.random.default_rng(0).normal(size=nodes.shape)
    hash = db.put("g", grid_of("geoid", values, nodes)).hash
    monkeypatch.setattr(windows, "_CHUNKS_KEPT", 32)
    monkeypatch.setattr(windows, "_CHUNKS_AHEAD", 1)
    reader = windows.WindowReader(partial(connect, db.path))
    for row, column, size in [(0, 0, 5), (250, 250, 20), (500, 700, 100), (1, 1, 590), (255, 0, 2)]:
        rows, columns = np.arange(row, row + size), np.arange(column, column + size)
        found = reader.read(hash, "geoid_m", rows, columns)
        np.testing.assert_array_equal(found, values[np.ix_(rows, columns)])


def test_a_large_file_is_not_written_again_until_it_has_many_row_groups(db, monkeypatch):
    """DuckDB would merge the chunks of each new version with all those before them."""
    monkeypatch.setattr(connections, "_LARGE_FILE", 0)
    monkeypatch.setattr(connections, "_MOST_ROW_GROUPS", 3)
    counts = []
    for value in range(4):
        db.put("grid", grid_of("geoid", value))
        with connect(db.path) as connection:
            sql = "SELECT count(DISTINCT row_group_id) FROM pragma_storage_info('array_chunks')"
            counts.append(connections.scalar(connection, sql))
    assert counts[:2] == [1, 2] and counts[3] < 3
    assert db.verify()["ok"]
