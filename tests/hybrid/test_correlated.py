"""The default link of the hybrid method."""

import functools

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xr_extremes as xe
from tests.studies import hybrid as study
from tests.support import cell_means, load, quietly, without_computing
from xr_extremes._methods.hybrid.scores import Correlation

PAST = slice("2014")
FUTURE = slice("2015", None)
REGION = {"lat": slice(3, 15, 2), "lon": slice(3, 21, 2)}


@functools.cache
def observations(name, seed=0):
    make = xe.tutorial.precipitation if name == "pr" else xe.tutorial.temperature
    return make(years=24, seed=seed)[[name, "orog"]].isel(REGION)


def model(name, seed=0):
    """Another seed gives a free-running one."""
    return study.noisy(observations(name, seed)[name], 3)


def calibrated(coarse, observed, **options):
    with quietly():
        return coarse.sel(time=PAST).extremes.downscale(observed.sel(time=PAST), method="hybrid", **options)


@functools.cache
def fitted(name, seed=0):
    return calibrated(model(name, seed), observations(name))


def drawn(fit, given, n=40, **options):
    return fit.extremes.conditional_simulate(given, n=n, seed=1, **options)


def changed(days, change):
    return days.copy(data=(days * change if days.name == "pr" else days + change).transpose(*days.dims).data)


def later(days, years):
    return days.convert_calendar("noleap").pipe(
        lambda x: x.assign_coords(time=[date.replace(year=date.year + years) for date in x.time.values])
    )


def over_climatology(draws, observed):
    record, truth = (study.rows(study.maxima(observed.sel(time=years))) for years in (PAST, FUTURE))
    return study.crps(study.rows(draws), truth) / study.crps(record[:, None], truth)


@pytest.mark.parametrize("name", ["pr", "tasmax"])
def test_an_informative_model_gives_sharp_and_reliable_draws(name):
    draws = drawn(fitted(name), model(name).sel(time=FUTURE), 100)
    observed = observations(name)[name]
    assert over_climatology(draws, observed) < 0.9
    members = study.rows(draws)
    truth = study.rows(study.maxima(observed.sel(time=FUTURE)))
    low, high = np.quantile(members, [0.05, 0.95], axis=0)
    assert 0.8 < ((low < truth) & (truth < high)).sum() / np.isfinite(truth).sum() < 0.97
    assert 0.8 < study.roughness(members) / study.roughness(truth[None]) < 1.25


@pytest.mark.parametrize("name", ["pr", "tasmax"])
def test_a_free_running_model_does_no_harm(name):
    fit = fitted(name, 1)
    assert fit.hybrid_correlation < 0.2
    assert over_climatology(drawn(fit, model(name, 1).sel(time=FUTURE), 100), observations(name)[name]) < 1.02


def test_the_error_of_the_correlation_allows_for_shared_weather():
    generator = np.random.default_rng(0)
    fields = generator.normal(size=(400, 2, 12, 1)) + generator.normal(size=(400, 2, 12, 50))
    assert_allclose(np.std([Correlation.of(*pair).significance for pair in fields]), 1, rtol=0.15)


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize(("name", "change"), [("pr", 1.05), ("pr", 0.3), ("tasmax", 0.3), ("tasmax", 15)])
def test_any_change_of_the_same_weather_arrives_exactly(name, change, seed):
    past = model(name, seed).sel(time=PAST)
    before, after = (drawn(fitted(name, seed), days, 3) for days in (past, changed(past, change)))
    assert_allclose(after, changed(before, change), rtol=1e-4)
    assert (after.change_share == 1).all()
    assert after.std("realization").min() > 0


@pytest.mark.parametrize(("name", "change"), [("pr", 1.6), ("tasmax", 3)])
def test_a_change_in_other_years_arrives_in_full(name, change):
    future = model(name).sel(time=FUTURE)
    before, after = (drawn(fitted(name), days) for days in (future, changed(future, change)))
    found = after.mean() / before.mean() if name == "pr" else after.mean() - before.mean()
    assert_allclose(found, change, rtol=0.1)


