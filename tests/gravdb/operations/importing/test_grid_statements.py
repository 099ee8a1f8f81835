"""What grids state in sidecars, titles and older layouts, and grids on older conventions."""

import warnings
from types import SimpleNamespace

import numpy as np
import pytest
import rasterio
import xarray as xr

from engine.geometry import GridGeometry
from gravdb.audit.difference import subtract
from gravdb.errors import InputError
from gravdb.formats.source import SourceFile
from gravdb.formats.writing import About, write
from gravdb.operations.importing.declarations import ImportPoints
from gravdb.operations.importing.point_files import import_points
from gravdb.operations.rasters import declarations, tools
from gravdb.products import Grid, Points
from tests.gravdb.operations.importing.grid_files import imported, tiff

THOUSAND = np.full((3, 3), 1000.0)
ESRI = "ncols 2\nnrows 2\nxllcorner {}\nyllcorner {}\ncellsize {}\n1000 1000\n1000 1000\n"


def netcdf(path, overall=(), values=THOUSAND, **own):
    axes = {"lat": [-90.0, -45, 0], "lon": [4.0, 5, 6]}
    xr.Dataset({"z": (("lat", "lon"), values, own)}, axes, dict(overall)).to_netcdf(path / "a.nc")
    return path / "a.nc"


@pytest.mark.parametrize(
    ("stated", "metres"),
    [
        ({"Units": "feet"}, 304.8),
        ({"units": "feet (US survey)"}, 1_200_000 / 3937),
        ({"units": "ft NAVD88"}, 304.8),
        ({"units": "m below sea level"}, -1000),
        ({"long_name": "feet"}, 304.8),
        ({"long_name": "Elevation in feet above sea level"}, 304.8),
        ({"long_name": "height [0.1 m]"}, 100),
        ({"long_name": "bathymetry, positive down"}, -1000),
        ({"long_name": "surface relative to the EIGEN-6C4 geoid"}, 1000),
        ({"overall": {"geospatial_vertical_units": "fathoms"}}, 1828.8),
        ({"overall": {"units": "cm"}}, 10),
        ({"overall": {"title": "Contoured in feet"}, "units": "m"}, 1000),
    ],
)
def test_units_and_signs_in_other_places(tmp_path, stated, metres):
    np.testing.assert_allclose(imported(netcdf(tmp_path, **stated)).values, metres)


def test_hints_stop_the_import_or_are_named(tmp_path):
    for stated, remedy in (
        ({"long_name": "height [furlong]"}, "--unit"),
        ({"overall": {"title": "Heights (feet) of the county"}}, "--unit"),
        ({"overall": {"geospatial_vertical_positive": "down"}}, "--positive"),
    ):
        with pytest.raises(InputError, match=remedy):
            imported(netcdf(tmp_path, **stated))
    with pytest.raises(InputError, match="holds bouguer"):
        imported(netcdf(tmp_path, {"title": "Bouguer gravity anomaly"}), quantity="free-air")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        imported(tiff(tmp_path / "a.tif", THOUSAND, "EPSG:2227", (6e6, 2e6), (30, 30)))
        rows = "# Datum NAD27\nlon,lat,z\n1,1,5\n#REF!,2,5\n2,1,5\n2,2,5\n"
        (tmp_path / "a.csv").write_text(rows)
        imported(tmp_path / "a.csv")
    told = " ".join(str(each.message) for each in caught)
    for words in ("--unit 'US survey foot'", "mentions EPSG:4267", "first on line 4"):
        assert words in told


@pytest.mark.filterwarnings("ignore:.*resampled|.*unknown")
def test_the_prj_of_arcinfo_in_capitals(tmp_path):
    (tmp_path / "A.ASC").write_text(ESRI.format(499_900, 0, 100))
    keywords = "Projection UTM\nZone 15\nDatum NAD83\nUnits METERS\nZunits FEET\nParameters\n"
    (tmp_path / "A.PRJ").write_text(keywords)
    grid = imported(tmp_path / "A.ASC")
    assert grid.geometry.lon.mean() == pytest.approx(-93, abs=5e-4)
    assert np.nanmean(grid.values) == pytest.approx(304.8)


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_a_plain_tiff_with_its_world_file_and_aux_xml(tmp_path):
    size = {"width": 3, "height": 3, "count": 1, "dtype": "float64"}
    with rasterio.open(tmp_path / "a.tif", "w", "GTiff", **size) as file:
        file.write(THOUSAND, 1)
    (tmp_path / "a.tfw").write_text("0.5\n0\n0\n-0.25\n10\n-30\n")
    (tmp_path / "a.tif.aux.xml").write_text(
        '<PAMDataset><SRS>EPSG:4148</SRS><PAMRasterBand band="1"><UnitType>ft</UnitType>'
        "<Scale>0.1</Scale><Offset>100</Offset></PAMRasterBand></PAMDataset>"
    )
    grid = imported(tmp_path / "a.tif")
    assert (str(grid.geometry.region), grid.frame.crs) == ("10/11/-30.5/-30", "EPSG:4148")
    np.testing.assert_allclose(grid.values, 60.96)


