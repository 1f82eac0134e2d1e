"""The command on awkward files and flags: the right levels, or a refusal whose remedy works."""

import re
import runpy
import shlex
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xr_extremes as xe
from xr_extremes.__main__ import main
from xr_extremes._command.arguments import command_parser, read_table_options

SUMMER = 92  # Days a year in the tutorial's rain.


@pytest.fixture(scope="module")
def rain():
    return xe.tutorial.stations(count=4).pr


@pytest.fixture(scope="module")
def folder(tmp_path_factory, rain):
    folder = tmp_path_factory.mktemp("inputs")
    years = pd.RangeIndex(1960, 2020, name="Year")
    maxima = pd.Series(np.random.default_rng(0).gumbel(40, 10, 60).round(2), years, name="Rain (mm)")
    warming = pd.Series(np.linspace(0, 1, 60), years, name="gmst")
    tables = {
        "maxima": maxima,
        "early": maxima[:40],
        "late": maxima[30:],
        "gmst": warming,
        "recent": warming[35:],
        "old": warming.set_axis(years - 100),
        "steady": 0 * warming,
        "bounds": pd.DataFrame({"anomaly": warming, "upper": warming + 1}),
    }
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv")
    (folder / "dates.csv").write_text("date,gmst\n01/02/1990,1\n")
    (folder / "broken.json").write_text("{")

    gauge = rain[:, 0]
    everywhere = xr.ones_like(rain[0], bool).drop_attrs(deep=False)
    arrays = {
        "rain": rain,
        "gauge": gauge,
        "others": rain[:, 1:],
        "twice": 2 * gauge,
        "wind": gauge.rename("wind"),
        "inches": gauge.assign_attrs(units="in"),
        "noleap": gauge.convert_calendar("noleap"),
        "short": gauge[: 7 * SUMMER],
        "short_rain": rain[: 7 * SUMMER],
        "gappy": rain.where(rain.time.dt.day > 10),
        "mask": everywhere,
        "masks": xr.Dataset({"a": everywhere, "b": everywhere}),
    }
    for name, array in arrays.items():
        array.to_netcdf(folder / f"{name}.nc")
    return folder


@pytest.fixture
def levels(run, folder, monkeypatch):
    """The rows of the 10-year levels, for a line as it is typed."""
    monkeypatch.chdir(folder)
    return lambda line, **options: run(*shlex.split(line), "--periods", "10", **options)


def level(array, *arguments, **options):
    return float(array.extremes.fit_margins(*arguments, **options).extremes.return_level(10))


@pytest.mark.parametrize(
    ("line", "message", "corrected"),
    [
        ("maxima.csv --climate 1", "need --covariate FILE", "maxima.csv --climate 1 --covariate gmst.csv"),
        ("gauge.nc --durations 1d --threshold 30", "Leave out --threshold", "gauge.nc --durations 1d"),
        ("gauge.nc --durations 1,5d", "'1,5d' is not a duration", "gauge.nc --durations 2d"),
        ("gauge.nc --threshold high%", "Write it as 98%", "gauge.nc --threshold 98%"),
        ("gauge.nc --threshold 150%", "Write it as 98%", None),
        ("gauge.nc --na-values x", "--na-values is for tables", None),
        ("gauge.nc --season DJF", "no time step in 'Dec', 'Jan', 'Feb'", "gauge.nc --season JJA"),
        ("maxima.csv --season JJA", "Leave out --season", "maxima.csv"),
        ("maxima.csv --threshold auto", "None of the sites has a level: record too short", None),
        ("short.nc --levels-only", "too short.* or --threshold auto.$", "short.nc --threshold auto"),
        ("maxima.csv --covariate old.csv", "runs from 1860 to 1919, and the record from 1960", None),
        ("maxima.csv --covariate steady.csv", "no two years that differ", None),
        ("maxima.csv --covariate dates.csv", "covariate's file: .*line 2.*do not apply to it", None),
        (
            "maxima.csv --covariate bounds.csv",
            "has 2 series.*--covariate-variable",
            "maxima.csv --covariate bounds.csv --covariate-variable anomaly",
        ),
        (
            "maxima.csv --covariate bounds.csv --covariate-variable mean",
            "--covariate-variable 'mean' is not in bounds.csv. Pass one of 'anomaly', 'upper'.$",
            None,
        ),
        (
            "maxima.csv --covariate gmst.csv --climate-year 2100",
            "no value in 2100.*Pass --climate",
            "maxima.csv --covariate gmst.csv --climate 1.1",
        ),
        ("rain.nc --regions absent.json", "does not exist", None),
        ("rain.nc --regions masks.nc", "holds 2 arrays", "rain.nc --regions mask.nc"),
        ("gauge.nc wind.nc", "their name: 'pr', 'wind'.*--variable", "gauge.nc wind.nc --variable wind"),
        ("gauge.nc inches.nc", "their units: 'mm', 'in'", None),
        ("gauge.nc twice.nc", "do not fit together: conflicting values", None),
        ("gauge.nc noleap.nc", "Pass files of one calendar", None),
    ],
)
def test_refusals(levels, capsys, line, message, corrected):
    assert main(shlex.split(line)) == 1
    assert re.search(message, capsys.readouterr().err)
    if corrected:
        assert (levels(corrected).status == "good").all()


