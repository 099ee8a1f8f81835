"""A grid's unit, sign and quantity are those that its file states."""

import numpy as np
import pytest
import xarray as xr

from gravdb.errors import InputError
from tests.gravdb.operations.importing.grid_files import imported, tiff

THOUSAND = np.full((3, 3), 1000.0)
SURVEY_FEET = 1_200_000 / 3937


def netcdf(path, name="z", **attributes):
    axes = {"lat": [1.0, 2, 3], "lon": [4.0, 5, 6]}
    xr.DataArray(THOUSAND, axes, name=name, attrs=attributes).to_netcdf(path / "a.nc")
    return path / "a.nc"


@pytest.mark.parametrize(
    ("stated", "metres"),
    [
        ({"units": "US survey foot"}, SURVEY_FEET),
        ({"crs": "EPSG:4269+6360"}, SURVEY_FEET),
        ({"crs": "EPSG:4326+5715"}, -1000),
        ({"tags": {"UNITS": "cm"}}, 10),
        ({"units": "ft", "scales": 0.5, "offsets": 500}, 304.8),
        ({"units": "metres above sea level"}, 1000),
    ],
)
def test_units_of_a_tiff(tmp_path, stated, metres):
    grid = imported(tiff(tmp_path / "a.tif", THOUSAND, **stated))
    np.testing.assert_allclose(grid.values, metres, rtol=1e-12)


def test_each_tile_has_its_own_unit_and_all_have_one_datum(tmp_path):
    metres = tiff(tmp_path / "m.tif", 0.3048 * THOUSAND, "EPSG:4269+5703")
    feet = tiff(tmp_path / "ft.tif", THOUSAND, "EPSG:4269+8228", corner=(8.3, 45))
    grid = imported(metres, feet)
    np.testing.assert_allclose(grid.values, np.full((3, 6), 304.8))
    assert (grid.frame.crs, grid.frame.height_datum[-4:]) == ("EPSG:4269", "1988")
    with pytest.raises(InputError, match=r"differ in height datum.*--height-datum"):
        imported(metres, tiff(tmp_path / "old.tif", THOUSAND, "EPSG:4269+5702"))


@pytest.mark.parametrize(
    ("quantity", "stated", "expected"),
    [
        ("free-air", {"units": "um s-2", "positive": "down"}, 100),
        ("free-air", {"units": "0.1 mGal", "scale_factor": 0.1, "add_offset": 20}, 12),
        ("elevation", {"units": "m", "positive": "down"}, -1000),
        ("water-depth", {"units": "fathoms", "positive": "down"}, 1828.8),
        ("water-depth", {"positive": "up", "scale_factor": -1}, 1000),
        ("elevation", {"long_name": "height above the EGM96 geoid"}, 1000),
        ("elevation", {"long_name": "Elevation [ft]"}, 304.8),
        ("elevation", {"long_name": "Elevation (30 m)"}, 1000),
        ("elevation", {"name": "height_ft"}, 304.8),
        ("density", {"name": "rho_g_cm3", "scale_factor": 0.00267}, 2670),
        ("uplift", {"name": "uplift_mm_yr"}, 1000),
        ("density", {"units": "g cm-3", "scale_factor": 0.00267}, 2670),
        ("uplift", {"units": "cm/a", "scale_factor": 0.001}, 10),
    ],
)
def test_units_of_netcdf(tmp_path, quantity, stated, expected):
    grid = imported(netcdf(tmp_path, **stated), quantity=quantity)
    np.testing.assert_allclose(grid.values, expected)


@pytest.mark.parametrize(
    ("header", "metres"),
    [
        ("Elev [ft]", 304.8),
        ("height_cm", 10),
        ("z (dm)", 100),
        ("z", 1000),
        ("Elev [ft NAVD88]", 304.8),
        ("z (m positive down)", -1000),
    ],
)
def test_units_in_a_header(tmp_path, header, metres):
    (tmp_path / "a.csv").write_text(f"lat,lon,{header}\n1,1,1000\n1,2,1000\n2,1,1000\n2,2,1000\n")
    np.testing.assert_allclose(imported(tmp_path / "a.csv").values, metres)


def test_a_unit_in_the_cells_is_not_applied_twice(tmp_path):
    (tmp_path / "a.csv").write_text("lat,lon,z [cm]\n1,1,5 cm\n1,2,5 cm\n2,1,5 cm\n2,2,5 cm\n")
    with pytest.raises(InputError, match=r"line 2: z \[cm\] is not a number"):
        imported(tmp_path / "a.csv")
    (tmp_path / "a.csv").write_text("lat,lon,z [cm]\n1,1,5\n1,2,5\n2,1,5\n2,2,-9999\n")
    with pytest.warns(UserWarning, match="1 of the 4 nodes"):
        assert np.nanmin(imported(tmp_path / "a.csv").values) == 0.05


def test_what_is_not_understood_is_refused_with_its_option(tmp_path):
    path = netcdf(tmp_path, units="pieds")
    with pytest.raises(InputError, match=r"'pieds'.*--unit"):
        imported(path)
    np.testing.assert_allclose(imported(path, unit="ft").values, 304.8)
    path = netcdf(tmp_path, name="depth")
    with pytest.raises(InputError, match="--positive down"):
        imported(path)
    np.testing.assert_allclose(imported(path, positive="down").values, -1000)
    with pytest.raises(InputError, match=r"'Helmert 1901'.*--ellipsoid"):
        imported(netcdf(tmp_path, normal_gravity="Helmert 1901"), quantity="free-air")
    with pytest.raises(InputError, match=r"'Bessel'.*--ellipsoid"):
        imported(netcdf(tmp_path, units="cm", ellipsoid="Bessel"), quantity="geoid")


def test_the_columns_of_a_gdf(tmp_path):
    head = "functional gravity_anomaly_bg\nunit mgal\ngapvalue 999\n"
    head += "longitude latitude h_over_geoid gravity_anomaly_bg\n[deg.] [deg.] [meter] [mgal]\n"
    path = tmp_path / "a.gdf"
    path.write_text(head + "end_of_head\n8 47 800 -1\n9 47 999 -2\n8 46 700 999\n9 46 600 -4\n")
    assert imported(path, layer="h_over_geoid").values.tolist() == [[700, 600], [800, 999]]
    with pytest.raises(InputError, match=r"bouguer.*--override-quantity"):
        imported(path, quantity="free-air")
    with pytest.warns(UserWarning, match="free-air was recorded|unknown"):
        grid = imported(path, quantity="free-air", override_quantity=True)
    np.testing.assert_array_equal(grid.values, [[np.nan, -4], [-1, -2]])
