"""Lazy events and lifts read each chunk once, and give what data in memory give."""

import collections

import dask.array
import numpy as np
import pytest
import xarray as xr
from dask.callbacks import Callback

from tests.support import quietly
from xr_extremes._cf import cellwise

CHUNKS = {"in time": (400, 3, 4), "in space": (1200, 3, 2)}


class Store:
    def __init__(self, values):
        self.values = values
        self.shape, self.dtype, self.ndim = values.shape, values.dtype, values.ndim
        self.reads = collections.Counter()

    def __getitem__(self, key):
        self.reads[str(key)] += 1
        return self.values[key]


def record(calendar="standard"):
    generator = np.random.default_rng(0)
    values = 20 + 2 * generator.normal(size=(1200, 1, 1)) + generator.normal(size=(1200, 3, 4))
    coords = {"time": xr.date_range("2001", periods=1200, calendar=calendar), "y": range(3), "x": range(4)}
    return xr.DataArray(values, coords, ("time", "y", "x"), name="tas")


def stored(data, chunks):
    store = Store(data.values)
    lazy = dask.array.from_array(store, chunks, name=False, meta=np.empty((0, 0, 0)))
    return data.copy(data=lazy), store.reads


def lifted(data, **options):
    return data.extremes.fit_margins("semiparametric").extremes.lift(100, events=3, **options)


CHAINS = {
    "events": lambda data: data.extremes.events(n=4),
    "events with a coverage": lambda data: data.extremes.events("max", n=4, min_coverage=0.5),
    "lift": lifted,
    "the paper's lift": lambda data: lifted(data, extrapolation="paper"),
    "to_standard": lambda data: data.extremes.fit_margins("semiparametric").extremes.to_standard(),
}


@pytest.mark.parametrize(
    ("chain", "layout"),
    [*((chain, "in time") for chain in CHAINS), ("events", "in space"), ("lift", "in space")],
)
def test_each_chunk_is_read_once(chain, layout):
    data = record()
    lazy, reads = stored(data, CHUNKS[layout])
    with quietly():
        result = CHAINS[chain](lazy)
        assert not reads
        result = result.compute(scheduler="synchronous")
        expected = CHAINS[chain](data)
    assert list(reads.values()) == [1] * lazy.data.npartitions
    xr.testing.assert_allclose(result, expected)


def test_a_record_too_large_to_hold_is_read_twice_instead(monkeypatch):
    data = record()
    monkeypatch.setattr(cellwise, "_MOST_BYTES_WAITING", data.nbytes - 1)
    lazy, reads = stored(data, (60, 3, 4))
    held = []

    def count_chunks(key, result, graph, state, worker):
        held.append(sum(getattr(one, "shape", None) == (60, 3, 4) for one in state["cache"].values()))

    with Callback(posttask=count_chunks):
        events = lazy.extremes.events(n=4).compute(scheduler="synchronous")
    assert list(reads.values()) == [2] * 20
    assert max(held) <= 4
    xr.testing.assert_allclose(events, data.extremes.events(n=4))


def test_events_above_a_quantile_read_only_their_own_chunks_again():
    lazy, reads = stored(record(), (100, 3, 4))
    events = lazy.extremes.events(quantile=0.999)
    assert list(reads.values()) == [1] * 12
    events.compute()
    assert 12 < reads.total() <= 12 + events.sizes["time"]


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_lazy_events_have_their_dates_once_computed(calendar):
    data = record(calendar)
    expected = data.extremes.events(n=4)
    events = data.chunk(time=400).extremes.events(n=4).compute()
    assert list(events.time.values) == list(expected.time.values)
    assert list(events.time.dt.year) == list(expected.time.dt.year)
    np.testing.assert_array_equal(events.set_xindex("time").sel(time=expected.time[1]), expected[1])
