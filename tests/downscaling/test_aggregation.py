import numpy as np
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats
from scipy.spatial.distance import cdist

import xr_extremes as xe
from tests.support import daily, grid, points

MODEL, SQUARE = xe.BrownResnick(8, 1.3), grid(8, 8)


def assert_within_error(found, expected):
    assert abs(found - expected) < 4 * found.standard_error + 1e-6
    assert found.standard_error < 0.02 * expected


@pytest.mark.parametrize("smoothness", [0.5, 1.0, 2.0])
def test_example_6_in_space_and_in_time(smoothness):
    # The paper's variogram is twice ours.
    model, expected = (
        xe.BrownResnick(2 * 2 ** (1 / smoothness), smoothness),
        np.exp(-(2.5**smoothness) / (2 * (smoothness + 1) * (smoothness + 2))),
    )
    assert_allclose(grid(1, 2000, 5 / 2000).extremes.aggregate_coefficient(model=model), expected, rtol=1e-4)
    window = points([[0, 0]]).extremes.aggregate_coefficient(
        model=model, window=2000, time_range=model.range * 400
    )
    assert_allclose(window, expected, rtol=1e-4)


def test_a_transect_and_a_single_series():
    transect = xr.Dataset(coords={"x": np.arange(8.0)})
    assert transect.extremes.aggregate_coefficient(model=MODEL) == grid(1, 8).extremes.aggregate_coefficient(
        model=MODEL
    )
    noise = daily(np.random.default_rng(2).normal(size=50_000))
    assert_allclose(
        noise.extremes.aggregate_coefficient("max", method="empirical", window="3D"), 3, rtol=0.05
    )


def test_the_closed_form_weighs_by_area_and_scale():
    lat, lon = np.arange(10.0, 80, 10), np.arange(0.0, 40, 10)
    scale = xr.DataArray(1 + np.random.default_rng(0).random((7, 4)), {"lat": lat, "lon": lon})
    phi, lam = np.radians(np.meshgrid(lat, lon, indexing="ij")).reshape(2, -1)
    xyz, weights = (
        6371.0088 * np.c_[np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)],
        np.cos(phi) * scale.values.ravel(),
    )
    expected = np.exp(-weights @ (cdist(xyz, xyz) / 2000) @ weights / weights.sum() ** 2 / 2)
    assert_allclose(
        scale.extremes.aggregate_coefficient(model=xe.BrownResnick(2000, 1), scale=scale), expected
    )


@pytest.mark.parametrize("model", [MODEL, xe.BrownResnick(0.7, 1.3)], ids=repr)
def test_monte_carlo_matches_the_closed_forms(model):
    closed = SQUARE.extremes.aggregate_coefficient(model=model).item()
    assert_within_error(SQUARE.extremes.aggregate_coefficient(model=model, method="monte-carlo"), closed)
    assert_within_error(SQUARE.extremes.aggregate_coefficient(model=model, method="monte-carlo", shape=1), 1)
    assert_within_error(SQUARE.extremes.aggregate_coefficient(np.mean, model=model, n=4000), closed)


@pytest.mark.parametrize("shape", [-0.2, 0, 0.3])
@pytest.mark.parametrize("model", [MODEL, xe.ExtremalT(8, 1, 3)], ids=repr)
def test_maximum_and_minimum_of_a_pair(model, shape):
    pair, theta = points([[0, 0], [5, 0]]), model.extremal_coefficient(5)
    assert_within_error(pair.extremes.aggregate_coefficient("max", model=model, shape=shape), theta)
    assert_within_error(pair.extremes.aggregate_coefficient("min", model=model, shape=shape), 2 - theta)


@pytest.mark.parametrize("functional", ["mean", "max", "median", "energy"])
def test_the_model_agrees_with_counting_exceedances(functional):
    fields = grid(4, 4, 2).extremes.simulate(100_000, model=MODEL, seed=1) ** 0.3
    modelled = fields.extremes.aggregate_coefficient(functional, model=MODEL, shape=0.3)
    assert_allclose(
        fields.extremes.aggregate_coefficient(functional, method="empirical", quantile=0.99),
        modelled,
        rtol=0.1,
    )


def test_regions_in_every_form():
    mask = (SQUARE.x < 2.5) & (SQUARE.y < 4.5)
    expected = SQUARE.isel(x=slice(3), y=slice(5)).extremes.aggregate_coefficient(model=MODEL)
    for region in (mask, 3.0 * mask, shapely.box(-0.5, -0.5, 2.5, 4.5), {"x": slice(0, 2), "y": slice(0, 4)}):
        assert_allclose(SQUARE.extremes.aggregate_coefficient(model=MODEL, region=region), expected)
    many = SQUARE.extremes.aggregate_coefficient(
        model=MODEL, region=xr.concat([mask, ~mask], "basin").assign_coords(basin=["a", "b"])
    )
    assert_allclose(many.sel(basin="a"), expected)
    assert many.sel(basin="b") < many.sel(basin="a")


@pytest.fixture(scope="module", params=["temperature", "precipitation"])
def long_record(request):
    data = getattr(xe.tutorial, request.param)(years=300).isel(lat=slice(5, 13, 2), lon=slice(6, 18, 2))
    data = data["tasmax" if "tasmax" in data else "pr"]
    return data, data.extremes.fit_margins(shape="shared").extremes.fit_dependence()


@pytest.mark.parametrize("functional", ["mean", "max"])
def test_regional_levels_match_the_regional_series(long_record, functional):
    data, fit = long_record
    direct = getattr(data, functional)(["lat", "lon"]).extremes.fit_margins()
    found = fit.extremes.aggregate_return_level([5, 20], functional)
    assert_allclose(direct.extremes.return_period(found), [5, 20], rtol=0.35)


