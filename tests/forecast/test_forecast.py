import dataclasses

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.spatial.distance import cdist

import xr_extremes as xe
from tests.studies.forecast import TABLE_1
from tests.support import load, points, quietly, without_computing

GUSTS = xe.tutorial.gusts(count=10, days=2400)
TRAIN, TEST = GUSTS.isel(time=slice(2000)), GUSTS.isel(time=slice(2000, None))
SIZES, SMOOTH = st.floats(0, 3), st.floats(0.05, 5)


@pytest.fixture(scope="module")
def fit():
    return TRAIN.observed.extremes.fit_forecast(TRAIN.forecast, method="paper")


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(
    st.builds(
        xe.BivariateBrownResnick,
        SIZES,
        st.floats(0.1, 30),
        st.floats(0, 1),
        SIZES,
        SIZES,
        SMOOTH,
        SIZES,
        SMOOTH,
        st.floats(0.1, 30),
    )
)
def test_the_variogram_is_conditionally_negative_definite(model):
    sites = np.random.default_rng(0).random((60, 2)) * 10
    blocks = [profile(cdist(sites, sites)) for profile in model._profiles]
    g, centring = np.block([blocks[:2], blocks[1:]]), np.eye(120) - 1 / 120
    assert np.linalg.eigvalsh(centring @ g @ centring).max() <= 1e-9 * (1 + g.max())


def test_rho_is_bounded():
    with pytest.raises(xe.ExtremesError, match="no valid model"):
        dataclasses.replace(TABLE_1, nu2=4.0, rho=0.99)


def test_simulations_match_the_formula():
    z = points([[0, 0], [90, 0]]).extremes.simulate(30_000, model=TABLE_1, seed=1).values
    for components, site in (((0, 1), 0), ((0, 1), 1), ((0, 0), 1), ((1, 1), 1)):
        found = 1 / (1 / np.maximum(z[:, components[0], 0], z[:, components[1], site])).mean()
        assert_allclose(found, TABLE_1.extremal_coefficient(90 * site, components=components), rtol=0.02)


@pytest.mark.parametrize("neighbors", [None, 3])
def test_rank_histograms_are_flat_and_the_ensemble_has_skill(fit, neighbors):
    draws = fit.extremes.conditional_simulate(TEST.forecast, n=9, neighbors=neighbors, seed=2)
    ranks = (draws < TEST.observed).sum("realization").values
    assert (
        stats.chisquare(np.bincount(ranks[np.arange(400), np.arange(400) % 10], minlength=10)).pvalue > 1e-3
    )
    assert_allclose(ranks.var(), 99 / 12, rtol=0.1)
    assert draws.extremes.score(TEST.observed, reference=TEST.forecast, fair=True).crps_skill > 0.25
    anomalies = (draws - draws.mean("realization")).values.reshape(-1, 10)
    assert (np.corrcoef(anomalies.T)[np.triu_indices(10, 1)].mean() > 0.1) == (neighbors is None)


def test_the_checks_pass_what_is_true_and_fail_what_is_not(fit):
    assert fit.margin_p_value.min() > 0.01
    assert fit.margin_location_p_value < 0.01 < fit.margin_shape_p_value
    assert_allclose(fit.margin_shape, 0.03, atol=0.04)


def test_a_centre_and_a_spread_carry_over(fit):
    days = xr.DataArray(
        np.random.default_rng(3).random((2, 2400)) + 0.5, {"time": GUSTS.time}, ("part", "time")
    )
    data = (GUSTS[["observed", "forecast"]] * days[0] + days[1]).assign(s=days[0], m=days[1])
    scaled = data.isel(time=slice(2000)).extremes.fit_forecast("forecast", center="m", spread="s")
    new, options = data.isel(time=[2000, 2001]), {"n": 50, "neighbors": 1, "seed": 4}
    plain = fit.extremes.conditional_simulate(TEST.forecast[:2], **options)
    assert_allclose(
        ((scaled.extremes.conditional_simulate(new, **options) - new.m) / new.s).median("realization"),
        plain.median("realization"),
        rtol=0.02,
    )
    with pytest.raises(xe.ExtremesError, match="center 'm' is not in given"):
        scaled.extremes.conditional_simulate(new.forecast)


