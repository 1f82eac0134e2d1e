import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xr_extremes as xe
from tests.studies.durations import HOURS, curve_maxima


@pytest.fixture(scope="module")
def maxima():
    return curve_maxima(40, 3, seed=7)


@pytest.fixture(scope="module")
def fit(maxima):
    return maxima.extremes.fit_margins("d-gev")


@pytest.fixture(scope="module")
def trend(maxima):
    return maxima.extremes.fit_margins("d-gev", location="year")


def test_curves_never_cross(fit):
    hours = np.geomspace(0.5, 100, 30)
    levels = fit.extremes.return_level([2, 10, 1000], at={"duration": pd.to_timedelta(hours, "h")})
    assert (levels.diff("duration") < 0).all()
    assert ((levels * xr.DataArray(hours, dims="duration")).diff("duration") > 0).all()
    assert (levels.diff("return_period") > 0).all()


@pytest.mark.parametrize(
    "duration",
    ["6h", "360min", pd.Timedelta("6h"), np.timedelta64(6, "h"), xr.DataArray(0.25, attrs={"units": "days"})],
)
def test_a_fitted_duration_is_the_same_when_asked_for(fit, duration):
    wanted = fit.extremes.return_level_interval(50).sel(duration="6h")
    xr.testing.assert_allclose(fit.extremes.return_level_interval(50, at={"duration": duration}), wanted)


def test_selections_keep_the_curve(fit, trend):
    at = {"duration": ["90min", "3h"]}
    xr.testing.assert_allclose(
        fit.sel(duration="3h").extremes.return_level(50, at=at), fit.extremes.return_level(50, at=at).T
    )
    both = trend.extremes.return_level(50, at={"duration": "6h", "year": [1960, 1990]})
    xr.testing.assert_allclose(
        both, trend.extremes.return_level(50, at={"year": [1960, 1990]}).sel(duration="6h")
    )
    assert trend.extremes.return_level(50, at=at).sizes == {"year": 40, "site": 3, "duration": 2}


def test_periods_undo_levels_and_amounts_are_spread_over_their_duration(fit):
    at = {"duration": ["90min", "10h"]}
    levels = fit.extremes.return_level(30, at=at)
    np.testing.assert_allclose(fit.extremes.return_period(levels), 30)
    amounts = (levels * xr.DataArray([1.5, 10], dims="duration")).assign_attrs(units="mm")
    np.testing.assert_allclose(fit.extremes.return_period(amounts, at=at), 30)
    np.testing.assert_allclose(fit.extremes.return_period(amounts.isel(duration=1)), 30)

    of_rate = fit.extremes.return_period("10 mm/h", at={"duration": "6h"})
    xr.testing.assert_allclose(fit.extremes.return_period("6 cm").sel(duration="6h"), of_rate)
    assert fit.extremes.return_period(["40 mm", "6 cm"]).value.values == pytest.approx([40, 60])
    lower, upper = fit.extremes.return_period_interval("60 mm", at={"duration": "6h"})
    assert ((lower < of_rate) & (of_rate < upper)).all()


@pytest.mark.parametrize("duration", [6, "6", "soon", "0h", ["1h", "60min"], []])
def test_unclear_durations_are_refused(fit, duration):
    with pytest.raises(xe.ExtremesError, match="duration"):
        fit.extremes.return_level(10, at={"duration": duration})


def test_attribution_at_a_duration(trend):
    now = {"year": 1989, "duration": "4h"}
    then = {"year": 1950, "duration": "4h"}
    found = trend.extremes.attribute("50 mm", at=now, reference=then)
    periods = [trend.extremes.return_period(12.5, at=at).values for at in (then, now)]
    np.testing.assert_allclose(found.probability_ratio, periods[0] / periods[1])


def test_the_plot_has_the_levels_and_the_maxima(fit, maxima):
    ax = fit.isel(site=1).extremes.plot.idf([5, 50])
    lines = {line.get_label(): line for line in ax.lines}
    levels = fit.extremes.return_level(50).isel(site=1, duration=[0, -1])
    np.testing.assert_allclose(lines["50 years"].get_ydata()[[0, -1]], levels)
    np.testing.assert_allclose(lines["50 years"].get_xdata()[[0, -1]], HOURS[[0, -1]])
    np.testing.assert_allclose(np.sort(lines["maxima"].get_ydata()), np.sort(maxima.isel(site=1), axis=None))
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "log")
    assert "95% interval" in [text.get_text() for text in ax.get_legend().get_texts()]
    plt.close("all")


def test_the_plot_asks_for_one_site_and_one_climate(fit, trend, maxima):
    with pytest.raises(xe.ExtremesError, match=r"isel\(site=0\)"):
        fit.extremes.plot.idf()
    with pytest.raises(xe.ExtremesError, match="change with 'year'"):
        trend.isel(site=0).extremes.plot.idf()
    with pytest.raises(xe.ExtremesError, match="needs a 'd-gev'"):
        maxima.extremes.fit_margins().extremes.plot.idf()
    assert trend.isel(site=[0]).extremes.plot.idf(at={"year": 1980}).get_title() == "year = 1980"
    plt.close("all")