@pytest.mark.parametrize(
    ("file", "message"), [("broken.json", "cannot be read"), ("gmst.csv", "no outlines")]
)
def test_files_that_hold_no_outlines(levels, capsys, file, message):
    pytest.importorskip("geopandas")
    assert main(["rain.nc", "--regions", file]) == 1
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "message"), [("--periods ten", "such as 10 or 10,100"), ("--columns Beginn", "such as time=")]
)
def test_flags_that_are_misspelled(capsys, flags, message):
    with pytest.raises(SystemExit, match="2"):
        main(flags.split())
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--sheet 1", {"sheet": 1}),
        ("--sheet 1990", {"sheet": "1990"}),
        ("--columns time=Beginn station=a=b", {"columns": {"time": "Beginn", "station": "a=b"}}),
    ],
)
def test_flags_of_the_reader(flags, options):
    assert read_table_options(command_parser().parse_args(flags.split())) == options


def test_the_package_runs_as_a_module(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["xr_extremes", "--climate", "1"])
    monkeypatch.delitem(sys.modules, "xr_extremes.__main__")
    with pytest.raises(SystemExit, match="1"):
        runpy.run_module("xr_extremes", run_name="__main__")
    assert "need --covariate" in capsys.readouterr().err


def test_a_threshold_may_be_a_value_with_a_unit(levels, rain):
    expected = level(rain[:, 0], "gpd", threshold=30)
    assert levels("gauge.nc --threshold '3 cm'").return_level.item() == pytest.approx(expected, rel=1e-4)


def test_a_stated_unit_replaces_that_of_a_netcdf_file(levels):
    pd.testing.assert_frame_equal(levels("inches.nc --units mm"), levels("gauge.nc"))


def test_durations_give_a_row_each(levels, folder, rain, capsys):
    rows = levels("gauge.nc --durations 1d,3d", draw=True)
    assert 'alt="Intensity by duration' in (folder / "out/report.html").read_text("utf-8")
    fit = rain[:, 0].extremes.block_maxima(duration=["1d", "3d"]).extremes.fit_margins("d-gev")
    np.testing.assert_allclose(rows.return_level, fit.extremes.return_level(10), rtol=1e-4)
    assert rows[["duration", "unit"]].values.tolist() == [["24 h", "mm h-1"], ["3 d", "mm h-1"]]
    assert "Over all durations" in capsys.readouterr().out


def test_a_picture_that_cannot_be_drawn_does_not_cost_the_table(levels, folder, monkeypatch):
    def refuse(*arguments):
        raise xe.ExtremesError("No room.")

    monkeypatch.setattr("xr_extremes._methods.plots.levels.draw_return_levels", refuse)
    assert levels("maxima.csv", draw=True).status.item() == "good"
    assert "A picture is left out. No room." in (folder / "out/report.html").read_text("utf-8")


def test_years_without_a_covariate_are_not_counted_as_used(levels, capsys):
    row = levels("maxima.csv --covariate recent.csv").iloc[0]
    assert (row.years_used, row.times_expected) == (25, 2.5)
    warnings = [line for line in capsys.readouterr().out.splitlines() if line.startswith("Warning")]
    assert warnings == ["Warning: The covariate lacks 35 years of the record, which are left out."]


@pytest.mark.parametrize(
    ("parts", "whole"),
    [
        ("late.csv early.csv", "maxima.csv"),
        ("gauge.nc others.nc", "rain.nc"),
        ("wind.nc gauge.nc --variable pr", "gauge.nc"),
    ],
)
def test_files_that_overlap_or_add_stations_give_the_levels_of_the_whole(levels, parts, whole):
    pd.testing.assert_frame_equal(levels(parts), levels(whole), check_like=True)


def test_a_region_of_a_short_record_gets_levels_from_a_threshold(levels, rain, capsys):
    row = levels("short_rain.nc --regions mask.nc --threshold 95%").iloc[0]
    mean = rain[: 7 * SUMMER].mean("station", keep_attrs=True)
    assert row.return_level == pytest.approx(level(mean, "gpd", quantile=0.95), rel=1e-4)
    assert (row.years_used, row.record) == (7, pytest.approx(float(mean.max()), rel=1e-4))
    assert "Warning" not in capsys.readouterr().out


def test_a_region_with_gaps_gets_levels_from_a_lower_coverage(levels, rain):
    row = levels("gappy.nc --regions mask.nc --min-coverage 0.5").iloc[0]
    mean = rain.where(rain.time.dt.day > 10).mean("station", keep_attrs=True)
    assert row.return_level == pytest.approx(level(mean, min_coverage=0.5), rel=1e-4)
    assert row.years_used == 40
