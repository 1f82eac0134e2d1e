import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xr_extremes as xe
from tests.studies.hybrid_paper import ensembles
from tests.support import cell_means, load, quietly, without_computing
from xr_extremes._cf.sample import Sample
from xr_extremes._core import links
from xr_extremes._fit.fit import Fit
from xr_extremes._methods.hybrid.maxima import site_maxima

RAIN = xe.tutorial.precipitation()[["pr", "orog"]].isel(lat=slice(3, 15), lon=slice(3, 21))
MODEL = (0.6 * cell_means(RAIN.pr, 6) / 86400).assign_attrs(units="kg m-2 s-1")
PAST, FUTURE = slice("2012"), slice("2013", None)
TRUTH = RAIN.pr.sel(time=FUTURE).extremes.block_maxima()


def calibrated(model=MODEL, link="cdft", **options):
    return model.sel(time=PAST).extremes.downscale(
        RAIN.sel(time=PAST), method="hybrid", model="brown-resnick", link=link, **options
    )


@pytest.mark.parametrize(
    "options",
    [{}, {"link": "gpd"}, {"link": "regression"}, {"sites": "medoid"}, {"sites": "random"}],
    ids=str,
)
def test_the_coarse_model_adds_skill_to_the_climate(options):
    fit = calibrated(**options)
    draws = fit.extremes.conditional_simulate(MODEL.sel(time=FUTURE), n=20, seed=1)
    assert draws.dims == ("realization", "time", "lat", "lon")
    assert draws.min() >= 0
    assert_allclose(draws.mean(), TRUTH.mean(), rtol=0.25)
    assert xr.corr(draws.mean("realization") - fit.margin_location, TRUTH - fit.margin_location) > 0.4
    skill = draws.extremes.score(TRUTH, reference=fit.extremes.simulate(20, seed=2)).crps_skill
    # A regression shrinks the maxima, which costs it the skill that its correlation would give.
    assert skill > 0.05 or options.get("link") == "regression"


def test_the_optimal_variant_equals_the_observations_at_its_sites():
    fit = calibrated(sites=RAIN.extremes.select_sites(5))
    for given in (RAIN.sel(time=FUTURE), TRUTH):
        draws = fit.extremes.conditional_simulate(given, n=3, seed=3)
        assert draws.conditioning_site.sum() == 5
        assert abs(draws - TRUTH).where(draws.conditioning_site).max() < 1e-4 < abs(draws - TRUTH).mean()


def test_draws_are_lazy_and_cover_another_grid():
    fit, future = calibrated(), MODEL.sel(time=FUTURE)
    with without_computing():
        lazy = fit.extremes.conditional_simulate(future.chunk(time=100), n=3, seed=4)
    xr.testing.assert_equal(lazy.compute(), fit.extremes.conditional_simulate(future, n=3, seed=4))
    assert fit.extremes.conditional_simulate(future, at=xe.tutorial.terrain(2), seed=4).shape == (
        1,
        8,
        36,
        48,
    )


@pytest.mark.parametrize("amounts", [False, True])
def test_links_are_monotone_and_extrapolate(amounts):
    generator = np.random.default_rng(5)
    observed, past = np.maximum(generator.exponential([[6], [3]], (2, 4000)) - [[4], [1]], 0)
    tables, future = links.quantile_tables(np.array([observed, past])), np.sort(2 * past)
    tails = links.fit_tails(np.array([observed, past]), tables, amounts)
    for linked in (links.cdf_transform(future, *tables, amounts), links.quantile_map(future, *tables, tails)):
        assert (np.diff(linked) >= 0).all()
        assert linked[-1] > 1.3 * observed.max()
        assert linked[-1] > linked[-2]
    assert_allclose(
        np.quantile(links.cdf_transform(past, *tables, amounts), [0.7, 0.99]),
        np.quantile(observed, [0.7, 0.99]),
        rtol=0.03,
    )


def test_a_free_running_model_on_another_calendar():
    free = cell_means(xe.tutorial.precipitation(seed=1).pr[:, 3:15, 3:21], 6).convert_calendar(
        "360_day", align_on="date"
    )
    with pytest.raises(xe.ExtremesError, match="days that do not match"):
        calibrated(free, link="regression")
    maxima = site_maxima(Fit.read(calibrated(free)), Sample(free.sel(time=FUTURE)))
    assert_allclose(maxima.mean(), RAIN.pr.extremes.block_maxima().mean(), rtol=0.25)


