"""Units, signs and zones as tables state them, and the count of their rows."""

import io
from datetime import datetime

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gravdb import InputError
from tests.gravdb.formats.test_spellings import heights, table

US_FOOT = 1200 / 3937


@pytest.mark.parametrize(
    ("header", "cell", "metres"),
    [
        ("Elev [ft]", "1000", 304.8),
        ("Elevation (ft NGVD29)", "1000", 304.8),
        ("H_us_ft", "1000", 1000 * US_FOOT),
        ("Height {US survey feet}", "1000", 1000 * US_FOOT),
        ("height in feet above sea level", "1000", 304.8),
        ("ElevFt", "1000", 304.8),
        ("Höhe (m ü. NN)", "1000", 1000),
        ("height (0,1 m)", "1000", 100),
        ("height, dm", "1000", 100),
        ("z (km, positive down)", "1.5", -1500),
        ("height", "1000 ft", 304.8),
        ("height", "1000 ± 2 ft", 304.8),
    ],
)
def test_a_height_is_read_in_its_stated_unit(header, cell, metres):
    assert heights(f"lat;lon;{header}\n58;24;{cell}") == pytest.approx([metres], abs=1e-9)


@pytest.mark.parametrize(
    "content",
    [
        "id,lat,lon,height\n,°N,°E,US ft\nA,58,24,1000",
        "lat lon height\n(deg) (deg) (ftUS)\n58 24 1000",
        "# lat (deg) lon (deg) height (US ft)\n58 24 1000",
        "lat lon height_ftUS\n58 24 1000 ± 2",
    ],
)
def test_units_below_a_header_or_among_its_spaces(content):
    assert heights(content) == pytest.approx([1000 * US_FOOT], abs=1e-9)


def test_units_in_parquet_metadata():
    height = pa.field("height", pa.float64(), metadata={"units": "ft"})
    schema = pa.schema([("lat", pa.float64()), ("lon", pa.float64()), height])
    pq.write_table(pa.table([[58.0], [24.0], [1000.0]], schema=schema), stream := io.BytesIO())
    assert heights(stream.getvalue()) == pytest.approx([304.8])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("lat,lon,height (Klafter)\n58,24,1", "Klafter.*--height-unit"),
        ("lat,lon,height (m x 10)\n58,24,1", "--height-unit"),
        ("lat,lon,height\ndeg,deg,ells\n58,24,1", "ells.*--height-unit"),
        ("lat,lon,height (mGal)\n58,24,1", "no unit of a length"),
        ("# Heights are in feet\nlat,lon,height\n58,24,1", "feet.*--height-unit"),
    ],
)
def test_a_unit_that_is_not_understood_is_refused(content, message):
    with pytest.raises(InputError, match=message):
        heights(content)


@pytest.mark.parametrize(
    "content",
    [
        "Latitude (°S);Longitude (°W)\n22.5;49.5",
        "lat_S;lon (positive west)\n22.5;49.5",
        "lat (°S);lon (°W)\n22°30'S;49°30'W",
        "lat (N/S);lon (+E/-W)\n-22.5;-49.5",
        "lat (d m s);lon (-180..180)\n-22 30 00;-49.5",
        "lat (gon);lon (grad)\n-25;-55",
        "lat (dd.mmss);lon (dddmm.mm)\n-22.3000;-4930.00",
        "lat_deg;lat_min;lon_deg;lon_min;lon_sec\n-22;30;-49;29;60",
        "lat;lon\ndeg S;deg W\n22.5;49.5",
    ],
)
def test_angles_take_their_stated_sign_and_unit(content):
    lat, lon, _ = table(content).positions(None)
    assert (lat[0], lon[0]) == pytest.approx((-22.5, -49.5), abs=1e-9)


def test_west_together_with_a_minus_is_asked_about():
    with pytest.raises(InputError, match="--unit lon=degE"):
        table("lat,lon (°W)\n22.5,-49.5").positions(None)


@pytest.mark.parametrize(
    "content",
    [
        "time (UTC+2);lat;lon\n2024-07-04 10:15;58;24",
        "time [GMT-03:30];lat;lon\n2024-07-04 04:45;58;24",
        "time (UTC+2);lat;lon\n2024-07-04T08:15Z;58;24",
        "Date (dd/mm/yyyy);Time (Europe/Tallinn);lat;lon\n04/07/2024;11:15;58;24",
        "date (mm/dd/yyyy);time_CEST;lat;lon\n07/04/2024;10:15;58;24",
    ],
)
def test_times_take_the_zone_and_order_of_their_header(content):
    assert table(content).times().to_pylist() == [datetime(2024, 7, 4, 8, 15)]


def test_a_short_year_is_read_where_it_cannot_be_a_day():
    assert table("date,lat,lon\n31/01/65,58,24").times().to_pylist() == [datetime(1965, 1, 31)]
    assert table("date,lat,lon\n31/01/15,58,24").times().to_pylist() == [None]


