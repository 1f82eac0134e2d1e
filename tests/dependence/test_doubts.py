"""Max-stable aggregates: no wild cell rules them, and the record warns where it speaks against them."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

import xr_extremes as xe
from tests.studies.doubts import causes_of_analyses, heard, summers
from tests.support import load, quietly, without_computing

REMEDY = r'fit_margins\("semiparametric"\).extremes.fit_dependence\("conditional"\)'


@pytest.fixture(scope="module")
def rain():
    return summers(40, 60, seed=1)


@pytest.fixture(scope="module")
def weakening():
    return summers(40, 60, seed=1, gaussian=True)


def fitted(data, *distribution, **options):
    with quietly():
        return data.extremes.fit_margins(*distribution, **options).extremes.fit_dependence(sandwich=True)


def causes(fit, *args, **options):
    return heard(fit.extremes.aggregate_return_level, *args, n=1000, **options)[1]


def site(number):
    return xr.DataArray(np.arange(25) == number, dims="site")


@pytest.mark.parametrize("tail", ["upper", "lower"])
def test_a_fit_of_maxima_keeps_when_they_fell(rain, tail):
    data = rain[: 12 * 92, :4].round().where(lambda values: values != 3)
    fit = (data if tail == "upper" else -data).extremes.fit_margins("gumbel", tail=tail)
    years = data.values.reshape(12, 92, 4)
    assert_array_equal(fit.margin_peak_step, np.nanargmax(years, axis=1))
    assert_array_equal(fit.margin_thinned_peak_step, np.nan_to_num(years, nan=-1)[:, ::8].argmax(axis=1))
    with without_computing():
        lazy = data.chunk(time=(500, 30, 30, 30, 514), site=3).extremes.fit_margins("gumbel")
    for name in ("margin_peak_step", "margin_thinned_peak_step"):
        assert_array_equal(lazy[name], fit[name])


def test_records_that_follow_the_model_are_seldom_doubted():
    warned = []
    with quietly():
        for seed in range(12):
            margins = {"distribution": "gpd"} if seed % 2 else {}
            warned += causes_of_analyses(summers(20, 50, seed, sites=16), margins).values()
    assert np.mean([bool(one) for one in warned]) <= 0.1


@pytest.mark.parametrize("distribution", ["gev", "gpd"])
def test_weakening_dependence_is_named(weakening, distribution):
    fit = fitted(weakening, distribution)
    with pytest.warns(xe.ExtremesWarning, match=f"(weakens|is weaker).*{REMEDY}"):
        fit.extremes.aggregate_return_level(100)
    with pytest.warns(xe.ExtremesWarning, match=f"(weakens|is weaker).*{REMEDY}"):
        fit.extremes.joint_exceedance(50, region=[site(0), site(1)])
    assert not causes(fit, 10, region=site(0))


def test_the_remedy_is_not_doubted(weakening):
    model = weakening.extremes.fit_margins("semiparametric").extremes.fit_dependence("conditional")
    assert_allclose(
        model.extremes.aggregate_return_level(10), weakening.extremes.aggregate_return_level(10), rtol=0.15
    )


@pytest.mark.parametrize("tail", ["upper", "lower"])
def test_the_record_contradicts_a_wrong_model(tail):
    heat = summers(40, 40, seed=2, heat=True)
    fit = fitted(heat if tail == "upper" else heat.copy(data=-heat.values), "gpd", tail=tail, shape="shared")
    assert not causes(fit, 10)
    for range_km in (10, 1000):
        assert "record" in causes(fit, 10, model=xe.BrownResnick(range_km, 1))


def test_the_record_contradicts_a_joint_chance(rain):
    fit = fitted(rain, "gpd")
    options = {"region": [site(0), site(1)], "n": 2000}
    assert not heard(fit.extremes.joint_exceedance, 30, **options)[1]
    assert "record" in heard(fit.extremes.joint_exceedance, 30, model=xe.BrownResnick(1, 1), **options)[1]


def test_maxima_alone_bound_a_level_and_show_a_wrong_model(rain):
    fit = fitted(rain.extremes.block_maxima(), shape="shared")
    assert not causes(fit, [2, 10, 100])
    assert "extent" in causes(fit, 10, model=xe.BrownResnick(8, 1))
    fit["margin_location"] = fit.margin_location + 30
    assert "record" in causes(fit, 10)


def test_a_level_below_the_tail_is_named_with_its_region(rain):
    fit = fitted(rain, shape="shared").drop_vars("value")
    regions = {"gauge": site(0), "network": ~site(0)}
    with pytest.warns(xe.ExtremesWarning, match="doubtful for 'network'.*outside the fitted tails"):
        fit.extremes.aggregate_return_level(10, region=regions, model=xe.BrownResnick(2, 1))


def test_pooled_runs_are_one_record(weakening):
    first, second = weakening[: 20 * 92], weakening[20 * 92 :]
    runs = xr.concat([first, second.assign_coords(time=first.time)], "member")
    for distribution in ("gev", "gpd"):
        assert causes(fitted(runs, distribution, dim=["time", "member"]), 100) & {"weakening", "extent"}


@pytest.mark.parametrize("distribution", ["gev", "gpd"])
@pytest.mark.parametrize("fault", ["outlier", "shape", "status"])
def test_one_wild_cell_does_not_rule_a_region(rain, distribution, fault):
    data = rain[: 20 * 92, :9].copy()
    sound = fitted(data, distribution)
    if fault == "outlier":
        data[[5, 500, 1000], 0] = [3e4, 2e3, 9e3]
    with quietly():
        fit = data.extremes.fit_margins(distribution)
    if fault != "outlier":
        fit["margin_shape"][0] = 1.5 if fault == "shape" else 0.45
        fit["margin_status"][0] = 5 * (fault == "status")
    options = {"model": sound.extremes.dependence, "n": 4000}
    with quietly():
        expected = sound.extremes.aggregate_return_level(1000, **options)
        tame, wild = (fit.extremes.aggregate_return_level(1000, tame=how, **options) for how in (True, False))
        alone = fit.extremes.aggregate_return_level(100, region=site(0)[:9], **options)
        assert_allclose(alone, fit.extremes.return_level(100)[0], rtol=0.05)
    assert_allclose(tame, expected, rtol=0.15)
    assert wild > 1.15 * tame


@pytest.mark.parametrize("functional", ["mean", "sum"])
@pytest.mark.parametrize("distribution", ["gev", "gpd"])
def test_tabulated_margins_give_the_levels_of_exact_ones(rain, distribution, functional):
    method = fitted(rain, distribution).extremes
    fast = method.aggregate_return_level([2, 10, 1000], functional, n=500)
    exact = method.aggregate_return_level([2, 10, 1000], getattr(np, functional), n=500)
    assert_allclose(fast, exact, rtol=0.003)


def test_a_region_that_is_never_wet_everywhere_has_no_minimum(rain):
    with pytest.warns(xe.ExtremesWarning) as caught:
        level = fitted(rain).extremes.aggregate_return_level(10, "min", model=xe.BrownResnick(2, 1), n=300)
    assert level.isnull()
    assert "all but never" in str(caught[0].message)


def test_one_selected_site_is_a_region(rain):
    fit = fitted(rain).isel(site=3)
    assert_allclose(fit.extremes.aggregate_return_level(10), fit.extremes.return_level(10), rtol=0.003)


def test_the_chain_of_the_guide_agrees_with_colorado():
    data = load("real/colorado_pr_stations_1990-2019.nc").pr
    with quietly():
        margins = data.extremes.fit_margins(location=["lon", "lat", "elevation"])
        level = margins.extremes.fit_dependence().extremes.aggregate_return_level(10)
    assert_allclose(level, 27.0, rtol=0.15)
    assert causes(margins.extremes.fit_dependence(standardize="margins"), 10)


def test_mallorca_is_not_ruled_by_its_flagged_cells():
    data = load("real/balearics_pr_spread5km_2000-2010.nc").pr
    islands = ndimage.label(data[0].notnull().values)[0]
    mallorca = data[0].copy(data=islands == np.bincount(islands.ravel())[1:].argmax() + 1)
    with quietly():
        assert_allclose(fitted(data).extremes.aggregate_return_level(100, region=mallorca), 140, rtol=0.5)


def test_iberian_heat_contradicts_the_gradient_fit():
    data = load("real/iberia_tasmax_eobs050_1991-2010.nc").tasmax[:, ::2, ::2]
    with quietly():
        fit = data.extremes.fit_margins("gpd").extremes.fit_dependence(method="gradient")
    assert causes(fit, 10) >= {"record", "tail"}
