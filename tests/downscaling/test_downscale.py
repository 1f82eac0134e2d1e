import numpy as np
import pyproj
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats
from scipy.spatial.distance import cdist

import xr_extremes as xe
from tests.studies.downscaling import skill
from tests.support import cell_means, grid, months, quietly, without_computing
from xr_extremes._core.aggregation.conditioning import Link, MeanConditioner
from xr_extremes._core.aggregation.kriging import CellKriging
from xr_extremes._core.aggregation.quadrature import Quadrature

HEAT, RAIN = xe.tutorial.temperature(), xe.tutorial.precipitation()
COARSE = cell_means(HEAT.tasmax.astype(float))
HOT = COARSE.extremes.events(n=20)


@pytest.fixture(scope="module")
def fit():
    return COARSE.extremes.downscale(HEAT.orog, location=["orog"])


def squares(side, cells):
    index = np.indices((side * cells[0], side * cells[1])).reshape(2, -1).T
    return np.pad((index + 0.5) / side, ((0, 0), (0, 1))), (index // side) @ [cells[1], 1]


@pytest.mark.parametrize("exponent", [0.5, 1.0, 1.9])
def test_mean_variograms_match_brute_force(exponent):
    positions, cell = squares(24, (2, 3))
    weights = 1 + positions[:, 0]
    shares = np.eye(6)[cell] * weights[:, None] / np.bincount(cell, weights)
    quadrature, powers = (
        Quadrature.of(positions, cell, weights, 4)[0],
        cdist(positions, positions) ** exponent,
    )
    assert_allclose(quadrature.between(exponent), shares.T @ powers @ shares, rtol=4e-3)
    assert_allclose(quadrature.to_points(positions, exponent), shares.T @ powers, rtol=0.015)


def test_conditioning_matches_the_dense_formula_of_section_4():
    (positions, cell), generator = squares(3, (2, 2)), np.random.default_rng(0)
    scale, location, given = 1 + generator.random(36), generator.normal(size=36), np.array([3.0, 1, 2, 0.5])
    g = cdist(positions, positions) ** 1.4
    shares = (np.eye(4)[cell] * scale[:, None] / np.bincount(cell, scale)).T
    # The spectral function tilted by cell 0, less its mean there.
    centring = np.eye(36) - shares[0]
    covariance, mean = -centring @ g @ centring.T, -centring @ g @ shares[0]
    z = (given - np.bincount(cell, location) / 9) / (np.bincount(cell, scale) / 9)
    gain = covariance @ shares[1:].T @ np.linalg.inv(shares[1:] @ covariance @ shares[1:].T)
    gaussian = generator.normal(size=36)
    drawn = mean + centring @ gaussian
    expected = location + scale * (z[0] + drawn + gain @ (z[1:] - z[0] - shares[1:] @ drawn))
    kriging = CellKriging(
        Quadrature.of(positions, cell, scale, 4)[0], 1.4, positions, None, np.arange(36), cell, scale
    )
    assert_allclose(
        MeanConditioner(kriging, np.ones(36), scale, Link(0.0, -3.0, 7.0), -np.inf)(
            gaussian, location, given
        ),
        expected,
        atol=1e-8,
    )


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"estimator": "least-squares"},
        {"block": None},
        {"block": None, "estimator": "least-squares", "separation": 0},
    ],
    ids=str,
)
def test_the_truth_is_recovered(options):
    fit = cell_means(xe.tutorial.temperature(years=300).tasmax).extremes.downscale(
        HEAT.orog, location=["orog"], **options
    )
    truth = stats.genextreme.isf(0.05, -HEAT.true_shape, HEAT.true_location, HEAT.true_scale)
    assert abs(fit.extremes.return_level(20) - truth).mean() < 0.6
    assert_allclose(
        fit.downscale_trend.sel(downscale_parameter="location", downscale_term="orog"), -0.0055, rtol=0.15
    )
    assert (abs(fit.dependence - [300, 1]) < np.maximum(3 * fit.dependence_se.values, [60, 0.1])).all()


