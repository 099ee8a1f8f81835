import errno
import json
import struct

import numpy as np
import pytest
import rasterio
import xarray as xr
from pyproj import Transformer

from engine.geometry import GridGeometry
from gravdb import Grid
from tests.synthetic import survey, take_in

pytestmark = pytest.mark.usefixtures("kept_open")

NODES = GridGeometry(44.0, 8.0, 0.25, 0.5, 4, 6)
LAT, LON = NODES.mesh()
VALUES = LAT + 0.25 * LON


@pytest.fixture
def geoid(db):
    meta = {"quantity": "geoid", "tide_system": "zero"}
    return db.put("geoid", Grid(NODES, {"geoid_m": VALUES}, meta))


def assert_imports(cli, db, path, *options):
    cli("import", "grid", path, "--name", "back", "--quantity", "geoid", *options)
    assert db.load("back").geometry == NODES
    np.testing.assert_array_equal(db.load("back").values, VALUES)


@pytest.mark.parametrize("suffix", ["csv", "nc", "tif", "gtx", "isg", "gri"])
def test_exports_import_again(cli, db, geoid, tmp_path, suffix):
    cli("export", "geoid", tmp_path / f"n.{suffix}")
    assert_imports(cli, db, tmp_path / f"n.{suffix}")


@pytest.mark.parametrize("suffix", ["tif", "gtx"])
def test_proj_reads_the_same_heights(db, geoid, tmp_path, suffix):
    db.export("geoid", tmp_path / f"n.{suffix}")
    shift = Transformer.from_pipeline(
        f"+proj=vgridshift +grids={tmp_path}/n.{suffix} +multiplier=1"
    )
    assert shift.transform(9.1, 44.3, 0.0)[2] == pytest.approx(44.3 + 0.25 * 9.1, abs=1e-6)


def test_exports_carry_hash_frames_and_lineage(db, geoid, tmp_path):
    for suffix in ("nc", "tif", "isg"):
        db.export("geoid", tmp_path / f"n.{suffix}")
    with xr.open_dataset(tmp_path / "n.nc") as netcdf, rasterio.open(tmp_path / "n.tif") as tiff:
        for about in (netcdf.attrs, tiff.tags()):
            assert (about["gravdb_hash"], about["tide_system"]) == (geoid.hash, "zero")
            assert json.loads(about["gravdb_lineage"])[0]["hash"] == geoid.hash
    assert geoid.hash in (tmp_path / "n.isg").read_text()


def test_an_export_that_fails_partway_leaves_the_old_file(cli, geoid, tmp_path, monkeypatch):
    def fill_the_disk(path, *_, **__):
        path.write_text("44.0 44.75")
        raise OSError(errno.ENOSPC, "No space left on device")

    target = tmp_path / "out" / "n.gri"
    target.parent.mkdir()
    target.write_text("the old export")
    monkeypatch.setattr(np, "savetxt", fill_the_disk)
    assert "No space left" in cli.fails("export", "geoid", target)
    assert list(target.parent.iterdir()) == [target] and target.read_text() == "the old export"


def test_xyz_in_any_order_needs_its_axes(cli, db, tmp_path):
    rows = np.column_stack([LON.ravel(), LAT.ravel(), VALUES.ravel()])
    np.savetxt(tmp_path / "n.xyz", np.random.default_rng(1).permutation(rows))
    words = "import", "grid", tmp_path / "n.xyz", "--name", "n", "--quantity", "geoid"
    assert "--axes" in cli.fails(*words)
    assert_imports(cli, db, tmp_path / "n.xyz", "--axes", "lon,lat")


def test_formats_that_are_only_read(cli, db, tmp_path):
    rows = [" ".join(map(str, row)) for row in VALUES]
    nodes = (f"{x} {y} {z}" for x, y, z in zip(LON.flat, LAT.flat, VALUES.flat, strict=True))
    files = {
        "a.asc": ["ncols 6\nnrows 4\nxllcenter 8\nyllcenter 44\ndx 0.5\ndy 0.25", *rows[::-1]],
        "a.grd": ["DSAA\n6 4\n8 10.5\n44 44.75\n46 48", *rows],
        "a.gdf": ["unit meter\nend_of_head ===", *nodes],
    }
    for name, lines in files.items():
        (tmp_path / name).write_text("\n".join(lines) + "\n")
        assert_imports(cli, db, tmp_path / name)
    head = struct.pack(">4d3i", 44, 8, 0.25, 0.5, 4, 6, 1)
    (tmp_path / "a.bin").write_bytes(head + VALUES.astype(">f4").tobytes())
    assert_imports(cli, db, tmp_path / "a.bin")