def test_equations_20_and_21():
    hourly = xr.DataArray(np.random.default_rng(5).random((20, 10, 3)), dims=("member", "hour", "station"))
    found = hourly.extremes.forecast_normalization("hour")
    assert_allclose(found.center, hourly.values.mean(axis=1).max(axis=0))
    assert_allclose(found.spread, hourly.values.reshape(200, 3).std(axis=0, ddof=1))


def test_a_gridded_ensemble_with_gaps():
    rain = xe.tutorial.temperature(years=5).tasmax
    rows, columns = (xr.DataArray(v, dims="station") for v in ([5, 8, 9, 11, 12], [8, 13, 6, 15, 11]))
    noise = np.random.default_rng(6).normal(size=(4, *rain.shape))
    observed, ensemble = (
        rain.isel(lat=rows, lon=columns).where(noise[3, :, 0, :5] < 1),
        rain + xr.DataArray(noise[:3], dims=("member", *rain.dims)),
    )
    fit = observed.extremes.fit_forecast(ensemble, members="max")
    assert_allclose(fit.forecast_fit_value, ensemble.max("member").isel(lat=rows, lon=columns))
    with without_computing():
        lazy = fit.extremes.conditional_simulate(ensemble[:30].chunk(time=7), n=20, seed=7)
    xr.testing.assert_equal(lazy.compute(), fit.extremes.conditional_simulate(ensemble[:30], n=20, seed=7))
    assert lazy.extremes.score(observed).crps < 0.7


def test_bootstrap_and_cross_validation():
    fit = TRAIN.observed[:180].extremes.fit_forecast(TRAIN.forecast, method="paper")
    replicates = fit.extremes.bootstrap(8, seed=8)
    assert 0.005 < abs(replicates.extremal_coefficient - replicates.fitted).mean() < 0.08
    assert_allclose(replicates.rmse.mean(), fit.forecast_fit_rmse.mean(), rtol=0.4)
    assert (
        fit.extremes.cross_validate(9, seed=9)
        .extremes.score(TRAIN.observed, reference=TRAIN.forecast)
        .crps_skill
        > 0.15
    )


def test_the_station_with_impossible_gusts_is_flagged_and_does_no_harm():
    data = load("real/germany_gust_stations_rea6_2001-2018.nc")
    data = data.sel(station=[*data.station.values[:12], "05426"])
    with pytest.warns(xe.ExtremesWarning, match="05426"):
        fit = data.gust_obs.extremes.fit_forecast(data.gust_model)
    with quietly():
        clean = data.gust_obs[:, :12].extremes.fit_forecast(data.gust_model)
    assert (fit.margin_status != 0).values.tolist() == [False] * 12 + [True]
    assert_allclose(fit.extremes.return_level(10)[:12], clean.extremes.return_level(10), rtol=0.03)


SHORT, FEW = TRAIN.isel(time=slice(300)), {"n": 5, "neighbors": 1, "seed": 1}


def test_a_computed_centre_is_never_read_by_its_name():
    fit = SHORT.observed.extremes.fit_forecast(SHORT.forecast, center=0.5 * SHORT.forecast)
    with pytest.raises(xe.ExtremesError, match="as center= too"):
        fit.extremes.conditional_simulate(TEST.forecast[:2])
    one_day = fit.extremes.conditional_simulate(TEST.forecast[3], center=0.5 * TEST.forecast, **FEW)
    assert_allclose(
        one_day, fit.extremes.conditional_simulate(TEST.forecast[3], center=0.5 * TEST.forecast[3], **FEW)
    )
    climate = SHORT.forecast.mean("time")
    fit = SHORT.observed.extremes.fit_forecast(SHORT.forecast, center=climate, spread=np.float32(2))
    xr.testing.assert_equal(
        fit.extremes.conditional_simulate(TEST.forecast[:2], **FEW),
        fit.extremes.conditional_simulate(TEST.forecast[:2], center=climate, **FEW),
    )


def test_names_mean_the_forecasts_variables():
    observed, model = SHORT.observed.rename("gust"), SHORT.forecast.rename("gust")
    model = xr.Dataset({"gust": model, "wind": model + np.random.default_rng(0).normal(size=model.shape)})
    fit = observed.extremes.fit_forecast(model.rename(time="valid_time"), center=["gust", "wind"])
    assert (fit.forecast_fit_center - observed).std() > 0.5
    xr.testing.assert_equal(
        fit.extremes.conditional_simulate(model.isel(time=[0]), **FEW),
        fit.transpose().extremes.conditional_simulate(model.isel(time=[0]), **FEW),
    )
    with pytest.raises(xe.ExtremesError, match="names the observations"):
        SHORT.extremes.fit_forecast("forecast", center=["observed"], variable="observed")


