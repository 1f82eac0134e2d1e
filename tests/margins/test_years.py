"""A return period is in years, whatever the blocks, the step and the season."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xr_extremes as xe
from tests.support import daily, months, quietly

DAYS = daily(10 + 2 * np.random.default_rng(0).gumbel(size=(365 * 60, 60)), "1961-01-01")
SUMMERS = months(DAYS, 6, 7, 8)


def assert_level(fit, days_a_year):
    """The mean over cells has an error of at most 0.1, and a factor of 2 in the count is 1.4."""
    truth = 10 + 2 * (np.log(days_a_year) - np.log(-np.log(0.98)))
    assert_allclose(fit.extremes.return_level(50).mean(), truth, atol=0.4)


@pytest.mark.parametrize("block", ["MS", "2MS", "QS-DEC", "6MS", "500D", "18MS", "2YS"])
def test_blocks_of_any_length_in_one_step_or_two(block):
    assert_level(DAYS.extremes.fit_margins("gumbel", block=block), 365.25)
    assert_level(DAYS.extremes.block_maxima(block).extremes.fit_margins("gumbel", block=None), 365.25)


def test_annual_maxima_of_seasonal_maxima_need_every_season():
    quarters = DAYS.extremes.block_maxima("QS").copy()
    quarters[5] = np.nan
    years = quarters.extremes.block_maxima()
    assert years[1].isnull().all()
    assert_allclose(years[2:5], DAYS.extremes.block_maxima()[2:5])


@pytest.mark.parametrize("block", ["W", "10D", "30D", "MS"])
def test_blocks_that_the_season_cuts_are_left_out(block):
    assert_level(SUMMERS.extremes.fit_margins("gumbel", block=block), 92)


@pytest.mark.parametrize("block", ["MS", None])
def test_a_cell_with_another_season_has_no_estimate(block):
    masked = DAYS[:, :3].where(DAYS.time.dt.month.isin([6, 7, 8]))
    # Masked before it was made lazy, so that nothing but the values tells the season.
    lazy = masked.chunk().extremes.fit_margins("gumbel", block=block)
    assert (lazy.margin_status == 9).all()
    assert lazy.margin_location.isnull().all()
    with pytest.warns(xe.ExtremesWarning, match="1 part of year"):
        mixed = masked.where(masked.cell == 0, DAYS[:, :3]).extremes.fit_margins("gumbel", block=block)
    assert mixed.margin_status.values.tolist() == [9, 0, 0]


def test_steps_that_load_lazy_data_find_a_masked_season():
    summers = xe.tutorial.temperature().tasmax[:, 4:9, 8:13]
    masked = summers.reindex(time=xr.date_range(summers.time[0].values, summers.time[-1].values))
    assert_allclose(
        masked.chunk(time=500).extremes.fit_dependence().dependence,
        summers.extremes.fit_dependence().dependence,
    )


def test_a_winter_has_one_year_on_both_sides_of_new_year():
    winters = months(DAYS[:, 0] + DAYS.time.dt.year, 12, 1, 2)
    fit = winters.extremes.fit_margins("gumbel", location=["year"])
    dates = np.array(["2000-12-15", "2001-01-15"], "M8[ns]")
    found = fit.extremes.return_period(xr.DataArray([2025.0, 2025.0], {"time": dates}))
    assert_allclose(found, fit.extremes.return_period(2025, at={"year": 2000}).item())


def test_covariates_pass_through_block_maxima_and_remote_values_warn():
    warming = xr.DataArray(np.linspace(0, 1, DAYS.time.size), [DAYS.time], attrs={"units": "K"})
    data = xr.Dataset({"pr": DAYS[:, :4], "warming": warming})
    with quietly():
        fits = [
            one.extremes.fit_margins(location=["warming"]) for one in (data, data.extremes.block_maxima())
        ]
    assert_allclose(*(fit.margin_coefficient for fit in fits))
    with pytest.warns(xe.ExtremesWarning, match="274.15"):
        fits[0].extremes.return_level(10, at={"warming": "1 degC"})
    with pytest.raises(xe.ExtremesError, match="Use 'year'"):
        data.extremes.fit_margins(location=["time"])


def test_either_quantile_means_the_coldest_events():
    low, high = (DAYS[:, 0].extremes.events(quantile=level, tail="lower") for level in (0.05, 0.95))
    assert_allclose(low, high)
    assert low.max() <= DAYS[:, 0].quantile(0.05)
