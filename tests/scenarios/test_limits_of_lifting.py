import functools

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xr_extremes as xe
from tests.pinned.kinds import inland
from tests.support import quietly
from xr_extremes._core.risk import Risk
from xr_extremes._core.scenarios.lifting import Lifter

HEAT = inland().tasmax
RAIN = xe.tutorial.precipitation(years=12).pr[:, 6:10, 8:12]


def margins(record, **options):
    with quietly():
        return record.extremes.fit_margins("semiparametric", **{"shape": 0} | options)


@functools.cache
def fitted():
    return margins(HEAT)


@functools.cache
def lifted(risk="mean"):
    with quietly():
        return fitted().extremes.lift(100, risk=risk, events=2)


def test_the_factor_allows_for_values_in_the_bulk():
    lifter = Lifter(Risk("mean", np.full(3, 1 / 3)), np.ones(3), 0.5)
    survival = np.array([[0.01, 0.6, 0.9]])
    assert lifter.size(lifter.to_size(survival, 500.0)) == pytest.approx(500, rel=1e-9)


def test_no_factor_lifts_a_dry_site():
    lifter = Lifter(Risk("quantile", np.full(2, 0.5), 0.0), np.full(2, 0.4), 0.5)
    with pytest.raises(xe.ExtremesError, match="too much of it is dry"):
        lifter.to_size(np.array([[0.01, 1.0]]), 500.0)


def test_one_date_may_be_a_string():
    date = str(HEAT.mean(["lat", "lon"]).idxmax().dt.date.item())
    with quietly():
        one, listed = (fitted().extremes.lift(100, events=dates) for dates in (date, [date]))
    xr.testing.assert_equal(one, listed)


def test_a_very_heavy_tail_gives_a_warning():
    with pytest.warns(xe.ExtremesWarning) as caught:
        margins(HEAT, shape=0.8).extremes.lift(10_000, events=2, extrapolation="paper")
    assert any("The lifted fields reach" in str(one.message) for one in caught)


def test_events_of_a_function_keep_their_period_once_it_is_passed_again():
    with pytest.raises(xe.ExtremesError, match="pass it as risk= again"):
        lifted(np.max).extremes.resample(keep_return_period=True)
    with quietly():
        fields = lifted(np.max).extremes.resample(keep_return_period=True, risk=np.max, seed=0)
    assert_allclose(fields.max(), lifted(np.max).target_level.max(), rtol=1e-6)


def test_weekly_maxima_of_a_season_can_be_lifted():
    with quietly():
        fit = HEAT.extremes.fit_margins(block="W", shape=0)
        assert fit.extremes.lift(100, events=2).tasmax.max() > HEAT.max()


def with_a_gap_in_every_episode():
    return margins(HEAT.where(HEAT.time.dt.day % 3 > 0)).extremes.lift(100, duration="5D", events=2)


def at_a_far_point():
    place = {"lat": ("site", [10.0]), "lon": ("site", [10.0])}
    return lifted().extremes.resample(given=xr.DataArray([30.0], place, "site", attrs=HEAT.attrs))


def driest_day():
    return [str(RAIN.max(["lat", "lon"]).idxmin().dt.date.item())]


REFUSALS = {
    "does not overlap the fitted cells": lambda: lifted().extremes.resample(
        at=HEAT[0].assign_coords(lon=HEAT.lon + 20)
    ),
    "given has points outside the grid": at_a_far_point,
    "given must be one field": lambda: lifted().extremes.resample(given=HEAT[:2]),
    "takes neither given nor at": lambda: lifted().extremes.resample(method="naive", given=HEAT[0]),
    "has lost its curve": lambda: lifted().isel(lift_knot=slice(5)).extremes.resample(),
    "needs the dimension 'event'": lambda: fitted().assign(other=("event", [1, 2])).extremes.lift(100),
    "Gaps leave no whole event": with_a_gap_in_every_episode,
    "too much of it is dry": lambda: margins(RAIN).extremes.lift(100, events=driest_day()),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusals(message):
    with pytest.raises(xe.ExtremesError, match=message), quietly():
        REFUSALS[message]()
