"""Downscaling with covariates in time."""

import warnings

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import xr_extremes as xe
from tests.support import cell_means, iberian_summers, load, months, quietly, without_computing

REGION = {"lat": slice(3, 15), "lon": slice(6, 18)}
HEAT = xe.tutorial.temperature().isel(REGION)
RAIN = xe.tutorial.precipitation().isel(REGION)
TERRAIN = HEAT[["orog"]]
WARM = {"gmst": 2}
BOTH = {"gmst": [0, 2]}


def gmst_of(data):
    """From 0 in the first year to 1.5 in the last."""
    years = data.time.dt.year
    return (1.5 * (years - years.min()) / (years.max() - years.min())).assign_attrs(units="K")


def warmed(data, shift=0.0, factor=1.0):
    """For each kelvin."""
    gmst = gmst_of(data)
    changed = data.astype(float) * factor**gmst + shift * gmst
    return changed.drop_attrs(deep=False).assign_attrs(data.attrs).rename(data.name).assign_coords(gmst=gmst)


def downscaled(coarse, to=TERRAIN, **options):
    return coarse.extremes.downscale(to, location=["orog", "gmst"], **options)


def rise(fit, period=20):
    return fit.extremes.return_level(period, at={"gmst": [0, 1]}).diff("gmst").squeeze("gmst", drop=True)


def growth(fit):
    levels = fit.extremes.return_level(20, at={"gmst": [0, 1]})
    return levels.sel(gmst=1, drop=True) / levels.sel(gmst=0, drop=True)


def assert_everywhere(found, expected, atol):
    assert found.count() > 0
    assert abs(found - expected).max() < atol


COARSE = warmed(cell_means(HEAT.tasmax), shift=2)
HOT = COARSE.extremes.events(n=3)


@pytest.fixture(scope="module")
def fit():
    return downscaled(COARSE)


@pytest.fixture(scope="module")
def long_heat():
    return xe.tutorial.temperature(years=300).tasmax.isel(REGION)


@pytest.fixture(scope="module")
def rain_fit():
    return downscaled(warmed(cell_means(RAIN.pr), factor=1.3))


def test_a_shift_that_varies_in_space_is_recovered(long_heat):
    shift = 2 + 0.5 * (HEAT.lon - HEAT.lon.mean()).drop_attrs()
    fit = downscaled(cell_means(warmed(long_heat, shift=shift)))
    truth = stats.genextreme.isf(0.05, -HEAT.true_shape, HEAT.true_location, HEAT.true_scale)
    assert abs(rise(fit) - shift).mean() < 0.3
    assert abs(fit.extremes.return_level(20, at=WARM) - truth - 2 * shift).mean() < 0.7
    assert_allclose(rise(fit)[:, -1].mean() - rise(fit)[:, 0].mean(), 1.375, rtol=0.35)


def test_a_stretch_is_recovered_in_levels_and_draws(long_heat):
    """Against the same weather without it, since the chance trend of 300 years is a third as large."""

    def fitted(**change):
        fine = warmed(long_heat - HEAT.true_location, **change) + HEAT.true_location
        return downscaled(cell_means(fine.rename("tasmax").assign_attrs(units="degC")), scale=["gmst"])

    def stretch(one):
        spread = one.extremes.return_level([2, 50], at={"gmst": [0, 1]}).diff("return_period")
        return (spread.sel(gmst=1) / spread.sel(gmst=0)).mean()

    plain, fit = fitted(), fitted(shift=2, factor=1.4)
    ratio = stretch(fit)
    assert_allclose(np.log(ratio / stretch(plain)), np.log(1.4), rtol=0.1)
    of_location = 1 / -np.expm1(-1)
    assert_allclose((rise(fit, of_location) - rise(plain, of_location)).mean(), 2, atol=0.2)

    cool, warm = (fit.extremes.simulate(20, at={"gmst": one}, seed=1).std("realization") for one in (0, 1))
    assert_allclose((warm / cool).mean(), ratio, rtol=1e-4)

    # Fine detail grows with the scale too.
    day = cell_means(fit.margin_location).assign_attrs(units="degC") + 1
    with quietly():
        cool, warm = (
            fit.extremes.conditional_simulate(day, n=20, at={"gmst": one}, seed=1) for one in (1, 1.5)
        )
    assert warm.std("realization").mean() > 1.05 * cool.std("realization").mean()
    assert_everywhere(cell_means(warm), day, 1e-9)


