"""return_period_interval, and the labels of return_period."""

import numpy as np
import pytest
import xarray as xr

import xr_extremes as xe
from tests.studies.attribution import HEAT, MEANS, RAIN
from tests.support import annual, daily, gev_sample, quietly, without_computing

AT = {"gmst": 1.0}


@pytest.mark.parametrize("method", ["profile", "bootstrap"])
@pytest.mark.parametrize("truth", [HEAT, RAIN, MEANS], ids=["heat", "rain", "means"])
def test_it_inverts_the_interval_of_the_level(truth, method):
    fit = truth.fit(truth.record(3))
    options = {"at": AT, "method": method, "n": 39}
    low, high = fit.extremes.return_level_interval(30, **options)
    np.testing.assert_allclose(fit.extremes.return_period_interval(low, **options)[1], 30, rtol=1e-3)
    np.testing.assert_allclose(fit.extremes.return_period_interval(high, **options)[0], 30, rtol=1e-3)


def test_a_bounded_shape_is_kept():
    fit = annual(gev_sample(0.1, (50, 20), 0)).extremes.fit_margins(shape=(-0.1, 0.05))
    low, high = fit.extremes.return_level_interval(100)
    np.testing.assert_allclose(fit.extremes.return_period_interval(low)[1], 100, rtol=2e-3)
    np.testing.assert_allclose(fit.extremes.return_period_interval(high)[0], 100, rtol=2e-3)


# As for levels, the delta method is too narrow at periods as long as the record: it holds 89% at 10 years.
@pytest.mark.parametrize(("method", "period"), [("profile", 0.2), ("profile", 10), ("delta", 0.2)])
def test_over_a_threshold_it_holds_the_truth_also_where_the_rate_is_all_the_doubt(method, period):
    days = daily(np.random.default_rng(0).exponential(size=(3652, 400)))
    fit = days.extremes.fit_margins("gpd", threshold=4.0, separation=None)
    low, high = fit.extremes.return_period_interval(np.log(365.25 * period), method=method)
    assert 0.9 < ((low < period) & (period < high)).mean() < 0.99


def test_below_the_threshold_there_is_none():
    fit = daily(np.random.default_rng(0).exponential(size=3652)).extremes.fit_margins("gpd")
    with pytest.warns(xe.ExtremesWarning, match="below the threshold"):
        ends = fit.extremes.return_period_interval([1.0, 7.0])
    assert ends.notnull().values.tolist() == [[False, True]] * 2


def test_each_value_of_a_record_gets_the_climate_of_its_year():
    record = HEAT.record(2)
    fit = HEAT.fit(record)
    with quietly():
        lazy_fit = HEAT.fit(record.chunk(cell=1))
    with without_computing():
        ends = lazy_fit.extremes.return_period_interval(record)
    assert ends.dims == ("bound", "year", "cell")
    last = record.sel(year=2020)
    expected = fit.extremes.return_period_interval(last, at={"gmst": float(last.gmst)})
    np.testing.assert_allclose(ends.sel(year=2020), expected, rtol=1e-4)


def test_a_smooth_fit_has_intervals_at_other_places():
    fit = xe.tutorial.stations().extremes.fit_margins(smooth=True, location=["orog"])
    places = xe.tutorial.terrain().isel(lat=slice(6, 8), lon=slice(8, 10))
    low, high = fit.extremes.return_period_interval(80.0, at=places)
    periods = fit.extremes.return_period(80.0, at=places)
    assert ((low < periods) & (periods < high) & np.isfinite(high)).all()


def test_a_period_is_labelled_with_the_climate_of_at():
    fit = HEAT.fit(HEAT.record(2))
    level = fit.extremes.return_level(100, at={"gmst": 0.0})
    periods = fit.extremes.return_period(level, at=AT)
    assert periods.gmst == 1.0
    xr.testing.assert_equal(periods, fit.extremes.return_period(level.drop_vars("gmst"), at=AT))
    assert fit.extremes.return_period(level, at={"gmst": [1, 2]}).gmst.values.tolist() == [1, 2]
