"""The sampler for rain, and the calibration on gauges."""

import json
import re

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

import xr_extremes as xe
from tests.studies import downscaling as study
from tests.support import cell_means, grid, load, months, points, without_computing
from xr_extremes._core.aggregation.amounts import Amplitudes, has_dry_values, root_centre
from xr_extremes._core.aggregation.quadrature import Quadrature

TARGET = grid(18, 18, 10)
PLACES = np.indices((18, 18)).reshape(2, -1).T * 10.0


@pytest.fixture(scope="module")
def fine():
    """Censored Gaussian fields to the power 1.6, which is neither sampler's model."""
    time = months(xr.Dataset(coords={"time": xr.date_range("1981", "2011")}), 6, 7, 8).time
    root = np.linalg.cholesky(np.exp(-((cdist(PLACES, PLACES) / 150) ** 1.4)))
    y = np.random.default_rng(0).standard_normal((time.size, len(root))) @ root.T
    values = 12 * np.maximum(y - 0.3, 0).reshape(-1, 18, 18) ** 1.6
    return xr.DataArray(values, {"time": time, **TARGET.coords}, ("time", "y", "x"), "pr", {"units": "mm"})


@pytest.fixture(scope="module")
def gauges(fine):
    """At every fifth point, with 50% of noise of their own."""
    values = fine.values.reshape(len(fine), -1)[:, ::5]
    noisy = values * np.random.default_rng(1).gamma(4, 1 / 4, values.shape)
    coords = {"time": fine.time, **points(PLACES[::5, ::-1]).coords}
    return xr.DataArray(noisy, coords, ("time", "site"), "pr", {"units": "mm"})


@pytest.fixture(scope="module")
def coarse(fine):
    return cell_means(fine).assign_attrs(units="mm")


@pytest.fixture(scope="module")
def days(coarse):
    return coarse.sel(time=study.wettest(coarse))


@pytest.fixture(scope="module")
def fit(coarse):
    return coarse.extremes.downscale(TARGET, jackknife=4)


@pytest.fixture(scope="module")
def calibrated(coarse, gauges):
    return coarse.extremes.downscale(TARGET, stations=gauges[:, ::2], jackknife=4)


def at_gauges(fields, gauges):
    return fields.sel(x=gauges.x, y=gauges.y)


