"""A lazy bootstrap is one task a chunk, with the numbers of one in memory."""

import numpy as np
import pytest
import xarray as xr

from tests.support import quietly
from xr_extremes._margins import bootstrap

FITS = {
    "trend": {"location": ["warming"]},
    "shared": {"shape": "shared"},
    "given threshold": {"distribution": "gpd", "threshold": 20.0},
}


def maxima():
    values = np.random.default_rng(0).gumbel(20, 2, (60, 2, 4))
    coords = {"time": xr.date_range("1961", periods=60, freq="YS"), "y": range(2), "x": range(4)}
    data = xr.DataArray(values, coords, ("time", "y", "x"), name="tas")
    return data.assign_coords(warming=("time", np.linspace(0, 1, 60)))


def intervals(data, n, **options):
    fit = data.extremes.fit_margins(**options).extremes
    common = {"method": "bootstrap", "n": n, "seed": 1}
    return fit.return_level_interval([20, 100], **common), fit.return_period_interval(26.0, **common)


@pytest.mark.parametrize("fit", FITS)
def test_lazy_ends_are_those_in_memory(fit):
    with quietly():
        expected = intervals(maxima(), 20, **FITS[fit])
        found = intervals(maxima().chunk(time=30, x=2), 20, **FITS[fit])
        for lazy, eager in zip(found, expected, strict=True):
            assert lazy.chunks is not None
            assert eager.notnull().any()
            xr.testing.assert_allclose(lazy.compute(), eager)


def test_the_graph_does_not_grow_with_the_replicates():
    few, many = (intervals(maxima().chunk(x=2), n) for n in (20, 100_000))
    assert [len(one.data.dask) for one in few] == [len(one.data.dask) for one in many]


def test_cells_taken_in_parts_give_the_same_ends(monkeypatch):
    with quietly():
        expected = intervals(maxima(), 20)
        monkeypatch.setattr(bootstrap, "_REPLICATES_HELD", 60)
        for found, whole in zip(intervals(maxima(), 20), expected, strict=True):
            xr.testing.assert_allclose(found, whole)
