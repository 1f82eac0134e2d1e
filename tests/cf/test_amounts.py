"""What the values are: the time over which they fell, their absent steps, their limits and their units."""

import numpy as np
import pandas as pd
import pint
import pint_xarray  # noqa: F401
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xr_extremes as xe
from tests.support import annual, daily, gev_sample, quietly

REGISTRY = pint.UnitRegistry(force_ndarray_like=True)
DAYS = pd.date_range("1981", "2000-12-31")
MAXIMA = annual(gev_sample(0, 40, seed=0))
RAIN = daily(np.random.default_rng(0).exponential(5, DAYS.size))


def fitted(data, distribution="gumbel", **options):
    return data.extremes.fit_margins(distribution, **options)


def level(data, distribution="gumbel", **options):
    return fitted(data, distribution, **options).extremes.return_level(20).values


def stepped(frequency, count, **attrs):
    time = pd.date_range("1981", periods=count, freq=frequency)
    return xr.DataArray(gev_sample(0, count, seed=0), {"time": time}, name="x", attrs={"units": "mm"} | attrs)


@pytest.mark.parametrize(
    ("frequency", "cell_methods", "hours", "in_doubt"),
    [
        ("YS", "lat: time: maximum (interval: 0.5 degrees interval: 3 hours)", 3, False),
        ("YS", "x: time: maximum (interval: 2 km interval: 3 hours)", 3, False),
        ("YS", "time: maximum (interval: 0 hours)", 24, False),
        ("YS", "time: sum (interval: 6 hours) time: maximum", 6, False),
        ("6h", "time: maximum", 6, False),
        ("YS", "time: mean (interval: 1 hour)", 1, False),
        ("YS", "time: mean", 24, True),
        ("YS", "time: sum within days", 24, True),
        ("YS", "time: sum", 24 * 365.2425, True),
    ],
)
def test_cell_methods_say_over_what_time_an_amount_fell(frequency, cell_methods, hours, in_doubt):
    data = stepped(frequency, 40, cell_methods=cell_methods)
    fit = fitted(data, block=None)
    if in_doubt:
        with pytest.warns(xe.ExtremesWarning, match="which the metadata leave in doubt"):
            found = fit.extremes.to_standard("gumbel", values=f"{50 / hours} mm/h")
    else:
        found = fit.extremes.to_standard("gumbel", values=f"{50 / hours} mm/h")
    assert_allclose(found, fit.extremes.to_standard("gumbel", values=50), atol=1e-3)


@pytest.mark.parametrize(("statistic", "factor"), [("sum", 3), ("mean", 1)])
def test_the_statistic_of_a_window_may_be_named(statistic, factor):
    found = RAIN.drop_attrs().extremes.block_maxima(duration="3D", statistic=statistic)
    assert_allclose(found, factor * RAIN.rolling(time=3).mean().groupby("time.year").max())


WINDOW_REFUSALS = {
    "one time step throughout": (
        xr.concat([stepped("12h", 730), RAIN[365:730]], "time"),
        lambda data: data.resample(time="D").sum(),
    ),
    "already have a 'duration'": (RAIN.assign_coords(duration=1), lambda data: data.rename(duration="other")),
    "already extremes in time": (RAIN.assign_attrs(cell_methods="time: maximum"), lambda _: RAIN),
}


@pytest.mark.parametrize("cause", WINDOW_REFUSALS)
def test_records_that_have_no_running_windows(cause):
    data, remedy = WINDOW_REFUSALS[cause]
    with pytest.raises(xe.ExtremesError, match=cause):
        data.extremes.block_maxima(duration="2D")
    mended = remedy(data)
    found = mended.extremes.block_maxima(duration="2D")
    assert_allclose(found, mended.rolling(time=2).sum().groupby("time.year").max())


def test_windows_of_temperature_cannot_span_dry_steps():
    warm = RAIN.assign_attrs(units="degC")
    with pytest.raises(xe.ExtremesError, match="the dry steps have none"):
        warm.where(warm > 1).extremes.block_maxima(duration="2D", missing="dry")
    found = warm.extremes.block_maxima(duration="2D")
    assert_allclose(found, warm.rolling(time=2).mean().groupby("time.year").max())


def test_a_cell_without_values_stays_empty_among_dry_steps():
    cells = xr.concat([RAIN.where(RAIN > 5), RAIN * np.nan], "cell")
    found = cells.extremes.block_maxima(missing="dry")
    assert_array_equal(found[0], RAIN.extremes.block_maxima())
    assert found[1].isnull().all()


def test_a_lazy_list_of_wet_days_asks_what_the_others_are():
    wet = RAIN[RAIN > 5]
    with pytest.warns(xe.ExtremesWarning, match="They are taken as dry"):
        guessed = wet.chunk().extremes.block_maxima()
    assert_array_equal(guessed, RAIN.extremes.block_maxima())
    assert_array_equal(wet.chunk().extremes.block_maxima(missing="dry"), guessed)


