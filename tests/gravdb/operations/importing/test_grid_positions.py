"""Grids land where PROJ says that they lie, and tiles meet without a seam."""

import numpy as np
import pytest
import xarray as xr
from pyproj import CRS, Transformer

from engine.sampling import sample
from gravdb.errors import InputError
from tests.gravdb.operations.importing.grid_files import centres, imported, tiff

pytestmark = pytest.mark.filterwarnings("ignore:.*(resampled|are unknown)")


def ramp(x, y, corner, cell):
    """It rises by 10 m a column and 7 m a row, so 0.1 m is a hundredth of a cell."""
    return 100 + 10 * (x - corner[0]) / cell + 7 * (corner[1] - y) / cell


@pytest.mark.parametrize(
    ("crs", "lat", "lon", "cell", "shifted"),
    [
        ("EPSG:2056", 46.8, 8.1, 50, True),
        ("EPSG:31282", 47.07, 12.7, 50, True),  # From Ferro, with the northing first.
        ("EPSG:4807", 46.0, 3.0, 0.001, True),  # Grads from Paris.
        ("EPSG:4230", 40.0, -3.0, 0.001, True),
        ("EPSG:3460", -16.8, 180.0, 20, True),
        ("EPSG:4720", -16.8, 179.99, 0.001, True),  # Its longitudes pass 180.
        ("EPSG:2232", 39.0, -105.5, 100, False),  # US survey feet.
        ("EPSG:25833", 70.0, 25.0, 2000, False),
        ("EPSG:3031", -90.0, 0.0, 5000, False),
        ("+proj=utm +zone=32 +ellps=intl +towgs84=-87,-98,-121", 45.0, 9.0, 50, True),
    ],
)
def test_a_grid_lies_where_proj_puts_it(tmp_path, crs, lat, lon, cell, shifted):
    to_own = Transformer.from_crs(4326, crs, always_xy=True, allow_ballpark=False)
    x, y = to_own.transform(lon, lat)
    corner = x - 30 * cell, y + 20 * cell
    values = ramp(*centres(corner, (cell, cell), (40, 60)), corner, cell)
    grid = imported(tiff(tmp_path / "a.tif", values, crs, corner, (cell, cell)))
    lats, lons = grid.geometry.mesh()
    x, y = to_own.transform(lons, lats)
    if crs == "EPSG:4720":
        x %= 360
    column, row = (x - corner[0]) / cell, (corner[1] - y) / cell
    inside = (np.abs(column - 30) < 29.5) & (np.abs(row - 20) < 19.5)
    assert inside.sum() > 2000
    np.testing.assert_allclose(grid.values[inside], ramp(x, y, corner, cell)[inside], atol=0.1)
    assert np.isnan(grid.values[(np.abs(column - 30) > 30.1) | (np.abs(row - 20) > 20.1)]).all()
    assert ("transformations" in grid.meta) == shifted
    assert CRS(grid.frame.crs).is_geographic


def test_a_dry_run_shows_how_a_grid_was_understood(cli, db, tmp_path):
    place = (2_650_000, 1_180_000), (50, 50)
    path = tiff(tmp_path / "a.tif", np.full((5, 5), 1000), "EPSG:2056", *place, units="ft")
    shown = cli("import", "grid", path, "--name", "dem", "--quantity", "elevation", "--dry-run")
    for words in ("ft, converted to m", "EPSG:4326", "CH1903+ to WGS 84", "accuracy", "304.8"):
        assert words in shown.stdout
    assert not db.products()


def test_a_datum_that_proj_cannot_shift_is_refused(tmp_path):
    with pytest.raises(InputError, match="ballpark"):
        imported(tiff(tmp_path / "a.tif", np.ones((3, 3)), "+proj=longlat +ellps=bessel"))


def test_projected_tiles_give_what_the_whole_gives(tmp_path):
    values = np.random.default_rng(1).uniform(0, 900, (20, 40))
    values[5, 5] = -1

    def part(name, first, last):
        corner = 600_000 + 100 * first, 6_600_000
        return tiff(tmp_path / name, values[:, first:last], "EPSG:25833", corner, (100, 100))

    whole = imported(part("all.tif", 0, 40), missing=-1)
    tiles = imported(part("east.tif", 20, 40), part("west.tif", 0, 20), missing=-1)
    assert tiles.geometry == whole.geometry
    np.testing.assert_array_equal(tiles.values, whole.values)
    lon, lat = Transformer.from_crs(25833, 4258, always_xy=True).transform(600_550, 6_599_450)
    assert np.isnan(sample(whole.geometry, whole.values, np.array([lat]), np.array([lon])))


def test_tiles_with_differing_cells_meet_without_a_seam_across_180(tmp_path):
    def plane(lon, lat):
        return 500 + 300 * (lon % 360 - 180) + 200 * (lat - 50)

    paths = []
    for corner, cell in [
        ((179, 50), (0.05, 0.05)),
        ((-180, 50), (0.05, 0.05)),
        ((179, 51), (0.1, 0.05)),
        ((-180, 51), (0.25, 0.125)),
    ]:
        values = plane(*centres(corner, cell, (round(1 / cell[1]), round(1 / cell[0]))))
        paths.append(tiff(tmp_path / f"{len(paths)}.tif", values, corner=corner, cell=cell))
    grid = imported(*paths[::-1])
    assert str(grid.geometry.region) == "179.025/180.975/49.025/50.975"
    lat, lon = grid.geometry.mesh()
    np.testing.assert_allclose(grid.values, np.minimum(plane(lon, lat), values.max()), atol=1e-6)


