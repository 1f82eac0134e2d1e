"""Domains of more cells than one set of parameters, or one system of equations, can serve."""

import pickle

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xr_extremes as xe
from tests.benchmarks.continent import continent
from tests.downscaling.test_downscale import squares
from tests.support import cell_means, grid, load, points, quietly
from xr_extremes._core.aggregation.kriging import CellKriging, LocalKriging
from xr_extremes._core.aggregation.quadrature import Quadrature
from xr_extremes._core.maxstable.censored_pairs import Tops, log_likelihoods
from xr_extremes._methods.downscaling import samplers

FACTOR = 3
HEAT, TERRAIN = continent(12, 40, FACTOR, 20)
HOTTEST = HEAT.isel(time=np.argsort(HEAT.mean(["lat", "lon"]).values)[-2:])


@pytest.fixture(scope="module")
def fit():
    return HEAT.extremes.downscale(TERRAIN, location=["orog"])


def within_cells(fine):
    return fine - np.kron(cell_means(fine, FACTOR).values, np.ones((FACTOR, FACTOR)))


def test_the_lapse_rate_varies_across_the_domain(fit):
    level = within_cells(fit.extremes.return_level(10).squeeze())
    height = within_cells(TERRAIN)
    for columns, truth in [(slice(0, 30), -0.005375), (slice(-30, None), -0.007625)]:
        slope = (level * height).isel(lon=columns).sum() / (height**2).isel(lon=columns).sum()
        assert float(slope) == pytest.approx(truth, rel=0.1)


def test_draws_are_rougher_where_the_weather_is_more_local(fit):
    draws = fit.extremes.conditional_simulate(HOTTEST, n=10, seed=1)
    spread = draws.std("realization").mean(["time", "lat"])
    assert spread[-30:].mean() > 1.5 * spread[:30].mean()


def test_draws_keep_the_means_around_a_gap_and_have_no_seams(fit):
    given = HOTTEST.copy()
    given[0, 3:6, 10:14] = np.nan
    draws = fit.extremes.conditional_simulate(given, n=10, seed=1)
    assert np.isfinite(draws).all()
    assert np.nanmax(np.abs(cell_means(draws, FACTOR).values - given.values)) < 1e-3
    steps = (draws - draws.mean("realization")).diff("lon") ** 2
    across_edges = steps.isel(lon=slice(FACTOR - 1, None, FACTOR)).mean()
    assert across_edges < 1.5 * steps.isel(lon=slice(0, None, FACTOR)).mean()


def test_a_stored_fit_gives_the_same_on_its_own_grid_and_lazily(fit, tmp_path):
    fit.to_netcdf(tmp_path / "fit.nc")
    stored = xr.load_dataset(tmp_path / "fit.nc")
    levels = fit.extremes.return_level(100)
    assert_allclose(stored.extremes.return_level(100, at=TERRAIN), levels, atol=1e-3)
    lazy = stored.extremes.conditional_simulate(HOTTEST.chunk(time=1), seed=1)
    assert lazy.chunks is not None
    assert_allclose(lazy, fit.extremes.conditional_simulate(HOTTEST, seed=1), atol=1e-4)


def test_the_shape_varies_across_the_domain():
    fine = grid(30, 90, 10)
    truth = np.linspace(-0.25, 0.15, 30)
    gumbel = np.random.default_rng(0).gumbel(size=(60, 10, 30))
    coords = cell_means(xr.DataArray(np.zeros((30, 90)), fine.coords, ("y", "x"))).coords
    coords = {"time": xr.date_range("1950", periods=60, freq="YS"), **coords}
    maxima = xr.DataArray(np.expm1(truth * gumbel) / truth, coords, ("time", "y", "x"), "anomaly")
    with quietly():
        shape = maxima.extremes.downscale(fine).margin_shape
        shared = maxima.extremes.downscale(fine, shape="shared").margin_shape
    slope, intercept = np.polyfit(truth, shape.mean("y")[1::3], 1)
    assert slope == pytest.approx(1, abs=0.25)
    assert intercept == pytest.approx(0, abs=0.03)
    assert np.ptp(shared.values) == 0


