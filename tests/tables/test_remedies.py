"""A table that cannot be read gives an error with its cause, and what the error asks for works."""

import gzip
import io
import sys
import zipfile

import pytest

import xr_extremes as xe

PLAIN = "year,x\n1990,5\n"
AT_BERN = "year,station,x\n1990,Bern,5\n"
# Longer than the head from which the spelling of a file is found.
YEARS = "year,x\n" + "".join(f"{year},5\n" for year in range(1000, 1600))


def first_value(table):
    return next(iter(table.data_vars.values())).values.flat[0]


@pytest.mark.parametrize(
    ("text", "message", "corrected"),
    [
        (YEARS + "1600,1,2,3\n", "line 602: It has more cells", YEARS + "#1600,1,2,3\n"),
        (YEARS + '1600,"1\n1601,2\n', "line 602: A quote is never closed", YEARS + '#1600,"1\n1601,2\n'),
        ("year New York Rome\n1990 5 6\n", "line 2.*Put quotes", 'year "New York" Rome\n1990 5 6\n'),
        ("gauge,rain\nBern,5\n", "No table is found", "year,gauge,rain\n1990,Bern,5\n"),
        (
            "year;x\n1990;5,0\n1991;1.5\n",
            "line 2: '5,0' in 'x' is not a number",
            "year;x\n1990;5,0\n1991;1,5\n",
        ),
        ("1990,5,6\n", "No header names a column of dates", "year,a,b\n1990,5,6\n"),
        ("station,1990,1991\nBern,5,6\n", "must be transposed", "year,Bern\n1990,5\n1991,6\n"),
        ("id,lon\n1990,5\n", "no column of dates or years", "year,x\n1990,5\n"),
        ("year,day,x\n1990,32,5\n", "days and no months.*column of dates", "date,x\n1990-02-01,5\n"),
        ("date,x\n1990.5,5\n", "line 2: '1990.5' is not a date", "date,x\n1990-07-02,5\n"),
        ("year,duration,x\n1990,6,5\n", "line 2: The duration '6' has no", "year,Duration (h),x\n1990,6,5\n"),
        ("year,1h (mm),2h (mm/h)\n1990,5,3\n", "Give them one unit", "year,1h (mm),2h (mm)\n1990,5,6\n"),
        ("year,lon,x\n1990,8°30'E,5\n", "line 2: 'lon' holds 8°30'E", "year,lon,x\n1990,8.5,5\n"),
        ("year,lat,x\n1990,200000,5\n", "line 2: 'lat' holds 200000", "year,lat,x\n1990,47,5\n"),
        (gzip.compress(PLAIN.encode()), "neither text nor .xlsx", PLAIN),
    ],
    ids=lambda value: str(value)[-24:] if isinstance(value, str) else "bytes",
)
def test_a_file_is_read_once_it_is_corrected(read, text, message, corrected):
    with pytest.raises(xe.ExtremesError, match=message):
        read(text)
    assert first_value(read(corrected)) == 5


@pytest.mark.parametrize(
    ("text", "wrong", "message", "right"),
    [
        (PLAIN, {"decimal": ";"}, "Use '.' or ','", {"decimal": "."}),
        (PLAIN, {"dayfirst": "yes"}, "Use True or False", {"dayfirst": True}),
        (PLAIN, {"columns": ["year"]}, "is no dict", {"columns": {"year": "year"}}),
        (PLAIN, {"columns": {"time": "Jahr"}}, "'Jahr', not in 'year', 'x'", {"columns": {"time": "year"}}),
        (PLAIN, {"sheet": 0}, "Leave out sheet=0", {}),
        (PLAIN, {"encoding": "ansi-9"}, "not text in 'ansi-9'", {"encoding": "ascii"}),
        ("year,Ťah\n1990,5\n".encode("cp1250"), {}, "'cp1252'.*encoding=", {"encoding": "cp1250"}),
        ("year,m,day,x\n1990,2,1,5\n", {}, "days and no months", {"columns": {"month": "m"}}),
        (AT_BERN, {"layout": "stations"}, "Leave out layout=", {}),
        ("year,A (mm),B (K)\n1990,5,6\n", {"layout": "stations"}, "'B .K.' cannot", {"layout": "variables"}),
        (PLAIN, {"layout": "variables", "stations": ""}, "Leave out stations=", {"layout": "variables"}),
    ],
)
def test_a_file_is_read_once_the_arguments_are_corrected(read, text, wrong, message, right):
    with pytest.raises(xe.ExtremesError, match=message):
        read(text, **wrong)
    assert first_value(read(text, **right)) == 5


@pytest.mark.parametrize(
    ("listed", "message"),
    [
        ("id,lon\nBern,7\n", "s.csv: .* needs the columns station, lon and lat"),
        ("id,lon,lat\nBasel,7,47\n", "s.csv: It lists 'Basel', and none of 'Bern'"),
        ("id,name,lon,lat\n1,Bern,7,47\n2,BERN,-95,40\n", "s.csv: 'Bern' may be any of '1', '2'"),
    ],
)
def test_positions_that_do_not_fit_the_stations(read, listed, message):
    with pytest.raises(xe.ExtremesError, match=message):
        read(AT_BERN, stations=listed)
    assert read(AT_BERN, stations="id,name,lon,lat\nBern,Bern,7,47\n2,BERN,-95,40\n").lon.item() == 7


@pytest.mark.parametrize(
    ("text", "dropped", "message"),
    [
        ("year,x\n1990,wet\n", "'x', holds no measurements", "line 2: No column holds numbers"),
        ("year,x\nTotal,5\n", "left out on line 2", "No rows of data are left"),
    ],
)
def test_a_table_of_which_nothing_is_left(read, text, dropped, message):
    with pytest.warns(xe.ExtremesWarning, match=dropped), pytest.raises(xe.ExtremesError, match=message):
        read(text)


def test_what_is_no_file(tmp_path):
    with pytest.raises(xe.ExtremesError, match="path= is a StringIO"):
        xe.read_table(io.StringIO(PLAIN))
    with pytest.raises(xe.ExtremesError, match=r"absent\.csv' cannot be opened: No such file"):
        xe.read_table(tmp_path / "absent.csv")


def zipped(parts):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as file:
        for name, content in parts.items():
            file.writestr(name, content)
    return archive.getvalue()


def test_archives_that_are_no_sound_workbook(read, monkeypatch):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append(["year", "x"])
    book.active.append([1990, 5])
    book.save(saved := io.BytesIO())
    with zipfile.ZipFile(saved) as file:
        parts = {name: file.read(name) for name in file.namelist()}
    assert first_value(read(zipped(parts))) == 5

    sheet = "xl/worksheets/sheet1.xml"
    for damaged in (
        zipped({"t.csv": PLAIN}),
        zipped(parts)[:-100],
        zipped(parts | {sheet: parts[sheet][:-40]}),
    ):
        with pytest.raises(xe.ExtremesError, match="no Excel workbook, or a damaged one"):
            read(damaged)

    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(xe.ExtremesError, match=r"Install 'xr_extremes\[excel\]'"):
        read(zipped(parts))