def test_a_factor_of_rain_is_recovered():
    rain = xe.tutorial.precipitation(years=300).pr.isel(REGION)
    assert_allclose(np.log(growth(downscaled(warmed(cell_means(rain), factor=1.3))).mean()), 0.262, rtol=0.3)


@pytest.mark.parametrize(
    "options", [{}, {"process": "pareto"}, {"process": "pareto", "risk": "max"}], ids=str
)
@pytest.mark.parametrize("at", [WARM, xr.Dataset(WARM)], ids=["mapping", "dataset"])
def test_draws_follow_the_climate_and_say_so(fit, at, options):
    cool, warm = (fit.extremes.simulate(3, at=one, seed=1, **options) for one in ({"gmst": 0}, at))
    assert (cool.gmst, warm.gmst) == (0, 2)
    assert_everywhere(warm - cool, 2 * rise(fit), 0.15)


def test_draws_of_rain_grow_by_the_factor_and_keep_their_zeros(rain_fit):
    cool, warm = (
        rain_fit.extremes.simulate(20, process="pareto", at={"gmst": one}, seed=1) for one in (0, 1)
    )
    assert_allclose(warm.mean() / cool.mean(), growth(rain_fit).mean(), rtol=0.03)
    assert warm.min() >= 0
    maxima = rain_fit.extremes.simulate(2, at={"gmst": [0, 1]}, seed=1)
    assert_everywhere(maxima.sel(gmst=1) / maxima.sel(gmst=0), growth(rain_fit), 1e-4)


def test_results_are_of_the_last_year_by_default(fit):
    levels = fit.extremes.return_level(20)
    assert levels.gmst == 1.5
    assert levels.gmst.units == "K"
    assert_allclose(levels, fit.extremes.return_level(20, at={"gmst": 1.5}))

    by_year = COARSE.extremes.downscale(TERRAIN, location=["orog", "year"]).extremes.return_level(20)
    assert by_year.year == 2020
    assert_allclose(by_year, levels, atol=1e-3)


def test_every_form_of_at_gives_the_same_levels(fit):
    levels = fit.extremes.return_level
    expected = levels(20, at=WARM)
    assert_allclose(levels(20, at=BOTH).sel(gmst=2), expected)
    assert_allclose(levels(20, at=xr.Dataset({"gmst": ("scenario", [0.0, 2.0])})).isel(scenario=1), expected)
    assert_allclose(levels(20, at=TERRAIN.assign(WARM)), expected, atol=1e-3)

    other = TERRAIN.isel(lat=slice(1, None, 2), lon=slice(2, 9))
    assert_allclose(levels(20, at=other.assign(WARM)), expected.sel(other.coords), atol=0.02)
    assert_allclose(levels(20, at=other), levels(20).sel(other.coords), atol=0.02)


def test_a_period_is_of_the_climate_that_at_or_else_the_level_states(fit):
    past = fit.extremes.return_level(20, at={"gmst": 0})
    assert_everywhere(fit.extremes.return_period(past), 20, 1e-3)
    assert_everywhere(fit.extremes.return_period(past[2:7, 3:8]), 20, 1e-3)
    assert_everywhere(fit.extremes.return_period(fit.extremes.return_level(20, at=BOTH)), 20, 1e-3)
    now = fit.extremes.return_period(past, at={"gmst": 1})
    assert now.gmst == 1
    assert now.max() < 5
    assert_allclose(fit.extremes.return_period(past, at={"gmst": [0, 1]}).sel(gmst=1), now)


