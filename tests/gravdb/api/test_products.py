"""Products as xarray objects, and what the API's objects show of themselves."""

import json
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gravdb
from engine.geometry import GridGeometry
from gravdb import Grid, Model, Points, Table

MARKUP = "<script>alert('x')</script>&\x1b[2J"
META = {
    "tide_system": "zero",
    "removed": None,
    "converged": True,
    "degrees": [2, 20],
    "summary": {"points": 3, "fits": [{"rms": 0.5}], "remark": MARKUP * 100},
}


def rows():
    return pd.DataFrame(
        {
            "lat": [45.0, 45.5, 46.0],
            "lon": [9.0, 9.5, 10.0],
            "height_m": [1.0, np.nan, 3.0],
            "station": ["Tõrva", None, MARKUP],
            "empty": pd.Series([None] * 3, dtype="str"),
            "time": pd.to_datetime(["2024-05-31T12:00:00.25+02:00", None, None]),
            "kept": [True, False, True],
            "count": pd.array([1, None, 3], dtype="Int64"),
            "group": pd.Categorical(["a", "b", "a"]),
            "speed m/s": [1, 2, 3],
            "row": [7, 8, 9],
            MARKUP: 0.0,
        }
    )


def grid(shift=0.0):
    values = np.arange(60_000.0).reshape(200, 300) + shift
    layers = {"geoid_m": values, "sigma_m": values / 10, MARKUP: values}
    return Grid(GridGeometry(45, 9, 0.01, 0.02, 200, 300), layers, dict(META))


def model():
    c = np.tril(np.arange(16.0).reshape(4, 4))
    return Model({"c": c, "s": -c}, {**META, "gm": 3.986004415e14})


def through_netcdf(product, folder):
    product.to_xarray().to_netcdf(folder / "product.nc")
    return xr.load_dataset(folder / "product.nc")


@pytest.mark.parametrize("kind", [Table, Points])
def test_rows_are_written_as_netcdf(kind, tmp_path):
    read = through_netcdf(kind(rows(), META), tmp_path)
    np.testing.assert_array_equal(read.height_m, [1, np.nan, 3])
    np.testing.assert_array_equal(read["count"], [1, np.nan, 3])
    assert read.height_m.units == "m" and read.lat.units == "degrees_north"
    assert list(read.station.values) == ["Tõrva", "", MARKUP]
    assert read.time[0] == np.datetime64("2024-05-31T10:00:00.25") and read.time[1].isnull()
    assert list(read["speed m_s"]) == [1, 2, 3] and list(read.row_) == [7, 8, 9]
    assert list(read.kept) == [True, False, True] and list(read.group) == ["a", "b", "a"]


def test_a_grid_is_written_as_netcdf_with_its_meta(tmp_path):
    read = through_netcdf(grid(), tmp_path)
    assert read.geoid_m.sel(lat=45.02, lon=9.06, method="nearest") == 2 * 300 + 3
    assert read.geoid_m.attrs == {"units": "m", "tide_system": "zero"}
    assert json.loads(read.attrs["summary"]) == META["summary"]
    assert read.attrs["converged"] == 1 and "removed" not in read.attrs


def test_a_model_is_written_as_netcdf(tmp_path):
    read = through_netcdf(model(), tmp_path)
    assert read.s.sel(degree=3, order=1) == -13 and read.c.sel(degree=1, order=3).isnull()
    assert read.attrs["gm"] == 3.986004415e14


def test_nested_attributes_can_still_be_looked_into():
    attributes = grid().to_xarray().copy(deep=True).attrs
    assert attributes["summary"]["fits"][0]["rms"] == 0.5 and attributes["degrees"][1] == 20
    assert dict(attributes["summary"]) == META["summary"]


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data


def test_a_repr_is_a_few_lines_and_users_text_stays_text(db):
    db.put("first", grid())
    result = db.put("second", grid(shift=0.25))
    info, difference = db.info("second"), db.diff("first", "second")
    assert isinstance(result, gravdb.Result) and isinstance(info, gravdb.ProductInfo)
    assert isinstance(difference, gravdb.Difference)
    expected = [
        (grid(), "200 × 300"),
        (Points(pd.concat([rows()] * 1000), META), "Points of 3,000 rows"),
        (Table(rows(), META), "height_m"),
        (Model(model().arrays, {"quantity": MARKUP}), "degree 3"),
        (result, "second@1"),
        (info, info.hash),
        (difference, "rms=250"),
    ]
    for shown, words in expected:
        text, page = repr(shown), Page(shown._repr_html_())
        assert words in text and words in page.text
        assert len(text.splitlines()) <= 6 and len(text) <= 600 and "\x1b" not in text
        assert page.tags <= {"div", "b", "table", "tr", "th", "td"}
        assert "<script>" in page.text and len(page.text) < 3000
