"""The conditional model, held against known truths and against real records."""

import functools

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import special, stats

import xr_extremes as xe
from tests.studies import areal_levels as study
from tests.studies.areal_levels import conditional, level_of_events
from tests.support import quietly
from xr_extremes._core.conditional import laplace
from xr_extremes._core.conditional.rates import Anchor, RateCurve
from xr_extremes._core.conditional.regression import POWERS, regress

RAIN = "Gaussian rain"
HEAT = "Gaussian heat"
CORNER = {"y": 0.0, "x": 0.0}
record = functools.cache(study.simulated)


@functools.cache
def fitted(kind):
    return conditional(record(kind, 0))


@functools.cache
def long_run(kind):
    """(year, day, site)."""
    return study.weather(kind, 600, 99).reshape(600, 365, -1).astype(np.float32)


@functools.cache
def event_set(kind):
    return fitted(kind).extremes.simulate(30_000, process="events", seed=1).load()


def test_the_regression_finds_its_slope_and_power():
    generator = np.random.default_rng(0)
    y = 2 + generator.exponential(size=20_000)
    slopes = np.array([0.0, 0.4, 0.9])
    powers = np.array([0.0, 0.5, 0.2])
    others = slopes * y[:, None] + y[:, None] ** powers * generator.normal(0.3, 0.7, (y.size, 3))
    slope, power = regress(y / laplace.UNIT, others / laplace.UNIT)
    np.testing.assert_allclose(slope, slopes, atol=0.04)
    np.testing.assert_allclose(POWERS[power], powers, atol=0.01)


def test_the_anchor_finds_a_wrong_rate_and_leaves_a_right_one():
    sizes = np.linspace(-3, 15, 20_001)
    right = RateCurve(sizes, np.exp(-sizes))
    maxima = np.random.default_rng(0).gumbel(size=20_000)
    rates = np.array([0.5, 0.1, 0.001])
    np.testing.assert_allclose(Anchor.fit(right, maxima).to_record(rates), rates, rtol=0.2)
    doubled = Anchor.fit(RateCurve(sizes, 2 * right.rates), maxima)
    np.testing.assert_allclose(doubled.to_record(2 * rates), rates, rtol=0.2)
    np.testing.assert_allclose(doubled.to_model(doubled.to_record(rates)), rates)


@pytest.mark.parametrize("kind", [RAIN, HEAT, "max-stable rain"])
def test_areal_levels_have_their_period(kind):
    maxima = long_run(kind).mean(axis=2).max(axis=1)
    levels = [
        conditional(record(kind, seed)).extremes.aggregate_return_level([2, 10, 50]) for seed in range(4)
    ]
    passed = (maxima[:, None] > np.mean(levels, axis=0)).mean(axis=0)
    np.testing.assert_array_less(abs(np.log(passed * [2, 10, 50])), np.log([1.25, 1.5, 1.9]))


@pytest.mark.parametrize("kind", [RAIN, HEAT])
def test_events_are_clusters_whose_rates_give_annual_maxima(kind):
    events = event_set(kind)
    fields = events.values.reshape(len(events), -1)
    years = long_run(kind)
    damaging = np.quantile(years, 0.995)

    def loss(values):
        return (np.maximum(values - damaging, 0) ** 1.5).sum(axis=-1)

    for size in (loss, functools.partial(np.mean, axis=-1), functools.partial(np.max, axis=-1)):
        level = np.quantile(size(years).max(axis=1), 0.7)
        rate = events.frequency.values[size(fields) > level].sum()
        assert 1 / 1.5 < rate / -np.log(0.7) < 1.5
    assert events.frequency.attrs["units"] == "year-1"
    assert events.attrs["units"] == record(kind, 0).attrs["units"]


def test_the_event_set_agrees_with_the_areal_level_and_the_joint_chance():
    events = event_set(RAIN)
    levels = fitted(RAIN).extremes.aggregate_return_level([2, 10, 100])
    of_events = level_of_events(events.mean(["y", "x"]), events.frequency, [2, 10, 100])
    np.testing.assert_allclose(of_events, levels, rtol=0.04)
    everywhere = [xr.ones_like(events[0], bool)]
    chance = fitted(RAIN).extremes.joint_exceedance(levels[1].item(), region=everywhere)
    assert chance == pytest.approx(0.1, rel=0.15)
    assert events.min() == 0