def test_a_remote_period_keeps_a_small_change_and_its_pattern():
    past = model("tasmax", 1).sel(time=PAST)
    pattern = 0.2 * xr.DataArray([1, 2, 3], {"lon": past.lon})
    before, after = (
        drawn(fitted("tasmax", 1), days, 2) for days in (past, later(changed(past, pattern), 80))
    )
    found = (after.mean(["realization", "time"]) - before.mean(["realization", "time"])).isel(
        lat=1, lon=[1, 4, 7]
    )
    assert_allclose(found, pattern, atol=0.01)
    with pytest.warns(xe.ExtremesWarning, match="only 2 years"):
        drawn(fitted("tasmax", 1), later(past.sel(time=slice("2003", "2004")), 80), 1)


def test_a_transient_run_warms_year_by_year():
    past = model("tasmax", 1).sel(time=PAST)
    length = np.unique(past.time.dt.year).size
    run = xr.concat([later(past, length * k) for k in range(6)], "time")
    run = changed(run, 0.08 * (run.time.dt.year - run.time.dt.year[0]))
    means = drawn(fitted("tasmax", 1), run, 10).mean(["realization", "lat", "lon"])
    assert_allclose(np.polyfit(means.time.dt.year, means, 1)[0], 0.08, rtol=0.1)


def test_a_perfect_model_leaves_some_spread():
    observed = observations("pr")
    fit = calibrated(observed.pr, observed)
    assert fit.hybrid_correlation > 0.9
    assert drawn(fit, changed(observed.pr.sel(time=FUTURE), 0), 5).std("realization").min() > 0


def test_lazy_sliced_and_transposed_inputs_agree():
    fit = fitted("pr")
    future = model("pr").sel(time=FUTURE)
    draws = drawn(fit, future, 3)
    with without_computing():
        lazy = drawn(fit, future.chunk(time=100), 3)
    xr.testing.assert_allclose(lazy.compute(), draws)
    xr.testing.assert_allclose(
        drawn(fit, future.transpose("lon", "time", "lat").sortby("lat", False), 3), draws
    )
    xr.testing.assert_equal(drawn(fit, future, 2), draws[:2])
    assert drawn(fit.isel(lon=slice(4)), future, 1).sizes["lon"] == 4

    members = drawn(fit, xr.concat([future, changed(future, 3)], "member"), 3)
    assert members.dims == ("realization", "member", "time", "lat", "lon")
    assert_allclose(members[:, 0], draws)
    assert_allclose(members[:, 1].mean() / draws.mean(), 3, rtol=0.2)


def test_other_places_get_draws_and_a_warning_beyond_the_model():
    future = model("tasmax").sel(time=FUTURE)
    own = drawn(fitted("tasmax"), future, 20)
    inside = xe.tutorial.terrain().isel(lat=slice(3, 14), lon=slice(3, 20))
    finer = drawn(fitted("tasmax"), future, 20, at=inside).sel(lat=own.lat, lon=own.lon)
    assert (
        xr.corr(*(one.mean("realization") - own.mean(["realization", "time"]) for one in (own, finer))) > 0.9
    )
    with pytest.warns(xe.ExtremesWarning, match="outside the model's cells"):
        drawn(fitted("tasmax"), future, 1, at=inside.assign_coords(lon=inside.lon + 8))


def test_gaps_in_the_model():
    future = model("pr").sel(time=FUTURE)
    holes = future.where((future.lon != future.lon[0]) | (future.lat != future.lat[0]))
    with pytest.warns(xe.ExtremesWarning, match="no given value"):
        draws = drawn(fitted("pr"), holes.where(future.time.dt.year != 2016), 2)
    has_margin = fitted("pr").margin_location.notnull()
    assert (draws.notnull() == (has_margin & (draws.time.dt.year != 2016))).all()
    with quietly(), pytest.raises(xe.ExtremesError, match="complete"):
        drawn(fitted("pr"), future * np.nan)