def test_unnamed_stations_meet_by_position(fit):
    unnamed, new = fit.drop_vars("station"), TEST.forecast[:2].drop_vars("station")
    expected = unnamed.extremes.conditional_simulate(new, **FEW)
    xr.testing.assert_equal(unnamed.extremes.conditional_simulate(new[:, ::-1], **FEW), expected)
    assert fit.extremes.conditional_simulate(TEST.forecast[:2, 4], **FEW).notnull().all()


def test_another_number_of_members_and_unheard_of_forecasts_warn(fit):
    with pytest.warns(xe.ExtremesWarning, match="3 members and the fit had 1"):
        fit.extremes.conditional_simulate(TEST.forecast[:1].expand_dims(member=3), **FEW)
    with pytest.warns(xe.ExtremesWarning, match="far beyond"):
        fit.extremes.conditional_simulate(TEST.forecast[:1] + 200, **FEW)


def test_fixed_values_hold():
    fit = SHORT.observed.extremes.fit_forecast(SHORT.forecast, fixed={"rho": 0.3, "nu1": 2})
    assert_allclose(fit.dependence.sel(parameter=["rho", "nu1"]), [0.3, 2])
    assert SHORT.observed.extremes.fit_forecast(SHORT.forecast, fixed={"nu1": 2}).dependence.notnull().all()


def test_heavy_tails_are_kept_and_dry_days_refused():
    heavy = np.exp(0.4 * (TRAIN[["observed", "forecast"]] - 10) / TRAIN.observed.std() * 1.28)
    assert heavy.observed.extremes.fit_forecast(heavy.forecast).margin_suspect_count.sum() == 0
    with pytest.raises(xe.ExtremesError, match="values are 0"):
        (SHORT.observed - SHORT.observed.median()).clip(0).extremes.fit_forecast(SHORT.forecast)


def test_a_coastal_station_takes_the_nearest_cell_with_values():
    heat = xe.tutorial.temperature(years=3).tasmax
    rows, columns = (xr.DataArray(v, dims="station") for v in ([5, 8, 9, 11], [8, 13, 6, 15]))
    observed = heat.isel(lat=rows, lon=columns) + np.random.default_rng(1).normal(size=(heat.time.size, 4))
    fit = observed.extremes.fit_forecast(heat.where((heat.lat != heat.lat[8]) | (heat.lon != heat.lon[13])))
    assert xr.corr(fit.forecast_fit_value[:, 1], heat[:, 8, 13]) > 0.9


@pytest.mark.parametrize("options", [{"center": 3.0}, {"spread": 2.0}])
def test_a_normalised_fit_says_why_its_margins_give_no_levels(options):
    fit = SHORT.observed.extremes.fit_forecast(SHORT.forecast, **options)
    with pytest.raises(xe.ExtremesError, match=r"are of \(value - center\) / spread"):
        fit.extremes.return_level(10)
    xr.testing.assert_equal(
        fit.extremes.fit_margins(block=None).extremes.return_level(10),
        SHORT.observed.extremes.fit_margins(block=None).extremes.return_level(10),
    )


def test_forecasts_stay_beside_their_dates_when_a_fit_is_shuffled():
    data = SHORT.isel(time=slice(100))
    data = data.assign_coords(step=("time", np.arange(100))).swap_dims(time="step")
    fit = data.observed.extremes.fit_forecast(data.forecast, center=0.5 * data.forecast, dim="step")
    shuffled = fit.isel(step=[*range(99, -1, -1), 7])
    xr.testing.assert_equal(shuffled.extremes.extremogram(0.8), fit.extremes.extremogram(0.8))


def test_a_fit_of_one_station_names_what_it_cannot_take():
    gusts = xe.tutorial.gusts(count=5, days=150)
    with quietly():
        one = gusts.observed.extremes.fit_forecast(gusts.forecast).isel(station=2)
    with pytest.raises(xe.ExtremesError, match="single station"):
        one.extremes.conditional_simulate(gusts.forecast[:2])