def test_tiles_on_one_lattice_keep_every_value(tmp_path):
    values = np.random.default_rng(2).uniform(0, 900, (10, 20))
    east = tiff(tmp_path / "e.tif", values[:, 10:], corner=(-180, 1))
    grid = imported(east, tiff(tmp_path / "w.tif", values[:, :10], corner=(179, 1)))
    np.testing.assert_array_equal(grid.values[::-1], values)


def test_a_finer_subgrid_holds_inside_it_as_in_proj(tmp_path):
    path = tiff(tmp_path / "n.tif", np.full((5, 5), 20), corner=(10, 50), cell=(1, 1))
    tiff(path, np.full((10, 10), 21), corner=(12, 48), APPEND_SUBDATASET="YES")
    grid = imported(path, quantity="geoid")
    lat, lon = np.array([47.5, 46.0]), np.array([12.5, 11.0])
    proj = Transformer.from_pipeline(f"+proj=vgridshift +grids={path} +multiplier=1")
    assert list(proj.transform(lon, lat, 0 * lat)[2]) == pytest.approx([21, 20])
    np.testing.assert_allclose(sample(grid.geometry, grid.values, lat, lon), [21, 20])


def test_projected_netcdf_xyz_and_esri_agree_with_geotiff(db, tmp_path, kept_open):
    corner, cell = (500_000, 5_000_000), (1000, 1000)
    x, y = centres(corner, cell, (6, 8))
    values = ramp(x, y, corner, 1000)
    expected = imported(tiff(tmp_path / "a.tif", values, "EPSG:32632", corner, cell))
    axes = {"y": ("y", y[:, 0] / 1000, {"units": "km"}), "x": ("x", x[0] / 1000, {"units": "km"})}
    data = xr.DataArray(values, axes, name="z", attrs={"grid_mapping": "utm"})
    data = data.assign_coords(utm=((), 0, CRS(32632).to_cf()))
    data.to_netcdf(tmp_path / "a.nc")
    np.savetxt(tmp_path / "a.xyz", np.column_stack([x.ravel(), y.ravel(), values.ravel()]))
    head = "ncols 8\nnrows 6\nxllcorner 500000\nyllcorner 4994000\ncellsize 1000"
    np.savetxt(tmp_path / "a.asc", values, header=head, comments="")
    (tmp_path / "a.prj").write_text(CRS(32632).to_wkt("WKT1_ESRI"))
    for grid in (
        imported(tmp_path / "a.nc"),
        imported(tmp_path / "a.xyz", axes="lon,lat", crs="EPSG:32632"),
        db.import_grid(data, quantity="elevation", name="a").load(),
        db.import_grid(tmp_path / "a.asc", quantity="elevation", name="b").load(),
    ):
        assert grid.frame.crs == "EPSG:4326"
        np.testing.assert_allclose(grid.values, expected.values, atol=1e-6)


@pytest.mark.parametrize("step", [0.5, 0.03])
def test_rows_of_a_mercator_grid_are_resampled(tmp_path, step):
    rows = np.degrees(np.arctan(np.sinh(np.radians(-40 - step * np.arange(20))))).round(5)
    nodes = [(lon, lat, 10 * lat) for lat in rows for lon in (110, 110 + step)]
    np.savetxt(tmp_path / "g.xyz", nodes)
    grid = imported(tmp_path / "g.xyz", quantity="free-air", axes="lon,lat")
    np.testing.assert_allclose(grid.values, 10 * grid.geometry.mesh()[0], atol=1e-9)


@pytest.mark.parametrize("version", ["1.0", "2.0"])
def test_an_isg_with_a_rounded_step_has_its_cell_centres(tmp_path, version):
    head = (
        "begin_of_head\nlat min = 40.0\nlat max = 50.0\nlon min = 10.0\nlon max = 11.0\n"
        "delta lat = 0.0167\ndelta lon = 0.2500\nnrows = 600\nncols = 4\n"
        f"ISG format = {version}\nend_of_head"
    )
    np.savetxt(tmp_path / "n.isg", np.ones((600, 4)), header=head, comments="")
    nodes = imported(tmp_path / "n.isg", quantity="geoid").geometry
    assert (nodes.south, nodes.west, nodes.lat_step) == pytest.approx(
        (40 + 1 / 120, 10.125, 1 / 60)
    )


@pytest.mark.parametrize(
    ("flags", "body"),
    [
        ("1 0 1 0", "1 4 2 5 3 6"),
        ("2 0 1 1", "4 01 5 01 6 01\n1 01 2 01 3 01"),
        ("3 0 1 0", "4 1 5 2 6 3"),
        ("4 1 1 0", "8 41 1\n8.033 41 2\n8.067 41 3\n8 42 4\n8.033 42 5\n8.067 42 6"),
    ],
)
def test_ign_grids_in_each_order(tmp_path, flags, body):
    (tmp_path / "n.txt").write_text(f"8 8.0666667 41 42 0.0333333 1 {flags} 0. Island\n{body}\n")
    assert imported(tmp_path / "n.txt", quantity="geoid").values.tolist() == [[1, 2, 3], [4, 5, 6]]


def test_the_headers_of_xyz_state_its_datum_and_sign(tmp_path):
    rows = [f"{40 + 0.001 * i},{3 + 0.001 * j},500" for i in range(9) for j in range(9)]
    (tmp_path / "a.csv").write_text("\n".join(["lat (ED50),lon (°W),height", *rows]))
    grid = imported(tmp_path / "a.csv")
    lat, lon = Transformer.from_crs(4230, 4326).transform(40.004, -3.004)
    middle = grid.geometry.lat.mean(), grid.geometry.lon.mean()
    assert middle == pytest.approx((lat, lon), abs=0.0005)
