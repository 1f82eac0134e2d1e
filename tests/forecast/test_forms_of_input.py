import dataclasses
import functools

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xr_extremes as xe
from tests.studies.forecast import TABLE_1
from tests.support import quietly
from xr_extremes._methods.forecast.regression import _fit_correlation

GUSTS = xe.tutorial.gusts(count=5, days=150)
GUSTS["usual"] = GUSTS.forecast.rolling(time=7, min_periods=1).mean().assign_attrs(GUSTS.forecast.attrs)
NEW = GUSTS.isel(time=slice(10, 12))
STATION = GUSTS.observed.dims[1]
NUMBER = xr.DataArray(np.arange(5), dims=STATION)


def fitted(data=GUSTS, forecast="forecast", **options):
    with quietly():
        return data.extremes.fit_forecast(forecast, variable="observed", **options)


@functools.cache
def plain():
    return fitted(method="paper")


def draws(fit, given, **options):
    with quietly():
        return fit.extremes.conditional_simulate(given, n=2, seed=0, **options)


@pytest.fixture(scope="module")
def centered():
    return draws(fitted(center="usual"), NEW[["forecast", "usual"]])


def test_a_variable_of_the_dataset_is_remembered_by_its_name(centered):
    assert_allclose(draws(fitted(center=GUSTS.usual), NEW[["forecast", "usual"]]), centered)


def test_an_ensemble_as_center_is_its_mean(centered):
    members = (GUSTS.usual + xr.DataArray([-1.0, 1.0], dims="member")).assign_attrs(GUSTS.usual.attrs)
    fit = fitted(center=members)
    assert_allclose(draws(fit, NEW.forecast, center=NEW.usual), centered, rtol=1e-3)
    assert_allclose(draws(fit, NEW[["forecast"]].assign(center=NEW.usual)), centered, rtol=1e-3)


def test_a_spread_that_is_constant_in_time_is_kept():
    spread = xr.full_like(GUSTS.usual[0], 2).drop_vars("time").rename("width")
    found, expected = (
        draws(fitted(center=["usual"], spread=one), NEW[["forecast", "usual"]]) for one in (spread, 2)
    )
    assert_allclose(found, expected, rtol=1e-5)


def test_a_name_or_an_instance_starts_the_search():
    assert fitted(method="paper", model=TABLE_1.name).extremes.dependence == plain().extremes.dependence
    assert fitted(method="paper", model=TABLE_1, fixed=["kappa"]).extremes.dependence.kappa == TABLE_1.kappa


def test_a_fixed_rho_stays_valid():
    on_its_bound = dataclasses.replace(TABLE_1, rho=None)
    model = fitted(method="paper", model=on_its_bound, fixed=["rho"]).extremes.dependence
    assert model.rho == pytest.approx(model.largest_rho)
    with pytest.warns(xe.ExtremesWarning) as caught:
        GUSTS.observed.extremes.fit_forecast(GUSTS.forecast, method="paper", fixed={"rho": 0.999})
    assert any("rho=0.999 is not valid" in str(one.message) for one in caught)


def test_a_day_without_forecasts_is_missing():
    found = draws(plain(), NEW.forecast.where(NEW.time == NEW.time[0]))
    assert found.isel(time=0).notnull().all()
    assert found.isel(time=1).isnull().all()


def test_cross_validation_covers_a_station_whose_forecast_is_missing():
    gap = (NUMBER == 0) & (GUSTS.time.dt.day == 1)
    data = GUSTS.assign(forecast=GUSTS.forecast.where(~gap)).isel(time=slice(90))
    with quietly():
        assert fitted(data).extremes.cross_validate(2, seed=0).notnull().all()


def test_errors_that_never_meet_are_taken_as_independent():
    errors = np.where(np.arange(100) % 2 == np.arange(2)[:, None], np.sin(np.arange(100)), np.nan)
    assert _fit_correlation(errors, np.eye(3)[:2]).tolist() == [0, 0, 1]


def on_a_grid(east):
    """The first station's forecast, on a grid that ends a little beyond this longitude."""
    axes = {
        "lat": np.arange(GUSTS.lat.min() - 0.1, GUSTS.lat.max() + 0.1, 0.05),
        "lon": east - np.arange(0, 8, 0.05),
    }
    return GUSTS.forecast.isel({STATION: 0}, drop=True).expand_dims(axes)


def test_stations_outside_the_forecast_grid_are_named():
    with pytest.warns(xe.ExtremesWarning) as caught:
        plain().extremes.conditional_simulate(on_a_grid(np.sort(GUSTS.lon)[-2]).isel(time=[0]))
    assert any("1 of the 5 stations lie outside" in str(one.message) for one in caught)


def in_turns():
    """No two series share a day."""
    day = xr.DataArray(np.arange(600), dims="time") % 10
    data = xe.tutorial.gusts(count=5, days=600)
    return data.assign(
        observed=data.observed.where(day == NUMBER), forecast=data.forecast.where(day == NUMBER + 5)
    )


def never_with_its_own_forecast():
    even = xr.DataArray(np.arange(150), dims="time") % 2 == NUMBER % 2
    return GUSTS.assign(observed=GUSTS.observed.where(even), forecast=GUSTS.forecast.where(~even))


def in_one_month():
    data = GUSTS.assign_coords(time=xr.date_range("1851", periods=150, freq="YS"))
    return fitted(data).extremes.cross_validate()


ENSEMBLE = (GUSTS.forecast + xr.DataArray([-1.0, 0, 1], dims="member")).assign_attrs(GUSTS.forecast.attrs)
REFUSALS = {
    "stations have .* observations and forecasts": lambda: fitted(GUSTS.isel({STATION: [0]})),
    "No two series have": lambda: fitted(in_turns()),
    "observations that have a forecast": lambda: fitted(never_with_its_own_forecast()),
    "model must be a BivariateBrownResnick": lambda: fitted(model="schlather"),
    "does not overlap the stations": lambda: fitted(forecast=on_a_grid(120)),
    "spread is 0 or negative": lambda: fitted(spread=0 * GUSTS.usual),
    "A list as center must name variables": lambda: fitted(center=[1, 2]),
    "forecast has no dimension 'time'": lambda: fitted(forecast=GUSTS.forecast.isel(time=0, drop=True)),
    "needs a BivariateBrownResnick model": lambda: draws(plain(), NEW.forecast, model=xe.Smith(1)),
    "was not made with center= as values": lambda: draws(plain(), NEW.forecast, center=1.0),
    "given holds no forecast": lambda: draws(plain(), NEW.forecast * np.nan),
    "the record has only one": in_one_month,
    "Give both the same dimensions": lambda: ENSEMBLE.extremes.score(GUSTS.observed, keep=["height"]),
    "no value at the same place and time": lambda: ENSEMBLE.extremes.score(GUSTS.observed * np.nan),
    "threshold runs along 'level'": lambda: ENSEMBLE.extremes.score(
        GUSTS.observed, threshold=xr.DataArray([10.0, 20], dims="level")
    ),
    "order=0 is not a power": lambda: ENSEMBLE.extremes.score(GUSTS.observed, order=0),
    "reference is a fit": lambda: ENSEMBLE.extremes.score(GUSTS.observed, reference=plain()),
    "bins=5 is more than the 4 ranks": lambda: ENSEMBLE.extremes.rank_histogram(GUSTS.observed, bins=5),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusals(message):
    with pytest.raises(xe.ExtremesError, match=message), quietly():
        REFUSALS[message]()
