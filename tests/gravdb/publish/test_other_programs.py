"""Exports open in other programs, and come back with their frames."""

import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr

from engine.geometry import GridGeometry
from gravdb import Grid, Model, Points
from gravdb.formats.writing import About, write
from gravdb.frames import Frame
from tests.gravdb.operations.importing.grid_files import imported

pytestmark = pytest.mark.usefixtures("kept_open")

NODES = GridGeometry(44.25, 8.25, 0.5, 0.5, 4, 6)
LAT, LON = NODES.mesh()
FRAME = Frame(
    quantity="geoid",
    unit="m",
    crs="EPSG:4258",
    ellipsoid="GRS80",
    height_datum="EVRF: 2019",
    gravity_datum="igsn71",
    tide_system="zero",
    epoch=2020.5,
    w0=62636853.4,
    gm=3.986004415e14,
    radius=6378136.3,
    orthometric="helmert",
)


def geoid(frame=FRAME):
    return Grid(NODES, {"geoid_m": LAT + 0.25 * LON}, frame.to_meta())


@pytest.mark.parametrize("suffix", ["nc", "tif", "isg", "parquet"])
@pytest.mark.parametrize("crs", ["EPSG:4258", "unknown"])
def test_the_whole_frame_comes_back(db, tmp_path, suffix, crs):
    db.put("n", geoid(frame := replace(FRAME, crs=crs)))
    db.export("n", path := tmp_path / f"n.{suffix}")
    assert imported(path, quantity="geoid").frame == frame


@pytest.mark.parametrize("suffix", ["nc", "tif", "isg", "gtx"])
def test_gdal_reads_a_geoid_with_a_long_lineage(tmp_path, suffix):
    about = About(FRAME.known(), "n@1", "0" * 64, date="2024-05-31", lineage="step, " * 3000)
    write(geoid(), path := tmp_path / f"n.{suffix}", about)
    with rasterio.open(path) as file:
        assert file.xy(0, 0) == pytest.approx((8.25, 45.75))
        np.testing.assert_allclose(file.read(1)[::-1], geoid().values)
        if suffix in ("nc", "tif"):
            assert file.crs.to_epsg() == 4258


@pytest.mark.skipif(not shutil.which("gmt"), reason="GMT is not installed")
def test_gmt_reads_the_same_nodes(tmp_path):
    write(geoid(), tmp_path / "n.nc", About({}))
    done = subprocess.run(["gmt", "grd2xyz", "n.nc"], cwd=tmp_path, capture_output=True, check=True)
    lon, lat, value = np.loadtxt(done.stdout.splitlines()).T
    assert (lon.size, lon.min(), lat.min()) == (24, 8.25, 44.25)
    np.testing.assert_allclose(value, lat + 0.25 * lon)


def test_points_carry_their_frame(db, tmp_path):
    rows = pd.DataFrame({"lat": [45.0, 46], "lon": [8.0, 9], "geoid_m": [40.0, 41]})
    db.put("p", Points(rows, FRAME.to_meta(value="geoid_m")))
    db.export("p", tmp_path / "p.nc")
    with xr.open_dataset(tmp_path / "p.nc") as points:
        assert FRAME.known().items() <= points.attrs.items()
    db.export("p", tmp_path / "p.parquet")
    back = db.import_control(tmp_path / "p.parquet", surface="geoid", name="back").load()
    assert back.frame == replace(FRAME, quantity="control")


def test_pyharm_reads_a_model(db, tmp_path):
    pyharm = pytest.importorskip("pyharm")
    c, s = np.tril(np.random.default_rng(1).normal(0, 1e-6, (2, 5, 5)))
    s[:, 0] = 0
    db.put("own", Model({"c": c, "s": s}, {"gm": FRAME.gm, "radius": FRAME.radius}))
    db.export("own", path := tmp_path / "own.gfc")
    assert "\nmodelname own@1\n" in path.read_text()
    read = pyharm.shc.Shc.from_file("gfc", str(path), 4)
    assert (read.mu, read.r) == (FRAME.gm, FRAME.radius)
    assert read.get_coeffs(4, 3) == (c[4, 3], s[4, 3])


def test_frames_are_compared_where_grids_meet(db, cli):
    db.put("a", geoid())
    db.put("b", geoid(replace(FRAME, w0=62636856.0, orthometric="rigorous")))
    for words in (("diff", "a", "b"), ("raster", "subtract", "a", "b", "--out", "d")):
        said = " ".join(cli(*words).stderr.split())
        assert "W0: 62636853.4 and 62636856.0" in said and "helmert and rigorous" in said


def test_a_free_air_grid_is_compared_with_a_synthesised_anomaly(db):
    for name, layer, value in (("a", "free_air_mgal", 10.0), ("b", "gravity_anomaly_mgal", 13.0)):
        db.put(name, Grid(NODES, {layer: np.full(NODES.shape, value)}, {"quantity": "free-air"}))
    assert db.diff("a", "b").report["statistics"][0]["mean"] == 3
    assert db.diff("b", "a").report["statistics"][0]["mean"] == -3