def test_each_region_has_the_range_of_its_own_cells(fit):
    corners = {"west": {"lon": slice(0, 9)}, "east": {"lon": slice(-9, None)}}
    parts = {name: fit.isel(lat=slice(9), **columns) for name, columns in corners.items()}
    regions = {name: TERRAIN.lat.isin(part.lat) & TERRAIN.lon.isin(part.lon) for name, part in parts.items()}
    with quietly():
        found = fit.extremes.aggregate_return_level(50, region=regions, n=500)
        expected = [part.extremes.aggregate_return_level(50, n=500).item() for part in parts.values()]
    assert_allclose(found, expected, atol=0.02)


def test_new_fields_say_that_they_have_one_range(fit):
    strip = fit.isel(lat=slice(3))
    with pytest.warns(xe.ExtremesWarning, match="The range of dependence varies"):
        strip.extremes.simulate(seed=0)
    assert strip.isel(lon=slice(9)).extremes.simulate(seed=0).notnull().all()


def test_the_tables_of_a_continent_are_made_where_they_are_used(fit, monkeypatch):
    fit = fit.isel(lon=slice(17 * FACTOR))
    expected = fit.extremes.conditional_simulate(HOTTEST[:1], seed=1)
    monkeypatch.setattr(samplers, "_MANY_POINTS", 1)
    lazy = fit.extremes.conditional_simulate(HOTTEST[:1].chunk(), seed=1)
    assert_allclose(pickle.loads(pickle.dumps(lazy)), expected, atol=1e-4)


def test_a_short_record_on_many_cells_is_fitted_by_exceedances():
    fine = grid(33, 60, 10)
    cells = cell_means(xr.DataArray(np.zeros((33, 60)), fine.coords, ("y", "x")))
    days = xr.date_range("2001", "2004", inclusive="left")
    values = np.random.default_rng(0).gumbel(-5, 2, (days.size, 11, 20))
    record = xr.DataArray(values, {"time": days, **cells.coords}, ("time", "y", "x"), "anomaly")
    with quietly():
        fit = record.extremes.downscale(fine)
    assert fit.margin_shape.mean().item() == pytest.approx(0, abs=0.04)
    assert fit.cell_location.mean().item() == pytest.approx(-5 + 2 * np.log(365), abs=0.2)
    assert fit.cell_scale.mean().item() == pytest.approx(2, rel=0.1)


def test_local_kriging_is_that_from_all_cells():
    positions, cell = squares(3, (10, 12))
    weights = np.ones(cell.size)
    quadrature = Quadrature.of(positions, cell, weights, 4)[0]
    # Near cells screen off the far ones in a field that has the variogram.
    among = quadrature.between(1.2)
    centring = np.eye(120) - 1 / 120
    means = np.random.default_rng(0).multivariate_normal(np.zeros(120), -centring @ among @ centring)
    whole = CellKriging(quadrature, 1.2, positions, None, np.arange(cell.size), cell, weights)
    local = LocalKriging(quadrature, 1.2, positions, cell, weights)
    expected = whole.basis(whole.solve(means))
    detail = np.std(expected - means[cell])
    assert np.std(local.basis(local.solve(means)) - expected) < 0.03 * detail


def test_the_likelihood_of_pairs_finds_the_semivariogram():
    model = xe.BrownResnick(range=2.0, smoothness=1.0)
    series = points([[0, 0], [1, 0]]).extremes.simulate(20_000, model=model, seed=1).values.T
    sums = Tops.of(series, 0.98).sums(np.array([0]), np.array([1]), np.ones(series.shape[1], bool))
    ladder = np.geomspace(0.05, 5, 200)
    assert ladder[log_likelihoods(sums, ladder).argmax()] == pytest.approx(0.5, rel=0.2)


def test_real_rain_on_many_cells_has_positive_levels_and_exact_means():
    data = load("real/iberia_tas_pr_eobs025_djf_1990-2000.nc")
    fine = data.pr.coarsen(lat=2, lon=2, boundary="trim").mean()
    target = data.orog.where(data.pr.notnull().any("time"))
    with quietly():
        fit = fine.extremes.downscale(target, location=["orog"])
    assert "cell_relative_range" in fit
    levels = fit.extremes.return_level(2)
    assert levels.min() > 0
    days = fine.isel(time=np.argsort(fine.mean(["lat", "lon"]).values)[-3:])
    draws = fit.extremes.conditional_simulate(days, n=2, seed=1)
    assert draws.min() >= 0
    assert np.nanmax(np.abs(cell_means(draws, 2).values - days.values)) < 1e-3
