"""Rarer spellings and layouts of time give the plain record's result, or a refusal whose remedy works."""

import datetime

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xr_extremes as xe
from tests.cf.test_time import assert_same_maxima, record

DAYS = pd.date_range("1980", "1983-12-31")
COUNT = np.arange(DAYS.size)
CLEAN = record(DAYS)
YEARS = pd.date_range("1980", periods=40, freq="YS")


def maxima(data, **options):
    return data.extremes.block_maxima("MS", **options)


def location(data, **options):
    return data.extremes.fit_margins("gumbel", **options).margin_location.values


def with_bounds(data, edges, **attrs):
    dataset = data.to_dataset().assign_coords(time_bnds=(("time", "nv"), edges, attrs))
    dataset.time.attrs["bounds"] = "time_bnds"
    return dataset


def test_a_count_of_several_hours():
    assert_same_maxima(record(4 * COUNT, units="6 hours since 1980-01-01"), CLEAN)


@pytest.mark.parametrize(
    "labels",
    [
        record(np.where(COUNT == 40, -99, COUNT), units="days since 1980-01-01", missing_value=-99),
        record(np.where(COUNT == 40, None, DAYS.strftime("%d.%m.%Y"))),
    ],
    ids=["count", "text"],
)
def test_a_value_without_a_date_is_left_out(labels):
    assert_same_maxima(labels.where(COUNT != 40, 9.0), CLEAN.drop_isel(time=40))


def test_dates_that_each_have_their_own_offset():
    zones = [datetime.timezone(datetime.timedelta(hours=1 + (3 < day.month < 11))) for day in DAYS]
    stamps = [day.to_pydatetime().replace(tzinfo=zone) for day, zone in zip(DAYS, zones, strict=True)]
    assert_same_maxima(record(np.array(stamps, object)), CLEAN)


def test_a_lazy_column_of_dates_on_a_model_calendar():
    dates = xr.date_range("1980", periods=720, calendar="360_day")
    clean = record(dates)
    table = xr.Dataset({"v": ("row", clean.values), "time": ("row", dates.values)}).chunk()
    assert_array_equal(maxima(table).v, maxima(clean))


@pytest.mark.parametrize(
    ("labels", "attrs"),
    [
        (COUNT, {"units": "fortnights since 1980-01-01"}),
        (COUNT, {"units": "days since launch"}),
        (COUNT, {"units": "days since 1980-01-01", "calendar": "martian"}),
        (np.where(COUNT == 9, np.nan, DAYS.strftime("%Y%m%d").astype(float)), {"units": "day as %Y%m%d.%f"}),
    ],
    ids=["unit", "origin", "calendar", "gap"],
)
def test_a_unit_of_time_that_cannot_be_read_is_refused(labels, attrs):
    data = record(labels, **attrs)
    with pytest.raises(xe.ExtremesError, match="The dates in 'time' cannot be read"):
        maxima(data)
    assert_same_maxima(data.assign_coords(time=DAYS), CLEAN)


@pytest.mark.parametrize(
    "labels",
    [
        DAYS.strftime("%Y%m%d0075").astype(int),
        np.where(COUNT == 9, np.nan, DAYS.strftime("%Y%m%d").astype(float)),
    ],
    ids=["minute 75", "gap"],
)
def test_digits_that_are_not_all_dates_are_never_taken_as_years(labels):
    with pytest.raises(xe.ExtremesError, match="Assign dates"):
        location(record(labels))


@pytest.mark.parametrize(
    "data",
    [
        with_bounds(record(COUNT, units="days since 1980-01-01"), COUNT[:, None] + [0, 1], units="unknown"),
        with_bounds(record(COUNT, units="days since 1980-01-01"), np.c_[DAYS, DAYS.shift(1)]),
        with_bounds(record(DAYS.strftime("%Y%m%d").astype(int)), COUNT[:, None] + [0, 1]),
        with_bounds(CLEAN, COUNT[:, None] + [-1, 0]),
    ],
    ids=["unknown unit", "dates beside a count", "beside digits", "no unit"],
)
def test_bounds_that_say_nothing_new_move_no_date(data):
    assert_same_maxima(data, CLEAN)


def test_values_meet_a_record_that_is_stamped_in_the_middle_of_its_bounds():
    noon = with_bounds(record(DAYS + pd.Timedelta("12h")), np.c_[DAYS, DAYS.shift(1)])
    fit = noon.extremes.fit_margins("gpd", shape=0)
    scores = fit.extremes.to_standard("gumbel", values=noon.v[:5])
    assert_array_equal(scores.time, noon.time[:5])
    assert_allclose(scores, fit.extremes.to_standard("gumbel")[:5])


def test_repeated_dates_with_other_values():
    twice = xr.concat([CLEAN, CLEAN[:3] + 20], "time")
    with pytest.raises(xe.ExtremesError, match="3 dates in 'time' are repeated with different values"):
        maxima(twice)
    assert_same_maxima(twice.drop_duplicates("time"), CLEAN)
    with pytest.warns(xe.ExtremesWarning, match="The first of each is used"):
        assert_same_maxima(twice.chunk(), CLEAN)


