"""Tiles on a Dask cluster on loopback."""

import os
import shutil
import signal
from dataclasses import replace

import numpy as np
import pytest

from engine.geometry import GridGeometry
from engine.runtime import current, map_tiles, using
from gravdb import Database, Grid
from gravdb.errors import InputError
from gravdb.runner import cluster
from gravdb.store import spilling
from tests.engine.terrain.prisms import mountains
from tests.flown import lines
from tests.synthetic import field, put_model, survey, take_in

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def client():
    places = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **places) as local,
        distributed.Client(local, set_as_default=False) as client,
    ):
        yield client


def tasks_run(client):
    return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


def test_terrain_synthesis_and_gridding_give_the_local_hashes(db, cli, client, tmp_path):
    nodes = GridGeometry(44.7, 9.7, 0.02, 0.02, 81, 81)
    db.put("dem", Grid(nodes, {"height_m": mountains(81)}, {"quantity": "elevation"}))
    put_model(db)
    take_in(db, "s", survey(1))
    local = Database(shutil.copyfile(db.path, tmp_path / "local.duckdb"))
    local.grid("s", region="10/11/45/46", spacing=0.05, dem="dem", model="model", out="g")
    words = "--region", "10/11/45/46", "--spacing", 0.05, "--dem", "dem", "--model", "model"
    cli("--scheduler", client.scheduler.address, "grid", "s", *words, "--out", "g")
    assert tasks_run(client) >= 5
    hashes = [{info.name: info.hash for info in each.products()} for each in (db, local)]
    assert hashes[0] == hashes[1] and "g.terrain-at-nodes" in hashes[0]


def test_a_geoid_from_points_gives_the_local_hashes_and_shows_progress(
    db, client, tmp_path, monkeypatch
):
    nodes = GridGeometry(44.7, 9.7, 0.02, 0.02, 81, 81)
    db.put("dem", Grid(nodes, {"height_m": mountains(81) / 10}, {"quantity": "elevation"}))
    put_model(db, 120)
    take_in(db, "s", survey(1))
    flights = lines([45.4, 45.5, 45.6], np.arange(10.2, 10.8, 0.03)).assign(height_m=3000.0)
    flights["free_air_mgal"] = field(flights.lat, flights.lon) + flights.line
    take_in(db, "air", flights, platform="airborne")
    options = {"dem": "dem", "model": "model", "region": "10.4/10.6/45.4/45.6", "cap": 0.25}
    local = Database(shutil.copyfile(db.path, tmp_path / "local.duckdb"))
    local.geoid("all", out="g", **options)
    monkeypatch.setattr(spilling, "MOST_ROWS_HELD", 100)  # As in a job that needs a cluster.
    sent, finished, send, before = set(), set(), cluster._map, tasks_run(client)

    def noting(client, function, arguments):
        sent.add(function.__module__.split(".")[1])
        return send(client, function, arguments)

    def progress(label, done, total):
        if done == total:
            finished.add(label)

    monkeypatch.setattr(cluster, "_map", noting)
    with using(replace(current(), progress=progress)), cluster.on_cluster(client.scheduler.address):
        db.geoid("all", out="g", **options)
    assert sent >= {"terrain", "harmonics", "combination"} and tasks_run(client) >= before + 6
    assert "operations" in sent and "Smooth field" in finished
    assert finished >= {"Reading the masses", "Summing the masses", "Synthesis", "Interpolating"}
    hashes = [{info.name: info.hash for info in each.products()} for each in (db, local)]
    assert hashes[0] == hashes[1] and {"g.masses-at-nodes", "g.biases"} <= hashes[0].keys()


def test_a_killed_worker_loses_nothing(db, client):
    take_in(db, "s", survey(1))
    nodes, killed = {"region": "10/11/45/46", "spacing": "0.0004/0.001"}, []

    def kill_one(label, done, total):
        if label == "Interpolating" and done == 1:
            busy = next(worker for worker, tasks in client.processing().items() if tasks)
            killed.append(client.run(os.getpid)[busy])
            os.kill(killed[0], signal.SIGKILL)

    with using(replace(current(), progress=kill_one)), cluster.on_cluster(client.scheduler.address):
        db.grid("s", out="g", **nodes)
    assert killed and db.replay("g")["identical"]
    client.wait_for_workers(2)


def test_a_worker_with_other_code_is_refused(client, monkeypatch):
    monkeypatch.setattr(cluster, "_digest", lambda function: "edited")
    with (
        cluster.on_cluster(client.scheduler.address),
        pytest.raises(InputError, match="other code"),
    ):
        list(map_tiles(mountains, [(8,)], "Tiles", 1))


def test_a_wrong_address_is_named_and_nothing_is_stored(db, cli):
    take_in(db, "s", survey(1))
    words = "grid", "s", "--region", "10/11/45/46", "--spacing", 0.5, "--out", "g"
    assert "No Dask scheduler" in cli.fails("--scheduler", "nonsense://127.0.0.1:1", *words)
    assert not db.products()


def test_a_lost_scheduler_is_named():
    places = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with (
        distributed.LocalCluster(n_workers=1, processes=False, **places) as local,
        cluster.on_cluster(local.scheduler_address),
    ):
        tiles = map_tiles(mountains, [(8,)] * 20, "Tiles", 20)
        next(tiles)
        local.close()
        with pytest.raises(InputError, match="connection to the scheduler was lost"):
            list(tiles)
