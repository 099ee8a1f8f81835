"""An export that cannot be written whole leaves the old file."""

import resource

import numpy as np
import pytest

from engine.geometry import GridGeometry
from gravdb import Grid
from gravdb.formats.writing import About, write


@pytest.mark.parametrize("suffix", [".tif", ".nc", ".csv", ".parquet", ".gtx", ".gri", ".isg"])
def test_a_full_disk_is_an_error_and_keeps_the_old_file(tmp_path, suffix):
    values = np.random.default_rng(0).normal(size=(100, 100))
    grid = Grid(
        GridGeometry(45, 9, 0.01, 0.01, 100, 100), {"geoid_m": values}, {"quantity": "geoid"}
    )
    file = tmp_path / f"geoid{suffix}"
    write(grid, file, About({}))
    old, usual = file.read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(old) // 2, usual[1]))
    try:
        with pytest.raises(OSError):
            write(grid, file, About({}))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert file.read_bytes() == old and list(tmp_path.iterdir()) == [file]
