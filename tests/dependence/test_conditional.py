import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import xr_extremes as xe
from tests.support import grid, load, points, quietly, without_computing

MODEL = xe.BrownResnick(3, 1)


@pytest.mark.parametrize(
    "model", [xe.BrownResnick(4, 0.7), xe.BrownResnick(4, 1.8), xe.ExtremalT(10, 1.2, 3)], ids=repr
)
def test_held_out_values_have_uniform_ranks(model):
    sites = points(np.random.default_rng(0).random((16, 2)) * 10)
    truth = sites.extremes.simulate(400, model=model, seed=1).rename(realization="case")
    draws = truth.isel(site=slice(12)).extremes.conditional_simulate(at=sites, n=19, model=model, seed=2)
    assert_allclose(
        draws.isel(site=slice(12)), truth.isel(site=slice(12)).expand_dims(realization=19), rtol=1e-12
    )
    ranks = (draws < truth).sum("realization").values[:, 12:]
    assert min(stats.chisquare(np.bincount(column // 2, minlength=10)).pvalue for column in ranks.T) > 1e-3
    assert_allclose(ranks.var(), (20**2 - 1) / 12, rtol=0.1)
    assert (draws.r_hat < 1.1).all()


def test_the_chain_matches_enumeration(monkeypatch):
    given = points(np.random.default_rng(3).random((8, 2)) * 6).extremes.simulate(
        1, model=xe.BrownResnick(3, 1.5), seed=4
    )[0]
    shares = []
    for most in (6, 8):
        monkeypatch.setattr("xr_extremes._core.maxstable.conditional.MOST_SITES", most)
        draws = given.extremes.conditional_simulate(n=10_000, model=xe.BrownResnick(3, 1.5), seed=5)
        shares.append(np.bincount(draws.extremal_functions.values.astype(int), minlength=9) / 10_000)
    assert_allclose(*shares, atol=0.025)


def test_chains_that_disagree_warn(monkeypatch):
    monkeypatch.setattr("xr_extremes._core.maxstable.chains._FIRST_ROUND", 2)
    monkeypatch.setattr("xr_extremes._core.maxstable.chains._LONGEST_ROUND", 4)
    given = grid(10, 10).extremes.simulate(1, model=xe.BrownResnick(3, 1.9), seed=6)[0]
    with pytest.warns(xe.ExtremesWarning, match="chains disagree"):
        given.extremes.conditional_simulate(model=xe.BrownResnick(3, 1.9), seed=7)


def test_gaps_are_filled_and_draws_depend_on_the_seed_alone():
    fields = grid(6, 6).extremes.simulate(3, model=MODEL, seed=8).rename(realization="time")
    given = fields.where(np.random.default_rng(9).random(fields.shape) < 0.25)
    draws = given.extremes.conditional_simulate(n=70, model=MODEL, seed=10)
    assert draws.notnull().all()
    assert abs(draws / given - 1).max() < 1e-12
    assert (draws.std("realization").where(given.isnull()) > 0).sum() == given.isnull().sum()
    xr.testing.assert_equal(given.extremes.conditional_simulate(n=5, model=MODEL, seed=10), draws[:5])
    with without_computing():
        lazy = given.chunk(time=1, x=2).extremes.conditional_simulate(n=70, model=MODEL, seed=10)
    xr.testing.assert_equal(lazy.compute(), draws)


def test_duplicates_that_agree_are_one_site():
    twice, once = points([[0, 0], [2, 1], [0, 0]], [2, 3, 2]), points([[0, 0], [2, 1]], [2, 3])
    xr.testing.assert_equal(
        *(
            given.extremes.conditional_simulate(at=grid(3, 3), n=4, model=MODEL, seed=1)
            for given in (twice, once)
        )
    )


def test_smith_works_up_to_three_sites():
    draws = points([[0, 0], [1, 0], [0, 1]], [2, 3, 2.5]).extremes.conditional_simulate(
        at=grid(4, 4), n=50, model=xe.Smith(3), seed=1
    )
    assert_allclose(draws[:, 0, 1], 3)
    assert 1 < draws[:, 1, 1].median() < 6


@pytest.mark.parametrize(
    ("given", "model", "cause"),
    [
        (points([[0, 0], [0, 0], [1, 1]], [1, 2, 3]), MODEL, "site=0 and site=1 are duplicates"),
        (points([[0, 0], [1, 0]], [1, -2]), MODEL, "site=1 is outside the range"),
        (points([[0, 0], [1, 0]], [np.nan, np.nan]), MODEL, "no value"),
        (points([[0, 0], [1, 0], [0, 1], [2, 2]], [1, 2, 3, 4]), xe.Smith(2), "beyond three sites"),
    ],
)
def test_bad_conditions_are_named(given, model, cause):
    with pytest.raises(xe.ExtremesError, match=cause):
        given.extremes.conditional_simulate(at=grid(3, 3), model=model)


def test_colorado_stations_condition_the_terrain():
    stations, terrain = load("real/colorado_pr_stations_1990-2019.nc"), load("real/colorado_orog.nc")
    with quietly():
        fit = stations.extremes.fit_margins(
            location=["elevation", "lon"], scale=["elevation"]
        ).extremes.fit_dependence()
    flood, calm = (
        fit.extremes.conditional_simulate(
            fit.pr.sel(time=year),
            at=terrain[{"lat": slice(0, None, 3), "lon": slice(0, None, 3)}],
            n=4,
            seed=1,
        )
        for year in ("2013", "2002")
    )
    boulder = {"lat": 40.0, "lon": -105.27, "method": "nearest"}
    assert flood.min() >= 0
    assert flood.sel(**boulder).median() > 2.5 * calm.sel(**boulder).median()
    at_stations = fit.extremes.conditional_simulate(
        (fit.pr.sel(time="2013") / 1000).assign_attrs(units="m"), n=2, seed=1
    )
    assert abs(at_stations - fit.pr.sel(time="2013")).max() < 1e-4