def test_annual_peaks_with_the_month_of_each_are_one_value_a_year():
    peaks = record(YEARS)
    columns = {"year": ("row", YEARS.year), "month": ("row", np.arange(40) % 12 + 1)}
    assert_allclose(location(xr.DataArray(peaks.values, columns, "row"), dim="row"), location(peaks))


@pytest.mark.parametrize("labels", [[f"run {k}" for k in range(40)], np.zeros(40)], ids=["text", "zeros"])
def test_labels_that_are_no_time_leave_one_value_a_year(labels):
    assert_allclose(location(record(labels, "sample")), location(record(YEARS)))


def test_the_only_variable_is_the_data_even_if_it_reads_as_dates():
    hours = 2000 + record(np.arange(40), "sample")
    assert_allclose(location(hours.to_dataset(name="hours")), location(hours))


def test_a_year_that_repeats_beside_undated_values_warns():
    data = record(np.arange(48)).assign_coords(year=("time", 1980 + np.arange(48) // 12))
    with pytest.warns(xe.ExtremesWarning, match="several values for each 'year'"):
        location(data)


def test_values_stacked_from_years_and_seasons_are_refused():
    seasons = xr.DataArray(record(np.arange(80)).values.reshape(40, 2), dims=("year", "season"))
    stacked = seasons.assign_coords(year=YEARS.year, season=["wet", "dry"]).stack(time=["year", "season"])
    with pytest.raises(xe.ExtremesError, match="'time' is stacked from 'season'"):
        location(stacked)
    dated = stacked.drop_vars(["time", "year", "season"])
    dated["time"] = pd.date_range("1980", periods=80, freq="6MS")
    assert_allclose(location(dated), location(seasons.max("season")))


def forecasts(leads):
    """Each has a week of days, and they start `leads` days apart."""
    starts = pd.date_range("1980", periods=40, freq=f"{leads}D")
    steps = pd.to_timedelta(np.arange(7), "D")
    values = np.random.default_rng(0).gumbel(size=(40, 7))
    data = xr.DataArray(values, {"time": starts, "step": steps}, name="v")
    return data.assign_coords(valid_time=data.time + data.step)


def test_some_of_overlapping_forecasts_keep_their_lead_times():
    data = forecasts(1)
    fit = data.extremes.fit_margins("gumbel", block=None)
    every_week = {"time": slice(None, None, 7)}
    scores = fit.extremes.to_standard("gumbel", values=data[every_week])
    assert_allclose(scores, fit.extremes.to_standard("gumbel")[every_week])


def test_close_dates_that_differ_along_another_dimension_warn():
    dates = DAYS.values[:80].reshape(2, 40)
    data = xr.DataArray(CLEAN.values[:80].reshape(2, 40), {"time": (("run", "obs"), dates)}, ("run", "obs"))
    with pytest.warns(xe.ExtremesWarning, match="lie close but differ along another dimension"):
        location(data)


def test_stations_with_the_date_of_each_annual_peak_are_not_spread_over_those_dates():
    values = np.random.default_rng(0).gumbel(size=(2, 40))
    dates = YEARS.values + np.array([[40], [200]], "m8[D]")
    peaks = xr.DataArray(values, {"time": (("station", "obs"), dates)}, ("station", "obs"))
    assert_allclose(location(peaks), location(peaks.drop_vars("time")))


def ragged():
    index = ("obs", np.repeat([0, 1], DAYS.size), {"instance_dimension": "station"})
    coords = {"time": ("obs", np.tile(DAYS, 2)), "station": ["a", "b"]}
    return xr.Dataset({"v": ("obs", np.r_[CLEAN, CLEAN + 1]), "index": index}, coords)


def test_a_ragged_array_that_lost_a_station_is_refused():
    with pytest.raises(xe.ExtremesError, match="points to station 1, and 'station' has 1"):
        maxima(ragged().isel(station=[0]))
    assert_array_equal(maxima(ragged()).v.sel(station="a"), maxima(CLEAN))


@pytest.mark.parametrize("lazy", [False, True])
def test_a_date_that_a_station_has_twice(lazy):
    twice = ragged().isel(obs=[0, *range(2 * DAYS.size)])
    twice["v"][0] += 1
    with pytest.raises(xe.ExtremesError, match="1 dates in 'time' are repeated within a station"):
        maxima(twice.chunk() if lazy else twice)
    once = twice.isel(obs=slice(1, None))
    assert_array_equal(maxima(once.chunk() if lazy else once).v, maxima(ragged()).v)


@pytest.mark.parametrize(
    ("block", "same"),
    [
        ("YE", "YS"),
        ("A", "YS"),
        ("YE-SEP", "YS-OCT"),
        ("AS-OCT", "YS-OCT"),
        ("QE-NOV", "QS-DEC"),
        ("M", "MS"),
    ],
)
def test_blocks_that_are_named_by_their_end(block, same):
    xr.testing.assert_equal(CLEAN.extremes.block_maxima(block), CLEAN.extremes.block_maxima(same))


def test_blocks_need_dates():
    with pytest.raises(xe.ExtremesError, match="needs dates, and 'year' has none"):
        record(YEARS.year, "year").extremes.block_maxima("5YS")
    assert record(YEARS).extremes.block_maxima("5YS").size == 8