def test_a_small_event_set_is_unbiased():
    sets = [fitted(RAIN).extremes.simulate(40, process="events", seed=seed) for seed in range(6)]
    total = np.mean([events.frequency.sum() for events in sets])
    assert total == pytest.approx(event_set(RAIN).frequency.sum().item(), rel=0.25)


def test_events_are_lazy_and_the_same_in_any_part_and_on_any_threads():
    events = fitted(RAIN).extremes.simulate(30_000, process="events", seed=1)
    assert len(events.chunksizes["realization"]) > 1
    xr.testing.assert_identical(events[20_000:20_050].compute(), event_set(RAIN)[20_000:20_050])
    with xe.set_options(threads=1):
        lazy = fitted(RAIN).chunk(x=3).extremes.simulate(30_000, process="events", seed=1)
    xr.testing.assert_allclose(lazy.compute(), event_set(RAIN))


def test_events_of_a_region_are_extreme_there():
    events = fitted(RAIN).extremes.simulate(5000, process="events", region=CORNER, seed=1)
    level = level_of_events(events.sel(CORNER), events.frequency, 10)
    np.testing.assert_allclose(level, fitted(RAIN).extremes.aggregate_return_level(10, region=CORNER), 0.03)
    assert events.frequency.sum() < event_set(RAIN).frequency.sum() / 3


def gaussian_chi(distance, quantile):
    correlation = np.exp(-distance / 150)
    pair = stats.multivariate_normal(cov=[[1, correlation], [correlation, 1]], abseps=1e-9, seed=0)
    return pair.cdf([special.ndtri(1 - quantile)] * 2) / (1 - quantile)


@pytest.mark.parametrize("quantile", [0.9, 0.99, 0.999, 0.99995])
def test_the_extremogram_weakens_as_the_truth_does(quantile):
    table = fitted(RAIN).extremes.extremogram(quantile)
    found = table.fitted.where(table.distance == 60).mean()
    assert 1 / 1.4 < found / gaussian_chi(60, quantile) < 1.4


def test_the_extremogram_of_max_stable_fields_stays():
    table = fitted("max-stable rain").extremes.extremogram(0.9999)
    limit = xe.BrownResnick(150, 1).chi(np.array([60.0, 0, 0]), 1.0)
    assert table.fitted.where(table.distance == 60).mean() == pytest.approx(limit, rel=0.25)


def test_joint_exceedances_are_as_frequent_as_in_the_truth():
    years = long_run(RAIN)
    level = np.quantile(years.max(axis=1), 0.4)
    pairs = [
        (row * study.SIDE + first, row * study.SIDE + first + 3) for row in (0, 3, 7) for first in (0, 4)
    ]
    sites = record(RAIN, 0)[0].stack(site=["y", "x"])
    for how, combine in (("all", np.all), ("any", np.any)):
        true = np.mean([combine(years[..., pair] > level, axis=-1).any(axis=1).mean() for pair in pairs])
        regions = [[{dim: sites[dim].values[site] for dim in "yx"} for site in pair] for pair in pairs]
        found = [fitted(RAIN).extremes.joint_exceedance(level, region=one, how=how) for one in regions]
        assert 1 / 1.4 < np.mean(found) / true < 1.4


def test_a_chance_that_no_event_measures_is_warned_of():
    with pytest.warns(xe.ExtremesWarning, match="too small to measure"):
        assert fitted(RAIN).extremes.joint_exceedance(1e4, region=[CORNER]) == 0


