import functools

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xr_extremes as xe
from tests.pinned.kinds import inland
from tests.support import annual, daily, gev_sample, quietly

HEAT = inland()
HEAT = HEAT.assign_coords(gmst=("time", (HEAT.time.dt.year.values - HEAT.time.dt.year.values[0]) / 10))
PATTERN = xr.DataArray(np.arange(12.0).reshape(3, 4) / 10, HEAT.orog.coords)


@functools.cache
def fitted(*distribution, **options):
    with quietly():
        return HEAT.extremes.fit_margins(*distribution, shape=0, **options)


def trend():
    return fitted(location=("gmst",))


def test_each_cell_can_have_its_own_climate_in_any_order():
    at = PATTERN.to_dataset(name="gmst").isel(lat=[2, 0], lon=[3, 1])
    found = trend().extremes.return_level(10, at=at)
    for lat, lon in zip(at.lat, at.lon, strict=True):
        place = {"lat": lat, "lon": lon}
        expected = trend().extremes.return_level(10, at={"gmst": float(at.gmst.sel(place))})
        assert_allclose(found.sel(place), expected.sel(place))


def test_a_smooth_fit_takes_climates_as_a_dataset():
    fit = fitted(location=("gmst",), smooth=True)
    found = fit.extremes.return_level(10, at=xr.Dataset(coords={"gmst": [0.0, 1.0]}))
    assert_allclose(found, fit.extremes.return_level(10, at={"gmst": [0.0, 1.0]}))


def test_levels_at_lazy_climates_stay_lazy():
    at = PATTERN.to_dataset(name="gmst")
    found = trend().extremes.return_level(10, at=at.chunk())
    assert found.chunks is not None
    assert_allclose(found, trend().extremes.return_level(10, at=at))


def test_a_trend_without_its_record_keeps_its_levels():
    with quietly():
        expected = trend().extremes.return_level(10)
    assert_allclose(trend().drop_vars("tasmax").extremes.return_level(10), expected)


def test_the_link_does_not_change_the_interval_of_a_constant_scale():
    record = annual(gev_sample(0.1, (60, 3), 0))
    plain, logged = (
        record.extremes.fit_margins(location=["year"], link=link).extremes.return_level_interval(
            50, at={"year": 1750}
        )
        for link in ("identity", "log-scale")
    )
    assert_allclose(logged, plain, rtol=1e-3)


def test_a_smooth_trend_of_excesses_finds_their_growth():
    days = HEAT.tasmax.copy(data=np.random.default_rng(0).exponential(size=HEAT.tasmax.shape))
    days = (days * (1 + days.gmst)).rename("x")
    with quietly():
        fit = days.extremes.fit_margins(
            "gpd", scale=["gmst"], threshold=0.0, separation=None, shape=0, smooth=True
        )
    levels = fit.extremes.return_level(10, at={"gmst": [0.0, 1.0]}).mean(["lat", "lon"])
    assert_allclose(levels, np.log(920) * np.array([1, 2]), rtol=0.1)


def test_a_trend_of_excesses_needs_no_declustering():
    values = np.random.default_rng(0).exponential(size=8000)
    growth = np.linspace(0, 1, values.size)
    days = daily(values * (1 + growth)).assign_coords(gmst=("time", growth))
    fit = days.extremes.fit_margins("gpd", scale=["gmst"], threshold=0.0, separation=None, shape=0)
    levels = fit.extremes.return_level(10, at={"gmst": [0.0, 1.0]})
    assert_allclose(levels, np.log(3652.5) * np.array([1, 2]), rtol=0.1)


def test_gauges_that_list_their_own_dates_keep_their_rates():
    generator = np.random.default_rng(0)
    days = daily(generator.exponential(10, (7305, 4)))
    listed = days.where(days > 30).dropna("time", how="all")
    with quietly():
        whole, found = (
            one.extremes.fit_margins("gpd", threshold=30, separation=None, shape=0).extremes.return_level(10)
            for one in (days, listed)
        )
    assert_allclose(found, whole, rtol=0.01)


def test_a_surface_through_every_site_cannot_measure_its_scatter():
    with quietly():
        fit = HEAT.isel(lat=[0], lon=[0, 1]).extremes.fit_margins(location=["orog"], shape=0)
    with pytest.warns(xe.ExtremesWarning, match="leaves out the error between sites"):
        fit.extremes.return_level_interval(10, method="delta")


def test_a_surface_that_cannot_check_its_sample_leaves_out_its_scatter():
    fit = fitted(location=("orog",))
    fit = fit.drop_vars([name for name in fit if "scatter" in name or "log_likelihood" in name])
    with pytest.warns(xe.ExtremesWarning, match="leaves out the error between sites"):
        fit.extremes.return_level_interval(10, method="delta")


def test_fewer_events_than_asked_for_give_a_warning():
    with pytest.warns(xe.ExtremesWarning, match="Too few events: only 1 of the 3"):
        found = HEAT.tasmax[:10].extremes.events(n=3, separation="20D")
    assert found.sizes["time"] == 1


def with_a_dimension_more():
    height = HEAT.orog.expand_dims(version=2)
    return fitted(location=("orog",), smooth=True).extremes.return_level(10, at=height.to_dataset())


def at_other_places_with_a_pattern():
    at = PATTERN.assign_coords(lat=PATTERN.lat + 0.1).to_dataset(name="gmst")
    return fitted(location=("gmst",), smooth=True).extremes.return_level(10, at=at)


REFUSALS = {
    "threshold must be one number": lambda: HEAT.extremes.fit_margins("gpd", threshold=[30, 31]),
    "'orog' does not change in time": lambda: HEAT.extremes.fit_margins("gpd", scale=["orog"]),
    "several dimensions without names": lambda: fitted().extremes.return_period([[30, 31]]),
    "No field exceeds the 0.9 quantile": lambda: HEAT.tasmax.clip(max=0).extremes.events(quantile=0.9),
    "at has other labels along": lambda: trend().extremes.return_level(
        10, at=PATTERN.assign_coords(lat=PATTERN.lat + 0.1).to_dataset(name="gmst")
    ),
    "has another dimension": with_a_dimension_more,
    "must be the same everywhere": at_other_places_with_a_pattern,
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusals(message):
    with pytest.raises(xe.ExtremesError, match=message), quietly():
        REFUSALS[message]()
