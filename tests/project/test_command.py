"""The command on tables and with choices. test_tour.py has its defaults on netCDF."""

import inspect
import json
import sys
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import xr_extremes as xe
from xr_extremes.__main__ import main
from xr_extremes._command import checks
from xr_extremes._command.arguments import READER_FLAGS
from xr_extremes._command.choices import season_months
from xr_extremes._command.wording import in_flags


def maxima(names, years=60):
    values = np.random.default_rng(0).gumbel(40, 10, (years, len(names))).round(2)
    return pd.DataFrame(values, pd.RangeIndex(2020 - years, 2020, name="Year"), names)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.sources += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_a_table_gives_the_librarys_levels_and_names_stay_text(run, tmp_path):
    names = ["=1+1", "<script>$^$"]
    table = maxima(names)
    table.to_csv("in.csv")
    rows = run("in.csv", "--units", "mm", "--periods", "10,100", draw=True)

    assert set(rows.station) == {"'=1+1", names[1]}
    own = rows[rows.station == names[1]]
    fit = xr.DataArray(table[names[1]].values, dims="year").extremes.fit_margins()
    np.testing.assert_allclose(own.return_level, fit.extremes.return_level([10, 100]), rtol=1e-4)
    np.testing.assert_allclose(own[["lower", "upper"]].T, fit.extremes.return_level_interval([10, 100]), 1e-4)
    assert own.times_passed.tolist() == [(table[names[1]] > level).sum() for level in own.return_level]
    assert own.times_expected.tolist() == [6, 0.6]
    assert own[["unit", "years_used", "status"]].values.tolist() == [["mm", 60, "good"]] * 2

    page = Page(tmp_path / "out/report.html")
    assert names[1] in page.text
    assert "There are none." in page.text
    assert not page.tags & {"script", "a", "link"}
    assert page.sources and all(source.startswith("data:image/png") for source in page.sources)
    assert {path.name for path in (tmp_path / "out").iterdir()} == {"report.html", "return_levels.csv"}


def test_bad_stations_have_a_status_and_a_warning(run, tmp_path):
    table = maxima(["007", "008", "009"])
    table.iloc[::10, 2] += 1000  # Gross errors.
    table.iloc[4:, 1] = np.nan
    table.to_csv("in.csv")
    rows = run("in.csv", "--periods", "10").set_index("station")
    assert rows.status.to_dict() == {
        "007": "good",
        "008": "record too short",
        "009": "doubtful: the fit misses the record",
    }
    assert "no sound fit" in Page(tmp_path / "out/report.html").text


def test_one_gauge_of_many_that_misses_its_record_is_warned_of(run, capsys):
    rain = xe.tutorial.stations(count=6).pr.extremes.block_maxima()
    rain[-10:, 2] *= 10  # A change of unit.
    rain.to_dataframe("Rain (mm)").to_csv("in.csv")
    rows = run("in.csv", "--periods", "10")
    assert rows.station[rows.status != "good"].tolist() == ["2"]
    assert "Warning: The fit misses the record at 1 of the 6 sites" in capsys.readouterr().out


def test_files_join_in_time_or_as_stations(run):
    table = maxima(["Rain (mm)"])
    for name, part in {"all": table, "early": table[:30], "late": table[30:], "twice": 2 * table}.items():
        part.to_csv(f"{name}.csv")
    whole = run("all.csv")
    pd.testing.assert_frame_equal(run("late.csv", "early.csv"), whole)
    both = run("all.csv", "twice.csv").set_index("station").return_level
    np.testing.assert_allclose(both["twice"], 2 * whole.return_level, rtol=1e-3)


def test_levels_are_for_the_climate_that_is_asked(run, capsys):
    table = maxima(["Tmax (degC)"], years=200)
    warming = pd.Series(np.linspace(0, 2, 200), table.index, name="gmst")
    table.add(20 * warming, axis=0).to_csv("in.csv")
    warming.to_csv("gmst.csv")
    flags = ["in.csv", "--covariate", "gmst.csv", "--periods", "10"]
    for more, shift in (([], 40), (["--climate", "0"], 0), (["--climate-year", "1920"], 20)):
        row = run(*flags, *more).iloc[0]
        assert row.return_level == pytest.approx(stats.gumbel_r.isf(0.1, 40, 10) + shift, abs=5)
        assert 12 <= row.times_passed <= 28
    assert "Warning" not in capsys.readouterr().out
    run("in.csv")
    assert "grow more severe" in capsys.readouterr().out


def test_season_tail_and_threshold_reach_the_fit(run):
    data = xe.tutorial.temperature().tasmax[:, 4, 4]
    data.to_netcdf("in.nc")
    row = run("in.nc", "--season", "Jul", "--tail", "lower", "--threshold", "5%", "--periods", "5").iloc[0]
    july = data[data.time.dt.month == 7]
    fit = july.extremes.fit_margins("gpd", quantile=0.05, tail="lower")
    assert row.return_level == pytest.approx(float(fit.extremes.return_level(5)), rel=1e-4)
    assert row.record == pytest.approx(float(july.min()), rel=1e-4)
    assert (row.years_used, row.times_expected) == (40, 8)
    assert 4 <= row.times_passed <= 12