def test_one_site_is_its_own_region(long_record):
    fit, site = long_record[1], {"lat": 42.375, "lon": -27.375}
    level = fit.extremes.return_level(50).sel(site)
    assert_allclose(fit.extremes.aggregate_return_level(50, region=site), level, rtol=2e-3)
    assert_allclose(fit.extremes.joint_exceedance(level.item(), region=site), 1 / 50, rtol=0.02)


def test_joint_exceedance_of_two_sites():
    pair, theta = points([[0, 0], [5, 0]]), MODEL.extremal_coefficient(5)
    region = xr.DataArray(np.eye(2), dims=("region", "site"))
    for how, rate in (("any", theta), ("all", 2 - theta)):
        assert_allclose(
            pair.extremes.joint_exceedance([50, 50], region=region, model=MODEL, how=how),
            stats.expon.cdf(rate / 50),
            rtol=0.04,
        )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "fit_dependence"),
        ({"model": MODEL, "method": "analytic", "shape": 0.2}, "closed form"),
        ({"model": MODEL, "region": SQUARE.x > 99}, "no site"),
        ({"model": MODEL, "window": 3}, "time_range"),
    ],
)
def test_bad_input_names_the_cause(options, cause):
    with pytest.raises(xe.ExtremesError, match=cause):
        SQUARE.extremes.aggregate_coefficient(**options)


@pytest.fixture(scope="module")
def heat():
    return xe.tutorial.temperature().tasmax[:, 4:10, 8:14]


def test_a_root_mean_square_lies_just_above_the_mean_for_a_bounded_tail(heat):
    fit = heat.extremes.fit_margins("gpd", shape=-0.2).extremes.fit_dependence()
    bounded = heat.extremes.fit_margins(shape=-0.25).extremes.fit_dependence()
    for one in (fit, bounded):
        mean, energy = (one.extremes.aggregate_return_level(100, name).item() for name in ("mean", "energy"))
        assert abs(energy - mean) < 0.3


def test_a_place_is_found_in_any_longitude_and_refused_far_away(heat):
    fit = heat.extremes.fit_dependence().extremes.fit_margins(shape=-0.2)
    lat, lon = heat.lat[2].item(), heat.lon[3].item()
    own = fit.extremes.return_level(10).sel(lat=lat, lon=lon)
    assert_allclose(
        fit.extremes.aggregate_return_level(10, region={"lat": lat, "lon": lon + 360}), own, atol=0.02
    )
    stations = xe.tutorial.stations().extremes.fit_margins("gumbel").extremes.fit_dependence()
    place = {name: stations[name][5].item() + 0.001 for name in ("lat", "lon")}
    assert_allclose(
        stations.extremes.aggregate_return_level(10, region=place),
        stations.extremes.return_level(10)[5],
        rtol=1e-3,
    )
    for one in (fit, stations):
        with pytest.raises(xe.ExtremesError, match="Pass a place inside"):
            one.extremes.aggregate_return_level(10, region={"lat": 60, "lon": 100})


def coefficient_of_the_mean(fit):
    """For Gumbel margins: exp(-g / 2), where g is the semivariogram averaged by area and scale."""
    scale = fit.margin_scale.stack(site=["lat", "lon"]).dropna("site")
    lat = np.radians(scale.lat.values)
    lon = np.radians(scale.lon.values)
    positions = 6371.0088 * np.c_[np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    model = fit.extremes.dependence
    semivariogram = (cdist(positions, positions) / model.range) ** model.smoothness
    weights = np.cos(lat) * scale.values
    weights /= weights.sum()
    return np.exp(-weights @ semivariogram @ weights / 2)


def test_levels_by_name_and_a_trend_fit(heat):
    fit = heat.extremes.fit_margins(shape=-0.2).extremes.fit_dependence()
    regions = {"south": heat.lat < heat.lat[3], "north": heat.lat >= heat.lat[3]}
    assert fit.extremes.joint_exceedance({"north": 30, "south": 33}, region=regions) == (
        fit.extremes.joint_exceedance([33, 30], region=regions)
    )
    trend = heat.extremes.fit_margins("gumbel", location=["year"]).extremes.fit_dependence()
    assert_allclose(trend.extremes.aggregate_coefficient(), coefficient_of_the_mean(trend), rtol=1e-5)
    early, late = (trend.extremes.simulate(3, at={"year": year}, seed=1) for year in (2000, 2010))
    slope = trend.extremes.return_level(10, at={"year": [2000, 2010]}).diff("year").squeeze("year", drop=True)
    assert_allclose((late - early).mean("realization"), slope, atol=1e-4)


def test_the_maximum_of_a_lower_tail_is_that_of_the_data(heat):
    cold, hot = (heat.extremes.fit_margins("gumbel", tail=tail) for tail in ("lower", "upper"))
    model = xe.BrownResnick(100, 1)
    assert cold.extremes.aggregate_coefficient("min", model=model) == hot.extremes.aggregate_coefficient(
        "max", model=model
    )


def test_events_begin_at_the_return_level_of_declustered_margins(heat):
    fit = heat.extremes.fit_margins("gpd", separation="3D", shape=0).extremes.fit_dependence()
    place = {"lat": heat.lat[2].item(), "lon": heat.lon[3].item()}
    events = fit.extremes.simulate(2000, process="pareto", risk=place, return_period=10, seed=1)
    assert_allclose(events.sel(place).min(), fit.extremes.return_level(10).sel(place), atol=0.02)
