import functools

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xr_extremes as xe
from tests.pinned.kinds import coarse, island
from tests.support import grid, points, quietly

FINE = island()
COARSE = coarse()


def calibrated(cells=COARSE, observed=FINE, **options):
    with quietly():
        return cells.extremes.downscale(observed, method="hybrid", **{"model": "brown-resnick"} | options)


@functools.cache
def raw():
    return calibrated(COARSE.rename("tas"), link="raw")


def draws(fit, given):
    with quietly():
        return fit.extremes.conditional_simulate(given, n=1, seed=0)


def test_the_raw_link_takes_the_maxima_of_the_model_as_they_are():
    found = draws(raw(), COARSE[:184])
    maxima = COARSE[:184].extremes.block_maxima().reindex_like(FINE[0], method="nearest")
    assert found.conditioning_site.any()
    assert abs(found - maxima).where(found.conditioning_site).max() < 1e-4


def test_a_dataset_may_hold_the_model_under_its_own_name():
    given = xr.Dataset({"tas": COARSE[:184], "other": COARSE[:184] + 1})
    assert_allclose(draws(raw(), given), draws(raw(), COARSE[:184]))


def test_clustered_sites_are_those_of_select_sites():
    found = draws(calibrated(link="raw", sites="pam"), COARSE[:92])
    chosen = FINE.extremes.select_sites()
    assert (
        found.conditioning_site.sel(lat=chosen.lat, lon=chosen.lon).sum() == found.conditioning_site.sum() > 1
    )


def test_one_site_is_the_most_central():
    line = points([[x, 0] for x in range(5)])
    fields = line.extremes.simulate(400, model=xe.BrownResnick(3, 1), seed=0).rename(realization="time")
    assert fields.extremes.select_sites(1).x.item() == 2


def test_a_model_on_another_kind_of_grid_is_refused():
    elsewhere = xr.DataArray(
        COARSE.values, {"time": COARSE.time, **grid(2, 3).coords}, ("time", "y", "x"), "tas", COARSE.attrs
    )
    with pytest.raises(xe.ExtremesError, match="Give both the same kind of coordinates"):
        draws(raw(), elsewhere)


def test_gauges_at_one_place_that_disagree_are_named():
    picked = {"lat": [2, 2, 3, 4, 2, 4], "lon": [3, 3, 4, 6, 6, 3]}
    gauges = FINE.isel({dim: xr.DataArray(index, dims="station") for dim, index in picked.items()})
    gauges = gauges.copy(data=gauges.values + np.random.default_rng(0).normal(size=gauges.shape))
    gauges = gauges.assign_coords(station=list("abcdef"))
    fit = calibrated(observed=gauges, sites=gauges, link="raw")
    with pytest.raises(xe.ExtremesError, match="station=a and station=b are duplicates"):
        draws(fit, gauges[:92])


def of_two_runs():
    runs = COARSE.expand_dims(member=2)
    return calibrated(runs, link="regression", dim=["time", "member"])


def maxima_of_the_model():
    between_sites = COARSE.assign_coords(lon=COARSE.lon + 0.1)
    return draws(calibrated(between_sites, link="raw"), between_sites.extremes.block_maxima())


def at_named_sites(sites, model=COARSE):
    return calibrated(model, link="raw", sites=sites)


REFUSALS = {
    "The record is too short": lambda: calibrated(COARSE[:20], FINE[:20]),
    "A regression links days that match": of_two_runs,
    "complete blocks in the calibration": lambda: calibrated(COARSE[:184]),
    "cannot use the": lambda: calibrated(model="cox"),
    "are not among those of the observations": lambda: at_named_sites(FINE.assign_coords(lat=FINE.lat + 0.1)),
    "No conditioning site lies in a coarse cell": lambda: at_named_sites(
        FINE[:, 2:4, 4:6], COARSE.where(COARSE.lon != COARSE.lon[1])
    ),
    "block=92 is not possible here": lambda: calibrated(block=92),
    "given must have a step of 1 days": lambda: draws(raw(), COARSE[::2]),
    "given has maxima on the model's grid": maxima_of_the_model,
    "Pass the coarse model's daily values": lambda: draws(raw(), None),
    "n=99 is more than": lambda: FINE.extremes.select_sites(99),
    "does not overlap the observations": lambda: FINE.extremes.select_sites(
        per=COARSE.assign_coords(lon=COARSE.lon + 50)
    ),
    "Pass either per=": lambda: FINE.extremes.select_sites(2, per=COARSE),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusals(message):
    with pytest.raises(xe.ExtremesError, match=message), quietly():
        REFUSALS[message]()
