"""Files from aircraft: GRAV-D's layouts, and flights without heights."""

import zipfile
from datetime import datetime

import numpy as np
import pytest

from gravdb.errors import InputError
from gravdb.operations.reduction.declarations import Reduce
from tests.in_memory import compute, grid_of, observations
from tests.synthetic import survey, take_in

pytestmark = pytest.mark.usefixtures("kept_open")

COLORADO = """block,line,time(YYYYMMDDHHMMSS.SSS),lat(deg),lon(deg),h(m),g (mGal)
MS05,103,20170823150118401,38.2,-105.65,5376.25,978431.75
MS05,103,20170823150119.399,38.2,-105.64,5375.5,978431.25
MS04,103,20160102030405999,37.1,-106.5,6100.0,978100.5
"""
BLOCK = """AN01101  {}  66.50  210.10  6300.25  980410.5
AN01101  {}  66.51  210.10  6301.00  980411.0
AN01502  {}  66.70  210.50  6290.00  980430.0
"""
TIMES = "20090714235959001", "20090715000000001", "20090716120000999"


def read(db, tmp_path, text, name="f.txt", **options):
    (tmp_path / name).write_text(text)
    result = db.import_observations(tmp_path / name, **{"survey": "air", **options})
    return db.load("air").rows, " ".join(result.warnings)


def test_the_colorado_block(db, tmp_path):
    rows, _ = read(db, tmp_path, COLORADO, platform="airborne")
    assert rows["line"].tolist() == ["MS05/103", "MS05/103", "MS04/103"]
    assert rows["time"].tolist() == [
        datetime(2017, 8, 23, 15, 1, 18, 401000),
        datetime(2017, 8, 23, 15, 1, 19, 399000),
        datetime(2016, 1, 2, 3, 4, 5, 999000),
    ]
    assert set(rows["height_type"]) == {"ellipsoidal"}
    assert rows.loc[0, ["lat", "lon", "height_m", "gravity_mgal"]].tolist() == [
        *(38.2, -105.65, 5376.25, 978431.75)
    ]
    with pytest.raises(InputError, match=r"line 2: time.* is not a date"):  # After a spreadsheet.
        read(db, tmp_path, COLORADO.replace("20170823150118401", "2.01708E+16"), "g.csv")


def test_a_block_without_a_header_is_told_by_its_lines(db, tmp_path):
    with zipfile.ZipFile(tmp_path / "block.zip", "w") as archive:
        archive.writestr("AN01/NGS_GRAVD_Block_AN01_Gravity_Data_BETA1.txt", BLOCK.format(*TIMES))
        archive.writestr("AN01/README.txt", "A manual")
    result = db.import_observations(tmp_path / "block.zip", survey="air", platform="airborne")
    assert "read as GRAV-D's" in " ".join(result.warnings)
    rows = db.load("air").rows
    assert rows["line"].tolist() == ["AN01101", "AN01101", "AN01502"]
    assert rows["time"][2] == datetime(2009, 7, 16, 12, 0, 0, 999000)
    assert rows.loc[0, ["lat", "lon", "height_m", "gravity_mgal", "height_type"]].tolist() == [
        *(66.5, 210.1, 6300.25, 980410.5, "ellipsoidal")
    ]
    _, warnings = read(db, tmp_path, BLOCK.format(1, 2, 3).replace("502", "503"))
    assert "has already (line AN01101)" in warnings


def test_other_names_of_lines_need_the_format(db, tmp_path):
    text = BLOCK.format(51000, 51001, 60000).replace("AN01", "")
    with pytest.raises(InputError, match="--format grav-d"):
        read(db, tmp_path, text, platform="airborne")
    with pytest.raises(InputError, match="--format grav-d"):  # They could be stations on land.
        read(db, tmp_path, BLOCK.format(*TIMES))
    with pytest.raises(InputError, match="has 7 columns"):
        read(db, tmp_path, text.replace("\n", " 1\n"), format="grav-d")
    rows, _ = read(db, tmp_path, text, format="grav-d")
    assert rows.loc[2, ["line", "station", "platform"]].tolist() == ["502", "60000", "airborne"]
    assert rows["time"].isna().all()


def test_a_file_of_flights_needs_heights(db):
    rows = survey(1, 4).assign(line=[1, 1, 2, 2])
    with pytest.raises(InputError, match=r"air\.csv is airborne, but has no heights"):
        take_in(db, "air", rows.drop(columns="height_m"), platform="airborne")
    with pytest.raises(InputError, match="heights in 'height_m' are all zero"):
        take_in(db, "air", rows, platform="airborne")
    some = take_in(db, "air", rows.assign(height_m=[900, 0, np.nan, 900]), platform="airborne")
    assert "no height (line 2)" in " ".join(some.warnings)
    assert "height of 0 (line 1)" in " ".join(some.warnings)
    with pytest.raises(InputError, match="is airborne"):  # The survey says so.
        take_in(db, "air", rows.assign(height_m=np.nan), again=True)
    with pytest.raises(InputError, match=r"no height, in the survey 'air' \(line 2\)"):
        db.grid("all", region="10/11/45/46", spacing=0.5, out="g")


@pytest.mark.parametrize(
    ("heights", "fault"),
    [
        ({}, "no height"),
        ({"height_m": 0.0, "tide_system": "mean", "gravity_datum": "potsdam"}, "heights of zero"),
        ({"flight_height_m": 0.0}, "heights of zero"),
    ],
)
def test_flights_are_never_put_on_the_dem(heights, fault):
    flight = {"platform": "airborne", "survey": "air", "free_air_mgal": 1.0}
    good = [flight | {"line": "1", "height_m": height} for height in (0.0, 900.0)]
    points = observations(*good, *[flight | heights | {"line": "7"}] * 2)
    with pytest.raises(InputError, match=rf"2 airborne .* {fault}, in the survey 'air' \(line 7\)"):
        compute(Reduce(points="p", dem="dem"), p=points, dem=grid_of("elevation", 200.0))
