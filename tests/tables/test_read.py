"""Tables as people save them give the values of a clean one, or an error that names the line."""

import datetime

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xr_extremes as xe
from xr_extremes._tables import categories, cells, rows, source

LONG = "date,station,Rain (mm)\n1990-01-12,007,1.5\n1990-01-12,Genève,2\n1990-01-13,007,1234.5\n"


def times(table):
    return [str(time)[:16].removesuffix("T00:00") for time in table.time.values]


def assert_is_long(array):
    np.testing.assert_array_equal(array, [[1.5, 2], [1234.5, np.nan]])
    assert array.station.values.tolist() == ["007", "Genève"]
    assert times(array) == ["1990-01-12", "1990-01-13"]
    assert array.units == "mm"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_encodings(read, encoding):
    assert_is_long(read(LONG, encoding).rain)


@pytest.mark.parametrize(
    "text",
    [
        *(LONG.replace(",", separator) for separator in ["\t", ";", "|", "   ", " , "]),
        *(
            LONG.replace("\n", end)
            for end in ["\r\n", "\r", "\n\n", ",,\n,,\n", "\n# checked, twice, by, hand\n"]
        ),
        LONG.replace(",", ";").replace(".", ","),
        LONG.replace("1234.5", "1 234.5"),
        "Gauges of the lake,,\nDate:,2020-05-01,\n\n" + LONG,
        "# " + LONG,
        LONG.replace("Rain (mm)", "mm"),
        LONG.replace("Rain (mm)", "RAIN (MM)"),
        LONG.replace("Rain (mm)", "RAIN\n,,MM"),
        LONG.replace("è", "e\u0300"),
        LONG.replace("date,station,Rain (mm)", " DATE , Station ID ,RAIN [mm]"),
        LONG.replace("Rain (mm)", '"Rain\n(mm)"'),
        LONG.replace("Rain (mm)", "Rain\uff08mm\uff09"),
        LONG.replace("Rain (mm)", "rain\n,,mm"),
        LONG.replace("date,station,Rain (mm)", "Gauges\nwhen,station,rain\n,,mm"),
        LONG.replace("date,station,Rain (mm)", "Date (UTC),Station (WMO),Rain (mm)"),
        pytest.param("-" * 200_000 + "\n" + LONG, id="a title too long for the csv module"),
        LONG.replace("1990-01-12", "12.01.1990").replace("1990-01-13", "13.01.1990"),
        LONG.replace("1990-01-12", "1/12/1990").replace("1990-01-13", "1/13/1990"),
        LONG.replace("1990-01-12", '"Friday, January 12, 1990"').replace("1990-01-13", "19900113"),
        LONG.replace("date", "year,month,day").replace("-01-", ",1,"),
        LONG + "1990-01-13,Genève,n/a\n",
        "Date,007,Genève\n,mm,mm\n1990-01-13,1234.5,-\n1990-01-12,1.5,2\n",
        ",007 (mm),Genève (mm)\n1990-01-12,1.5,2\n1990-01-13,1234.5,\n",
    ],
)
def test_spellings(read, text):
    (array,) = read(text).data_vars.values()
    assert_is_long(array)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LONG + "1990-01-13,Genève,-9999\n", "'-9999' on line 5"),
        (LONG + "1990-01-13,Genève\n", "too few cells on line 5"),
        (LONG + "1990-01-12,007,1.5\n", "counts once, on line 5"),
        (LONG + "Rain in 1990\n", "left out on line 5"),
        (LONG + "Total,,1238\n", "left out on line 5"),
        (LONG.replace("1990-01-12", "32885").replace("1990-01-13", "32886"), "day numbers"),
        (LONG.replace("1990-01-12", "12-Jan-90").replace("1990-01-13", "13-Jan-90"), "two digits"),
        (LONG.replace("1234.5", '"1,234.5"'), "thousands"),
        (LONG.replace("\n", ",ok\n"), "'ok', holds no measurements"),
    ],
)
def test_what_is_dropped_or_retyped_is_said(read, text, message):
    with pytest.warns(xe.ExtremesWarning, match=message) as caught:
        table = read(text)
    assert_is_long(table.rain)
    assert str(caught[0].message).removeprefix("t.csv: ") in table.comment.splitlines()