def test_local_time_needs_its_zone():
    found = table("time (local);lat;lon\n2024-07-04 10:15;58;24")
    with pytest.raises(InputError, match="--timezone"):
        found.times()
    assert found.times(None, "UTC+2").to_pylist() == [datetime(2024, 7, 4, 8, 15)]


def test_an_empty_row_named_like_a_unit_is_no_row_of_units():
    assert len(table("id,lat,lon\nM,,\nB,58,24")) == 2


def test_codes_stay_text():
    assert table("lat,lon,sheet\n58,24,007\n58,24,12").as_found("sheet").tolist() == ["007", "12"]


NOTES = ["", "mill", '"', '"open', 'shut"', '5" nail', '"a{}b"', '"one\ntwo\nthree"', '"say ""a"""']
ROW = st.tuples(
    st.sampled_from(["A", '"', '"B"', "#7"]),
    st.sampled_from(["45.5", "45.5", "45.5", "x", "", "95"]),
    st.sampled_from(NOTES),
    st.sampled_from(["", "", "\n", "\n# a remark"]),
)


@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(st.lists(ROW, max_size=6), st.sampled_from(",;\t"), st.integers(0, 6))
def test_every_row_is_read_rejected_or_passed_over(rows, delimiter, place):
    rows.insert(place, ("A", "45.5", "mill", ""))
    lines = [delimiter.join(["station", "lat", "lon", "height", "gravity", "note"])]
    for i, (station, lat, note, gap) in enumerate(rows):
        note = "" if station == "#7" else note.format(delimiter)
        lines.append(delimiter.join([station, lat, "9.5", str(i), "980600", note]) + gap)
    found = table("\n".join(lines))
    found.positions(None)
    good, rejects = found.split_good_and_bad(skip_bad=True)
    counts = found.count_rows(good, rejects)
    sound = [i for i, row in enumerate(rows) if row[0] != "#7" and row[1] == "45.5"]
    assert found.numbers("height")[good].tolist() == sound
    assert counts["passed_over"] == sum(row[0] == "#7" for row in rows)
    assert counts["read"] + counts["rejected"] + counts["passed_over"] == len(rows)


@pytest.mark.parametrize(
    "content",
    [
        "Breite (Grad Süd);Länge (Grad, westl.)\n22,5;49,5",
        "Latitud (grados sur);Longitud (grados oeste)\n22,5;49,5",
        "lat;NS;lon;EW\n22.5;S;49.5;W",
        "LatD;LatM;lat_hem;LonD;LonM;lon_hem\n22;30;South;49;30;West",
        "Lat (deg);Lat (min);Lon (deg);Lon (min)\n-22;30;-49;30",
        "lat;lon\n22-30-00S;049-30-00w",
    ],
)
def test_angles_in_other_languages_and_in_several_columns(content):
    lat, lon, _ = table(content).positions(None)
    assert (lat[0], lon[0]) == pytest.approx((-22.5, -49.5), abs=1e-9)


@pytest.mark.parametrize(
    ("content", "metres"),
    [
        ("lat;lon;Altitude (mètres)\n58,5;24;1 000", 1000),
        ("lat;lon;H (см)\n58;24;1000", 10),
        ("lat;lon;Elev (')\n58;24;1000", 304.8),
        ("lat;lon;Height (RTK)*\n58;24;1000", 1000),
        ("id lat lon H\n[deg] [deg] [US ft]\nA 58 24 1000", 1000 * US_FOOT),
        ("# lat lon H\n# deg deg ft\n58 24 1000", 304.8),
        ("# At the foot of a hill near Ft. Collins\nlat,lon,H\n58,24,1000", 1000),
    ],
)
def test_units_in_other_languages_and_places(content, metres):
    assert heights(content) == pytest.approx([metres], abs=1e-9)


@pytest.mark.parametrize(
    ("content", "crs", "message"),
    [
        ("# West is positive\nlat,lon\n38,97", None, "--unit lon=degW"),
        ("lat,lon (° Ferro)\n47,30", "EPSG:4312", "meridian of Ferro"),
        ("lat (Grad),lon (Grad)\n47,14", None, "--unit lon=UNIT"),
        ("X,Y\n5540000,4470000", "EPSG:31468", "--column x=Y --column y=X"),
    ],
)
def test_positions_that_could_be_misread_are_refused(content, crs, message):
    with pytest.raises(InputError, match=message):
        table(content).positions(crs)


@pytest.mark.parametrize("cell", ["04-Jul-99 10:15 CEST", "1999-07-04 5:15 AM UTC-3"])
def test_a_time_takes_the_zone_in_its_cell(cell):
    times = table(f"time,lat,lon\n{cell},58,24").times()
    assert times.to_pylist() == [datetime(1999, 7, 4, 8, 15)]


@pytest.mark.parametrize("cell", ["75.00-", "38-39", "38°30'15s"])
def test_an_angle_of_doubtful_sign_or_form_is_bad(cell):
    _, lon, _ = table(f"lat,lon,H\n58,24,1\n58,{cell},1").positions(None)
    assert lon == pytest.approx([24, float("nan")], nan_ok=True)
