"""The examples of docs/python.md, on a small stand-in for the demo's database."""

import re
from pathlib import Path

import numpy as np
import xarray as xr

from gravdb import Database

PAGE = Path(__file__).parents[3] / "docs" / "python.md"


def test_the_examples_run(db, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    level = xr.DataArray(np.full((4, 5), 40.0), {"lat": range(44, 48), "lon": range(8, 13)})
    db.import_grid(level, name="dem", quantity="elevation")
    db.import_grid(level, name="quasigeoid", quantity="height-anomaly", tide_system="zero")
    Path("gravdb-demo").mkdir()
    db.backup("gravdb-demo/gravity.duckdb")
    names = {"__name__": __name__}
    for block in re.findall(r"(?ms)^```python\n(.*?)^```", PAGE.read_text(encoding="utf-8")):
        exec(block, names)
    assert list(names["lifted"].load()["height_m"]) == [272, 887]
    shifted = Database("gravdb-demo/gravity.duckdb").load("shifted")
    assert shifted.frame.tide_system == "zero" and (shifted.values == 40.05).all()