@pytest.mark.parametrize(
    ("text", "message", "options", "time", "value"),
    [
        ("date,x\n01/02/1990,1\n", "line 2.*dayfirst=", {"dayfirst": True}, "1990-02-01", 1),
        ("date,x\n01/02/1990,1\n", "line 2.*dayfirst=", {"dayfirst": False}, "1990-01-02", 1),
        ("year;x\n1990;1,234\n", "line 2.*decimal=", {"decimal": ","}, "1990-01-01", 1.234),
        ("year;x\n1990;1.234\n", "line 2.*decimal=", {"decimal": ","}, "1990-01-01", 1234),
        ("year,x\n1990,1\n\n1991,broken\n", "line 4.*na_values=", {"na_values": "broken"}, "1990-01-01", 1),
        ("nr,x,wann\n1,5,1990-03-04\n", "line 2.*columns=", {"columns": {"time": "Wann"}}, "1990-03-04", 5),
    ],
)
def test_the_named_argument_settles_a_doubt(read, text, message, options, time, value):
    with pytest.raises(xe.ExtremesError, match=message):
        read(text)
    table = read(text, **options)
    assert (times(table)[0], table.x.values[0]) == (time, value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LONG + "1990-01-12,007,9\n", "line 5.*line 2"),
        (LONG + "1990-02-30,007,9\n", "line 5.*not a date"),
        (LONG + "1990-02-03,007,9,5\n", "line 5.*no header"),
        (LONG + "1990-02-03,,9\n", "line 5.*empty"),
        (LONG + ",007,9\n1990-02-03,007,9\n", "line 5.*no date"),
        ("date,x\n13/01/1990,1\n01/14/1990,2\n", "line 3.*line 2"),
        ("year,A,A\n1990,1,2\n", "Two columns"),
        ("year," + ",".join(map(str, range(1, 13))) + "\n1990" + ",1" * 12, "layout="),
        ("date,x\n", "no rows"),
        ("", "No table"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(xe.ExtremesError, match=message):
        read(text)


def test_pieces_are_joined(read, monkeypatch):
    monkeypatch.setattr(rows, "_CELLS_A_PIECE", 4)
    monkeypatch.setattr(rows, "_LEAST_ROWS", 1)
    assert_is_long(read(LONG + "\n1990-01-13,Genève,-\n").rain)
    with pytest.raises(xe.ExtremesError, match="line 5"):
        read(LONG + "1990-01-13,Genève,1,5\n")


def test_the_year_of_an_annual_maximum_goes_before_its_date(read):
    with pytest.warns(xe.ExtremesWarning, match="'Date' is not used"):
        table = read("Water year,Date,flow\n1990,1991-02-01,1\n1991,1991-11-01,2\n")
    assert times(table) == ["1990-01-01", "1991-01-01"]


def test_ids_that_are_all_digits_keep_their_zeros(read):
    assert read(LONG.replace("Genève", "0100")).station.values.tolist() == ["007", "0100"]


def test_long_ids_far_down_are_not_cut(read):
    ids = ["A", "Saint-Étienne-de-Tinée, upper gauge", "Saint-Étienne-de-Tinée, lower gauge"]
    text = "".join(f'{year},"{one}",1\n' for one in ids for year in range(1400, 2000))
    assert read("year,station,x\n" + text).station.values.tolist() == ids


def test_traces_are_dry_and_a_low_pressure_is_no_code(read):
    with pytest.warns(xe.ExtremesWarning, match="'T' on line 2.*trace"):
        table = read("year,rain,pressure\n1990,T,999.9\n1991,3,1012\n")
    assert table.rain.values.tolist() == [0, 3]
    assert table.pressure.values.tolist() == [999.9, 1012]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Date,Time,x\n1990-01-02,9:30,1\n1990-01-02,24:00,2\n", ["1990-01-02T09:30", "1990-01-03"]),
        ("year,month,day,hour,x\n1990,1,2,3,1\n1990,1,2,4,2\n", ["1990-01-02T03:00", "1990-01-02T04:00"]),
        ("date,time,x\n1990-01-02,15,1\n1990-01-02,930,2\n", ["1990-01-02T00:15", "1990-01-02T09:30"]),
        ("date,x\n01/01/1990,1\n02/02/1990,2\n", ["1990-01-01", "1990-02-02"]),
        ("year,month,x\n1990,Feb,1\n1990,March,2\n", ["1990-02-01", "1990-03-01"]),
        ("Water year,x\n1998/99,1\n1999/00,2\n", ["1998-01-01", "1999-01-01"]),
        ("# T [K]\n 1990  1.0\n 1991  2.0\n", ["1990-01-01", "1991-01-01"]),
    ],
)
def test_times(read, text, expected):
    (array,) = read(text).data_vars.values()
    assert (times(array), array.values.tolist()) == (expected, [1, 2])


