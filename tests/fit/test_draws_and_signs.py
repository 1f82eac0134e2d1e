"""Members get their own random numbers, and only what a quantity is bounds it."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xr_extremes as xe
from tests.cf.analyses import weather
from tests.support import ROOT, grid, quietly

MODEL = xe.BrownResnick(3, 1)


def maxima(location, **attrs):
    """Gumbel maxima of unit scale, none of them negative, whose fit reaches below 0."""
    frechet = grid(3, 3).extremes.simulate(60, model=MODEL, seed=1).rename(realization="year")
    values = np.log(frechet)
    return (values - values.min() + location).drop_attrs(deep=False).assign_attrs(attrs).rename("v")


def lowest_event(data):
    fit = data.extremes.fit_margins("gumbel")
    return float(fit.extremes.simulate(200, model=xe.BrownResnick(0.3, 1), process="pareto", seed=1).min())


@pytest.mark.parametrize("name", ["pr", "wind_speed", "t"])
@pytest.mark.parametrize("long_name", ["air temperature over Ukraine", "terrain-following temperature"])
def test_a_name_never_clips_a_temperature(name, long_name):
    plain = maxima(0.5, units="degC")
    assert lowest_event(plain.rename(name).assign_attrs(long_name=long_name)) == lowest_event(plain) < -1


@pytest.mark.parametrize(
    ("attrs", "bounded"),
    [
        ({"units": "mm"}, True),
        ({"units": "m"}, True),
        ({"units": "kg m-2 s-1"}, True),
        ({"units": "inch"}, True),
        ({"units": "m s-1"}, True),
        ({"units": "m3 s-1"}, True),
        ({"units": "mm", "long_name": "rain anomalously heavy"}, True),
        ({"standard_name": "precipitation_amount"}, True),
        ({"units": "m s-1", "standard_name": "eastward_wind"}, False),
        ({"units": "m", "standard_name": "sea_surface_height_above_mean_sea_level"}, False),
        ({"units": "hPa"}, False),
        ({}, False),
    ],
    ids=str,
)
def test_units_and_standard_names_bound_a_quantity(attrs, bounded):
    lowest = lowest_event(maxima(0.5, **attrs))
    assert lowest == 0 if bounded else lowest < -1


def test_the_values_have_the_last_word():
    assert lowest_event(maxima(-1.0, units="mm")) < -2
    assert lowest_event(maxima(-1.5).clip(0)) == 0


def test_a_released_fit_that_called_a_temperature_never_negative_is_read_right():
    fit = xr.load_dataset(ROOT / "tests/cf/fixtures/format_1/aggregate.nc")
    fit.attrs["downscale_settings"] = fit.downscale_settings.replace(
        '"never_negative": false', '"never_negative": true'
    )
    frost = weather().tasmax.coarsen(lat=3, lon=3).mean()[0] * 0 - 5
    with quietly():
        draws = fit.extremes.conditional_simulate(frost, seed=1)
    assert_allclose(draws.mean(), -5, atol=0.1)


@pytest.mark.parametrize("process", ["max-stable", "pareto"])
@pytest.mark.parametrize("model", [None, MODEL], ids=["fitted", "passed"])
def test_members_get_different_random_numbers(process, model):
    members = xr.concat([maxima(20, units="K")] * 2, "member")
    fit = members.extremes.fit_margins("gumbel").extremes.fit_dependence()
    means = fit.extremes.simulate(1000, model=model, process=process, seed=1).mean(["y", "x"])
    assert abs(xr.corr(means.isel(member=0), means.isel(member=1))) < 0.1


def test_members_are_conditioned_with_different_random_numbers():
    members = xr.concat([maxima(20, units="K")] * 2, "member")
    fit = members.extremes.fit_margins("gumbel").extremes.fit_dependence()
    draws = fit.extremes.conditional_simulate(members.isel(year=0, y=[0], x=[0]), n=1000, seed=1)
    far = draws.isel(y=-1, x=-1)
    assert abs(xr.corr(far.isel(member=0), far.isel(member=1))) < 0.1


def test_a_downscaled_fit_says_which_interval_it_gives_and_takes_at_everywhere():
    fit = xr.load_dataset(ROOT / "tests/cf/fixtures/format_1/aggregate.nc")
    with pytest.warns(xe.ExtremesWarning, match="no bootstrap interval, so method='delta'"):
        ends = fit.extremes.return_level_interval(50, method="bootstrap")
    xr.testing.assert_equal(ends, fit.extremes.return_level_interval(50, method="delta"))

    terrain = xe.tutorial.terrain()
    levels = fit.extremes.return_level(50, at=terrain)
    assert_allclose(fit.extremes.from_standard(1 - 1 / 50, "uniform", at=terrain), levels)
    assert_allclose(fit.extremes.to_standard("uniform", values=levels, at=terrain), 0.98 + 0 * levels)