def test_years_that_are_lost_to_gaps_warn_and_can_be_kept(run, capsys):
    data = xe.tutorial.temperature().tasmax[:, 4, 4]
    data.where((data.time.dt.year < 1996) | (data.time.dt.day > 10)).to_netcdf("in.nc")
    assert run("in.nc", "--periods", "10").years_used.item() == 15
    assert "lower --min-coverage" in capsys.readouterr().out
    assert run("in.nc", "--periods", "10", "--min-coverage", "0.5").years_used.item() == 40
    assert "--min-coverage" not in capsys.readouterr().out


def test_regions_get_the_default_areal_levels(run, tmp_path):
    shapely = pytest.importorskip("shapely")
    pytest.importorskip("geopandas")
    rain = xe.tutorial.stations().pr[:, :12]
    rain.to_netcdf("in.nc")
    boxes = {"far": shapely.box(0, 0, 1, 1), "all": shapely.box(-40, 30, -20, 50)}
    features = [
        {"type": "Feature", "properties": {"name": name}, "geometry": box.__geo_interface__}
        for name, box in boxes.items()
    ]
    (tmp_path / "basins.json").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    rows = run("in.nc", "--regions", "basins.json", "--periods", "10")

    assert rows.status[:2].tolist() == ["no data", "good"]
    assert rows.return_level[1] == pytest.approx(float(rain.extremes.aggregate_return_level(10)), rel=1e-4)
    smooth = rain.extremes.fit_margins(smooth=True).extremes.return_level(10)
    np.testing.assert_allclose(rows.return_level[2:], smooth, rtol=1e-4)


def test_outlines_without_geopandas_name_the_remedy(run, tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "geopandas", None)
    xe.tutorial.stations(count=3).to_netcdf("in.nc")
    (tmp_path / "basins.json").write_text("{}")
    assert main(["in.nc", "--regions", "basins.json"]) == 1
    assert "pip install geopandas" in capsys.readouterr().err


def test_a_mask_of_whole_numbers_gives_a_row_for_each(run):
    rain = xe.tutorial.precipitation().pr[:, 8:10, 10:14]
    rain.to_netcdf("in.nc")
    east = rain.lon > rain.lon.mean()
    (1 + east).broadcast_like(rain[0]).drop_attrs(deep=False).rename("basin").to_netcdf("mask.nc")
    rows = run("in.nc", "--regions", "mask.nc", "--periods", "10")
    expected = rain.sel(lon=east).extremes.aggregate_return_level(10)
    assert len(rows) == 2 + 8
    assert rows.return_level[1] == pytest.approx(float(expected), rel=1e-4)


def test_an_ambiguous_table_names_the_flag(run, tmp_path, capsys):
    (tmp_path / "in.csv").write_text("date,rain\n01/02/2000,1\n03/02/2000,2\n04/05/2000,7\n")
    assert main(["in.csv"]) == 1
    assert "--no-dayfirst" in capsys.readouterr().err


def test_every_argument_of_the_reader_has_a_flag():
    assert set(inspect.signature(xe.read_table).parameters) == {"path", *READER_FLAGS}


@pytest.mark.parametrize(
    ("message", "shown"),
    [
        ("Name one with variable=, or pass a DataArray.", "Name one with --variable."),
        ("Pass decimal=',' or na_values=['x', 'y'].", "Pass --decimal ',' or --na-values 'x' 'y'."),
        ("Pass columns={'time': 'Beginn'}.", "Pass --columns time='Beginn'."),
        ("Pass missing='dry'. Try smooth=True.", "Pass --missing 'dry'. Try smooth=True (in Python)."),
    ],
)
def test_messages_name_flags(message, shown):
    assert in_flags(message) == shown


def test_spellings_of_a_season():
    assert [season_months(one) for one in ("djf", "Dec-Feb", "12-2", "12,1,2")] == [[12, 1, 2]] * 4
    with pytest.raises(xe.ExtremesError, match="names no months"):
        season_months("summer")


def test_more_rejected_fits_than_chance_explains_warn():
    rows = pd.DataFrame({"return_period": 10, "status": "good", "fit_p_value": [0.01] * 3 + [0.5] * 7})
    with pytest.warns(xe.ExtremesWarning, match="rejects 3 of the 10 fits"):
        checks.goodness(rows, "sites")
    assert "rejects 1 of the 8 fits" in checks.goodness(rows[2:], "sites")


@pytest.mark.parametrize(("passed", "verdict"), [(60, "passed too often"), (15, "passed too seldom")])
def test_a_level_that_is_passed_twice_or_half_as_often_as_it_should_warns(passed, verdict):
    rows = pd.DataFrame({"return_period": [10, 100], "times_passed": [passed, 9], "times_expected": [30, 3]})
    with pytest.warns(xe.ExtremesWarning, match=f"10-year levels of the sites {passed} times"):
        verdicts = checks.exceedances(rows.assign(return_level=1, years_used=30), "sites").verdict
    assert verdicts.tolist() == [verdict, "too rare for this record to tell"]
