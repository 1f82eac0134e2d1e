"""block_maxima(duration=...)."""

import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xr_extremes as xe
from tests.support import daily, load, months, without_computing

GENERATOR = np.random.default_rng(0)
RAIN = daily(GENERATOR.gamma(0.3, 8, (3652, 3)) * (GENERATOR.random((3652, 3)) < 0.5))
HEAT = daily(GENERATOR.normal(-5, 3, (3652, 3)), units="degC")
DAYS = ["1D", "3D", "20D"]


def rolled(data, statistic, extreme="max"):
    windows = [getattr(data.rolling(time=days), statistic)() for days in (1, 3, 20)]
    return np.stack([getattr(one.resample(time="YS"), extreme)() for one in windows])


def test_amounts_add_up_and_rates_are_averaged():
    totals = RAIN.extremes.block_maxima(duration=DAYS)
    assert totals.dims == ("duration", "time", "cell")
    assert totals.units == "mm"
    assert list(totals.duration.values) == list(pd.to_timedelta(DAYS))
    assert_allclose(totals, rolled(RAIN, "sum"))
    rates = RAIN.assign_attrs(units="mm/day").extremes.block_maxima(duration=DAYS)
    assert_allclose(rates, rolled(RAIN, "mean"))


def test_cold_spells_and_droughts():
    assert_allclose(
        HEAT.extremes.block_maxima(duration=DAYS, tail="lower")[:, 1:], rolled(HEAT, "mean", "min")[:, 1:]
    )
    driest = RAIN.extremes.block_maxima(duration=DAYS, tail="lower")
    assert_allclose(driest[:, 1:], rolled(RAIN, "sum", "min")[:, 1:], atol=1e-9)


@pytest.mark.parametrize("absent", [False, True])
def test_a_gap_neither_loses_a_storm_nor_joins_two(absent):
    rain = daily(np.zeros(730))
    rain[100:103] = [50, np.nan, 30]
    rain[500:506] = [40, np.nan, np.nan, np.nan, np.nan, 45]
    rain = rain.dropna("time") if absent else rain
    assert_allclose(rain.extremes.block_maxima(duration=["1D", "2D", "3D"]), [[50, 45], [50, 45], [80, 45]])


def test_a_lone_hot_day_among_gaps_is_no_hot_spell():
    heat = daily(np.full(365, -3.0), units="degC")
    heat[200:205] = [np.nan, np.nan, 30, np.nan, np.nan]
    assert_allclose(heat.extremes.block_maxima(duration="3D"), -3)


def test_no_window_joins_two_seasons_or_members():
    summers = months(daily(np.zeros(1095)), 6, 7, 8)
    summers[[91, 92]] = 10
    members = xr.concat([summers, summers], "member")
    assert members.extremes.block_maxima(duration="5D", dim=["time", "member"]).max() == 10


@pytest.mark.parametrize("steps", [7, 365, -1])
def test_lazy_windows_read_each_chunk_once(steps):
    gappy = RAIN.where(np.random.default_rng(1).random(RAIN.shape) > 0.02)[40:]
    reads = []

    def read(chunk):
        reads.append(chunk.size)
        return chunk

    chunks = dask.array.from_array(gappy.values, (steps, 2))
    lazy = gappy.copy(data=chunks.map_blocks(read, meta=np.empty((0, 0))))
    with without_computing():
        maxima = lazy.extremes.block_maxima(duration=DAYS)
    assert_allclose(maxima.compute(scheduler="sync"), gappy.extremes.block_maxima(duration=DAYS))
    assert sum(reads) == gappy.size


def test_a_rate_meets_the_total_of_its_own_duration():
    fit = RAIN.extremes.block_maxima(duration=DAYS).sel(duration="3D").extremes.fit_margins(shape=0)
    assert_allclose(fit.extremes.return_period("20 mm/day"), fit.extremes.return_period(60))


@pytest.mark.parametrize(
    ("data", "options", "cause"),
    [
        (RAIN, {"duration": ["6h"]}, "no multiple of the time step, 1D"),
        (RAIN, {"duration": [1, 3]}, "has no unit"),
        (RAIN, {"duration": ["1D", "24h"]}, "each duration once"),
        (RAIN, {"duration": "800D"}, "longer than a block"),
        (RAIN, {"fixed_interval_correction": True}, "Pass a duration"),
        (RAIN.drop_attrs(), {"duration": "3D"}, "statistic='sum'"),
        (RAIN.assign_attrs(units="m"), {"duration": "3D"}, "statistic='sum'"),
        (RAIN.resample(time="YS").max(), {"duration": "3D"}, "one value a year"),
        (HEAT, {"duration": "3D", "fixed_interval_correction": True}, "maxima of rain"),
    ],
)
def test_mistakes_are_named(data, options, cause):
    with pytest.raises(xe.ExtremesError, match=cause):
        data.extremes.block_maxima(**options)


def test_the_correction_takes_a_daily_gauge_to_the_wettest_hours():
    hourly = load("practice/braunschweig_pr_hourly_1997-2023.nc").pr
    sliding = hourly.extremes.block_maxima(duration=["1D", "2D"]).mean("time")
    readings = [hourly.resample(time="D", offset=f"{hour}h").sum() for hour in range(0, 24, 3)]
    gauges = [
        one.extremes.block_maxima(duration=["1D", "2D"], fixed_interval_correction=True) for one in readings
    ]
    assert_allclose(xr.concat(gauges, "hour").mean(["hour", "time"]), sliding, rtol=0.03)