@pytest.mark.parametrize("value", [5.0, 60.0])
def test_fields_given_one_site_follow_the_truth(value):
    given = record(RAIN, 0).sel(CORNER)[0].copy(data=value)
    fields = fitted(RAIN).extremes.conditional_simulate(given, n=400, seed=1)
    assert (fields.sel(CORNER) == value).all()
    days = long_run(RAIN).reshape(-1, study.SIDE, study.SIDE)
    alike = days[abs(days[:, 0, 0] / value - 1) < 0.1]
    np.testing.assert_allclose(fields[:, 0, [1, 4]].mean(axis=0), alike[:, 0, [1, 4]].mean(axis=0), rtol=0.3)
    assert fields[:, 0, 1].std() == pytest.approx(alike[:, 0, 1].std(), rel=0.3)


def test_each_given_case_may_have_its_own_site():
    given = xr.full_like(record(RAIN, 0)[:3], np.nan)
    given[0, 0, 0] = given[1, 7, 7] = 70
    with pytest.warns(xe.ExtremesWarning, match="1 of 3 cases"):
        means = fitted(RAIN).extremes.conditional_simulate(given, n=100, seed=1).mean("realization")
    assert means[0, 0, 1] > 3 * means[1, 0, 1]
    assert means[1, 7, 6] > 3 * means[0, 7, 6]
    assert means[2].isnull().all()


def test_gaps_change_the_level_little():
    whole = record(RAIN, 0)
    generator = np.random.default_rng(0)
    # Each site lacks whole years, and single days too.
    present = generator.random((40, 8, 8)).repeat(365, axis=0) > 0.35
    gappy = whole.where(present & (generator.random(whole.shape) > 0.05))
    fit = conditional(gappy)
    levels = fit.extremes.aggregate_return_level([10, 100])
    np.testing.assert_allclose(levels, fitted(RAIN).extremes.aggregate_return_level([10, 100]), rtol=0.08)
    assert fit.extremes.simulate(50, process="events", seed=1).notnull().all()
    chi = [one.extremes.extremogram(0.999) for one in (fit, fitted(RAIN))]
    gappy_chi, whole_chi = (one.fitted.where(one.distance == 30).mean() for one in chi)
    np.testing.assert_allclose(gappy_chi, whole_chi, rtol=0.2)


def test_the_lower_tail_mirrors_the_upper():
    cold = -record(HEAT, 0)
    levels = conditional(cold, tail="lower").extremes.aggregate_return_level([2, 100])
    np.testing.assert_allclose(-levels, fitted(HEAT).extremes.aggregate_return_level([2, 100]), atol=0.02)


def test_hours_of_one_storm_are_one_event():
    days = record(RAIN, 0)[: 365 * 15, :3, :3]
    shape = np.tile([0.3, 0.8, 0.95, 1.0, 0.9, 0.5], len(days))[:, None, None]
    time = xr.date_range("1981", periods=6 * len(days), freq="4h", calendar="noleap", use_cftime=True)
    hours = days.isel(time=np.arange(len(days)).repeat(6)).assign_coords(time=time) * shape
    fit = conditional(hours.assign_attrs(units="mm"))
    of_days = conditional(days).extremes.aggregate_return_level([2, 10])
    np.testing.assert_allclose(fit.extremes.aggregate_return_level([2, 10]), of_days, rtol=0.06)


def test_members_are_pooled_or_kept_apart():
    whole = record(RAIN, 0)[:, :3, :3]
    first = whole[: 365 * 20]
    runs = xr.concat([first, whole[365 * 20 :].assign_coords(time=first.time)], "member")
    pooled = conditional(runs, dim=["time", "member"]).extremes.aggregate_return_level(20)
    np.testing.assert_allclose(pooled, conditional(whole).extremes.aggregate_return_level(20), rtol=0.02)
    events = conditional(runs).extremes.simulate(10, process="events", seed=1)
    assert events.frequency.dims == ("member", "realization")


def test_events_follow_a_trend_to_the_climate_that_is_asked_for():
    data = record(RAIN, 0)[:, :3, :3]
    growing = 15 + (data - 15) * np.linspace(0.6, 1.8, len(data))[:, None, None]
    fit = data.where(data < 15, growing).extremes.fit_margins("gpd", threshold=15, scale=["year"], shape=0.1)
    fit = fit.extremes.fit_dependence("conditional")
    for year in (1981, 2020):
        events = fit.extremes.simulate(20_000, process="events", at={"year": year}, seed=1)
        level = level_of_events(events.sel(CORNER), events.frequency, 10)
        np.testing.assert_allclose(level, fit.extremes.return_level(10, at={"year": year}).sel(CORNER), 0.12)


