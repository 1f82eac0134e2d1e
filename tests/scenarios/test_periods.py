"""A lifted event has the return period on its label, and the contrast of real events."""

import functools
import tracemalloc

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import xr_extremes as xe
from tests.studies import lifting as study
from tests.studies.areal_levels import simulated
from tests.support import grid, quietly, without_computing
from xr_extremes._core.scenarios import contrast, tail

SPACE = ["y", "x"]
true_maxima = functools.cache(study.true_maxima)


@functools.cache
def fitted(kind):
    return simulated(kind, 0).extremes.fit_margins("semiparametric")


@pytest.mark.parametrize("shape", [-0.25, 0.15])
def test_the_curve_of_sizes_finds_its_periods_and_holds_the_truth(shape):
    days = np.arange(40 * 100.0)
    law = stats.genpareto(shape)
    periods = np.array([0.5, 10, 100])
    found = []
    for seed in range(100):
        sizes = law.rvs(days.size, random_state=seed)
        curves = tail.size_curves(sizes, days, days // 100, 100, 0)
        found.append([tail.size_at(curve, periods) for curve in curves])
    sizes, lower, upper = np.moveaxis(found, 1, 0)
    assert_allclose(1 / (100 * law.sf(np.median(sizes, axis=0))), periods, rtol=0.35)
    truth = law.isf(1 / (100 * periods))
    assert ((lower <= truth) & (truth <= upper)).mean(axis=0)[1:].min() >= 0.88


@pytest.mark.parametrize(
    ("kind", "variant"),
    [("Gaussian rain", "mean"), ("Gaussian heat", "mean of 3 days"), ("Gaussian heat", "cold")],
)
def test_the_true_period_is_that_of_the_label(kind, variant):
    periods, _ = study.true_periods(kind, variant, true_maxima(kind, 10)[variant], 12)
    np.testing.assert_array_less(abs(np.log(periods / study.PERIODS)), np.log([1.6, 2]))


def test_observed_events_have_periods_like_their_ranks():
    periods = fitted("Gaussian rain").extremes.lift(100, events=40).source_return_period
    assert_allclose(periods[[9, 19, 39]], [4, 2, 1], rtol=0.35)
    assert 15 < periods[0] < 1000


def test_an_event_at_its_own_period_stays_as_it_is():
    fit = fitted("Gaussian rain")
    source = fit.extremes.lift(100, events=5).isel(event=4)
    same = fit.extremes.lift(source.source_return_period.item(), events=[source.source_time.item()])
    assert_allclose(same.v[0], fit.v.sel(time=source.source_time), rtol=1e-4, atol=1e-4)


def test_default_events_are_those_that_go_up():
    fit = fitted("Gaussian heat")
    lifted = fit.extremes.lift(2)
    assert lifted.sizes["event"] == 10
    assert 1 < lifted.source_return_period.min() < lifted.source_return_period.max() <= 2
    assert (lifted.v - fit.v.sel(time=lifted.source_time)).min() > -1e-4
    with quietly():
        assert fit.extremes.lift(2, extrapolation="paper").sizes["event"] == 10


def test_a_chosen_event_can_be_lowered_far():
    lowered = fitted("Gaussian rain").extremes.lift(0.3, events=1)
    assert lowered.source_return_period > 15
    assert_allclose(lowered.v.median(SPACE), lowered.target_level)


def test_a_level_beyond_the_end_of_a_margin_is_reached():
    heat = simulated("Gaussian heat", 0)[:, :3, :3]
    with quietly():
        fit = heat.extremes.fit_margins("semiparametric", shape=-0.45)
    corner = {"y": 0.0, "x": 0.0}
    lifted = fit.extremes.lift(1e4, risk=corner, events=2)
    assert (lifted.target_level > fit.extremes.return_level(1e12).sel(corner)).all()
    assert_allclose(lifted.v.sel(corner), lifted.target_level)


@pytest.mark.parametrize("keep", [False, True])
def test_resampled_periods_mean_the_same(keep):
    fit = fitted("Gaussian heat")
    fields = fit.extremes.lift(50, duration="2D").extremes.resample(3, keep_return_period=keep, seed=1)
    for field in fields:
        level = fit.extremes.lift(field.return_period.item(), events=1, duration="2D").target_level
        assert_allclose(field.median(SPACE).mean(), level, rtol=1e-6)
    assert np.allclose(fields.return_period, 50, rtol=1e-4) == keep


def test_the_power_of_the_contrast_is_found():
    means = 1 + np.random.default_rng(0).exponential(size=5000)
    noise = np.random.default_rng(1).lognormal(0, 0.1, 5000)
    assert contrast.contrast_power(np.exp(means), means, means**0.6 * noise) == pytest.approx(0.6, abs=0.06)


def test_lifted_events_have_the_contrast_of_true_ones():
    days = study.weather("Gaussian rain", 400, 5)
    fit = fitted("Gaussian rain")
    lesser = fit.extremes.lift(20, risk="mean", events=160).source_time[60:]
    kept = fit.extremes.lift(10, risk="mean", events=lesser)
    with pytest.warns(xe.ExtremesWarning, match="overstates an event's extent"):
        flat = fit.extremes.lift(10, risk="mean", events=lesser, contrast=False)
    true = days[abs(days.mean(axis=1) / kept.target_level[0].item() - 1) < 0.1].std(axis=1).mean()
    assert_allclose(kept.v.std(SPACE).mean(), true, rtol=0.15)
    assert kept.v.std(SPACE).mean() > flat.v.std(SPACE).mean()


@functools.cache
def warming():
    """The weather is 1.5 degrees hotter for each degree of `gmst`."""
    heat = simulated("Gaussian heat", 0)[:, :4, :4]
    gmst = xr.DataArray(np.linspace(-3, 3, heat.sizes["time"]), heat.time.coords)
    return (heat + 1.5 * gmst).assign_attrs(heat.attrs).assign_coords(gmst=gmst).rename("v")


@pytest.mark.parametrize(
    "margins", [{"distribution": "semiparametric"}, {"distribution": "gev", "block": "MS", "shape": -0.3}]
)
def test_an_event_is_lifted_in_the_climate_that_is_asked_for(margins, tmp_path):
    data = warming() if "block" not in margins else warming()[warming().time.dt.month.isin([6, 7])]
    fit = data.extremes.fit_margins(location=["gmst"], **margins)
    with pytest.raises(xe.ExtremesError, match="needs a climate"):
        fit.extremes.lift(100)
    now, warmer = (fit.extremes.lift(20, at={"gmst": gmst}, events=3) for gmst in (0, 2))
    assert_allclose(warmer.v.median(SPACE) - now.v.median(SPACE), 3, atol=0.6)
    steady = simulated("Gaussian heat", 0)[:, :4, :4].extremes.fit_margins("semiparametric").extremes.lift(20)
    assert_allclose(now.target_level[0], steady.target_level[0], atol=0.7)

    warmer.to_netcdf(tmp_path / "lifted.nc")
    fields = xr.load_dataset(tmp_path / "lifted.nc").extremes.resample(4, keep_return_period=True, seed=1)
    assert_allclose(fields.median(SPACE), warmer.target_level[0], rtol=1e-6)


def test_an_event_keeps_its_rarity_in_another_climate():
    fit = warming().extremes.fit_margins("semiparametric", location=["gmst"])
    moved = fit.extremes.lift(None, at={"gmst": 2}, events=3)
    seen = warming().sel(time=moved.source_time)
    assert_allclose((moved.v - seen).mean(SPACE), 1.5 * (2 - seen.gmst), atol=0.7)
    assert_allclose(moved.return_period, moved.source_return_period)
    with without_computing():
        lazy = fit.chunk(x=2).extremes.lift(None, at={"gmst": 2}, events=3)
    assert_allclose(lazy.v, moved.v)


def test_lifting_needs_less_than_twice_the_memory_of_its_input():
    time = xr.date_range("1981", periods=3650)
    values = np.random.default_rng(0).gumbel(size=(time.size, 30, 30)).astype(np.float32)
    data = xr.DataArray(values, {"time": time, **grid(30, 30).coords}, ("time", "y", "x"), name="v")
    fit = data.extremes.fit_margins("semiparametric", shape=0)
    fit.isel(y=slice(3)).extremes.lift(10)
    tracemalloc.start()
    fit.extremes.lift(10)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < values.nbytes


@pytest.mark.parametrize(("name", "tolerance"), [("Iberian rain", 10), ("Iberian heat", 0.5)])
def test_real_events_have_the_direct_level(name, tolerance):
    assert abs(study.against_the_direct_level(name)).max() < tolerance


def test_real_events_that_are_held_out_are_matched():
    with quietly():
        true_spread, spread, true_rain, rain = study.contrast("autumn", n=30)
    assert spread > 0.82 * true_spread
    assert rain == pytest.approx(true_rain, rel=0.15)