def test_observations_are_still_honoured_at_the_conditioning_sites():
    truth = study.maxima(observations("pr").pr.sel(time=FUTURE))
    draws = drawn(fitted("pr"), truth, 1)
    assert draws.conditioning_site.sum() == 6
    assert abs(draws - truth).where(draws.conditioning_site).max() < 1e-3


def test_sites_select_the_paper_s_method():
    by_sites, by_link = (
        calibrated(model("pr"), observations("pr"), **options)
        for options in ({"sites": "center"}, {"link": "cdft"})
    )
    xr.testing.assert_equal(by_sites, by_link)
    assert "hybrid_correlation" not in by_sites


def test_pooled_runs_calibrate_together():
    runs = xr.concat([model("pr"), changed(model("pr"), 1.2)], "member")
    fit = calibrated(runs, observations("pr"), dim=["time", "member"])
    assert_allclose(fit.hybrid_model_maxima.mean(), 1.1 * fitted("pr").hybrid_model_maxima.mean(), rtol=1e-4)
    assert_allclose(fit.hybrid_correlation, fitted("pr").hybrid_correlation, atol=0.1)


@pytest.mark.parametrize("link", [None, "cdft", "regression"])
def test_a_model_at_points(link):
    def listed(data):
        return data.stack(point=["lat", "lon"]).reset_index("point")

    points = listed(cell_means(observations("tasmax").tasmax, 3))
    fit = calibrated(points, observations("tasmax"), link=link)
    future = points.sel(time=FUTURE)
    with quietly():
        draws = drawn(fit, future.isel(point=slice(None, None, -1)), 10)
    truth = study.maxima(observations("tasmax").tasmax.sel(time=FUTURE))
    assert xr.corr(draws.mean("realization") - fit.margin_location, truth - fit.margin_location) > 0.6
    with pytest.raises(xe.ExtremesError, match="neither on the coarse grid"):
        drawn(fit, future.assign_coords(lon=future.lon + 0.1))


@pytest.mark.parametrize(("name", "season", "target"), [("pr", "autumn", 0.95), ("tasmax", "summer", 0.9)])
def test_ncep_beats_the_training_years(name, season, target):
    ncep, observed, _ = study.iberia(name, season, "NCEP")
    scores = np.zeros(2)
    for train, test in ((slice("2002"), slice("2003", None)), (slice("1999", None), slice("1998"))):
        with quietly():
            fit = ncep.sel(time=train).extremes.downscale(observed.sel(time=train), method="hybrid")
        record, truth = (study.rows(study.maxima(observed[name].sel(time=years))) for years in (train, test))
        scores += [
            study.crps(one, truth)
            for one in (study.rows(drawn(fit, ncep.sel(time=test), 60)), record[:, None])
        ]
    assert scores[0] / scores[1] < target


@pytest.mark.parametrize("name", ["tasmax", "pr"])
def test_canesm_carries_its_change_to_three_stations(name):
    run = load("practice/CanESM2_1950-2100.nc")[name]
    stations = load("practice/ahccd_1950-2013.nc")
    with quietly():
        found, modelled = study.carried(
            run.sel(time=slice("2013")), stations, run.sel(time=slice("2071", None)), name, 50
        )
    assert_allclose(found, modelled, rtol=0.06)


def test_the_brown_resnick_limit_of_the_default_model_gets_no_warning():
    fine = xe.tutorial.temperature(seed=1)[["tasmax", "orog"]]
    land = fine.stack(station=["lat", "lon"]).dropna("station").reset_index("station")
    stations = land.isel(station=slice(None, None, 11))
    coarse = fine.tasmax.coarsen(lat=6, lon=6).mean()
    fit = coarse.extremes.downscale(stations, method="hybrid")
    with pytest.warns(xe.ExtremesWarning, match="dof="):
        asked = coarse.extremes.downscale(stations, method="hybrid", model="extremal-t")
    assert fit.dependence.sel(parameter="dof") == 100
    assert_allclose(fit.dependence, asked.dependence, rtol=0.02)
