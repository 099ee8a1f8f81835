"""Small grid files, and their import without a database."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import rasterio

from gravdb.formats.source import SourceFile
from gravdb.operations.importing.declarations import ImportGrid
from gravdb.operations.importing.import_grid import import_grid


def imported(*paths, quantity="elevation", **options):
    operation = ImportGrid(files=list(map(str, paths)), quantity=quantity, **options)
    return import_grid(operation, SimpleNamespace(file=with_companions))


def with_companions(name):
    beside = [path for path in ImportGrid.companions(Path(name)) if path.is_file()]
    return SourceFile.read(name, tuple(map(SourceFile.read, beside)))


def tiff(path, values, crs="EPSG:4326", corner=(8, 45), cell=(0.1, 0.1), tags=(), **more):
    """`values` has rows from the north, and `corner` is the outer north-western one."""
    values = np.asarray(values, float)
    place = rasterio.Affine(cell[0], 0, corner[0], 0, -cell[1], corner[1])
    band = {key: [more.pop(key)] for key in ("units", "scales", "offsets") if key in more}
    size = {"height": values.shape[0], "width": values.shape[1], "count": 1, "dtype": "float64"}
    with rasterio.open(path, "w", "GTiff", crs=crs, transform=place, **size, **more) as file:
        for key, value in band.items():
            setattr(file, key, value)
        file.update_tags(1, **dict(tags))
        file.write(values, 1)
    return path


def centres(corner, cell, shape):
    """The x and y of the cells of such a file."""
    x = corner[0] + cell[0] * (np.arange(shape[1]) + 0.5)
    return np.meshgrid(x, corner[1] - cell[1] * (np.arange(shape[0]) + 0.5))