@pytest.mark.parametrize("estimator", ["censored", "least-squares"])
def test_a_pure_trend_is_recovered_with_its_errors(estimator):
    rain, options = (
        RAIN.isel(lat=slice(3, 15), lon=slice(6, 18)),
        {"location": ["orog", "lon"], "scale": ["orog"]},
    )
    fit = cell_means(rain.pr).extremes.downscale(
        rain[["orog"]], margins="trend", estimator=estimator, separation=0, **options
    )
    slopes, errors = (
        fit[name].sel(downscale_parameter="location")[1:]
        for name in ("downscale_trend", "downscale_trend_se")
    )
    assert (abs(slopes - [0.012, -1.5]) < 4 * errors).all()
    assert errors[0] < 0.004
    assert_allclose(fit.margin_location, rain.true_location, rtol=0.2)


@pytest.mark.parametrize("shape", [-0.3, 0, 0.3, "shared"])
@pytest.mark.parametrize("data", [HEAT.tasmax, RAIN.pr], ids=["heat", "rain"])
def test_cell_means_are_reproduced_for_any_shape(data, shape):
    coarse = cell_means(data.astype(float))
    days = coarse.extremes.events(n=4)
    days[1, 2, 3] = np.nan
    draws = coarse.extremes.downscale(
        HEAT.orog, location=["orog"], shape=shape
    ).extremes.conditional_simulate(days, n=3, seed=1)
    assert abs(cell_means(draws) - days).max() < 1e-10
    assert (draws.isnull() == HEAT.orog.isnull()).all()
    assert draws.min() >= 0


@pytest.mark.parametrize("data", [HEAT.tasmax, RAIN.pr], ids=["heat", "rain"])
def test_draws_are_calibrated(data):
    days = cell_means(data).extremes.events(n=60)
    draws = (
        cell_means(data)
        .extremes.downscale(HEAT.orog, location=["orog"])
        .extremes.conditional_simulate(days, n=39, seed=2)
    )
    truth = data.sel(time=days.time)
    inside = (draws.min("realization") <= truth) & (truth <= draws.max("realization"))
    assert 0.92 < inside.where(truth.notnull()).mean() < 0.99
    assert_allclose(
        np.sqrt(draws.var("realization", ddof=1).mean()),
        np.sqrt(((draws.mean("realization") - truth) ** 2).mean()),
        rtol=0.25,
    )


def test_draws_are_lazy_and_depend_on_the_seed_alone(fit):
    eager = fit.extremes.conditional_simulate(HOT[:5], n=40, seed=3)
    with without_computing():
        lazy = fit.extremes.conditional_simulate(HOT[:5].chunk(time=2, lat=3), n=40, seed=3)
    xr.testing.assert_equal(lazy.compute(), eager)
    in_kelvin = (HOT[:5] + 273.15).assign_attrs(units="K").sortby("lat", ascending=False)
    xr.testing.assert_allclose(fit.extremes.conditional_simulate(in_kelvin, n=3, seed=3), eager[:3])


def test_levels_at_any_resolution(fit):
    assert_allclose(fit.extremes.return_level(50, at=HEAT.orog), fit.extremes.return_level(50))
    fine = xe.tutorial.terrain(4)
    levels = fit.extremes.return_level(50, at=fine)
    assert abs(levels.coarsen(lat=4, lon=4).mean() - fit.extremes.return_level(50)).mean() < 0.25
    interval = fit.extremes.return_level_interval(50, at=fine)
    assert ((interval[0] < levels) & (levels < interval[1])).sum() == levels.count()


def test_new_events_have_an_extreme_cell(fit):
    events = fit.extremes.simulate(400, process="pareto", seed=4)
    means = cell_means(events).values[:, COARSE[0].notnull().values]
    above = (means > fit.cell_location.values).sum(axis=1)
    assert above.min() >= 1
    observed = (COARSE.values[:, COARSE[0].notnull().values] > fit.cell_location.values).sum(axis=1)
    assert_allclose(above.mean(), observed[observed > 0].mean(), rtol=0.35)
    assert (
        abs(
            (fit.extremes.simulate(300, seed=5) > fit.extremes.return_level(5))
            .where(HEAT.orog.notnull())
            .mean()
            - 0.2
        )
        < 0.06
    )