def test_a_missing_tile_and_a_void_are_unknown_not_zero(db, tmp_path):
    for name, height in (("N44E008", 100), ("N45E009", 200)):
        tile = np.full((1201, 1201), height, ">i2")
        tile[600, 600] = -32768
        tile.tofile(tmp_path / f"{name}.hgt")
    dem = db.import_grid(sorted(tmp_path.glob("*.hgt")), quantity="elevation", name="dem").load()
    assert str(dem.geometry.region) == "8/10/44/46"
    np.testing.assert_array_equal(
        dem.values[[0, -1, 0, 600], [0, -1, -1, 600]], [100, 200, np.nan, np.nan]
    )
    window = db.load("dem", region="8.9/9.1/44.9/45.1").values
    np.testing.assert_array_equal(window, dem.values[1080:1321, 1080:1321])


def test_a_projected_grid_is_resampled(cli, db, tmp_path):
    x = 500_000 + 1000 * np.arange(30)
    rows = [" ".join(map(str, (x - 500_000) / 100))] * 30
    head = "ncols 30\nnrows 30\nxllcenter 500000\nyllcenter 5000000\ncellsize 1000"
    (tmp_path / "a.asc").write_text("\n".join([head, *rows]))
    words = "import", "grid", tmp_path / "a.asc", "--name", "dem", "--quantity", "elevation"
    assert "--crs" in cli.fails(*words)
    cli(*words, "--crs", "EPSG:32632")
    dem = db.load("dem")
    easting = Transformer.from_crs(4326, 32632).transform(*dem.geometry.mesh())[0]
    np.testing.assert_allclose(dem.values[5:-5, 5:-5], (easting[5:-5, 5:-5] - 5e5) / 100, atol=1)


def test_exports_guard_restricted_rows_formulas_and_the_database(cli, db, tmp_path):
    take_in(db, "open", survey(1, 3).assign(station=["=1+1", "-7", "a"]))
    take_in(db, "closed", survey(2, 2), access="restricted")
    db.reduce("all", out="anomalies")
    assert "restricted" in cli("export", "anomalies", tmp_path / "a.csv").stderr
    lines = (tmp_path / "a.csv").read_text().splitlines()
    assert [line.split(",")[2] for line in lines] == ["station", "'=1+1", "-7", "a"]
    cli("export", "all", tmp_path / "a.nc", "--include-restricted")
    with xr.open_dataset(tmp_path / "a.nc") as points:
        assert points.sizes["row"] == 5
    db.backup(tmp_path / "copy.csv")
    assert "is a database" in cli.fails("export", "open", tmp_path / "copy.csv")
    cli("plot", "anomalies", tmp_path / "a.png")
    assert (tmp_path / "a.png").read_bytes()[1:4] == b"PNG"


def test_real_grids_import_and_two_formats_agree(db, data):
    for path in sorted((data / "grids").iterdir()):
        quantity = "elevation" if path.suffix in (".hgt", ".grd") else "geoid"
        crs = "EPSG:26711" if path.suffix == ".grd" else None
        db.import_grid(path, quantity=quantity, crs=crs, name=path.name)
    assert abs(db.diff("g2018p0.bin", "g2018p0.gtx").report["statistics"][0]["largest"]) < 0.1


def test_binary_surfer_and_byn_grids(cli, db, tmp_path):
    head = struct.pack("<4s2h6d", b"DSBB", 6, 4, 8, 10.5, 44, 44.75, 46, 48)
    (tmp_path / "a.grd").write_bytes(head + VALUES.astype("<f4").tobytes())
    assert_imports(cli, db, tmp_path / "a.grd")
    # Bounds and steps in arc seconds, then the factor and size of the integers, and the byte order.
    head = struct.pack("<4i4hdh14xh", 158_400, 161_100, 28_800, 37_800, 900, 1800, 0, 1, 1000, 4, 1)
    millimetres = (1000 * VALUES[::-1]).astype("<i4")
    (tmp_path / "a.byn").write_bytes(head.ljust(80, b"\0") + millimetres.tobytes())
    assert_imports(cli, db, tmp_path / "a.byn")
