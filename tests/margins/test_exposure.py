"""A rate is the number of events over the years that the record stands for, however it is sampled."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

import xr_extremes as xe
from tests.support import daily, quietly

HOURS = pd.date_range("1980", "2009-12-31 23:00", freq="h")
DAYS = pd.date_range("1980", "2019-12-31")


def persistent(size, memory, seed=0):
    noise = np.random.default_rng(seed).normal(size=size)
    return signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise)


def wet_spells(seed=0):
    z = persistent(DAYS.size, 0.6, seed)
    return daily(np.where(z > 0.2, 8 * np.expm1(0.7 * (z - 0.2)), 0.0), "1980-01-01")


SURGE = xr.DataArray(persistent(HOURS.size, 0.97), {"time": HOURS}, name="surge", attrs={"units": "m"})
RAIN = wet_spells()
SAMPLINGS = {
    "daily, then hourly": (HOURS.year >= 2007) | (HOURS.hour == 0),
    "hourly, then daily": (HOURS.year < 1983) | (HOURS.hour == 9),
    "three-hourly, then hourly": (HOURS.year >= 2000) | (HOURS.hour % 3 == 0),
    "afternoons": HOURS.hour.isin(range(13, 19)),
    "three readings a day": HOURS.hour.isin([7, 14, 21]),
    "twice a day, then all afternoon": np.where(HOURS.year < 1995, HOURS.hour.isin([0, 6]), HOURS.hour >= 12),
    "every few hours": np.random.default_rng(1).random(HOURS.size) < 0.25,
}


def storms(data, threshold):
    return 1 + (np.diff(data.time[data > threshold].values) > np.timedelta64(3, "D")).sum()


def rate(data, threshold, **options):
    return data.extremes.fit_margins("gpd", threshold=threshold, shape=0, **options).margin_rate


@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_thirty_years_are_thirty_years(sampling):
    record = SURGE[SAMPLINGS[sampling]]
    for data in (record, record.chunk(time=50_000)):
        with quietly():
            assert_allclose(rate(data, 2, separation="3D"), storms(record, 2) / 30, rtol=0.01)
    assert_array_equal(record.extremes.block_maxima(), record.groupby("time.year").max())


def test_readings_at_any_times_leave_out_a_long_outage():
    generator = np.random.default_rng(2)
    times = HOURS[0] + pd.to_timedelta(np.cumsum(generator.exponential(5, 52_000)), "h")
    times = times[(times.year < 2009) & ~times.year.isin([1990, 1991, 1992, 1993])]
    record = SURGE.sel(time=times.floor("h").as_unit(HOURS.unit)).assign_coords(time=times)
    assert_allclose(rate(record, 2, separation="3D"), storms(record, 2) / 25, rtol=0.01)


def test_gaps_stay_gaps_where_the_step_changes():
    kept = SAMPLINGS["daily, then hourly"] & ~HOURS.year.isin(range(1985, 1995))
    record = SURGE[kept]
    assert_allclose(rate(record, 2, separation="3D"), storms(record, 2) / 20, rtol=0.01)
    assert record.extremes.block_maxima().sizes["time"] == 20


@pytest.mark.parametrize("summer_only", [False, True], ids=["all year", "in summer"])
@pytest.mark.parametrize("whole_years", [5, 20])
def test_a_season_that_changes(summer_only, whole_years):
    """Whether or not the extremes keep to the season, the rate is that of a whole year."""
    summer = DAYS.month.isin([6, 7, 8])
    values = np.random.default_rng(3).exponential(size=(DAYS.size, 50))
    whole = daily(values * (summer | (not summer_only))[:, None], "1980-01-01")
    kept = summer | (DAYS.year >= 2020 - whole_years)
    truth = np.exp(-3) * (92 if summer_only else 365.25)
    for record in (whole[kept], whole.where(xr.DataArray(kept, [whole.time]))):
        assert_allclose(rate(record, 3).mean(), truth, rtol=0.03)


@pytest.mark.parametrize("other", [DAYS + pd.Timedelta("6h"), pd.date_range("1980", "2019-12-31", freq="3h")])
def test_variables_merged_from_other_stamps(other):
    merged = xr.merge([RAIN, xr.DataArray(np.ones(other.size), {"time": other}, name="t")], join="outer")
    for options in ({}, {"distribution": "gpd", "threshold": "20 mm/day"}):
        expected = RAIN.extremes.fit_margins(**options).extremes.return_level(100)
        assert_allclose(merged.x.extremes.fit_margins(**options).extremes.return_level(100), expected)
    assert_allclose(rate(merged.x.chunk(), 20), rate(RAIN, 20), rtol=1e-3)


def test_gauges_that_are_read_at_different_hours():
    alone = [wet_spells(seed) for seed in range(3)]
    shifted = [
        one.assign_coords(time=DAYS + pd.Timedelta(hours=hour))
        for one, hour in zip(alone, (0, 7, 9), strict=True)
    ]
    network = xr.concat(shifted, "station", join="outer")
    assert_allclose(rate(network, 20), [rate(one, 20) for one in alone], rtol=1e-3)
    assert_array_equal(network.extremes.block_maxima(), [one.extremes.block_maxima() for one in alone])


@pytest.mark.parametrize("record", [RAIN[RAIN > 0], RAIN.where(RAIN > 20)], ids=["wet rows", "masked"])
def test_dry_days_that_are_left_out_are_told_and_settled(record):
    with pytest.warns(xe.ExtremesWarning, match="taken as dry.*missing='dry'"):
        assert_allclose(rate(record, 20), rate(RAIN, 20), rtol=0.01)
    for data in (record, record.chunk()):
        assert_allclose(rate(data, 20, missing="dry"), rate(RAIN, 20), rtol=0.01)
    assert rate(record, 20, missing="gaps") > 2 * rate(RAIN, 20)


def test_a_table_of_wet_days_gives_its_maxima_and_keeps_its_reading():
    late = wet_spells(1).where(DAYS.year >= 1990)
    network = xr.concat([RAIN, late], "station")
    table = network.where(network > 0).dropna("time", how="all")
    assert_array_equal(table.extremes.block_maxima(missing="dry"), network.extremes.block_maxima())
    assert_allclose(rate(table, 20, missing="dry"), rate(network, 20), rtol=0.01)

    fit = RAIN[RAIN > 0].extremes.fit_margins("gpd", threshold=20, missing="dry")
    ends = fit.extremes.return_level_interval(2, method="bootstrap")
    assert ends[0] < RAIN.extremes.fit_margins("gpd", threshold=20).extremes.return_level(2) < ends[1]


@pytest.mark.parametrize("share", [0.3, 0.6])
def test_scattered_gaps_in_a_record_with_dry_days_are_gaps(share):
    kept = xr.DataArray(np.random.default_rng(4).random(DAYS.size) > share, [RAIN.time])
    expected = (RAIN[kept] > 10).mean() * 365.25
    for record in (RAIN[kept], RAIN.where(kept)):
        assert_allclose(rate(record, 10, separation=None), expected, rtol=0.02)


def water_year_peaks():
    generator = np.random.default_rng(5)
    starts = pd.date_range("1949-10-01", periods=60, freq="YS-OCT")
    dates = starts + pd.to_timedelta(generator.integers(0, 364, 60), "D")
    return xr.DataArray(generator.gumbel(500, 150, 60), {"time": dates}, name="flow")


@pytest.mark.parametrize("block", ["auto", None, "YS-OCT"])
@pytest.mark.parametrize("kept", [np.r_[:60], np.r_[:20, 40:60]], ids=["whole", "with a gap"])
def test_annual_peaks_dated_by_their_day(block, kept):
    peaks = water_year_peaks()[kept]
    fit = peaks.extremes.fit_margins(block=block)
    undated = xr.DataArray(peaks.values, dims="year").extremes.fit_margins()
    assert fit.margin_count == kept.size
    assert_allclose(fit.extremes.return_level(2), undated.extremes.return_level(2))


def test_peaks_that_no_year_parts_are_not_dropped_in_silence():
    peaks = water_year_peaks()
    second = peaks[:1].assign_coords(time=peaks.time[:1] + np.timedelta64(1, "D"))
    with pytest.warns(xe.ExtremesWarning, match="share their block"):
        xr.concat([peaks, second], "time").extremes.fit_margins()


@pytest.mark.parametrize("lazy", [False, True])
def test_a_station_with_data_is_not_empty(lazy):
    network = xr.concat([RAIN, RAIN.where(DAYS.month.isin(range(4, 11))), RAIN * np.nan], "station")
    if lazy:
        fit = network.chunk().extremes.fit_margins()
    else:
        with pytest.warns(xe.ExtremesWarning, match="1 incomplete.*select their season"):
            fit = network.extremes.fit_margins()
    assert fit.margin_status.values.tolist() == [0, 10, 1]


def test_a_station_without_its_covariate_is_not_good():
    stations = xe.tutorial.stations(count=8)
    stations["orog"] = stations.orog.where(stations.station != stations.station[2])
    with pytest.warns(xe.ExtremesWarning, match="1 incomplete.*covariate"):
        fit = stations.extremes.fit_margins(location="orog")
    assert fit.margin_status.values.tolist() == [0, 0, 10, 0, 0, 0, 0, 0]


@pytest.mark.parametrize("start", ["2250", "1659"])
def test_dates_beyond_nanoseconds(start):
    moved = RAIN.assign_coords(time=pd.date_range(start, periods=DAYS.size, unit="s"))
    assert_array_equal(moved.extremes.block_maxima(), moved.groupby("time.year").max()[:40])
