"""The default method, which draws members around a regression on the forecasts."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

import xr_extremes as xe
from tests.support import load, points, quietly

GUSTS = xe.tutorial.gusts(count=8, days=500)
PAST, NEW = GUSTS.isel(time=slice(400)), GUSTS.isel(time=slice(400, None))
FEW = {"n": 19, "seed": 1}


@pytest.fixture(scope="module")
def fit():
    return PAST.observed.extremes.fit_forecast(PAST.forecast)


def coverage(members, observed, where=True):
    """Of the range of 19 members, which should be 90%."""
    inside = (members.min("realization") < observed) & (observed < members.max("realization"))
    return float(inside.where(where & observed.notnull()).mean())


def test_a_known_centre_spread_and_correlation_are_found():
    generator = np.random.default_rng(0)
    places = generator.random((12, 2)) * 300
    correlation = 0.7 * np.exp(-cdist(places, places) / 100) + 0.3 * np.eye(12)
    sites = points(places)
    days = xr.DataArray(np.zeros(3000), {"time": xr.date_range("2001", periods=3000)})
    blank = days + xr.zeros_like(sites.x)
    forecast = blank + generator.gumbel(10, 3, blank.shape)
    errors = generator.multivariate_normal(np.zeros(12), correlation, 3000)
    observed = 2 + 1.2 * forecast + 0.1 * forecast * errors
    fit = observed.rename("gust").extremes.fit_forecast(forecast.rename("model"))

    for level in (8, 25):
        members = fit.extremes.conditional_simulate(blank[0] + level, n=4000, seed=1)
        assert_allclose(members.mean(), 2 + 1.2 * level, rtol=0.02)
        assert_allclose(members.std("realization").mean(), 0.1 * level, rtol=0.08)
        assert_allclose(np.corrcoef(members.values.T), correlation, atol=0.08)
    apart = fit.extremes.conditional_simulate(blank[0] + 8, n=4000, neighbors=3, seed=1)
    assert_allclose(np.corrcoef(apart.values.T), np.eye(12), atol=0.08)


def test_real_storms_are_covered():
    data = load("real/germany_gust_stations_rea6_2001-2018.nc").drop_sel(station="05426")
    data = data.isel(station=slice(None, None, 4))
    past, new = data.sel(time=slice("2008", "2014")), data.sel(time=slice("2007"))
    with quietly():
        fit = past.gust_obs.extremes.fit_forecast(past.gust_model)
        members = fit.extremes.conditional_simulate(new.gust_model, **FEW)
    storms = new.gust_model > new.gust_model.quantile(0.99, "time")
    assert 0.85 < coverage(members, new.gust_obs, storms) < 0.95
    assert abs((members.mean("realization") - new.gust_obs).where(storms).mean()) < 0.7


def test_levels_and_simulations_are_those_of_the_papers_fit(fit):
    paper = PAST.observed.extremes.fit_forecast(PAST.forecast, method="paper")
    xr.testing.assert_equal(fit.extremes.return_level(10), paper.extremes.return_level(10))
    xr.testing.assert_equal(fit.extremes.simulate(3, seed=1), paper.extremes.simulate(3, seed=1))
    xr.testing.assert_equal(
        fit.extremes.conditional_simulate(NEW.forecast[0], model=fit.extremes.dependence, **FEW),
        paper.extremes.conditional_simulate(NEW.forecast[0], **FEW),
    )


def test_the_unit_of_a_temperature_does_not_matter():
    def members(scale, offset, units):
        data = (GUSTS[["observed", "forecast"]] * scale + offset).drop_attrs()
        data = data.map(lambda one: one.assign_attrs(units=units)).assign_coords(GUSTS.coords)
        fit = data.isel(time=slice(400)).extremes.fit_forecast("forecast")
        return (fit.extremes.conditional_simulate(data.forecast[400:405], **FEW) - offset) / scale

    assert_allclose(members(1.8, -4, "degF"), members(1, 253.15, "K"), rtol=1e-5)


def test_a_station_without_a_forecast_gets_members_from_its_neighbours(fit):
    members = fit.extremes.conditional_simulate(NEW.forecast.where(NEW.station != NEW.station[2]), **FEW)
    assert members.notnull().all()
    assert 0.8 < coverage(members[..., 2], NEW.observed[:, 2]) < 0.98
    assert xr.corr(members[..., 2].mean("realization"), NEW.observed[:, 2]) > 0.3


def test_a_selection_of_stations_is_a_fit_to_those(fit):
    some = {"station": [5, 0, 3]}
    own = PAST.observed[some].extremes.fit_forecast(PAST.forecast)
    found, expected = (
        one.extremes.conditional_simulate(NEW.forecast[:3], neighbors=1, **FEW) for one in (fit[some], own)
    )
    assert_allclose(found, expected, rtol=1e-6)


def test_cross_validation_is_calibrated(fit):
    members = fit.extremes.cross_validate(19, seed=1)
    assert_allclose(coverage(members, PAST.observed), 0.9, atol=0.025)
    assert members.extremes.score(PAST.observed, reference=PAST.forecast, fair=True).crps_skill > 0.25


def test_options_that_do_not_go_together(fit):
    with pytest.raises(xe.ExtremesError, match="finds its own centre"):
        PAST.observed.extremes.fit_forecast(PAST.forecast, method="regression", center=3.0)
    with pytest.warns(xe.ExtremesWarning, match="one run has other errors"):
        fit.extremes.conditional_simulate(NEW.forecast[:1].expand_dims(member=3), **FEW)