def test_intervals_add_the_error_of_the_slope(fit):
    at = {"gmst": [0.75, 3]}
    ends = fit.extremes.return_level_interval(20, at=at)
    assert_allclose(ends.mean("bound"), fit.extremes.return_level(20, at=at), rtol=1e-6)
    variances = (ends.diff("bound") / (2 * 1.96)) ** 2
    slope_error = np.sqrt(variances.diff("gmst")).mean() / 2.25

    # That of least squares in one cell, which pooling can only lower.
    maxima = COARSE.groupby("time.year").max() - 2 * np.linspace(0, 1.5, 40)[:, None, None]
    plain = maxima.std("year").mean() / (np.sqrt(40) * np.linspace(0, 1.5, 40).std())
    assert 0.55 * plain < slope_error < 1.2 * plain


@pytest.mark.parametrize("at", [None, WARM], ids=str)
def test_conditional_draws_keep_the_cell_means(fit, at):
    with quietly():
        draws = fit.extremes.conditional_simulate(HOT, n=2, at=at, seed=1)
    assert_everywhere(cell_means(draws), HOT.drop_vars("gmst"), 1e-9)
    assert_allclose(draws.gmst, HOT.gmst if at is None else 2)
    with without_computing():
        lazy = fit.extremes.conditional_simulate(HOT.drop_vars("gmst").chunk(time=1), n=2, at=at, seed=1)
    assert lazy.chunks is not None
    xr.testing.assert_allclose(lazy.compute(), draws)


def test_conditional_rain_keeps_the_cell_means(rain_fit):
    wet = warmed(cell_means(RAIN.pr), factor=1.3).extremes.events(n=2)
    draws = rain_fit.extremes.conditional_simulate(wet.chunk(time=1), n=2, at=WARM, seed=1).compute()
    assert_everywhere(cell_means(draws), wet, 1e-9)


def as_stations(fine):
    index = xr.DataArray([1, 3, 4, 6, 8, 10], dims="station")
    return fine.to_dataset().assign(orog=HEAT.orog).isel(lat=index, lon=index.roll(station=2))


def test_a_trend_in_stations_is_taken_out_with_that_of_the_cells():
    """So adding one to both leaves the levels at gmst=0 as they were."""
    for fine, change in [(HEAT.tasmax, {"shift": 2}), (RAIN.pr, {"factor": 1.3})]:
        steady, warming = (
            downscaled(cell_means(one), stations=as_stations(one))
            for one in (warmed(fine), warmed(fine, **change))
        )
        expected = steady.extremes.return_level(20, at=BOTH)
        expected = (
            expected * change.get("factor", 1) ** expected.gmst + change.get("shift", 0) * expected.gmst
        )
        assert_allclose(warming.extremes.return_level(20, at=BOTH), expected, rtol=2e-3)
        assert "6" in warming.downscale_calibration


def test_a_stored_fit_and_its_slices_give_the_same(fit, tmp_path):
    fit.to_netcdf(tmp_path / "fit.nc")
    stored = xr.load_dataset(tmp_path / "fit.nc")
    expected = fit.extremes.return_level_interval(20, at=BOTH)
    assert_allclose(stored.extremes.return_level_interval(20, at=BOTH), expected)
    for part in [{"lat": slice(3, 9), "lon": slice(6)}, {"lat": 5}, {"lat": 5, "lon": 6}]:
        assert_allclose(stored.isel(part).extremes.return_level_interval(20, at=BOTH), expected.isel(part))

    draws = stored.isel(lat=slice(3, 9)).extremes.conditional_simulate(HOT, seed=1)
    assert_everywhere(cell_means(draws), HOT, 1e-9)


def test_areal_levels_are_of_the_climate_that_the_target_states(fit):
    warm = downscaled(COARSE, TERRAIN.assign(WARM))
    assert_allclose(warm.extremes.return_level(20), fit.extremes.return_level(20, at=WARM))
    now, then = (one.extremes.aggregate_return_level(20, n=200, seed=1) for one in (fit, warm))
    assert (now.gmst, then.gmst) == (1.5, 2)
    assert_allclose(then - now, 0.5 * rise(fit).mean(), rtol=0.02)
    with pytest.raises(xe.ExtremesError, match="no option 'at'"):
        fit.extremes.aggregate_return_level(20, at=WARM)