def test_a_target_in_another_projection(fit):
    crs = pyproj.CRS.from_proj4("+proj=laea +lat_0=42 +lon_0=-27 +datum=WGS84")
    x, y = np.arange(-150e3, 150e3, 9e3), np.arange(120e3, -120e3, -9e3)
    lon, lat = (
        xr.DataArray(v, dims=("y", "x"))
        for v in pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(*np.meshgrid(x, y))
    )
    orog = xe.tutorial.terrain(6).orog.sel(lon=lon, lat=lat, method="nearest").drop_vars(["lon", "lat"])
    target = xr.Dataset(
        {"orog": orog, "crs": ((), 0, crs.to_cf())},
        {"x": ("x", x, {"units": "m"}), "y": ("y", y, {"units": "m"})},
    )
    projected = xr.merge([COARSE, cell_means(HEAT.orog)]).extremes.downscale(target, location=["orog"])
    expected = fit.extremes.return_level(20, at=orog.assign_coords(lon=lon, lat=lat))
    assert abs(projected.extremes.return_level(20) - expected).mean() < 0.5
    draws = projected.extremes.conditional_simulate(HOT[0], n=2, seed=6)
    inside = (abs(lon - COARSE.lon[4].item()) < 0.375) & (abs(lat - COARSE.lat[2].item()) < 0.375)
    assert_allclose(draws.where(inside).mean(["y", "x"]), HOT[0, 2, 4])
    assert draws.grid_mapping == "crs"


def test_points_as_target_and_as_records():
    rows, columns = (xr.DataArray(v, dims="station") for v in ([7, 8, 9, 11], [8, 13, 10, 15]))
    stations, coarse = HEAT.isel(lat=rows, lon=columns), xr.merge([COARSE, cell_means(HEAT.orog)])
    fit = coarse.extremes.downscale(stations[["orog"]], location=["orog"])
    assert_allclose(fit.margin_location, stations.true_location, atol=1)
    draws = fit.extremes.conditional_simulate(HOT, n=30, seed=7)
    assert abs(draws.mean("realization") - stations.tasmax.sel(time=HOT.time)).mean() < 1
    assert draws.std("realization").min() > 0.1
    warm = stations[["tasmax", "orog"]].assign(tasmax=stations.tasmax + 2)
    pulled = coarse.extremes.downscale(HEAT.orog, location=["orog"], stations=warm)
    assert_allclose(pulled.margin_location.isel(lat=rows, lon=columns), stations.true_location + 2, atol=0.7)
    with pytest.raises(xe.ExtremesError, match="Add it to the coarse"):
        COARSE.extremes.downscale(stations[["orog"]], location=["orog"])


def test_hundreds_of_cells_on_a_large_anisotropic_grid():
    model = xe.BrownResnick(90, 1, angle=30, ratio=2)
    fine = np.log(grid(45, 45, 4).extremes.simulate(2000, model=model, process="pareto", seed=8)).rename(
        realization="time"
    )
    coarse = cell_means(fine).assign_coords(time=xr.date_range("2000", periods=2000))
    target = grid(360, 360, 0.5).pipe(lambda g: g.assign_coords(x=g.x - 1.75, y=g.y - 1.75))
    # With 300 exceedances a cell, the range has an error of about 7%.
    fit = coarse.extremes.downscale(
        target, anisotropy=True, shape=0, separation=0, quantile=0.85, jackknife=4
    )
    assert_allclose(fit.dependence, [90, 1, 30, 2], rtol=0.25)
    day = coarse.extremes.events(n=1)
    assert_allclose(cell_means(fit.extremes.conditional_simulate(day, n=2, seed=9), 24)[1], day, atol=1e-10)


def test_standard_errors_match_the_spread_of_estimates():
    fine, found = grid(6, 6, 10), []
    for seed in range(40):
        events = np.log(
            fine.extremes.simulate(1000, model=xe.BrownResnick(90, 1), process="pareto", seed=seed)
        )
        coarse = cell_means(events.rename(realization="time"), 2).assign_coords(
            time=xr.date_range("2000", periods=1000)
        )
        fit = coarse.extremes.downscale(fine, shape=0, separation=0, fixed={"smoothness": 1}, jackknife=10)
        found.append([fit.dependence[0], fit.dependence_se[0]])
    ranges, errors = np.array(found).T
    assert_allclose((errors / ranges).mean(), np.log(ranges).std(), rtol=0.35)


