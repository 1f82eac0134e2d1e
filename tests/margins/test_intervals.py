import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import optimize, stats

import xr_extremes as xe
from tests.support import annual, daily, gev_sample, without_computing


def covered(interval, truth):
    return float(((interval.sel(bound="lower") <= truth) & (truth <= interval.sel(bound="upper"))).mean())


@pytest.mark.parametrize("method", ["profile", "delta", "bootstrap"])
def test_gev_intervals_cover(method):
    fit = annual(gev_sample(0.1, (200, 800), 0)).extremes.fit_margins()
    interval = fit.extremes.return_level_interval(20, level=0.8, method=method, n=200)
    assert 0.73 < covered(interval, stats.genextreme.isf(0.05, -0.1, 30, 10)) < 0.86


@pytest.mark.parametrize("method", ["profile", "delta", "bootstrap"])
def test_threshold_intervals_cover(method):
    fit = daily(np.random.default_rng(1).exponential(size=(7305, 400))).extremes.fit_margins(
        "gpd", threshold=3.5
    )
    interval = fit.extremes.return_level_interval(10, level=0.8, method=method, n=60)
    assert 0.68 < covered(interval, np.log(3652.5)) < 0.88


def test_the_profile_of_a_trend_matches_a_slow_one():
    data = annual(gev_sample(0.05, 80, 2) + 0.2 * np.arange(80))
    fit, time = data.extremes.fit_margins(location=["year"]), np.arange(80) - 79
    interval = fit.extremes.return_level_interval(50, at={"year": 1779})

    def loss(p, level):
        location = level - stats.genextreme.isf(0.02, -p[2], 0, p[1]) + p[0] * time
        return -stats.genextreme.logpdf(data, -p[2], location, p[1]).sum()

    for end in interval.values:
        best = optimize.minimize(loss, [0.2, 10, 0.1], args=(end,), method="Nelder-Mead")
        assert_allclose(best.fun + fit.margin_log_likelihood, 1.9207, atol=2e-3)
    assert_allclose(fit.extremes.return_level_interval(50).isel(time=-1), interval)


def test_a_surface_falls_back_and_agrees_with_the_bootstrap():
    fit, at = (
        xe.tutorial.stations(count=12).extremes.fit_margins(location=["orog"]),
        xe.tutorial.terrain().orog,
    )
    with pytest.warns(xe.ExtremesWarning, match="method='delta' is used"):
        delta = fit.extremes.return_level_interval([10, 50], at=at)
    bootstrap = fit.extremes.return_level_interval([10, 50], at=at, method="bootstrap", n=200)
    assert delta.dims == bootstrap.dims == ("bound", "return_period", "lat", "lon")
    assert_allclose(bootstrap.diff("bound"), delta.diff("bound"), rtol=0.25)


@pytest.mark.parametrize("method", ["profile", "delta", "bootstrap"])
def test_intervals_stay_lazy(method):
    data = annual(gev_sample(0.1, (60, 7), 3))
    with without_computing():
        lazy = (
            data.chunk(cell=3)
            .extremes.fit_margins()
            .extremes.return_level_interval([10, 100], method=method, n=50)
        )
    xr.testing.assert_equal(
        lazy.compute(),
        data.extremes.fit_margins().extremes.return_level_interval([10, 100], method=method, n=50),
    )
