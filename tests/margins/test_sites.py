"""Coverage of the peak season, the level of the test of fit, and a surface's error between sites."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xr_extremes as xe
from tests.studies.sites import held_at_new_sites, network
from tests.support import annual, daily, gev_sample, quietly, without_computing

SCATTER = ["margin_scatter_shift", "margin_scatter_product", "margin_scatter_stretch"]


def hemispheres():
    """Twenty years of two cells, which are hottest in July and in January."""
    cycle = 10 * np.cos(2 * np.pi * (np.arange(7305) - 205) / 365.25)
    noise = np.random.default_rng(0).normal(size=(7305, 2))
    return daily(cycle[:, None] * [1, -1] + noise, units="degC")


def lost_summer(data):
    return (data.time.dt.year == 1990) & data.time.dt.month.isin([7, 8])


@pytest.mark.parametrize("absent", [False, True])
@pytest.mark.parametrize(("tail", "spoilt"), [("upper", 0), ("lower", 1)])
def test_a_year_needs_the_months_of_its_own_extremes(absent, tail, spoilt):
    data = hemispheres()
    gappy = data.isel(time=~lost_summer(data)) if absent else data.where(~lost_summer(data))
    expected = data.extremes.block_maxima(tail=tail)
    expected[9, spoilt] = np.nan
    assert_array_equal(gappy.extremes.block_maxima(tail=tail), expected)
    assert gappy.extremes.block_maxima(tail=tail, min_coverage=0).notnull().all()


@pytest.mark.parametrize("steps", [10, 400, -1])
def test_the_peak_season_is_the_same_lazily(steps):
    data = hemispheres().isel(time=slice(2557, 4383))
    gappy = data.where(~lost_summer(data))
    with without_computing():
        lazy = gappy.chunk(time=steps, cell=1).extremes.block_maxima()
    assert lazy.isnull().sum() == 1
    assert_array_equal(lazy, gappy.extremes.block_maxima())


def test_scattered_gaps_cost_no_year():
    data = hemispheres()
    gappy = data.where(np.random.default_rng(1).random(data.shape) > 0.05)
    assert gappy.extremes.block_maxima().notnull().all()


def rejected(fit):
    return float((fit.extremes.goodness_of_fit().p_value < 0.05).mean())


def test_true_surfaces_and_pooled_fits_are_rejected_at_the_level():
    data, _ = network(0, sites=2000)
    level = data - 10 * data.height
    assert 0.035 < rejected(data.extremes.fit_margins(location="height")) < 0.065
    assert 0.035 < rejected(level.extremes.fit_margins(pooled=True)) < 0.065
    excesses = daily(np.random.default_rng(0).exponential(size=(800, 2000)))
    assert 0.035 < rejected(excesses.extremes.fit_margins("gpd", pooled=True)) < 0.065


def test_a_wrong_surface_is_rejected():
    assert rejected(network(0, sites=200, scatter=0.2)[0].extremes.fit_margins(location="height")) > 0.5


def test_a_smooth_fit_is_tested_at_its_level():
    data, _ = network(0, sites=1500, scatter=0.1)
    with quietly():
        assert 0.03 < rejected(data.extremes.fit_margins(smooth=True)) < 0.07
        humps = annual(gev_sample(0.0, (60, 100), 8, scale=1) + 8 * (np.arange(60) % 2)[:, None])
        humps = humps.assign_coords(data.isel(cell=slice(100), time=0, drop=True).coords)
        assert rejected(humps.extremes.fit_margins(smooth=True, shape=0)) > 0.9


@pytest.mark.parametrize(("method", "repeats"), [("delta", 30), ("bootstrap", 8)])
def test_a_surface_holds_the_levels_of_new_sites(method, repeats):
    held = [held_at_new_sites(seed, method, scatter=0.15, shared=0.5) for seed in range(repeats)]
    assert 0.9 < np.mean(held) < 0.99


def test_the_scatter_is_that_of_the_true_levels():
    data, truth = network(0, sites=2000, scatter=0.1)
    fit = data.extremes.fit_margins(location="height")
    width = fit.extremes.return_level_interval(20, method="delta").diff("bound").mean()
    errors = fit.extremes.return_level(20) - truth
    assert_allclose(width / (2 * 1.96), np.sqrt((errors**2).mean()), rtol=0.15)


@pytest.mark.parametrize("shared", [0.0, 0.7])
def test_a_true_surface_has_no_scatter(shared):
    fits = [network(seed, shared=shared)[0].extremes.fit_margins(location="height") for seed in range(30)]
    # A site's own sampling variance of the stretch is 0.02.
    assert abs(np.mean([fit.margin_scatter_stretch for fit in fits])) < 0.003


def test_the_scatter_outlives_the_sample_and_can_be_found_from_it():
    data, _ = network(0, scatter=0.15)
    data = data.rename("rain")
    fit = data.extremes.fit_margins(location="height")

    def interval(one, **options):
        return one.extremes.return_level_interval(20, method="delta", **options)

    whole = interval(fit)
    assert_allclose(interval(fit.isel(cell=[3, 4])), whole.isel(cell=[3, 4]))
    assert_allclose(interval(fit.drop_vars("rain")), whole)
    assert_allclose(interval(fit.drop_vars(SCATTER)), whole)
    joined = xr.concat([fit.isel(cell=slice(9)), fit.isel(cell=slice(9, None))], "cell", data_vars="all")
    assert_allclose(interval(joined, at={"height": 1.0}), interval(fit, at={"height": 1.0}))
    with without_computing():
        lazy = interval(data.chunk(cell=10).extremes.fit_margins(location="height"))
    assert_allclose(lazy, whole)
    with pytest.warns(xe.ExtremesWarning, match="between sites"):
        interval(fit.drop_vars([*SCATTER, "rain"]))

    lower = (-data).extremes.fit_margins(location="height", tail="lower")
    assert_allclose(-interval(lower)[::-1], whole, rtol=1e-6)


@pytest.mark.parametrize("place", [{"lat": 8, "lon": 8}, {"lat": 8}])
def test_the_period_of_a_level_at_one_cell_or_row(place):
    fit = xe.tutorial.temperature().tasmax.extremes.fit_margins(shape=0)
    periods = fit.extremes.return_period(fit.extremes.return_level(10).isel(place))
    assert periods.size == fit.margin_scale.isel(place).size
    assert float(periods.mean()) == pytest.approx(10)
