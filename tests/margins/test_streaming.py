"""Fits of data that are chunked in time: the eager result, from one pass in bounded memory."""

import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from dask.callbacks import Callback
from dask.sizeof import sizeof

from tests.support import quietly, without_computing
from xr_extremes._cf import blocks, folding
from xr_extremes._cf.masks import emptied_steps
from xr_extremes._margins import streamed

DAYS = pd.date_range("1981", "2010-12-31")
BULK = ["margin_bulk_value", "margin_bulk_probability"]


@pytest.fixture(autouse=True)
def small_records_stream(monkeypatch):
    monkeypatch.setattr(streamed, "_LEAST_BYTES", 0)


def record():
    """A kind of series in each row."""
    rng = np.random.default_rng(0)
    shape = (DAYS.size, 3)
    cycle = 8 * np.cos(2 * np.pi * (DAYS.day_of_year.values[:, None] - 200) / 365)
    spells = pd.DataFrame(rng.normal(size=shape)).ewm(alpha=0.3).mean().values
    warm = 10 + cycle + 6 * spells + np.linspace(0, 4, DAYS.size)[:, None]
    gauge = (rng.gamma(0.7, 8, shape) * (rng.random(shape) < [0.01, 0.2, 0.6])).round(1)
    drizzle = rng.gamma(0.12, 20, shape)
    gappy = np.where(rng.random(shape) < [0.1, 0.2, 1], np.nan, warm)
    gappy[:4000, 0] = np.nan
    values = np.stack([warm, warm.round(), gauge, drizzle, gappy, np.ones(shape)], axis=1)
    return xr.DataArray(values.astype("f4"), {"time": DAYS}, ("time", "kind", "site"), name="x")


@pytest.mark.parametrize(
    "options", [{"scale": "year"}, {"threshold": xr.DataArray([19.0, 20.0, 21.0], dims="site")}]
)
def test_a_trend_or_a_map_of_thresholds_has_whole_series(options):
    data = record()[:2500, 0]
    with quietly():
        eager = data.extremes.fit_margins("gpd", **options)
        lazy = data.chunk(time=1000).extremes.fit_margins("gpd", **options).compute()
    xr.testing.assert_allclose(lazy, eager)


@pytest.mark.parametrize(
    ("distribution", "options"),
    [
        ("gpd", {}),
        ("gpd", {"tail": "lower"}),
        ("gpd", {"threshold": 20.1}),
        ("gpd", {"quantile": 0.9, "separation": "3D"}),
        ("semiparametric", {}),
    ],
)
def test_the_tail_is_the_eager_one_and_the_bulk_is_close(distribution, options):
    data = record()
    with quietly():
        eager = data.extremes.fit_margins(distribution, **options)
        with without_computing():
            lazy = data.chunk(time=200, kind=4).extremes.fit_margins(distribution, **options)
        lazy = lazy.compute()
        xr.testing.assert_equal(lazy.drop_vars(BULK), eager.drop_vars(BULK))
        found, expected = (np.exp(-1 / fit.extremes.to_standard("frechet")) for fit in (lazy, eager))
    # The sampling error of a distribution function from this many values reaches 0.013.
    assert abs(found - expected).max() < 0.013


class Held(Callback):
    most = 0

    def _posttask(self, key, result, graph, state, worker):
        self.most = max(self.most, sum(sizeof(value) for value in state["cache"].values()))


@pytest.mark.parametrize("distribution", ["gpd", "semiparametric"])
def test_each_chunk_is_read_once_and_few_are_held(distribution):
    reads = []

    def read(block_id=None):
        reads.append(block_id)
        return np.random.default_rng(block_id).normal(size=(365, 10, 20)).astype("f4")

    values = dask.array.map_blocks(read, chunks=((365,) * 30, 10, 20), meta=np.empty((0, 0, 0), "f4"))
    data = xr.DataArray(values, {"time": DAYS[: 30 * 365]}, ("time", "y", "x"), name="v")
    levels = data.extremes.fit_margins(distribution).extremes.return_level(100)
    with Held() as held:
        levels.compute(scheduler="sync")
    assert len(reads) == len(set(reads)) == 30
    assert held.most < 0.35 * data.nbytes


def test_tiles_that_are_cut_in_stages_get_their_own_steps_in_order(monkeypatch):
    monkeypatch.setattr(folding, "_FAN", 2)
    monkeypatch.setattr(folding, "_STRETCHES", 3)
    monkeypatch.setattr(folding, "_LEAST_TILES", 14)
    values = xr.Variable(("y", "time", "x"), np.random.default_rng(0).random((2, 40, 15)))

    def add(state, stretch, start):
        assert start == (0 if state is None else state.shape[1])
        return stretch if state is None else np.hstack([state, stretch])

    found = folding.Fold(add, np.copy, 40)(values.chunk({"time": 2, "x": 9}), "time")
    assert found.transpose(*values.dims).equals(values)


@pytest.mark.parametrize("tail", ["upper", "lower"])
def test_maxima_and_their_steps_are_the_same_by_every_route(tail, monkeypatch):
    data = record()[:3000]
    with quietly():
        expected = data.extremes.fit_margins("gumbel", tail=tail)
        lazy = data.chunk(time=(3, 4, 12, *[19] * 20, 601, 2000)).extremes.fit_margins("gumbel", tail=tail)
        monkeypatch.setattr(blocks, "_WORTH_COMPILING", 0)
        scanned = data.extremes.fit_margins("gumbel", tail=tail)
    xr.testing.assert_identical(scanned, expected)
    xr.testing.assert_equal(lazy.compute(), expected)


@pytest.mark.parametrize("months", [[6, 7, 8], [12, 1, 2]])
@pytest.mark.parametrize("step", ["gev", "gpd", "maxima"])
def test_a_season_chosen_with_where_gives_the_eager_result(months, step):
    def result(data):
        season = (data.where(data.time.dt.month.isin(months)) + 273).isel(kind=0).T
        return season.extremes.block_maxima() if step == "maxima" else season.extremes.fit_margins(step)

    data = record().sel(time=slice("1981-05", "1996-09"))
    with quietly():
        eager = result(data)
        with without_computing():
            lazy = result(data.chunk(time=2000))
    assert (eager if step == "maxima" else eager.margin_scale).notnull().any()
    bulk = BULK if step == "gpd" else []
    xr.testing.assert_equal(lazy.drop_vars(bulk).compute(), eager.drop_vars(bulk))


def test_a_mask_that_was_filled_or_moved_empties_nothing():
    data = record().chunk(time=2000)
    summer = data.time.dt.month.isin([6, 7, 8])
    masked = data.where(summer)
    assert (emptied_steps(masked.data, DAYS.size) == ~summer).all()
    order = np.roll(np.arange(DAYS.size), 2000)
    for other in (
        masked.fillna(0),
        data.where(summer, 0),
        masked[::-1],
        masked[order],
        masked.shift(time=99),
    ):
        assert not emptied_steps(other.data, DAYS.size).any()


@pytest.mark.parametrize("distribution", ["gev", "gpd"])
def test_the_graph_has_few_tasks_for_each_chunk(distribution):
    hours = pd.date_range("2001", periods=24 * 365 * 5, freq="h")
    values = dask.array.zeros((hours.size, 181, 360), chunks=(24, -1, -1), dtype="f4")
    data = xr.DataArray(values, {"time": hours}, ("time", "y", "x"), name="v")
    levels = data.extremes.fit_margins(distribution, shape=0).extremes.return_level(100)
    assert len(levels.__dask_graph__()) < 3 * len(data.resample(time="YS").max().__dask_graph__())
