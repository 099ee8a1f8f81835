"""Grids that are read band by band. The bands are made tiny, so that the files can be too."""

import tempfile

import numpy as np
import pytest

from gravdb import InputError, bands
from gravdb.formats.grids import unpacking
from gravdb.formats.source import SourceFile
from gravdb.operations.importing import import_grid
from gravdb.operations.importing.declarations import ImportGrid
from gravdb.store.arrays import PackedArray
from gravdb.store.contents import seal
from tests.gravdb.operations.importing.dem_files import deliveries, heights, tiff, zipped
from tests.gravdb.operations.importing.grid_files import imported
from tests.in_memory import compute

FORMS = [
    *("one", "feet", "tiles", "cells of two sizes", "projected"),
    *("packed", "turned", "mercator", "old anomalies"),
]


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    return deliveries(tmp_path_factory.mktemp("dems"), 41)


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """The folder for temporary files, which must be empty afterwards."""
    (folder := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    yield folder
    assert not list(folder.iterdir())


def in_tiny_bands(monkeypatch):
    monkeypatch.setattr(bands, "ROWS", 8)  # The last of 41 rows is a band of its own.
    monkeypatch.setattr(bands, "MOST_HELD", 0)
    monkeypatch.setattr(bands, "_SCRATCH_IN_MEMORY", 100)
    monkeypatch.setattr(unpacking, "_MOST_OPEN", 1)


@pytest.mark.parametrize("form", FORMS)
def test_bands_give_the_hash_of_the_whole(files, form, scratch, monkeypatch):
    paths, options = files[form]
    whole = imported(*paths, **options)
    in_tiny_bands(monkeypatch)
    streamed = imported(*paths, **options)
    assert isinstance(streamed.values, PackedArray)
    assert np.array_equal(streamed.values, whole.values, equal_nan=True)
    assert seal(streamed).hash == seal(whole).hash


@pytest.mark.parametrize("form", ["one", "packed", "turned"])
def test_bands_give_the_values_of_the_file(files, form, monkeypatch):
    in_tiny_bands(monkeypatch)
    grid, values = imported(*files[form][0]), heights(41, 46)[::-1]
    known = np.where(values == -9999, np.nan, values)
    np.testing.assert_allclose(np.asarray(grid.values), known, rtol=1e-14, atol=1e-12)
    summary = grid.meta["summary"]
    assert (summary["min"], summary["max"]) == pytest.approx((np.nanmin(known), np.nanmax(known)))


def test_an_implausible_value_in_a_late_band_names_the_range_of_all(tmp_path, scratch, monkeypatch):
    in_tiny_bands(monkeypatch)
    values = np.full((41, 5), 100)
    values[0, 0], values[-1, 0] = 20_000, -3
    with pytest.raises(InputError, match=r"a\.tif runs from -3 to 20000"):
        imported(tiff(tmp_path / "a.tif", values, (8, 46), (0.1, 0.1)))


def test_tiles_in_a_zip_archive(files, tmp_path, scratch):
    tiles = files["tiles"][0]
    (notes := tmp_path / "readme.txt").write_text("Three tiles.")
    archives = zipped(tmp_path / "a.zip", *tiles[:2], notes), zipped(tmp_path / "b.zip", tiles[2])
    assert seal(imported(*archives)).hash == seal(imported(*tiles)).hash
    with pytest.raises(InputError, match="holds no file that is named as a grid"):
        imported(zipped(tmp_path / "c.zip", notes))
    archives[0].write_bytes(archives[0].read_bytes()[:-40])
    with pytest.raises(InputError, match="damaged or locked zip archive"):
        imported(archives[0])


def test_a_zipped_hgt_tile_lies_where_its_own_name_says(tmp_path):
    values = np.zeros((1201, 1201), ">i2")
    values[0, :2] = 321, -32768
    values.tofile(tmp_path / "S02W070.hgt")
    grid = imported(zipped(tmp_path / "download.zip", tmp_path / "S02W070.hgt"))
    assert str(grid.geometry.region) == "-70/-69/-2/-1"
    np.testing.assert_array_equal(grid.values[-1, :3], [321, np.nan, 0])


def test_a_sidecar_in_an_archive_counts(tmp_path):
    dem = tiff(tmp_path / "DEM.tif", np.full((3, 3), 1000), (8, 46), (0.1, 0.1))
    (unit := tmp_path / "DEM.tif.aux.xml").write_text(
        '<PAMDataset><PAMRasterBand band="1"><UnitType>ft</UnitType></PAMRasterBand></PAMDataset>'
    )
    assert imported(zipped(tmp_path / "a.zip", dem, unit)).values == pytest.approx(304.8)


def test_a_quality_layer_in_an_archive_is_not_taken_for_a_tile(tmp_path):
    layers = [
        tiff(tmp_path / name, np.full((3, 3), value), (8, 46), (0.1, 0.1))
        for name, value in (("a_dem.tif", 500), ("a_num.tif", 12))
    ]
    with pytest.raises(InputError, match=r"a_dem\.tif and a_num\.tif on the same nodes"):
        imported(zipped(tmp_path / "a.zip", *layers))


def test_a_file_that_changes_after_it_was_hashed_is_refused(tmp_path, monkeypatch):
    path, read = tiff(tmp_path / "a.tif", heights(9, 9), (8, 46), (1, 1)), import_grid.read_tiles

    def replaced_first(file, *options):
        tiff(path, heights(10, 9, 1), (8, 46), (1, 1))
        return read(file, *options)

    monkeypatch.setattr(import_grid, "read_tiles", replaced_first)
    with pytest.raises(InputError, match=r"a\.tif changed while it was read"):
        compute(ImportGrid(files=[str(path)], quantity="elevation"))


def test_only_a_file_that_is_read_whole_has_a_limit(files, monkeypatch):
    monkeypatch.setattr("gravdb.formats.source.MAX_BYTES", 100)
    [path] = files["feet"][0]
    grid = compute(ImportGrid(files=[str(path)], quantity="elevation"))
    assert grid.geometry.shape == (41, 46)
    with pytest.raises(InputError, match="over the limit"):
        SourceFile.streamed(path).text()


def test_a_stray_tile_is_refused_and_not_streamed_for_hours(tmp_path):
    tiles = [
        tiff(tmp_path / f"{north}.tif", heights(9, 9), (8 + north, north), (1e-4, 1e-4))
        for north in (-46, 46)
    ]
    with pytest.raises(InputError, match=r"The mosaic over .* GB of memory"):
        imported(*tiles)
