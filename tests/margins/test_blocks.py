import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xr_extremes as xe
from tests.support import daily, months, without_computing

NOISE = np.random.default_rng(0).normal(size=(3653, 4))


@pytest.mark.parametrize("calendar", ["standard", "noleap", "360_day", "all_leap"])
@pytest.mark.parametrize("step", ["D", "6h", "MS"])
def test_annual_maxima_on_any_calendar_and_step(calendar, step):
    time = xr.date_range("2001", "2007", freq=step, calendar=calendar, use_cftime=True)[:-1]
    data = xr.DataArray(np.random.default_rng(1).normal(size=time.size), {"time": time})
    assert_array_equal(data.extremes.block_maxima(), data.groupby("time.year").max())


def test_winters_are_not_cut_at_new_year():
    winters = months(daily(NOISE), 12, 1, 2)
    expected = winters.resample(time="YS-JUL").max()[1:-1]
    assert_array_equal(winters.extremes.block_maxima(), expected)
    masked = daily(NOISE).where(daily(NOISE).time.dt.month.isin([12, 1, 2]))
    assert_array_equal(masked.extremes.block_maxima(), expected)


def test_water_years_leave_out_the_incomplete_ends():
    found = daily(NOISE).extremes.block_maxima("YS-OCT")
    xr.testing.assert_equal(found, daily(NOISE).resample(time="YS-OCT").max()[1:-1])


def test_a_cell_with_a_gap_loses_only_that_block():
    data = daily(NOISE.copy())
    data[400:600, 1] = np.nan
    assert np.argwhere(data.extremes.block_maxima().isnull().values).tolist() == [[1, 1]]
    assert data.extremes.block_maxima(min_coverage=0.4).notnull().all()


def test_minima():
    assert_array_equal(
        daily(NOISE).extremes.block_maxima(tail="lower"), daily(NOISE).groupby("time.year").min()[:10]
    )


@pytest.mark.parametrize("chunks", [{"time": 100}, {"cell": 1}, {"time": 777, "cell": 3}])
def test_maxima_stay_lazy(chunks):
    with without_computing():
        lazy = daily(NOISE).chunk(chunks).extremes.block_maxima()
    xr.testing.assert_identical(lazy.compute(), daily(NOISE).extremes.block_maxima())


def test_events_are_the_largest_and_apart():
    data = xe.tutorial.temperature().tasmax
    events = data.extremes.events(n=30, separation="5D")
    sizes = data.weighted(np.cos(np.radians(data.lat))).mean(["lat", "lon"])
    assert events.time[0] == sizes.idxmax()
    assert_allclose(events.risk, sizes.sel(time=events.time), rtol=1e-6)
    assert (events.risk.diff("time") <= 0).all()
    assert np.diff(np.sort(events.time)).min() > pd.Timedelta("5D")
    for day in sizes.time[sizes > events.risk[-1] + 1e-4].values:
        assert np.abs(events.time.values - day).min() <= pd.Timedelta("5D")


def test_events_by_quantile_site_and_tail():
    data = xe.tutorial.temperature().tasmax
    series = data.sel(lat=42.1, lon=-27.1, method="nearest")
    found = data.extremes.events({"lat": 42.1, "lon": -27.1}, quantile=0.99, separation=0)
    assert found.sizes["time"] == (series > series.quantile(0.99)).sum()
    assert data.extremes.events("min", n=1, tail="lower").min() == data.min()


@pytest.mark.parametrize(
    ("block", "cause"), [("fortnight", "not a frequency"), ("h", "shorter than the time step")]
)
def test_bad_blocks(block, cause):
    with pytest.raises(xe.ExtremesError, match=cause):
        daily(NOISE).extremes.block_maxima(block)
