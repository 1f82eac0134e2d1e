"""Rarer arguments of margins, and refusals whose remedies work."""

import numpy as np
import pandas as pd
import pint
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import xr_extremes as xe
from tests.cf.test_places import grid, icon, plane, stations
from tests.support import annual, daily, gev_sample, quietly
from xr_extremes._fit.fit import Fit
from xr_extremes._fit.margins import slope_shown
from xr_extremes._methods.margins.placed import placed

REGISTRY = pint.UnitRegistry()
MAXIMA = annual(gev_sample(0, 40, seed=0))
CELLS = annual(gev_sample(0, (40, 2), seed=0))


def fitted(data, distribution="gumbel", **options):
    return data.extremes.fit_margins(distribution, **options)


@pytest.mark.parametrize(
    ("data", "wrong", "cause", "right"),
    [
        (MAXIMA, {"location": ["year", "year"]}, "different covariates by name", {"location": ["year"]}),
        (MAXIMA, {"location": [np.arange(40)]}, "different covariates by name", {"location": "year"}),
        (MAXIMA, {"dim": "date"}, "not a dimension of 'x'. Pass one of 'time'", {"dim": "time"}),
        (MAXIMA.to_dataset(), {"variable": "y"}, "not in the data. Pass one of 'x'", {"variable": "x"}),
        (MAXIMA, {"distribution": "gev", "shape": (0, 1, 2)}, "is not possible", {"shape": "free"}),
        (
            MAXIMA - 25,
            {"location": "year", "link": "log"},
            "Use link='log-scale'",
            {"location": "year", "link": "log-scale"},
        ),
    ],
)
def test_refused_options(data, wrong, cause, right):
    with pytest.raises(xe.ExtremesError, match=cause):
        fitted(data, **wrong)
    assert (fitted(data, **right).margin_status == 0).all()


def test_a_covariate_along_another_dimension_is_refused():
    data = MAXIMA.to_dataset().assign(warming=("date", np.linspace(0, 1, 40)))
    with pytest.raises(xe.ExtremesError, match="'warming' runs along 'date', and 'x' does not"):
        fitted(data, location="warming", variable="x")


def test_plain_arrays_are_no_second_input():
    with pytest.raises(
        xe.ExtremesError, match="observed must be an xarray DataArray or Dataset, not ndarray"
    ):
        CELLS.rename(cell="member").extremes.score(MAXIMA.values)


@pytest.mark.parametrize("dates", [pd.Timestamp("2030-06-01"), pd.to_datetime(["2030-06-01", "2040-06-01"])])
def test_dates_give_the_year_of_a_trend(dates):
    fit = fitted(MAXIMA.assign_coords(time=np.arange(1981, 2021)).rename(time="year"), location="year")
    found = fit.extremes.return_level(20, at=xr.Dataset(coords={"time": dates}))
    assert_allclose(found, fit.extremes.return_level(20, at={"year": np.asarray(dates.year)}))


def test_a_longitude_in_radians_without_its_latitude():
    fit = fitted(stations(), location="lon")
    at = icon().clon.drop_vars("clat").rename(clon="lon").coords.to_dataset()
    assert_allclose(fit.extremes.return_level(20, at=at), fit.extremes.return_level(20))


@pytest.mark.parametrize(
    "other",
    [
        stations().isel(cell=slice(5)),
        stations(20.0),
        plane().stack(cell=["y", "x"]).reset_index("cell"),
    ],
    ids=["fewer", "elsewhere", "projected"],
)
def test_values_at_other_unnamed_sites_are_refused(other):
    with pytest.raises(xe.ExtremesError, match="The margins exist only at the fitted sites"):
        fitted(stations()).extremes.return_period(other[0])


def test_a_threshold_whose_labels_repeat_is_refused():
    threshold = xr.DataArray([20.0, 25.0], {"cell": ["a", "a"]})
    with pytest.raises(xe.ExtremesError, match="labels along 'cell' in threshold are not those of the data"):
        fitted(CELLS.assign_coords(cell=["a", "b"]), "gpd", threshold=threshold)


def test_a_smooth_field_without_values_leaves_the_others():
    data = grid()
    with quietly():
        both = fitted(xr.concat([data, data * np.nan], "member"), smooth=True)
        assert_allclose(both.margin_location[0], fitted(data, smooth=True).margin_location)
    assert both.margin_location[1].isnull().all()


def test_monthly_margins_are_conditioned_on_annual_maxima():
    months = grid()[:, :2, :2].assign_coords(time=pd.date_range("1990", periods=60, freq="MS"))
    fit = fitted(months, block="MS")
    given = months[:12, :1, :1].max("time")
    draws = fit.extremes.conditional_simulate(given, model=xe.BrownResnick(50, 1), annual=True, seed=1)
    assert_allclose(draws.isel(lat=0, lon=0), given.item())


def test_a_map_knows_a_slope_from_an_intercept():
    coefficients = fitted(CELLS, location="year").margin_coefficient
    assert slope_shown(coefficients.sel(margin_term="location_year")) == "location_year"
    assert slope_shown(coefficients.sel(margin_term="location")) is None


def test_the_plotting_positions_of_a_normal_margin():
    fit = fitted(MAXIMA, "normal")
    margin = Fit.read(fit).margin
    chances = np.array([0.5, 0.9, 0.99])
    assert_allclose(margin.variate_of_chance(chances), stats.norm.ppf(chances))
    assert_allclose(margin.period_of_chance(chances), [2, 10, 100])