@pytest.fixture(scope="module")
def independent_days():
    time = months(xr.Dataset(coords={"time": xr.date_range("1961", "2021")}), 6, 7, 8).time
    fields = grid(12, 12, 10).extremes.simulate(time.size, model=xe.BrownResnick(60, 1), seed=1)
    return cell_means((30 + 2 * np.log(fields)).rename(realization="time").assign_coords(time=time))


def test_declustering_does_not_inflate_a_trend(independent_days):
    fit = independent_days.extremes.downscale(grid(12, 12, 10), margins="trend", jackknife=4)
    assert_allclose([*fit.dependence, fit.margin_scale.mean()], [60, 1, 2], rtol=0.15)


def test_annual_maxima_give_the_dependence(independent_days):
    maxima = independent_days.extremes.block_maxima()
    model = maxima.extremes.downscale(grid(12, 12, 10), fixed={"smoothness": 1}).extremes.dependence
    assert 30 < model.range < 120
    with pytest.warns(xe.ExtremesWarning) as caught:
        maxima.extremes.downscale(grid(12, 12, 10), estimator="least-squares", jackknife=2)
    assert "mean of annual maxima" in str(caught[0].message)


def test_a_trend_that_misses_the_cells_warns():
    with pytest.warns(xe.ExtremesWarning, match="trend does not fit"):
        (COARSE + 10 * np.cos(3 * COARSE.lon)).extremes.downscale(
            HEAT.orog, margins="trend", shape=0, jackknife=2
        )


def test_a_trend_that_starts_at_the_end_of_its_tail_converges():
    fine = xe.tutorial.temperature(years=20)
    coarse = fine.tasmax.coarsen(lat=9, lon=12).mean()
    fit = coarse.extremes.downscale(fine.orog, location=["orog"], margins="trend")
    assert fit.dependence_converged
    assert abs(fit.margin_shape.mean() - fine.true_shape) < 0.1


def test_skill_on_the_iberian_summers():
    with quietly():
        crps, coverage, ours, of_cells = skill("tasmax", 100).values()
    assert crps <= 0.65
    assert 0.8 <= coverage <= 0.95
    assert ours < of_cells


def test_an_ordinary_day_warns(fit):
    with pytest.warns(xe.ExtremesWarning, match="not extreme"):
        fit.extremes.conditional_simulate(COARSE.median("time"))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda _: COARSE.extremes.downscale(HEAT.orog.assign_coords(lon=HEAT.lon + 90)), "does not overlap"),
        (lambda _: COARSE.extremes.downscale(HEAT.orog, location=["height"]), "'height' is not in"),
        (lambda _: COARSE.extremes.downscale(HEAT.orog * 0, location=["orog"]), "cannot tell the slopes"),
        (lambda _: COARSE[:20].extremes.downscale(HEAT.orog), "too short"),
        (lambda _: COARSE.extremes.downscale(COARSE[0]), "no finer"),
        (lambda _: COARSE.extremes.downscale(HEAT.orog, locaton=["orog"]), "no option 'locaton'"),
        (lambda _: xe.tutorial.stations().extremes.downscale(HEAT.orog), "needs a grid"),
        (lambda fit: fit.extremes.conditional_simulate(HEAT.tasmax[0]), "not on the coarse grid"),
        (lambda fit: fit.isel(lat=slice(7)).extremes.conditional_simulate(HOT), "sliced"),
    ],
)
def test_bad_input_names_the_cause(fit, call, cause):
    with pytest.raises(xe.ExtremesError, match=cause):
        call(fit)


@pytest.mark.parametrize(
    ("method", "name", "value"),
    [
        ("aggregate", "link", "cdft"),
        ("aggregate", "sites", HEAT.orog),
        ("aggregate", "dependence", "madogram"),
        ("hybrid", "shape", 0),
        ("hybrid", "stations", HEAT),
        ("hybrid", "separation", np.timedelta64(2, "D")),
    ],
)
def test_an_option_of_the_other_method_is_refused(method, name, value):
    with pytest.raises(xe.ExtremesError, match=f"method='{method}'. has no option '{name}'"):
        COARSE.extremes.downscale(HEAT, method=method, **{name: value})
