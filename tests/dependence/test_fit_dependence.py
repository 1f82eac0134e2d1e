import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xr_extremes as xe
from tests.support import grid, points

SITES = points(np.random.default_rng(0).random((25, 2)) * 100)


def assert_recovered(fit, model, errors=4):
    truth = [model.parameters[name] for name in fit.parameter.values]
    assert (np.abs(fit.dependence - truth) <= errors * fit.dependence_se + 1e-12).all(), fit.dependence.values
    assert (fit.dependence_se <= 0.25 * np.abs(truth)).all(), fit.dependence_se.values


@pytest.mark.parametrize("method", ["pairwise", "madogram"])
@pytest.mark.parametrize(
    "model",
    [
        xe.BrownResnick(40, 1.2, 60, 2),
        xe.Smith(30, 140, 1.7),
        xe.Schlather(50, 1, correlation="matern"),
        xe.Schlather(60, 1.3, nugget=0.3),
    ],
    ids=repr,
)
def test_maxima_give_back_the_model(model, method):
    fields = SITES.extremes.simulate(1500, model=model, seed=1)
    start = model._unchecked(range=10.0, ratio=1.0)
    assert_recovered(fields.extremes.fit_dependence(start, method=method, anisotropy=model.ratio > 1), model)


@pytest.mark.parametrize(
    ("model", "method"),
    [
        (xe.BrownResnick(40, 1.2), "censored"),
        (xe.BrownResnick(40, 1.2), "gradient"),
        (xe.ExtremalT(80, 1, 3), "censored"),
        (xe.ExtremalT(80, 1, 3), "pairwise"),
    ],
    ids=str,
)
def test_long_records_give_back_the_model(model, method):
    fields = SITES.isel(site=slice(10)).extremes.simulate(40_000, model=model, seed=2)
    options = {} if method == "pairwise" else {"quantile": 0.99}
    assert_recovered(fields.extremes.fit_dependence(model.name, method=method, **options), model)


@pytest.mark.parametrize("options", [{"jackknife": 10}, {"method": "madogram"}], ids=str)
def test_standard_errors_match_the_spread_of_estimates(options):
    fields = SITES.isel(site=slice(10)).extremes.simulate(120 * 100, model=xe.BrownResnick(40, 1), seed=3)
    members = xr.DataArray(
        fields.values.reshape(120, 100, 10), SITES.isel(site=slice(10)).coords, ("member", "time", "site")
    )
    fit = members.extremes.fit_dependence(**options)
    assert fit.dependence.dims == ("member", "parameter")
    assert_allclose(fit.dependence_se.mean("member"), fit.dependence.std("member"), rtol=0.35)
    assert fit.isel(member=slice(2)).extremes.simulate(3, seed=1).sizes == {
        "member": 2,
        "realization": 3,
        "site": 10,
    }


@pytest.mark.parametrize(("method", "count"), [("censored", 80), ("gradient", 300)])
def test_errors_of_threshold_methods_allow_for_the_ranks(method, count):
    sites = SITES.isel(site=slice(5))
    fields = sites.extremes.simulate(count * 1000, model=xe.BrownResnick(200, 1), seed=4)
    members = xr.DataArray(fields.values.reshape(-1, 1000, 5), sites.coords, ("member", "time", "site"))
    fit = members.extremes.fit_dependence(method=method, fixed={"smoothness": 1}).sel(parameter="range")
    assert_allclose((fit.dependence_se / fit.dependence).mean(), np.log(fit.dependence).std(), rtol=0.35)


@pytest.mark.parametrize("method", ["pairwise", "censored", "gradient"])
def test_the_tutorial_truth_is_found_through_gaps_and_groups(method):
    data = xe.tutorial.temperature(years=300).tasmax[:, ::2, ::2].copy()
    data[:500, 4, 4:7] = np.nan
    fit = data.extremes.fit_dependence(method=method, pairs=20)
    assert_allclose(fit.dependence, [300, 1], rtol=0.3)


def test_tables_of_pairs_hold_the_model():
    model = xe.BrownResnick(40, 1, 45, 3)
    fields = SITES.extremes.simulate(20_000, model=model, seed=4)
    fields[::7, 3] = np.nan
    fit = fields.extremes.fit_dependence(model, fixed=["range", "smoothness"])
    assert fit.extremes.dependence == model
    for table, tolerance in (
        (fit.extremes.extremal_coefficient(), 0.04),
        (fit.extremes.extremogram(0.97), 0.09),
    ):
        assert_allclose(table.empirical, table.fitted, atol=tolerance)
    assert_allclose(2 - table.fitted, model.extremal_coefficient(table.distance, table.direction))


def test_fixed_values_and_bounds():
    fields = grid(5, 5).extremes.simulate(300, model=xe.Smith(2), seed=5)
    fit = fields.extremes.fit_dependence(fixed={"smoothness": 1.5})
    assert (fit.extremes.dependence.smoothness, fit.dependence_se[1]) == (1.5, 0)
    independent = fields.copy(data=np.random.default_rng(6).random(fields.shape))
    with pytest.warns(xe.ExtremesWarning, match="hardly determine"):
        independent.extremes.fit_dependence("schlather")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"model": "gauss"}, "unknown"),
        ({"fixed": ["dof"]}, "'dof'"),
        ({"fixed": ["range"]}, "no value"),
        ({"quantile": 0.9}, "no threshold"),
        ({"model": "schlather", "method": "gradient"}, "censored"),
    ],
)
def test_bad_options(options, cause):
    with pytest.raises(xe.ExtremesError, match=cause):
        xe.tutorial.stations(count=6).extremes.fit_dependence(**options)


def test_dependence_needs_places():
    with pytest.raises(xe.ExtremesError, match="spatial coordinates"):
        xe.tutorial.stations().pr.drop_vars(["lon", "lat"]).extremes.fit_dependence()
