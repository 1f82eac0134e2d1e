"""Draws in data units: maxima that are annual, and events that are physical and have a rate."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xr_extremes as xe
from tests.support import cell_means, load, points, quietly

LOCAL = xe.BrownResnick(30, 1.5)


@pytest.fixture(scope="module")
def heat():
    return xe.tutorial.temperature(years=40).tasmax[:, 4:12:2, 6:18:3]


@pytest.fixture(scope="module")
def over_threshold(heat):
    return heat.extremes.fit_margins("gpd").extremes.fit_dependence()


@pytest.mark.parametrize(("distribution", "tail"), [("gpd", "upper"), ("semiparametric", "lower")])
def test_threshold_margins_give_annual_maxima_of_spells(heat, distribution, tail):
    # Each value lasts three days, so that years have fewer independent values than steps.
    spells = heat.copy(data=heat.values[np.arange(len(heat)) // 3 * 3])
    with quietly():
        fit = spells.extremes.fit_margins(distribution, tail=tail)
        level = fit.extremes.return_level(10)
    fields = fit.extremes.simulate(1500, model=LOCAL, seed=1)
    seen = spells.extremes.block_maxima(tail=tail)
    assert abs(fields.median() - seen.median()) < 0.25 * seen.std("time").mean()
    beyond = fields > level if tail == "upper" else fields < level
    assert_allclose(beyond.mean(), -np.expm1(-0.1), rtol=0.1)
    assert fields.long_name.startswith("annual m")
    days = fit.extremes.simulate(1500, model=LOCAL, annual=False, seed=1)
    assert abs(days.mean() - spells.mean()) < 0.3


def test_monthly_blocks_can_give_years(heat):
    fit = heat.extremes.fit_margins(block="MS", shape="shared")
    for annual, block in ((None, "MS"), (True, "YS")):
        fields = fit.extremes.simulate(300, model=LOCAL, annual=annual, seed=1)
        assert abs(fields.mean() - heat.extremes.block_maxima(block).mean()) < 0.3


def test_storms_give_annual_maxima_too(heat, over_threshold):
    model = xe.CoxExtremal(variance=0.5, range=100, smoothness=1, storm_size=30)
    drawn = over_threshold.extremes.simulate(20, model=model, storms=True, seed=1)
    assert abs(drawn.tasmax.mean() - heat.extremes.block_maxima().mean()) < 1


def test_draws_are_of_the_kind_that_is_given(heat, over_threshold):
    maxima = heat.extremes.block_maxima()
    corner = (heat.lat == heat.lat[0]) & (heat.lon == heat.lon[0])
    kinds = [
        (maxima[:2], {}, maxima),
        (maxima[:1], {}, maxima),
        (maxima[0], {}, maxima),
        (heat.groupby("time.year").max()[0], {}, maxima),
        (over_threshold.extremes.simulate(seed=1)[0], {}, maxima),
        (heat.median("time"), {"annual": False}, heat),
        (heat[:92].max("time"), {"annual": True}, maxima),
        (heat[0], {}, heat),
    ]
    for given, options, like in kinds:
        draws = over_threshold.extremes.conditional_simulate(
            given.where(corner), n=40, model=LOCAL, seed=2, **options
        )
        assert abs(draws - given).where(corner).max() < 1e-3
        assert abs(draws.mean() - like.mean()) < 1


@pytest.mark.parametrize("margins", [{"shape": -0.3}, {}, {"distribution": "gpd"}], ids=str)
def test_events_stay_within_ordinary_weather(heat, margins):
    with quietly():
        fit = heat[: 15 * 92].extremes.fit_margins(**margins)
    options = {"model": LOCAL, "process": "pareto", "seed": 1}
    events = fit.extremes.simulate(2000, **options)
    assert events.min() > heat.min() - 10
    assert events.max() < heat.max() + 8
    lazy = fit.chunk().extremes.simulate(5, **options)
    assert lazy.chunks is not None
    xr.testing.assert_allclose(lazy.compute().drop_vars("frequency"), events[:5].drop_vars("frequency"))
    if "distribution" not in margins:
        assert fit.extremes.simulate(200, tame=False, **options).min() < -100


def test_one_heavy_tail_gives_no_metres_of_rain():
    rain = xe.tutorial.stations(count=12, years=40).pr
    fit = rain.extremes.fit_margins()
    fit["margin_shape"][:2] = [2.0, 0.45]
    options = {"model": LOCAL, "process": "pareto", "seed": 1}
    events = fit.extremes.simulate(5000, **options)
    assert events.min() == 0
    assert events.max() < 5 * rain.max()
    assert fit.extremes.simulate(5000, tame=False, **options)[:, 1].max() > events[:, 1].max()


@pytest.mark.parametrize(("risk", "sign"), [("max", 1), ("min", -1)])
def test_frequencies_sum_to_the_rate_of_the_risk(risk, sign):
    model = xe.BrownResnick(5, 1)
    events = points([[0, 0], [5, 0]]).extremes.simulate(
        10, model=model, process="pareto", risk=risk, return_period=20, seed=1
    )
    assert (events.frequency.dims, events.frequency.units) == (("realization",), "year-1")
    theta = model.extremal_coefficient(5)
    assert_allclose(events.frequency.sum(), (theta if sign > 0 else 2 - theta) / 20, rtol=0.04)


@pytest.mark.parametrize("risk", ["mean", "sum", "max"])
@pytest.mark.parametrize("distribution", ["gumbel", "gpd"])
def test_events_pass_a_return_level_at_its_rate(heat, distribution, risk):
    fit = heat[:, :2, :2].extremes.fit_margins(distribution, shape=0)
    events = fit.extremes.simulate(20_000, model=LOCAL, process="pareto", risk=risk, seed=1)
    rates = events.frequency.where(events > fit.extremes.return_level(20)).sum("realization")
    assert_allclose(rates.mean(), 1 / 20, rtol=0.12)


def test_downscaled_events_have_the_rate_of_their_cells():
    data = xe.tutorial.temperature(years=30).isel(lat=slice(3, 12), lon=slice(6, 18))
    coarse = cell_means(data.tasmax)
    with quietly():
        fit = coarse.extremes.downscale(data.orog, jackknife=2)
    events = fit.extremes.simulate(600, process="pareto", seed=1)
    level = coarse.extremes.block_maxima().quantile(np.exp(-1 / 2), "time")
    rates = events.frequency.where(cell_means(events) > level).sum("realization")
    assert_allclose(rates.mean(), 1 / 2, rtol=0.25)


def test_iberian_heat_events_are_weather():
    with quietly():
        fit = load("real/iberia_tasmax_eobs050_1991-2010.nc").tasmax.extremes.fit_margins()
    events = fit.extremes.fit_dependence().extremes.simulate(500, process="pareto", seed=1)
    assert 0 < events.min() < events.max() < 55


def test_pareto_events_are_not_labelled_as_maxima():
    fit = xe.tutorial.precipitation().pr[:, 8:11, 10:13].extremes.fit_margins(shape=0)
    events = fit.extremes.simulate(2, process="pareto", model=xe.BrownResnick(100, 1), seed=1)
    assert events.long_name == "daily precipitation"
    assert "maximum" not in events.attrs.get("cell_methods", "")