def test_amplitudes_recover_the_multiple_of_a_variogram():
    positions = np.pad(PLACES, ((0, 0), (0, 1)))
    cell = (PLACES // 30).astype(int) @ [6, 1]
    variogram = 3 * cdist(PLACES, PLACES) ** 1.4
    root = np.linalg.cholesky((variogram[:, :1] + variogram[:1] - variogram)[1:, 1:])
    fields = np.pad(root @ np.random.default_rng(2).standard_normal((len(root), 500)), ((1, 0), (0, 0)))
    means = np.eye(36)[cell].T @ fields / 9
    amplitudes = Amplitudes(Quadrature.of(positions, cell, np.ones(cell.size), 3)[0], 1.4)
    assert_allclose(amplitudes.variances(means, np.isfinite(means)).mean(axis=1), 3, rtol=0.15)


@pytest.mark.parametrize("amount", [0.01, 1.0, 50.0])
def test_the_centre_of_the_root_gives_the_amount(amount):
    y = root_centre(np.array(amount), np.array(1.5)) + 1.5 * np.random.default_rng(3).normal(size=10**6)
    assert_allclose((np.maximum(y, 0) ** 2).mean(), amount, rtol=0.05)


def test_drizzle_is_dry_and_wind_is_not():
    generator = np.random.default_rng(4)
    assert has_dry_values(generator.gamma(0.4, 8, (5, 2000)) + 1e-3)
    assert not has_dry_values(generator.weibull(2, (5, 2000)))


def test_draws_match_a_truth_of_another_kind(fit, fine, days):
    draws = fit.extremes.conditional_simulate(days, n=19, seed=1)
    truth = fine.sel(time=days.time)
    assert abs(cell_means(draws) - days).max() < 1e-10
    # The range of 19 draws holds 90%. With half or twice the spread it would hold 65% or 99%.
    assert 0.8 < ((draws.min("realization") <= truth) & (truth <= draws.max("realization"))).mean() < 0.95
    assert 0.85 < study.roughness(draws.values) / study.roughness(truth.values) < 1.2
    assert study.crps(draws.values, truth.values) < 0.8 * abs(study.block_kriging(truth, 3) - truth).mean()


@pytest.mark.parametrize(("name", "season"), [("Iberia", "autumn"), ("Balearics", "summer")])
def test_skill_on_real_rain(name, season):
    figures = study.rain_skill(months(load(study.GRIDS[name][0]), *study.SEASONS[season]), 3, 64)
    assert figures["over kriging"] < 0.8
    assert figures["over RainFARM"] < 1
    assert abs(figures["excess of dry points"]) < 2
    assert 0.85 < figures["coverage"] < 0.95


def test_dry_cells_gaps_and_one_wet_cell(fit, days):
    given = xr.zeros_like(days[:3])
    given[0, 2, 2] = 80.0
    given[1] = days[0]
    given[1, 3, 3] = np.nan
    with pytest.warns(xe.ExtremesWarning, match="not extreme"):
        draws = fit.extremes.conditional_simulate(given, n=8, seed=2)
    assert draws.min() >= 0
    assert draws.notnull().all()
    assert abs(cell_means(draws) - given).max() < 1e-10
    assert cell_means(draws)[:, 1, 3, 3].std() > 0


def test_draws_depend_on_the_seed_alone_and_not_on_the_unit(calibrated, coarse, gauges, days):
    eager = calibrated.extremes.conditional_simulate(days[:3], n=35, seed=3)
    with without_computing():
        lazy = calibrated.extremes.conditional_simulate(days[:3].chunk(time=2), n=3, seed=3)
    xr.testing.assert_equal(lazy.compute(), eager[:3])
    metres = (coarse / 1000).assign_attrs(units="m")
    other = metres.extremes.downscale(TARGET, stations=gauges[:, ::2], jackknife=2)
    assert_allclose(1000 * other.extremes.conditional_simulate(days[:3], n=3, seed=3), eager[:3], atol=0.5)


def test_the_papers_sampler_by_name_or_by_model(fit, coarse, days):
    paper = coarse.extremes.downscale(TARGET, conditioning="brown-resnick", jackknife=4)
    assert "root_exponent" not in json.loads(paper.downscale_settings)
    expected = paper.extremes.conditional_simulate(days[0], n=2, seed=4)
    assert_allclose(fit.extremes.conditional_simulate(days[0], n=2, seed=4, model="brown-resnick"), expected)
    assert not np.allclose(fit.extremes.conditional_simulate(days[0], n=2, seed=4), expected)


def test_new_events_pass_point_levels_at_their_rate(fit):
    events = fit.extremes.simulate(1000, process="pareto", seed=5)
    rate = ((events > fit.extremes.return_level(10)) * events.frequency).sum("realization").mean()
    assert 0.065 < rate < 0.15


def test_stations_calibrate_levels_at_other_gauges(fit, calibrated, gauges):
    held = gauges[:, 1::2]
    maxima = study.annual_maxima(held)
    assert at_gauges(study.mean_maximum(fit), held).mean() < 0.9 * maxima.mean()
    assert_allclose(at_gauges(study.mean_maximum(calibrated), held).mean(), maxima.mean(), rtol=0.04)
    assert 0.07 < (maxima > at_gauges(calibrated.extremes.return_level(10), held)).mean() < 0.13
    assert_allclose(calibrated.extremes.return_level(10, at=TARGET), calibrated.extremes.return_level(10))


def test_stations_calibrate_draws_at_other_gauges(fit, calibrated, gauges, days):
    held = gauges[:, 1::2].sel(time=days.time)
    plain, wide = (one.extremes.conditional_simulate(days, n=60, seed=6) for one in (fit, calibrated))
    assert study.coverage(at_gauges(plain, held).values, held.values) < 0.7
    assert 0.82 < study.coverage(at_gauges(wide, held).values, held.values) < 0.95
    assert abs(cell_means(wide) - days).max() < 1e-10


def test_gauges_leave_areal_means_alone(fit, calibrated):
    plain, other = (one.extremes.aggregate_return_level(10, n=200, seed=7) for one in (fit, calibrated))
    assert_allclose(other, plain)


@pytest.mark.parametrize("options", [{}, {"process": "pareto", "risk": "mean"}])
def test_smooth_fields_with_the_levels_of_gauges_state_their_excess(fit, calibrated, options):
    with pytest.warns(xe.ExtremesWarning, match="means over an area") as caught:
        fields = calibrated.extremes.simulate(50, seed=1, **options)
    stated = int(re.search(r"(\d+)% above", str(caught[0].message))[1]) / 100
    excess = fields.mean() / fit.extremes.simulate(50, seed=1, **options).mean() - 1
    assert 1 / 1.5 < stated / excess < 1.5  # The share grows with the size of an event.


def test_gauges_leave_the_means_of_new_events_alone_and_need_no_warning(fit, calibrated, gauges):
    plain, other = (one.extremes.simulate(20, process="pareto", seed=1) for one in (fit, calibrated))
    assert_allclose(other.mean(["x", "y"]), plain.mean(["x", "y"]), rtol=0.02)  # The scales weigh the points.
    assert calibrated.extremes.simulate(2, at=gauges, seed=1).notnull().all()


def test_results_say_whether_stations_were_given(fit, calibrated, days, tmp_path):
    calibrated.to_netcdf(tmp_path / "fit.nc")
    stored = xr.load_dataset(tmp_path / "fit.nc")
    for one, text in ((fit, "no stations"), (stored, "stations used: 33")):
        draws = one.extremes.conditional_simulate(days[0], n=1, seed=1)
        for result in (one, draws, one.extremes.return_level(5), one.extremes.return_level(5, at=TARGET)):
            assert text in result.downscale_calibration


def test_points_without_useful_stations_warn(coarse, gauges):
    few = coarse[:, :2, :2]
    with pytest.warns(xe.ExtremesWarning, match="without stations"):
        few.extremes.downscale(points([[20, 20], [30, 40]]), jackknife=2)
    with pytest.warns(xe.ExtremesWarning, match="calibrate nothing"):
        few.extremes.downscale(TARGET, stations=gauges[:, -3:], jackknife=2)
    with pytest.warns(xe.ExtremesWarning, match="same weather"):
        few.extremes.downscale(TARGET, stations=gauges[:, :1].roll(time=92), jackknife=2)
    with pytest.warns(xe.ExtremesWarning, match="right units"):
        few.extremes.downscale(TARGET, stations=gauges[:, :1].copy(data=10 * gauges[:, :1]), jackknife=2)


def test_rain_conditioning_refuses_a_temperature(coarse):
    with pytest.raises(xe.ExtremesError, match="never negative"):
        coarse.assign_attrs(units="degC").extremes.downscale(TARGET, conditioning="rain")


def test_a_target_that_cuts_through_cells_has_the_calibration_of_the_whole(coarse, gauges, calibrated, days):
    cut = {"x": slice(1, 17), "y": slice(1, 17)}
    fit = coarse.extremes.downscale(TARGET.isel(cut), stations=gauges[:, ::2], jackknife=4)
    assert "cell_hidden" in fit
    assert_allclose(fit.extremes.return_level(10), calibrated.extremes.return_level(10).isel(cut), rtol=0.05)
    part, whole = (one.extremes.conditional_simulate(days[:10], n=20, seed=0) for one in (fit, calibrated))
    rim = whole.isel(cut).isel(x=[0, -1])
    assert part.isel(x=[0, -1]).mean().item() == pytest.approx(rim.mean().item(), rel=0.05)


def test_wide_cells_are_warned_of_until_there_are_stations(coarse, gauges):
    def widened(data):
        return data.assign_coords({axis: data[axis].copy(data=8 * data[axis].values) for axis in "xy"})

    with pytest.warns(xe.ExtremesWarning, match="cells about 240 km wide"):
        widened(coarse).extremes.downscale(widened(TARGET), jackknife=2)
    widened(coarse).extremes.downscale(widened(TARGET), stations=widened(gauges), jackknife=2)
