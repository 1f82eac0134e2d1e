import functools

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xr_extremes as xe
from tests.pinned.kinds import weather
from tests.support import cell_means, quietly
from xr_extremes._cf.sample import Sample
from xr_extremes._methods.downscaling import records, simulate
from xr_extremes._methods.downscaling.grid import CoarseGrid

FINE = weather().tasmax
TERRAIN = weather().orog
COARSE = cell_means(FINE)
MODEL = xe.BrownResnick(150, 1)


def downscaled(coarse=COARSE, to=TERRAIN, **options):
    with quietly():
        return coarse.extremes.downscale(to, **options)


@functools.cache
def fitted():
    return downscaled(location=["orog"])


def stations(count=2):
    return FINE.isel(
        lat=xr.DataArray([2, 3, 3][:count], dims="site"), lon=xr.DataArray([3, 4, 6][:count], dims="site")
    )


@pytest.mark.parametrize("estimator", ["pairwise", "censored", "least-squares"])
def test_a_model_with_nothing_free_is_kept(estimator):
    fit = downscaled(model=MODEL, fixed=["range", "smoothness"], estimator=estimator)
    assert fit.extremes.dependence == MODEL


def test_the_model_may_be_named():
    assert (
        downscaled(location=["orog"], model="brown-resnick").extremes.dependence
        == fitted().extremes.dependence
    )


def test_a_station_without_values_is_left_out():
    three = stations(3)
    with pytest.warns(xe.ExtremesWarning) as caught:
        fit = COARSE.extremes.downscale(TERRAIN, stations=three.where(three.lon < three.lon[-1]))
    assert any("1 of 3 stations lack" in str(one.message) for one in caught)
    assert_allclose(fit.margin_location, downscaled(stations=stations(2)).margin_location)


@pytest.mark.parametrize("rain", [False, True])
def test_a_day_without_values_is_missing_and_spares_the_others(rain):
    coarse = cell_means(xe.tutorial.precipitation(years=12).pr[:, :12:2, :18:2]) if rain else COARSE
    given = coarse.extremes.events(n=2)
    given[1] = np.nan
    with quietly():
        draws = downscaled(coarse).extremes.conditional_simulate(given, seed=0)
    assert draws.isel(time=0).count() > 0
    assert draws.isel(time=1).count() == 0


def test_negative_rain_is_taken_as_none():
    coarse = cell_means(xe.tutorial.precipitation(years=12).pr[:, :12:2, :18:2])
    given = coarse.extremes.events(n=1)
    given[0, 0, 1] = -5
    with pytest.warns(xe.ExtremesWarning, match="falls to -5"):
        draws = downscaled(coarse).extremes.conditional_simulate(given, seed=0)
    assert draws[..., :3, 3:6].max() == 0


def test_a_trend_whose_scale_turns_negative_leaves_those_points_out():
    scaled = cell_means(30 + (FINE - FINE.mean("time")) * (1 + TERRAIN / 300)).assign_attrs(units="degC")
    fit = downscaled(scaled.rename("t"), scale=["orog"], margins="trend", estimator="least-squares")
    pit = TERRAIN.copy()
    pit[3, 4] = -3000
    with pytest.warns(xe.ExtremesWarning) as caught:
        levels = fit.extremes.return_level(10, at=pit)
    assert any("not positive at 1 points" in str(one.message) for one in caught)
    assert levels[..., 3, 4].isnull()
    assert levels.count() == TERRAIN.count() - 1


def test_a_pure_trend_is_widened_until_it_holds_a_cell_that_stands_out():
    coarse = COARSE + 3 * ((COARSE.lat == COARSE.lat[0]) & (COARSE.lon == COARSE.lon[1]))
    fit = downscaled(coarse.rename("t").assign_attrs(units="degC"), margins="trend", jackknife=2)
    assert np.isfinite(fit.extremes.return_level(100)).sum() >= TERRAIN.count()


def test_the_cells_around_one_go_round_the_globe():
    globe = xr.Dataset(coords={"lat": [-30.0, 0, 30], "lon": np.arange(0.0, 360, 60)})
    around = CoarseGrid(Sample(globe).sites).around(np.array([6]))
    assert sorted(around[0]) == [0, 1, 5, 6, 7, 11, 12, 13, 17]


def test_too_many_cells_are_refused_where_all_are_needed_at_once(monkeypatch):
    monkeypatch.setattr(records, "_MOST_JOINT_CELLS", 3)
    monkeypatch.setattr(simulate, "_MOST_EVENT_CELLS", 3)
    with pytest.raises(xe.ExtremesError, match="takes at most 3"):
        downscaled(estimator="censored")
    with pytest.raises(xe.ExtremesError, match="can be drawn over 3 cells"):
        downscaled().extremes.simulate(process="pareto")


def on_a_chessboard():
    dark = xr.DataArray(np.indices((2, 3)).sum(axis=0) % 2 == 0, dims=("lat", "lon"))
    return downscaled(COARSE.where(dark), estimator="least-squares")


def in_spring(data):
    return data.assign_coords(time=data.time - np.timedelta64(150, "D"))


def draws(given, **options):
    return fitted().extremes.conditional_simulate(given, **options)


REFUSALS = {
    "a number between -0.5 and 1": lambda: downscaled(shape=(0, 0.2)),
    "Only Brown-Resnick has a known law": lambda: downscaled(model="schlather"),
    "estimator='pairwise' needs": lambda: downscaled(estimator="pairwise", margins="trend"),
    "events exceed the threshold": lambda: downscaled(estimator="censored", quantile=0.999),
    "one cell wide": lambda: downscaled(COARSE.isel(lat=[0])),
    "need neighbouring cells to merge": on_a_chessboard,
    "which annual maxima lack": lambda: downscaled(COARSE.extremes.block_maxima(), margins="trend"),
    "Stations saw one weather": lambda: downscaled(
        COARSE.expand_dims(member=2), dim=["time", "member"], stations=stations()
    ),
    "none of the time steps": lambda: downscaled(stations=in_spring(stations())),
    "usable cells, and 3 are needed": lambda: downscaled(COARSE[:, :, :2].where(COARSE.lat == COARSE.lat[0])),
    "runs along 'version'": lambda: downscaled(to=TERRAIN.expand_dims(version=2), location=["orog"]),
    "at does not overlap the cells": lambda: fitted().extremes.return_level(
        10, at=TERRAIN.assign_coords(lon=TERRAIN.lon + 30)
    ),
    "Only Brown-Resnick can be conditioned": lambda: draws(COARSE[:1], model=xe.Schlather(100, 1)),
    "given holds no value in any cell": lambda: draws(COARSE[:1] * np.nan),
    "Pass the coarse values": lambda: draws(None),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusals(message):
    with pytest.raises(xe.ExtremesError, match=message), quietly():
        REFUSALS[message]()
