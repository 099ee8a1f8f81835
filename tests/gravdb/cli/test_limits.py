"""Input beyond the limits, and awkward surroundings, get one clear message."""

import io
import os
import resource
import subprocess
import sys
import tomllib

from engine.resources import MemoryLimit
from gravdb.cli import app, main
from tests.synthetic import survey, take_in


def test_an_endless_line_is_refused_by_every_reader(cli, kept_open, tmp_path):
    (file := tmp_path / "long.txt").write_text("lat,lon,gravity_mgal\n" + "1," * 6_000_000)
    for command in [
        "import observations --survey s",
        "import grid --name g --quantity elevation",
        "import model --name m",
        "import readings --name r",
        "run",
    ]:
        assert "long.txt, line 2, is longer than the limit" in cli.fails(*command.split(), file)


def test_the_values_of_a_grid_may_stand_in_one_long_line(db, tmp_path):
    (tmp_path / "g.gri").write_text("40 45 0 5 0.01 0.01\n" + "123.5 " * 501**2)
    grid = db.import_grid(tmp_path / "g.gri", quantity="elevation", name="g").load()
    assert grid.values.shape == (501, 501) and (grid.values == 123.5).all()


def test_a_sweep_of_a_million_values_is_refused(cli, tmp_path):
    values = list(range(100))
    step = '[[step]]\noperation = "tag"\ntag = "t${a}-${b}-${c}"'
    (tmp_path / "r.toml").write_text(f"[sweep]\na = {values}\nb = {values}\nc = {values}\n{step}")
    assert "1,000,000 combinations" in cli.fails("run", tmp_path / "r.toml")


def test_too_many_nodes_and_a_vanishing_spacing_are_refused(db, cli, kept_open, monkeypatch):
    take_in(db, "s", survey(1, 20))
    words = "grid", "s", "--region", "10/11/45/46", "--out", "g", "--spacing"
    assert "10,001 × 10,001 nodes" in cli.fails(*words, "0.0001")
    assert "below the limit" in cli.fails(*words, "1e-300")
    monkeypatch.setenv("GRAVDB_MAX_NODES", "100")
    assert "over the limit of 100 nodes" in cli.fails(*words, "0.1")


def test_output_suits_any_encoding(db, kept_open, monkeypatch):
    take_in(db, "Łódź", survey(1, 3))
    db.reduce("all", out="a")

    def printed(encoding, *words):
        monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(stream := io.BytesIO(), encoding))
        assert main(["--db", str(db.path), *words]) == 0
        return stream.getvalue()

    for encoding in ("ascii", "latin-1", "cp1252"):
        tree = printed(encoding, "lineage", "a").decode(encoding)
        assert "`- " in tree and "\\u0141" in tree
    assert b"--sigma" in printed("latin-1", "import", "observations", "--help")
    assert tomllib.loads(printed("cp1252", "recipe", "a").decode())["step"][0]["survey"] == "Łódź"


def gravdb(db, *words, **options):
    command = [sys.executable, "-m", "gravdb", "--db", db.path, *words]
    return subprocess.run(command, stderr=subprocess.PIPE, text=True, **options)


def test_a_closed_pipe_ends_the_command_quietly(db):
    reading, writing = os.pipe()
    os.close(reading)
    result = gravdb(db, "list", stdout=writing)
    os.close(writing)
    assert result.returncode != 0 and result.stderr == ""


def test_a_query_beyond_a_ulimit_is_an_error(db):
    def limit():
        resource.setrlimit(resource.RLIMIT_DATA, (400 * 10**6, 400 * 10**6))

    result = gravdb(db, "sql", "SELECT len(list(range)) FROM range(60000000)", preexec_fn=limit)
    assert result.returncode == 1 and result.stderr.count("\n") == 1
    assert "`ulimit -d` allows this process 0.4 GB" in result.stderr


def test_an_operation_is_refused_under_a_ulimit_that_its_libraries_exceed(cli, monkeypatch):
    monkeypatch.setattr(app, "memory_limits", lambda: [MemoryLimit(2 * 10**8, "ulimit -d")])
    assert "libraries need over 0.5 GB" in cli.fails("reduce", "all", "--out", "a")
    cli("list")