@pytest.mark.parametrize(("pixels", "region"), [(0, "0/6/-4/0"), (1, "1/5/-3/-1")])
def test_the_layout_of_gmt_3(tmp_path, pixels, region):
    variables = {
        "x_range": ("side", [0.0, 6]),
        "y_range": ("side", [-4.0, 0]),
        "z_range": ("side", [1.0, 6], {"units": "elevation [km]"}),
        "dimension": ("side", [3, 2]),
        "z": ("xysize", np.arange(1.0, 7), {"node_offset": pixels}),
    }
    xr.Dataset(variables).to_netcdf(tmp_path / "a.grd")
    grid = imported(tmp_path / "a.grd")
    assert str(grid.geometry.region) == region
    assert grid.values.tolist() == [[4000, 5000, 6000], [1000, 2000, 3000]]


def test_coordinates_that_are_not_named_as_their_dimensions(tmp_path):
    variables = {"z": (("i", "j"), [[1.0, 2], [3, 4]]), "lon": ("i", [7, 8]), "lat": ("j", [1, 2])}
    xr.Dataset(variables).to_netcdf(tmp_path / "a.nc")
    assert imported(tmp_path / "a.nc").values.tolist() == [[1, 3], [2, 4]]
    variables |= {"lon": (("i", "j"), [[7, 7], [8, 8]]), "lat": (("i", "j"), [[2, 1], [2, 1]])}
    xr.Dataset(variables).to_netcdf(tmp_path / "a.nc")
    assert imported(tmp_path / "a.nc").values.tolist() == [[2, 4], [1, 3]]


def test_a_grid_mapping_that_is_only_a_proj_string(tmp_path):
    dataset = xr.load_dataset(netcdf(tmp_path, grid_mapping="projection"))
    dataset["projection"] = (), 0, {"proj4text": "+proj=longlat +datum=NAD83"}
    dataset.to_netcdf(tmp_path / "b.nc")
    assert imported(tmp_path / "b.nc").frame.crs == "EPSG:4269"


def test_a_unit_that_only_the_crs_knows(tmp_path):
    path = tiff(tmp_path / "a.tif", THOUSAND, "EPSG:4258+5754")
    np.testing.assert_allclose(imported(path).values, 304.8007491)


def test_other_functionals_and_formats_are_named(tmp_path):
    with pytest.raises(InputError, match="without the centrifugal"):
        imported(netcdf(tmp_path, long_name="gravitation_ell"), quantity="gravity")
    (tmp_path / "a.bil").write_bytes(bytes(8))
    with pytest.raises(InputError, match="to GeoTIFF"):
        imported(tmp_path / "a.bil")


@pytest.mark.filterwarnings("ignore:.*were converted")
def test_older_formulas_agree_with_the_series_of_moritz_1980(tmp_path):
    zero, square = 0 * THOUSAND, np.array([1, 0.5, 0])
    grid = imported(netcdf(tmp_path, values=zero, normal_gravity="GRS 1967"), quantity="free-air")
    expected = -(0.8316 + 0.0782 * square - 0.0007 * square**2)
    # Moritz compares the closed forms. The series of 1967 departs from its own by 8 µGal at a pole.
    np.testing.assert_allclose(grid.values[:, 0], expected, atol=0.01)
    other = imported(netcdf(tmp_path, {"ellipsoid": "GRS67"}, zero), quantity="free-air")
    np.testing.assert_array_equal(other.values, grid.values)
    old = {"quantity": "free-air", "normal_gravity": "1930"}
    with pytest.raises(InputError, match="--gravity-datum"):
        imported(netcdf(tmp_path, values=zero), **old)
    grid = imported(netcdf(tmp_path, values=zero), **old, gravity_datum="potsdam")
    np.testing.assert_allclose(grid.values[:, 0], 16.3 - 13.7 * square - 14, atol=0.1)
    assert (grid.frame.ellipsoid, grid.frame.gravity_datum) == ("GRS80", "igsn71")


def test_a_stored_grid_in_a_local_datum():
    """At Bern, a latitude in CH1903+ is 4.8 seconds greater than in WGS 84 (swisstopo)."""
    nodes = GridGeometry(46.94, 7.43, 0.01, 0.01, 3, 3)
    seconds = {"elevation_m": 3600 * (nodes.mesh()[0] - 46.94)}
    grids = {crs: Grid(nodes, seconds, {"crs": crs}) for crs in ("EPSG:4150", "EPSG:4326")}
    with pytest.warns(UserWarning, match="same places"):
        assert subtract(*grids.values()).values[1, 1] == pytest.approx(-4.8, abs=0.05)
    run = SimpleNamespace(layers=lambda _: ["elevation_m"], frame=lambda crs: grids[crs].frame)
    with pytest.raises(InputError, match="Import the one in a local datum again"):
        tools.add(declarations.Add(grid="EPSG:4150", other="EPSG:4326"), run)


def test_points_keep_their_constants(tmp_path):
    rows = xr.Dataset({key: ("row", [1.0, 2]) for key in ("lat", "lon", "height_m")}).to_pandas()
    stated = {"w0": 62636853.4, "gm": 3.986004415e14, "radius": 6378136.3, "tide_system": "zero"}
    write(Points(rows, {}), tmp_path / "a.parquet", About(stated))
    operation = ImportPoints(file=str(tmp_path / "a.parquet"))
    points = import_points(operation, SimpleNamespace(file=SourceFile.read))
    assert stated.items() <= points.frame.known().items()
