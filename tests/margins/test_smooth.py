"""Smooth margins, against known truths."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import xr_extremes as xe
from tests.studies.smooth import against_the_truth, held_out_years, on_grid, simulated, under_the_same_storms
from tests.support import quietly

RAIN, RAIN_LAW = simulated("rain", 0, 30, 0.0, 1.0, side=16)
HEAT, _ = simulated("heat", 0, 30, 0.0, 1.0, side=16)


def smooth(data, *arguments, **options):
    return data.extremes.fit_margins(*arguments, smooth=True, **options)


def level(fit, **options):
    return fit.extremes.return_level(100, **options)


def gumbel(seed, years=30, side=16):
    return np.random.default_rng(seed).gumbel(size=(years, side, side))


@pytest.mark.parametrize("kind", ["rain", "heat"])
def test_levels_beat_the_baselines_and_intervals_hold(kind):
    moments, shared, smoothed, coverage = against_the_truth(kind, (25, 0.06, 1.5), range(12), side=20)
    assert smoothed < 0.6 * moments
    assert smoothed < shared
    assert 0.9 < coverage < 0.98


def test_intervals_reach_up_where_the_record_may_lack_its_large_storms():
    too_low, too_high = under_the_same_storms(years=40, count=2000, seed=0)
    assert too_low < 0.1
    assert too_high < 0.05


def test_years_that_were_left_out_score_better_than_with_each_cells_own_fit():
    with quietly():
        *_, smoothed = held_out_years("Iberian rain")
    assert smoothed < 1


def test_a_lone_mountain_survives_and_the_plain_is_flat():
    location = np.full((16, 16), 30.0)
    location[5, 7] = 26
    fit = smooth(on_grid(location + 1.5 * gumbel(1), "degC"))
    assert_allclose(fit.margin_location[5, 7], 26, atol=0.8)
    # A cell's own location has an error of 0.3.
    assert fit.margin_location[9:].std() < 0.1


@pytest.mark.parametrize("link", ["identity", "log-scale", "log"])
def test_trends_in_time(link):
    growth = np.exp(0.01 * (np.arange(40) - 19.5))[:, None, None]
    data = on_grid(growth * (40 + 10 * gumbel(2, 40)), "mm")
    trends = {"location": "year", "scale": "year", "link": link}
    fit = smooth(data, **trends)
    truth = stats.gumbel_r.isf(0.01, 40, 10) * growth[[0, -1]]
    at = {"year": [1981, 2020]}
    assert_allclose(level(fit, at=at).transpose("year", ...), np.broadcast_to(truth, (2, 16, 16)), rtol=0.12)
    low, high = fit.extremes.return_level_interval(100, at=at).transpose("bound", "year", ...).values
    assert ((low < truth) & (truth < high)).mean() > 0.85
    with quietly():
        apart = data.extremes.fit_margins(**trends).extremes.return_level_interval(100, at=at, method="delta")
    assert np.mean(high - low) < apart.diff("bound").median() / 2


@pytest.mark.parametrize("distribution", ["gpd", "semiparametric"])
def test_tails_over_a_threshold(distribution):
    scale = np.broadcast_to(np.linspace(5, 8, 8), (8, 8))
    values = stats.genpareto.rvs(0.1, 0, scale, size=(3652, 8, 8), random_state=3)
    days = on_grid(values, "mm").rename(year="time").assign_coords(time=xr.date_range("2001", periods=3652))
    truth = stats.genpareto.isf(1 / 36525, 0.1, 0, scale)
    fit = smooth(days.isel(x=[0, 1, 2, 4, 5, 6, 7]), distribution)
    assert np.sqrt(((level(fit, at=days[0]) / truth - 1) ** 2).mean()) < 0.07
    between = fit.extremes.to_standard("uniform", values=days.isel(x=[3]))
    assert stats.kstest(between.values.ravel(), "uniform").statistic < 0.02


def test_new_places_follow_the_covariate_and_the_residual_field():
    generator = np.random.default_rng(4)
    height = generator.uniform(0, 2000, (16, 16))
    location = 35 - 0.006 * height + 2 * np.sin(np.arange(16) / 3) + 0.3 * generator.normal(size=(16, 16))
    data = on_grid(location + gumbel(4), "degC").assign_coords(orog=(("y", "x"), height, {"units": "m"}))
    gauges = smooth(data[:, ::2, ::2], location="orog")
    between = data[0, 1::2, 1::2].drop_vars("year")
    truth = stats.gumbel_r.isf(0.01, location[1::2, 1::2])
    assert np.sqrt(((level(gauges, at=between) - truth) ** 2).mean()) < 0.6
    low, high = gauges.extremes.return_level_interval(100, at=between).values
    assert ((low < truth) & (truth < high)).mean() > 0.85
    assert np.mean(high - low) < 3
    assert_allclose(level(gauges, at=data[0])[::2, ::2], level(gauges), rtol=1e-6)


def test_units_signs_order_and_chunks_change_nothing():
    expected = level(smooth(HEAT))
    assert_allclose(level(smooth((HEAT + 273.15).assign_attrs(units="K"))), expected + 273.15)
    assert_allclose(level(smooth((-HEAT).assign_attrs(units="degC"), tail="lower")), -expected)
    assert_allclose(level(smooth(HEAT.transpose("x", "year", "y")[::-1])).T[:, ::-1], expected)
    lazy = smooth(HEAT.chunk(x=5))
    assert lazy.margin_shape.chunks is not None
    assert_allclose(level(lazy), expected)
    assert_allclose(level(smooth((RAIN / 1000).assign_attrs(units="m"))) * 1000, level(smooth(RAIN)))


def test_members_are_smoothed_apart_or_pooled():
    members = xr.concat([RAIN, 2 * RAIN], "member")
    assert_allclose(level(smooth(members))[1], 2 * level(smooth(RAIN)))
    halves = xr.concat([RAIN[:15], RAIN[15:].assign_coords(year=RAIN.year[:15])], "member")
    assert_allclose(level(smooth(halves, dim=["year", "member"])), level(smooth(RAIN)))


def test_short_records_borrow_and_bad_cells_keep_their_status():
    data = RAIN.copy()
    data[7:, 0, 0] = np.nan
    data[:, 0, 1] = np.nan
    data[:, 0, 2] = 5.0
    with pytest.warns(xe.ExtremesWarning, match="1 constant"):
        fit = smooth(data)
    assert fit.margin_status[0, :3].values.tolist() == [0, 1, 2]
    assert_allclose(level(fit)[0, 0], RAIN_LAW.isf(0.01)[0, 0], rtol=0.3)
    assert level(fit).count() == 254


def test_the_record_stays_possible_and_the_shape_in_its_bounds():
    data = HEAT.copy()
    data[3, 4, 4] += 12
    assert np.isfinite(smooth(data).extremes.to_standard("gumbel")).all()
    assert (smooth(RAIN, shape=(-0.5, 0.05)).margin_shape <= 0.05).all()
    assert (smooth(RAIN, "gumbel").margin_shape == 0).all()


def test_later_steps_take_it():
    fit = smooth(RAIN[:, :8, :8])
    assert (fit.extremes.goodness_of_fit().p_value < 0.05).mean() < 0.15
    finer = RAIN[0, :8, :8].drop_vars("year").interp(x=np.arange(0.0, 175, 20))
    draws = fit.extremes.fit_dependence().extremes.simulate(300, at=finer, seed=1)
    assert_allclose((draws > fit.extremes.return_level(5, at=finer)).mean(), 0.2, atol=0.04)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: smooth(RAIN[:, 0, 0]), "several sites"),
        (lambda: smooth(RAIN[:4]), "5 years"),
        (lambda: smooth(RAIN, shape="shared"), "Leave out"),
        (lambda: RAIN.extremes.fit_margins(smooth=50), "Pass True"),
        (lambda: level(smooth(RAIN), at={"orog": 5}), "no positions"),
        (lambda: level(smooth(RAIN).isel(x=[0], y=[0, 1]), at=RAIN[0]), "5 fitted sites"),
    ],
)
def test_refusals(call, cause):
    with pytest.raises(xe.ExtremesError, match=cause):
        call()


def test_a_level_that_the_record_cannot_support_points_here():
    with quietly():
        short = RAIN[:15].extremes.fit_margins()
    with pytest.warns(xe.ExtremesWarning, match="cannot support.*smooth=True"):
        level(short)
    # Any warning is an error in these tests.
    long = simulated("rain", 0, 60, 0.0, 1.0, side=16)[0].extremes.fit_margins()
    assert level(long).notnull().all()
    assert level(smooth(RAIN[:15])).notnull().all()