def test_a_normal_margin_has_no_closed_form_for_aggregates():
    with pytest.raises(xe.ExtremesError, match=r"cannot use the .*normal"):
        fitted(grid(), "normal").extremes.aggregate_coefficient(model=xe.BrownResnick(50, 1))


HOURS = np.array([1, 6, 24])
DEPTHS = annual(gev_sample(0, (40, 3), seed=0, scale=5) * HOURS**0.4).rename(cell="duration")


def curve(durations, units=None):
    labels = ("duration", durations, {"units": units} if units else {})
    return fitted(DEPTHS.assign_coords(duration=labels), "d-gev", shape=0)


def test_durations_as_bytes_and_as_quantities():
    fit = curve(np.array([b"1h", b"6h", b"24h"]))
    found = fit.extremes.return_level(20, at={"duration": 90 * REGISTRY.minute})
    assert_allclose(found, curve(HOURS, units="h").extremes.return_level(20, at={"duration": "90min"}))


@pytest.mark.parametrize("units", ["km", "1", "degree"])
def test_durations_in_a_unit_that_is_no_time_are_refused(units):
    with pytest.raises(xe.ExtremesError, match=f"units='{units}', which is no time"):
        curve(HOURS, units)
    with pytest.raises(xe.ExtremesError, match="is no time"):
        curve(HOURS, "h").extremes.return_level(20, at={"duration": REGISTRY.Quantity(2, units)})


def test_a_curve_is_never_refitted_as_an_ordinary_gev():
    fit = Fit.read(curve(HOURS, "h"))
    with pytest.raises(xe.ExtremesError, match="a fit to one duration alone"):
        fit.margin.refit(fit.margin.observations(fit.sample), [])


def test_a_curve_needs_five_years_however_short_its_blocks():
    months = DEPTHS.assign_coords(
        time=pd.date_range("1990", periods=40, freq="MS"), duration=["1h", "6h", "24h"]
    )
    with pytest.raises(xe.ExtremesError, match="needs 5 of them, but the record has 4"):
        fitted(months, "d-gev", block=None)


def test_a_variable_that_a_grid_lacks_is_refused():
    with pytest.raises(xe.ExtremesError, match="variable='w' is not in"):
        grid().to_dataset().extremes.simulate(model=xe.BrownResnick(50, 1), variable="w")


def test_a_tail_with_a_trend_in_its_scale_alone_is_held_at_one_climate():
    days = daily(np.random.default_rng(0).exponential(np.linspace(4, 8, 3650)))
    fit = fitted(days, "gpd", scale="year", shape=0)
    steady = placed(Fit.read(fit), {"year": 1990}).margin.steady("time")
    assert not steady.settings.covariates
    level = steady.from_gumbel(steady.gumbel_of_period(xr.Variable((), 20.0)))
    assert_allclose(level, fit.extremes.return_level(20, at={"year": 1990}))


@pytest.mark.parametrize("options", [{}, {"smooth": True}, {"distribution": "gpd"}])
def test_a_covariate_with_other_dates_is_refused_and_the_remedy_works(options):
    summers = xe.tutorial.temperature(warming=0.04)[["tasmax"]].isel(lat=slice(6, 9), lon=slice(8, 11))
    dates = xr.date_range("1950", "2020", freq="YS")
    series = xr.DataArray(0.02 * (dates.year.values - 1950), {"time": dates})
    summers["gmst"] = series
    with pytest.raises(xe.ExtremesError, match=r"'gmst' is NaN at every time step.*groupby"):
        summers.extremes.fit_margins(variable="tasmax", location=["gmst"], shape=-0.15, **options)

    summers["gmst"] = series.groupby("time.year").mean()
    fit = summers.extremes.fit_margins(variable="tasmax", location=["gmst"], shape=-0.15)
    assert fit.margin_coefficient.sel(margin_term="location_gmst").mean() == pytest.approx(2, abs=1)


def test_a_sparse_list_of_storms_is_pointed_to_a_threshold():
    dates = pd.Timestamp("1800") + pd.to_timedelta(np.cumsum(np.tile([30, 900, 1170], 20)), "D")
    excesses = -10 * np.log((np.arange(60) + 0.5) / 60)
    storms = xr.DataArray(50 + excesses, {"time": dates}, name="pr", attrs={"units": "mm"})
    with pytest.raises(xe.ExtremesError, match=r"list of events.*'gpd'"):
        storms.extremes.fit_margins()
    level = storms.extremes.fit_margins("gpd", threshold=50, shape=0).extremes.return_level(100)
    assert level == pytest.approx(50 + 10 * np.log(100 * 365.25 / 700), rel=0.02)


def test_a_period_and_a_summary_go_by_either_name():
    rain = xe.tutorial.stations(count=5).pr
    found = rain.extremes.aggregate_return_level(return_period=10, risk="max")
    xr.testing.assert_identical(found, rain.extremes.aggregate_return_level(period=10, functional="max"))
    xr.testing.assert_identical(rain.extremes.events(functional="max", n=3), rain.extremes.events("max", n=3))
    with pytest.raises(xe.ExtremesError, match="no option 'return_period'"):
        rain.extremes.aggregate_return_level(period=10, return_period=20)
