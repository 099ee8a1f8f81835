"""A grid that counts as large, through the store and its uses. Its chunks are made tiny."""

import netCDF4
import numpy as np
import pandas as pd
import pytest
import rasterio

from engine.resources import MemoryLimit
from gravdb import Database, InputError, Points, bands
from gravdb.formats import source
from gravdb.formats.grids.unpacking import require_whole_tiff
from gravdb.operations import inputs
from gravdb.operations.rasters import declarations as tools
from gravdb.publish.description import describe
from gravdb.runner import running
from gravdb.store import archive, blobs, memory
from gravdb.store.connection import connect, scalar
from tests.gravdb.operations.importing.dem_files import heights, tiff
from tests.in_memory import NODES, compute, grid_of

VALUES = np.where(heights(41, 46) == -9999, np.nan, heights(41, 46))[::-1]


def make_all_large(monkeypatch):
    monkeypatch.setattr(bands, "ROWS", 16)
    monkeypatch.setattr(bands, "MOST_HELD", 0)
    monkeypatch.setattr(source, "PIECE", 1500)
    monkeypatch.setattr(blobs, "_FILE_PART", 500)
    monkeypatch.setattr(blobs, "_BYTES_AT_ONCE", 1200)
    monkeypatch.setattr(memory, "_BULK", 1)
    monkeypatch.setattr(archive, "_BYTES_PER_BATCH", 2000)


@pytest.fixture
def file(tmp_path, monkeypatch):
    make_all_large(monkeypatch)
    return tiff(tmp_path / "dem.tif", heights(41, 46), (8, 46), (0.01, 0.01))


@pytest.fixture
def dem(db, file, kept_open):
    db.import_grid(file, name="dem", quantity="elevation")


def test_the_stored_bytes_remake_it(db, file, dem, tmp_path):
    original = file.read_bytes()
    file.unlink()
    np.testing.assert_array_equal(db.load("dem").values, VALUES)
    assert db.replay("dem")["identical"]
    db.recipe("dem", files=tmp_path / "out")
    assert next((tmp_path / "out").rglob("dem.tif")).read_bytes() == original
    db.dump(tmp_path / "dump")
    archive.load(tmp_path / "copy.duckdb", tmp_path / "dump")
    assert Database(tmp_path / "copy.duckdb").verify() == db.verify()
    assert db.verify()["ok"]
    with connect(db.path, write=True) as connection:
        assert scalar(connection, "SELECT current_setting('checkpoint_threshold')") == "16.0 MiB"
        connection.execute("DELETE FROM array_chunks WHERE first_row = 32 AND first_column = 16")
        connection.execute("DELETE FROM file_chunks WHERE part = 4")
    assert len(db.verify()["faults"]) == 2
    with pytest.raises(InputError, match=r"does not hold dem\.tif"):
        db.replay("dem")


def test_a_file_that_changes_before_it_is_stored_leaves_nothing(db, file, kept_open, monkeypatch):
    monkeypatch.setattr(running, "screen_product", lambda _: file.write_bytes(b"0" * 5000))
    with pytest.raises(InputError, match="changed while it was read"):
        db.import_grid(file, name="dem", quantity="elevation")
    assert not db.sql("FROM file_chunks") and not db.sql("FROM array_chunks")


def test_statistics_maps_and_exports(db, dem, tmp_path):
    [figures] = describe(db, "dem")["statistics"]
    assert figures["count"] == np.isfinite(VALUES).sum()
    for name in ("min", "max", "mean", "std"):
        assert figures[name] == pytest.approx(getattr(np, f"nan{name}")(VALUES), rel=1e-13)
    thin, whole = db.load("dem", most_nodes=2), db.info("dem").geometry
    np.testing.assert_array_equal(thin.values, VALUES[::21, ::23])
    assert thin.geometry.lat == pytest.approx(whole.lat[::21])
    assert thin.geometry.lon == pytest.approx(whole.lon[::23])
    for suffix in ("tif", "nc", "gtx", "csv"):
        db.export("dem", tmp_path / f"out.{suffix}")
    for suffix in ("tif", "gtx"):
        with rasterio.open(tmp_path / f"out.{suffix}") as written:
            np.testing.assert_array_equal(written.read(1, masked=True).filled(np.nan)[::-1], VALUES)
    with netCDF4.Dataset(tmp_path / "out.nc") as written:
        np.testing.assert_array_equal(written["height_m"][:].filled(np.nan), VALUES)
        assert list(written["height_m"].actual_range) == [figures["min"], figures["max"]]
    np.testing.assert_array_equal(pd.read_csv(tmp_path / "out.csv")["height_m"], VALUES.ravel())
    (tmp_path / "out.tif").write_bytes((tmp_path / "out.tif").read_bytes()[:-100])
    with pytest.raises(OSError, match="incomplete"):
        require_whole_tiff(tmp_path / "out.tif")


def test_what_cannot_stream_is_refused(db, dem, tmp_path, monkeypatch):
    monkeypatch.setattr("engine.runtime.memory_limits", lambda: [MemoryLimit(10_000, "container")])
    for use in (
        lambda: db.load("dem"),
        lambda: db.diff("dem", "dem"),
        lambda: db.export("dem", tmp_path / "out.csv"),
    ):
        with pytest.raises(InputError, match=r"41 × 46 nodes.*GB of memory"):
            use()
    assert db.load("dem", most_nodes=10).geometry.shape == (9, 10)


@pytest.mark.parametrize(
    "tool",
    [
        tools.Cut(grid="dem", region="9.3/18/60.1/68"),
        tools.Block(grid="dem", rows=2, columns=3),
        tools.Block(grid="dem", rows=20),
        tools.Resample(grid="dem", region="9/20/59/69", spacing="0.2", fill="other"),
        tools.Resample(grid="dem", region="9/20/59/69", spacing="1"),
        tools.Sample(grid="dem", points="places"),
        tools.Scale(grid="dem", factor=0.1, offset=3),
        tools.Subtract(grid="dem", other="other"),
    ],
    ids=lambda tool: tool.command,
)
def test_raster_tools_give_in_bands_what_they_give_whole(tool, monkeypatch):
    nodes = NODES.subgrid(0, 0, 41, 46)
    lat, lon = np.random.default_rng(0).uniform((58, 8), (70, 21), (100, 2)).T
    given = {
        "dem": grid_of("elevation", VALUES / 7, nodes),
        "other": grid_of("elevation", np.arange(46.0), nodes),
        "places": Points(pd.DataFrame({"lat": lat, "lon": lon})),
    }
    whole = compute(tool, **given).to_dataframe()
    make_all_large(monkeypatch)
    monkeypatch.setattr(inputs, "_TILE", 13)
    pd.testing.assert_frame_equal(compute(tool, **given).to_dataframe(), whole, rtol=1e-12)
