import functools

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xr_extremes as xe
from tests.small_fits import HEAT, conditional, max_stable
from tests.support import grid, points, quietly

MODEL = xe.BrownResnick(3, 1)
PAIR = points([[0, 0], [1, 0]])


@functools.cache
def maxima():
    return grid(4, 4).extremes.simulate(200, model=MODEL, seed=0).rename(realization="time")


def test_the_angle_is_found_when_the_ratio_is_fixed():
    truth = xe.BrownResnick(2, 1, angle=60, ratio=3)
    fields = grid(5, 5).extremes.simulate(300, model=truth, seed=1)
    fit = fields.extremes.fit_dependence(anisotropy=True, fixed={"ratio": 3}, method="madogram")
    assert fit.extremes.dependence.ratio == 3
    assert fit.extremes.dependence.angle == pytest.approx(60, abs=10)


@pytest.mark.parametrize("method", ["madogram", "pairwise", "censored", "gradient"])
def test_a_model_with_nothing_free_is_kept(method):
    fit = maxima().extremes.fit_dependence(MODEL, fixed=["range", "smoothness"], method=method)
    assert fit.extremes.dependence == MODEL


def test_a_record_of_two_years_is_taken_step_by_step():
    with pytest.warns(xe.ExtremesWarning, match="too few years for annual maxima"):
        found = HEAT[:184].extremes.extremal_coefficient()
    xr.testing.assert_equal(found, HEAT[:184].extremes.extremal_coefficient(block=None))


def test_dry_days_are_said_to_bias_the_gradient_score():
    with pytest.warns(xe.ExtremesWarning, match="tied at the minimum"):
        maxima().clip(1.5).extremes.fit_dependence(method="gradient", quantile=0.8)


def test_a_case_without_given_values_is_missing_and_spares_the_others():
    given = maxima()[:2, :1, :2].where(xr.DataArray([True, False], dims="time"))
    with pytest.warns(xe.ExtremesWarning, match="1 of 2 cases have no given value"):
        draws = given.extremes.conditional_simulate(at=grid(4, 4), model=MODEL, n=2, seed=0)
    assert draws.isel(time=1).isnull().all()
    assert_allclose(draws.isel(time=0, realization=0)[:1, :2], given[0], rtol=1e-5)


def test_a_given_value_beyond_all_levels_gives_a_warning():
    given = xr.full_like(HEAT[0, 1:2, 2:3], 90)
    with pytest.warns(xe.ExtremesWarning, match="1 of 1 cases the given value is beyond"):
        draws = conditional().extremes.conditional_simulate(given, n=2, seed=0)
    assert np.isfinite(draws).all()


def test_a_risk_that_is_all_but_never_met_is_refused(monkeypatch):
    monkeypatch.setattr("xr_extremes._core.maxstable.pareto._MOST_REJECTIONS", 1)
    with pytest.raises(xe.ExtremesError, match="all but never gives an event"):
        grid(5, 5).extremes.simulate(model=xe.BrownResnick(0.01, 1), process="pareto", risk="min", seed=0)


def at_other_sites():
    member = xr.DataArray([0, 1], dims="member")
    return maxima().where((maxima().x != member) | (maxima().y > 0))


def without_overlap():
    record = maxima()[:, :1]
    return record.where(xr.DataArray(np.arange(200) // 50, dims="time") == record.x)


def pareto(**options):
    return PAIR.extremes.simulate(model=MODEL, process="pareto", seed=0, **options).compute()


def given_a_large_grid():
    field = xr.DataArray(np.ones((100, 100)), grid(100, 100).coords, ("y", "x"), "z")
    return field.extremes.conditional_simulate(model=MODEL)


def without_dates():
    fit = conditional().drop_vars("time")
    return fit.extremes.aggregate_return_level(10, method="model")


REFUSALS = {
    "members have data at different sites": lambda: at_other_sites().extremes.extremal_coefficient(),
    "No value exceeds the 0.999 quantile": lambda: maxima().extremes.extremogram(0.999),
    "has no nugget": lambda: maxima().extremes.fit_dependence(nugget=True),
    "Smoothness 2 has no density": lambda: maxima().extremes.fit_dependence("smith", method="censored"),
    "No two sites have values at the same time": lambda: without_overlap().extremes.fit_dependence(),
    "Use fit_forecast": lambda: maxima().extremes.fit_dependence(xe.BivariateBrownResnick._typical(1)),
    "return_period must be one number": lambda: max_stable().extremes.simulate(
        process="pareto", return_period=[10, 100]
    ),
    "risk must be positive": lambda: pareto(risk=lambda field: -field.max()),
    "The functional failed on a field": lambda: pareto(risk=lambda field: field[5]),
    "Every point of the target is masked": lambda: points([[np.nan, np.nan]] * 2).extremes.simulate(
        model=MODEL
    ),
    "No site has fitted margins": lambda: (
        xr.ones_like(HEAT).extremes.fit_margins("semiparametric").extremes.fit_dependence("conditional")
    ),
    "given has a dimension 'realization'": lambda: max_stable().extremes.conditional_simulate(
        HEAT[:2].drop_vars("time").rename(time="realization")
    ),
    "no margins to put it on the unit Frechet": lambda: (
        HEAT.extremes.fit_dependence().extremes.conditional_simulate(HEAT[0])
    ),
    "Pass the values to condition on": lambda: max_stable().extremes.conditional_simulate(),
    "10000 sites are given": given_a_large_grid,
    "Pass the value at one site": lambda: conditional().extremes.conditional_simulate(),
    "given holds no value": lambda: conditional().extremes.conditional_simulate(HEAT[0] * np.nan),
    "has no dates": without_dates,
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusals(message):
    with pytest.raises(xe.ExtremesError, match=message), quietly():
        REFUSALS[message]()