def test_a_year_of_360_days_is_a_calendar(read):
    days = [f"1990-{month:02}-{day:02}" for month in range(1, 13) for day in range(1, 31)]
    table = read("date,x\n" + "".join(f"{day},{number}\n" for number, day in enumerate(days)))
    assert table.time.dt.calendar == "360_day"
    assert table.x.sel(time="1990-02-30").item() == 59


def test_columns_of_months(read):
    with pytest.warns(xe.ExtremesWarning, match="'Annual' are no months"):
        table = read("Year,Jan,Feb,Mar,Annual\n1990,1,2,3,6\n1991,4,5,6,15\n")
    assert table.value.values.tolist() == [1, 2, 3, 4, 5, 6]
    assert times(table)[2:4] == ["1990-03-01", "1991-01-01"]


@pytest.mark.parametrize(
    ("header", "name", "units"),
    [
        ("Flow (Ml/d)", "flow", "Ml/d"),
        ("Humidity (g kg-1)", "humidity", "g kg-1"),
        ("Niederschlag (0.1 mm)", "niederschlag", "0.1 mm"),
        ("Wind (10 m)", "wind_10_m", None),
        ("Rain (24h)", "rain_24h", None),
        ("Rain (gauge 1)", "rain_gauge_1", None),
        ("Rain (1990/91)", "rain_1990_91", None),
        ("Paris (Orly)", "paris_orly", None),
    ],
)
def test_brackets_hold_a_unit_or_part_of_the_name(read, header, name, units):
    assert read(f"year,{header}\n1990,5\n")[name].attrs.get("units") == units


def test_units_beside_the_numbers_count_and_go_before_the_argument(read):
    with pytest.warns(xe.ExtremesWarning, match="keeps the file's unit 'mm', and not units='in'"):
        table = read("year;x\n1990;1,5 mm\n1991;2mm\n", units="in")
    assert (table.x.values.tolist(), table.x.units) == ([1.5, 2], "mm")


def test_stations_get_the_unit_of_the_first(read):
    with pytest.warns(xe.ExtremesWarning, match=r"'B \(in\)' are converted to mm"):
        table = read("year,A (mm),B (in)\n1990,1,2\n", layout="stations")
    np.testing.assert_allclose(table.value, [[1, 50.8]])


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("year,x\n1990,1.5\n1991,-1.0\n", -1),
        ("year;x\n1990;1,5\n1991;-8,8\n", "-8,8"),
        ("year;x\n1990;1,5\n1991;-8,8\n", [-8.8]),
        ('year,x\n1990,1.5\n1991,"8,888"\n', "8,888"),
    ],
)
def test_a_code_for_gaps_is_spelled_as_in_the_file_or_as_a_number(read, text, code):
    np.testing.assert_array_equal(read(text, na_values=code).x, [1.5, np.nan])


def test_a_height_without_other_data_is_the_data(read):
    with pytest.warns(xe.ExtremesWarning, match="'quality', holds no measurements"):
        table = read("year,Height (ft),quality\n1990,3,good\n1991,4,poor\n")
    assert (table.height.values.tolist(), table.height.units) == ([3, 4], "ft")


def test_a_short_row_between_spaces_is_pointed_out(read):
    with pytest.warns(xe.ExtremesWarning, match="no value on line 3. Spaces cannot show"):
        np.testing.assert_array_equal(read("year A B\n1990 1 2\n1991 3\n").value, [[1, 2], [3, np.nan]])


def test_durations_as_columns_or_rows(read):
    wide = read("Year,1 h,30min\n1990,1,2\n", units="mm/h").value
    long = read("Year,Duration (min),value (mm/h)\n1990,60,1\n1990,30,2\n").value
    xr.testing.assert_identical(wide, long)
    assert wide.sel(duration="30min").item() == 2


def test_covariates_are_no_stations(read):
    table = read("year,gmst,x\n1990,0.5,30\n", units="mm")
    assert (table.x.units, table.gmst.attrs.get("units")) == ("mm", None)
    assert read("year,gmst,x\n1990,0.5,30\n", layout="stations").value.dims == ("time", "station")


