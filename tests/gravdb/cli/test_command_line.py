"""What holds for the command line as a whole."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest

from engine.geometry import GridGeometry
from gravdb import Grid
from gravdb.cli import main
from tests.synthetic import put_model, survey, take_in

THREADS = """
import sys, gravdb.cli
gravdb.cli.main()
import numba, pyarrow, scipy.linalg, threadpoolctl
pools = [pool["num_threads"] for pool in threadpoolctl.threadpool_info()]
print(numba.get_num_threads(), pyarrow.cpu_count(), *pools)
"""


def run(*words, **environment):
    clean = {name: value for name, value in os.environ.items() if not name.endswith("_THREADS")}
    command = [sys.executable, *map(str, words)]
    options = {"capture_output": True, "text": True, "check": True}
    return subprocess.run(command, env=clean | environment, **options).stdout.split()


@pytest.fixture
def filled(db):
    nodes = GridGeometry(44, 9, 0.5, 0.5, 7, 7)
    db.put("dem", Grid(nodes, {"height_m": np.ones(nodes.shape)}, {"quantity": "elevation"}))
    put_model(db)
    take_in(db, "south", survey(1))


def test_threads_limits_every_library(db):
    query = "SELECT current_setting('threads') AS duckdb"
    name, *counts = run("-c", THREADS, "--db", db.path, "--threads", 1, "sql", query)
    assert name == "duckdb" and len(counts) >= 4 and set(counts) == {"1"}


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("cro", ["cross-validate"]),
        ("grid s", ["south"]),
        ("grid south --dem ", ["dem"]),
        ("grid south --method l", ["lsc", "lsc-stationary", "linear"]),
        ("raster smooth dem --rad", ["--radius-km"]),
        ("show m", ["model"]),
    ],
)
def test_the_shell_completes(db, filled, typed, offered):
    line = f"gravdb --db {db.path} {typed}"
    shell = {"COMP_WORDS": line, "COMP_CWORD": str(line.count(" "))}
    assert run("-m", "gravdb", _GRAVDB_COMPLETE="complete_bash", **shell) == offered


def test_a_spacing_in_the_wrong_unit_is_refused_with_the_memory_it_would_need(cli, filled):
    for command in [
        "grid south",
        "cross-validate south",
        "fill-in south --model model --distance-km 5",
        "synth model --functional height-anomaly",
        "terrain dem --effect correction --radius-km 5",
        "composite model --dem dem",
        "raster resample dem",
    ]:
        words = *command.split(), "--region", "10/11/45/46", "--spacing", "0.01s", "--out", "x"
        assert "GB of memory" in cli.fails(*words)


def test_options_are_forgiving_or_say_their_unit(db, cli, capsys, gridded):
    assert main(["status", "--db", str(db.path)]) == 0
    assert "0 of 3 products" in capsys.readouterr().out
    assert "needs a value" in cli.fails("status", "--threads")
    assert "500 kg/m³" in cli.fails("reduce", "all", "--density", 2.67, "--out", "r")
    assert cli.json("recipe", "gravity")[-1]["operation"] == "grid"


def test_users_text_stays_text(cli, db, gridded):
    name = "[red]x'; DROP TABLE frames; \x1b[2J"
    take_in(db, name, survey(3))
    cli("reduce", name, "--out", name + '"')
    assert "\x1b" not in cli("list").stdout + cli("lineage", name + '"').stdout
    assert json.loads(cli("show", name, "--json").stdout)["active"] == 150
    assert "read-only" in cli.fails("sql", "DELETE FROM frames")
    cli.fails("exclude", "--where", "true); DELETE FROM frames; --", "--reason", "x")
    assert db.verify()["ok"]