def test_a_stored_fit_gives_the_same(tmp_path):
    fit = conditional(record(RAIN, 0)[:3650, :3, :3])
    fit.to_netcdf(tmp_path / "fit.nc")
    stored = xr.load_dataset(tmp_path / "fit.nc")
    assert stored.extremes.dependence == fit.extremes.dependence
    assert stored.extremes.aggregate_return_level(10) == fit.extremes.aggregate_return_level(10)
    events = fit.extremes.simulate(5, process="events", seed=1)
    events.to_netcdf(tmp_path / "events.nc")
    xr.testing.assert_equal(xr.load_dataarray(tmp_path / "events.nc"), events.compute())


def test_the_options_reach_the_model():
    margins = fitted(RAIN).isel(x=slice(2))
    model = margins.extremes.fit_dependence(xe.ConditionalExtremes(separation=3), quantile=0.99)
    assert model.extremes.dependence == xe.ConditionalExtremes(0.99, 3)
    rates = [
        one.extremes.simulate(2000, process="events", seed=1).frequency.sum() for one in (model, margins)
    ]
    assert rates[0] < rates[1] / 2


def short():
    days = record(RAIN, 0)[:80, :2, :2].assign_coords(time=pd.date_range("2000", periods=80))
    with quietly():
        return days.extremes.fit_margins("gpd", quantile=0.75)


REFUSALS = {
    "has no margins": lambda fit: fit.v.extremes.fit_dependence("conditional"),
    "block maxima only": lambda fit: fit.v.extremes.fit_margins().extremes.fit_dependence("conditional"),
    "no use for 'anisotropy'": lambda fit: fit.extremes.fit_dependence("conditional", anisotropy=True),
    "longer record": lambda _: short().extremes.fit_dependence("conditional"),
    "process='events'": lambda fit: fit.extremes.simulate(1),
    "needs the conditional model": lambda fit: fit.v.extremes.simulate(1, process="events"),
    "no use for 'return_period'": lambda fit: fit.extremes.simulate(process="events", return_period=10),
    "only at the sites": lambda fit: fit.extremes.simulate(process="events", at=fit.v[0, :2]),
    "one year out of": lambda fit: fit.extremes.aggregate_return_level(1),
    "at one site, and given has 64": lambda fit: fit.extremes.conditional_simulate(fit.v[0]),
    "no site with margins": lambda fit: fit.extremes.conditional_simulate(
        fit.v[0, :1, :1].assign_coords(x=fit.x[:1].copy(data=[11.0]))
    ),
    "GiB": lambda fit: fit.extremes.simulate(10**12, process="events"),
}


@pytest.mark.parametrize("cause", REFUSALS)
def test_refusals_name_their_cause(cause):
    with pytest.raises(xe.ExtremesError, match=cause):
        REFUSALS[cause](fitted(RAIN))


@pytest.mark.parametrize("name", ["Colorado rain", "Iberian heat", "Balearic rain"])
def test_real_areal_levels_agree_with_the_record(name):
    with quietly():
        _, close, inside = study.against_the_record(name)
    assert (close | inside if name == "Balearic rain" else close).all()


def test_iberian_rain_falls_together_as_often_as_it_did():
    with quietly():
        ratios = study.together("Iberian rain", 1, pairs=8)
    np.testing.assert_array_less(abs(np.log(ratios)), np.log(1.5))


def test_a_chance_shape_gives_no_absurd_event():
    fit = fitted(RAIN).copy(deep=True)
    fit.margin_shape[0, 0] = 0.45
    highest = fit.extremes.simulate(20_000, process="events", seed=1).max("realization")
    assert fit.extremes.return_level(100)[0, 0] < highest[0, 0] < fit.extremes.return_level(1e5)[0, 0] / 5