def test_positions_from_a_second_table(read):
    table = read(LONG, stations="ID;Latitude;Longitude;Elevation (ft)\nGENÈVE;46,2;6,1;1000\n7;47,5;8,5;0\n")
    assert table.lon.values.tolist() == [8.5, 6.1]
    np.testing.assert_allclose(table.height, [0, 304.8])
    with pytest.warns(xe.ExtremesWarning, match="No position.*Genève"):
        np.testing.assert_array_equal(read(LONG, stations="id,lon,lat\n007,8,47\n").lat, [47, np.nan])


def test_positions_are_matched_by_a_first_column_or_by_name(read):
    assert read(LONG, stations="Pegel,lon,lat\nGenève,6,46\n007,8,47\n").lon.values.tolist() == [8, 6]
    table = read(LONG, stations="id,name,lon,lat\n1,Genève,6,46\n2,7,9,48\n07,Bern,8,47\n")
    assert table.lon.values.tolist() == [8, 6]
    assert table.station_name.values.tolist() == ["Bern", "Genève"]


def test_a_station_keeps_its_last_position_and_its_last_name(read):
    with pytest.warns(xe.ExtremesWarning, match="'lon' changes within a station, first on line 2"):
        table = read("year,id,name,lon,lat,x\n1990,1,Bern,7,47,1\n1991,1,,8,47,1\n1992,1,,,,1\n")
    assert (table.station_name.item(), table.lon.item(), table.lat.item()) == ("Bern", 8, 47)


def test_ids_that_are_alike_stay_apart(read):
    with pytest.warns(xe.ExtremesWarning, match="separate stations: '007', '7'"):
        table = read("year,station,x\n1990,007,1\n1990,B,2\n1990,7,3\n")
    assert table.x.values.tolist() == [[1, 2, 3]]


def test_ids_with_one_digest_stay_apart(read, monkeypatch):
    monkeypatch.setattr(categories, "_MIXER", np.uint64(1))  # The digest is then the sum of the words.
    ids = ["AAAAAAAABBBBBBBB", "BBBBBBBBAAAAAAAA"]
    table = read(f"year,station,x\n1990,{ids[0]},1\n1990,{ids[1]},2\n")
    assert table.x.sel(station=ids).values.tolist() == [[1, 2]]


def test_a_stray_id_is_pointed_out(read):
    days = "".join(f"1990-01-{day},Bern,1\n" for day in range(10, 25))
    with pytest.warns(xe.ExtremesWarning, match="'Bren' have one row"):
        read(f"date,station,x\n{days}1990-01-25,Bren,1\n")


def test_workbook(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    page = book.create_sheet("Rain")
    page.append(["Gauges"])
    page.append(["Date", "Station", "Rain (mm)"])
    for day, station, rain in [(12, 7, 1.5), (12, "Genève", 2), (13, "007", 1234.5), (13, "Genève", None)]:
        page.append([datetime.date(1990, 1, day), station, rain])
    page["B3"].number_format = "000"
    book.save(tmp_path / "t.xlsx")
    assert_is_long(xe.read_table(tmp_path / "t.xlsx").rain)
    book.worksheets[0].append(["Notes"])
    book.save(tmp_path / "t.xlsx")
    with pytest.warns(xe.ExtremesWarning, match="Only 'Rain' is read"):
        assert_is_long(xe.read_table(tmp_path / "t.xlsx").rain)
    assert_is_long(xe.read_table(tmp_path / "t.xlsx", sheet=1).rain)
    with pytest.raises(xe.ExtremesError, match=r"sheet='Wind'.*'Rain'"):
        xe.read_table(tmp_path / "t.xlsx", sheet="Wind")


@pytest.mark.parametrize(("module", "limit"), [(source, "MOST_BYTES"), (cells, "MOST_VALUES")])
def test_limits_of_size(read, monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 3)
    with pytest.raises(xe.ExtremesError, match="limit"):
        read(LONG)


def test_block_maxima_know_that_rows_are_absent(read):
    days = pd.date_range("1990", "1993-12-31")
    days = days[(days.year != 1991) | (days.month == 1)]
    table = read("date,rain\n" + "".join(f"{day:%F},{day.day_of_year}\n" for day in days))
    maxima = table.rain.extremes.block_maxima()
    np.testing.assert_array_equal(maxima.dropna("time"), [365, 366, 365])
