"""Freeing space, dumps and backups."""

import subprocess
import sys

from gravdb import Database, Grid


def test_gc_keeps_tagged_products_and_shrinks_the_file(cli, db, gridded):
    cli("tag", "release")
    for spacing in (0.005, 0.2):
        db.rerun("gravity", {"gravity.spacing": spacing})
    size, runs = db.path.stat().st_size, len(db.log())
    assert [row["product"] for row in cli.json("gc")["freed"]] == [
        "gravity@2",
        "gravity.residuals@2",
    ]
    assert db.path.stat().st_size < size and len(db.log()) == runs + 1
    assert isinstance(db.load("gravity@1"), Grid) and db.verify()["ok"]
    assert db.replay("gravity@2")["identical"]


def test_dump_load_and_backup_keep_every_table(cli, db, tmp_path, gridded):
    cli("dump", tmp_path / "dump")
    cli("backup", tmp_path / "copy.duckdb")
    loaded = Database.from_dump(tmp_path / "dump", tmp_path / "loaded.duckdb")
    for copy in (loaded, Database(tmp_path / "copy.duckdb")):
        for row in db.sql("SELECT schema_name, table_name FROM duckdb_tables()"):
            query = 'FROM {schema_name}."{table_name}"'.format(**row)
            assert copy.sql(query) == db.sql(query)
        assert copy.verify() == db.verify()


def test_a_backup_through_a_link_has_the_last_commit_and_no_wider_permissions(db, tmp_path):
    script = """import duckdb, os, sys
connection = duckdb.connect(sys.argv[1])
connection.execute("INSERT INTO tags (name, revision, tagged_revision) VALUES ('last', 0, 0)")
os._exit(0)"""
    subprocess.run([sys.executable, "-c", script, db.path], check=True)
    db.path.chmod(0o600)
    (tmp_path / "link.duckdb").symlink_to(db.path)
    Database(tmp_path / "link.duckdb").backup(tmp_path / "copy.duckdb")
    assert Database(tmp_path / "copy.duckdb").sql("SELECT name FROM tags") == [{"name": "last"}]
    assert (tmp_path / "copy.duckdb").stat().st_mode & 0o777 == 0o600