@pytest.mark.parametrize("least", [5, 22], ids=["wet days", "a few storms a year"])
def test_a_list_has_the_tail_of_the_whole_record(least):
    options = {"threshold": 22, "separation": None, "shape": 0}
    listed = level(RAIN[least < RAIN], "gpd", missing="dry", **options)
    assert_allclose(listed, level(RAIN, "gpd", **options), rtol=0.005)


def test_a_list_of_wet_days_has_twelve_monthly_blocks_a_year():
    assert_allclose(level(RAIN[RAIN > 3], block="MS", missing="dry"), level(RAIN, block="MS"), rtol=0.002)


def test_a_gauge_that_was_read_less_often_at_first_is_not_taken_as_masked():
    readings = RAIN.assign_coords(time=stepped("3h", RAIN.size).time)
    gauge = readings.where((readings.time.dt.year > 1982) | (readings.time.dt.hour == 0))
    found = xr.concat([gauge, gauge, readings], "cell").extremes.block_maxima()
    assert_array_equal(found[0], gauge.groupby("time.year").max()[:2])


def test_a_record_whose_step_changes_has_twelve_monthly_blocks_a_year():
    mixed = xr.concat([stepped("12h", 2 * 1461), RAIN[1461:2922]], "time")
    assert_allclose(level(mixed, block="MS"), level(mixed.resample(time="D").max(), block="MS"))


@pytest.mark.parametrize("least", [2, 28], ids=["wet days", "a few storms a year"])
def test_a_seasonal_list_keeps_every_year(least):
    seasonal = RAIN * (1 + np.cos(2 * np.pi * DAYS.day_of_year.values / 365 - np.pi))
    found = seasonal[seasonal > least].chunk().extremes.block_maxima(missing="dry")
    assert_array_equal(found, seasonal.extremes.block_maxima())


@pytest.mark.parametrize("missing", ["auto", "dry"])
def test_maxima_of_a_list_whose_years_may_lack_a_storm_warn(missing):
    storms = RAIN[RAIN > 29]
    with pytest.warns(xe.ExtremesWarning, match=r"\d of 20 blocks have none"):
        storms.extremes.block_maxima(missing=missing)
    options = {"threshold": 29, "separation": None, "shape": 0}
    assert_allclose(
        level(storms, "gpd", missing=missing, **options), level(RAIN, "gpd", **options), rtol=0.01
    )


def test_a_valid_range_that_is_empty_masks_nothing():
    assert_allclose(level(MAXIMA.assign_attrs(valid_range=[100, 0])), level(MAXIMA))


def test_many_wild_values_outside_the_valid_range_are_masked_in_silence():
    wild = RAIN.where(DAYS.day != 1, 5000 + RAIN).assign_attrs(valid_max=500)
    assert_array_equal(wild.extremes.block_maxima(), RAIN.where(DAYS.day != 1).extremes.block_maxima())


def test_a_valid_range_that_cuts_off_the_tail_warns():
    with pytest.warns(xe.ExtremesWarning, match="though they follow on from the others"):
        found = RAIN.assign_attrs(valid_max=30).extremes.block_maxima()
    assert_array_equal(found, RAIN.where(RAIN <= 30).extremes.block_maxima())


def test_text_is_no_data():
    text = MAXIMA.astype(str)
    with pytest.raises(xe.ExtremesError, match=r"not numbers. Use astype\(float\)"):
        level(text)
    assert_allclose(level(text.astype(float)), level(MAXIMA))


@pytest.mark.parametrize(
    ("data", "value", "cause"),
    [
        (MAXIMA, "high", "is not a number"),
        (MAXIMA.drop_attrs(), "50 mm", "has a unit, but the data have none"),
    ],
)
def test_a_value_that_cannot_be_put_in_the_unit_of_the_data(data, value, cause):
    with pytest.raises(xe.ExtremesError, match=cause):
        fitted(data).extremes.return_period(value)
    assert fitted(data).extremes.return_period(50) == fitted(MAXIMA).extremes.return_period("50 mm")


def test_a_covariate_that_is_a_quantified_coordinate():
    plain = MAXIMA.assign_coords(height=("time", np.linspace(0, 1000, 40), {"units": "m"}))
    quantified = plain.pint.quantify(unit_registry=REGISTRY)
    found = fitted(quantified, location="height").extremes.return_level(20, at={"height": "0.5 km"})
    wanted = fitted(plain, location="height").extremes.return_level(20, at={"height": 500})
    assert_allclose(found.data.m_as("mm"), wanted)


def test_a_unit_that_pint_does_not_know_stays_an_attribute():
    data = xr.Dataset({"x": MAXIMA.assign_attrs(units="widgets"), "height": ((), 2 * REGISTRY.m)})
    with quietly():
        found = data.extremes.block_maxima(variable="x").x
    assert found.units == "widgets"
    assert_array_equal(found, MAXIMA)