def test_plots_show_the_climate(fit):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    pyplot.switch_backend("agg")
    cool, warm = (
        np.ravel(fit.extremes.plot.return_levels(cells=1, at={"gmst": one}))[0].lines[0].get_ydata()
        for one in (0, 1)
    )
    assert_allclose(warm - cool, rise(fit).mean(), atol=0.5)
    assert np.size(fit.extremes.plot.qq()) > 1
    pyplot.close("all")


def with_gmst(values):
    return COARSE.assign_coords(gmst=values)


MISTAKES = {
    "belongs in the coarse Dataset": lambda _: downscaled(COARSE.drop_vars("gmst")),
    "runs along 'time' in the target": lambda _: downscaled(
        COARSE.drop_vars("gmst"), TERRAIN.assign(gmst=COARSE.gmst)
    ),
    "is missing at 92 time steps": lambda _: downscaled(with_gmst(COARSE.gmst.where(COARSE.gmst > 0))),
    "never changes": lambda _: downscaled(with_gmst(0 * COARSE.gmst)),
    "both in time and along": lambda _: downscaled(with_gmst(COARSE.gmst * COARSE.lat)),
    "needs the maxima of 10 years": lambda _: downscaled(COARSE[: 8 * 92]),
    "cannot tell the slopes": lambda _: COARSE.extremes.downscale(TERRAIN, location=["gmst", "year"]),
    "the covariates of the fit are 'gmst'": lambda fit: fit.extremes.return_level(20, at={"year": 2030}),
    "varies in space": lambda fit: fit.extremes.return_level(20, at={"orog": 100}),
    "or values of 'gmst'": lambda fit: fit.extremes.simulate(process="pareto", at=xr.Dataset({"gsat": 2})),
    "of one climate": lambda fit: fit.extremes.conditional_simulate(HOT, at=BOTH),
    "Pass a number": lambda fit: fit.extremes.conditional_simulate(HOT, at={"gmst": np.nan}),
    "differ along 'gmst'": lambda fit: fit.extremes.return_period(
        fit.extremes.return_level(20, at=BOTH), at={"gmst": [1, 3]}
    ),
    "that coordinate was changed": lambda fit: fit.assign_coords(WARM).extremes.return_level(20),
    "of a steady climate": lambda _: (
        cell_means(HEAT.tasmax).extremes.downscale(TERRAIN).extremes.return_level(20, at=WARM)
    ),
}


@pytest.mark.parametrize("cause", MISTAKES)
def test_mistakes_are_named(fit, cause):
    with pytest.raises(xe.ExtremesError, match=cause):
        MISTAKES[cause](fit)


def test_a_strong_trend_without_a_covariate_warns():
    with pytest.warns(xe.ExtremesWarning, match=r"change by \+3\.\d+ degC .* as steady"):
        COARSE.extremes.downscale(TERRAIN, location=["orog"])


def test_a_steady_record_rarely_warns(long_heat):
    coarse = cell_means(long_heat[:, :6, :6])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for start in range(0, len(coarse), 15 * 92):
            coarse[start : start + 15 * 92].extremes.downscale(TERRAIN.orog[:6, :6])
    assert sum("as steady" in str(one.message) for one in caught) <= 2


def test_trends_imposed_on_real_records_are_recovered():
    heat = iberian_summers()
    plain, warm = (downscaled(warmed(cell_means(heat.tasmax), shift=one), heat.orog) for one in (0, 2))
    assert_everywhere(rise(warm) - rise(plain), 2, 1e-3)

    rain = months(load("real/iberia_pr_eobs050_1991-2010.nc"), 9, 10, 11)
    plain, wet = (downscaled(warmed(cell_means(rain.pr), factor=one), rain.orog) for one in (1, 1.3))
    assert_everywhere(growth(wet) / growth(plain), 1.3, 1e-3)