def test_sites_by_centre_medoid_and_silhouette():
    fine = RAIN.pr[:, :9, :9]
    chosen = fine.extremes.select_sites(per=cell_means(fine))
    assert chosen.site_index.values.tolist() == [10, 13, 16, 37, 40, 43, 64, 67, 70]
    for method in ("pam", "random"):
        rows, columns = np.divmod(
            fine.extremes.select_sites(per=cell_means(fine), method=method, seed=1).site_index.values, 9
        )
        assert (rows // 3 * 3 + columns // 3).tolist() == list(range(9))
    generator = np.random.default_rng(6)
    three = xr.DataArray(
        np.repeat(generator.normal(size=(60, 3)), 6, axis=1) + 0.2 * generator.normal(size=(60, 18)),
        {"x": ("site", np.arange(18)), "y": ("site", np.zeros(18))},
        ("year", "site"),
    )
    assert (three.extremes.select_sites().site_index // 6).values.tolist() == [0, 1, 2]


def test_real_skill_beats_regression_with_interpolation():
    with quietly():
        results = dict(ensembles(20, [{"link": "cdft"}]))
    assert (
        results[str({"link": "cdft"})]
        .extremes.score(results["truth"], reference=results["regression + interpolation"])
        .crps_skill
        > 0.2
    )


def test_rotated_cordex_to_stations():
    model, stations = (
        load("real/iberia_pr_cordex044_djf_1982-2002.nc"),
        load("real/iberia_tas_pr_stations_djf_1982-2002.nc"),
    )
    with quietly():
        draws = model.extremes.downscale(
            stations, method="hybrid", link="cdft", location=(), scale=()
        ).extremes.conditional_simulate(model, n=2, seed=1)
    assert_allclose(
        draws.median(["realization", "time"]), stations.pr.extremes.block_maxima().median("time"), rtol=0.25
    )
    with quietly(), pytest.raises(xe.ExtremesError, match="free-running"):
        model.extremes.downscale(stations, method="hybrid", link="regression")


def test_covariates_alone_are_refused():
    with pytest.raises(xe.ExtremesError, match="needs past observations"):
        MODEL.extremes.downscale(RAIN.orog, method="hybrid")


def test_a_model_on_the_grid_of_the_observations_is_still_linked():
    biased = (0.5 * RAIN.pr).assign_attrs(RAIN.pr.attrs)
    fit = calibrated(biased, sites=RAIN.extremes.select_sites(5))
    draws = fit.extremes.conditional_simulate(biased.sel(time=FUTURE), n=2, seed=1)
    assert_allclose((draws / TRUTH).where(draws.conditioning_site).median(), 1, rtol=0.1)
    with pytest.warns(xe.ExtremesWarning, match="taken as observed"):
        fit.extremes.conditional_simulate(TRUTH, seed=1)


def test_sites_are_known_by_their_place_in_any_order():
    chosen = RAIN.isel(lat=slice(2, None)).sortby("lon", ascending=False).extremes.select_sites(4)
    fit = calibrated(sites=chosen).sortby("lat", ascending=False)
    for given in (TRUTH, TRUTH.sel(lat=chosen.lat, lon=chosen.lon)):
        draws = fit.extremes.conditional_simulate(given, n=2, seed=1)
        assert abs(draws - TRUTH).sel(lat=chosen.lat, lon=chosen.lon).max() < 1e-4
    with pytest.raises(xe.ExtremesError, match="neither on the coarse grid"):
        fit.extremes.conditional_simulate(cell_means(RAIN.pr, 3))


def test_seasons_must_agree_to_the_day():
    late = RAIN.time.dt.dayofyear > np.quantile(RAIN.time.dt.dayofyear, 0.5)
    with pytest.raises(xe.ExtremesError, match="of the season of the observations"):
        calibrated(MODEL.sel(time=late))
    with quietly(), pytest.raises(xe.ExtremesError, match="complete"):
        calibrated().extremes.conditional_simulate(MODEL.sel(time=late))
    with pytest.warns(xe.ExtremesWarning, match="shorter than 3 years"):
        calibrated().extremes.conditional_simulate(MODEL.sel(time="2015"), seed=1)


def test_warming_beyond_a_bounded_margin_is_kept():
    heat = xe.tutorial.temperature()[["tasmax", "orog"]].isel(lat=slice(3, 15), lon=slice(3, 21))
    model = cell_means(heat.tasmax, 6)
    fit = model.extremes.downscale(heat, method="hybrid", model="brown-resnick", link="cdft")
    future = (model + 15).assign_attrs(model.attrs)
    with pytest.warns(xe.ExtremesWarning, match="beyond their range"):
        draws = fit.extremes.conditional_simulate(future, n=2, seed=1)
    assert_allclose(draws.mean() - heat.tasmax.extremes.block_maxima().mean(), 15, atol=1)
    xr.testing.assert_allclose(
        fit.extremes.conditional_simulate(future.chunk(), n=2, seed=1).compute(), draws
    )
    with pytest.raises(xe.ExtremesError, match="varies in time"):
        model.extremes.downscale(heat, method="hybrid", location=["orog", "year"])


def test_regression_neighbours_cross_the_start_of_the_longitudes():
    def slopes(shift):
        fine, coarse = (x.assign_coords(lon=x.lon - MODEL.lon.values[1:].mean()) for x in (RAIN, MODEL))
        fit = shift(coarse).extremes.downscale(
            fine, method="hybrid", model="brown-resnick", link="regression"
        )
        return np.sort(fit.hybrid_regression.values[:, 1])

    assert_allclose(
        slopes(lambda x: x.assign_coords(lon=x.lon % 360).sortby("lon")), slopes(lambda x: x), 1e-6
    )
