import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xr_extremes as xe
from tests.support import grid, quietly

MODEL = xe.CoxExtremal(0, 1, 1, 1)


@pytest.fixture(scope="module")
def fields():
    return grid(50, 50, 0.4).extremes.simulate(30, model=MODEL, seed=1)


@pytest.mark.parametrize("kernel", ["epanechnikov", "gaussian"])
@pytest.mark.parametrize("shrink", [False, True])
def test_a_coast_is_an_edge_like_that_of_the_grid(fields, kernel, shrink):
    masked, cropped = (
        fields.where(fields.x < 12, drop=drop).extremes.storm_intensity(
            model=MODEL, bandwidth="5 km", kernel=kernel, shrink=shrink
        )
        for drop in (False, True)
    )
    assert masked.where(masked.x >= 12).count() == 0
    assert_allclose(masked.dropna("x", how="all"), cropped, rtol=0.01)


def test_the_size_of_storms_overrides_that_of_the_model(fields):
    found = fields[:2].extremes.storm_centers(model=xe.CoxExtremal(0, 1, 1, 3), storm_size=1)
    xr.testing.assert_equal(found, fields[:2].extremes.storm_centers(model=MODEL))


@pytest.mark.parametrize("method", ["pairwise", "contrast"])
def test_fixed_parameters_keep_their_values(fields, method):
    fixed = {"variance": 0.5, "range": 2.0, "storm_size": 1.0}
    with quietly():
        model = fields[:4].extremes.fit_dependence("cox", method=method, fixed=fixed).extremes.dependence
    assert_allclose([getattr(model, name) for name in fixed], list(fixed.values()))


def test_one_field_gives_estimates_without_errors(fields):
    with pytest.warns(xe.ExtremesWarning):
        fit = fields[:1].extremes.fit_dependence("cox")
    assert fit.extremes.dependence.storm_size == pytest.approx(1, rel=0.05)
    assert fit.dependence_se.sel(parameter=["variance", "range"]).isnull().all()


def test_fields_without_storms_give_a_warning(fields):
    slope = xr.ones_like(fields[:2]) * np.exp(fields.x.values)
    with pytest.warns(xe.ExtremesWarning, match="Only 0 storms were found in 2 fields"):
        maps = slope.extremes.storm_intensity(storm_size=1)
    assert_allclose(maps, 1, rtol=0.05)


def test_an_uneven_grid_gives_a_warning(fields):
    stretched = fields[:2].assign_coords(x=fields.x.copy(data=fields.x.values**1.5))
    with pytest.warns(xe.ExtremesWarning, match="steps differ from their mean"):
        stretched.extremes.storm_centers(storm_size=1)


def on_the_globe(fields):
    places = np.linspace(-60, 60, 50)
    return xr.DataArray(fields.values, {"lat": places, "lon": places}, ("realization", "lat", "lon"), "z")


def with_shape(shape):
    return grid(3, 3).extremes.simulate(model=xe.CoxExtremal(0, 1, 1, 1, storm_shape=shape, storm_reach=1))


REFUSALS = {
    "is not a CoxExtremal": lambda z: z.extremes.storm_centers(model=xe.Smith(1)),
    "not above the grid's step of 0.4 km": lambda z: z.extremes.storm_intensity(bandwidth="300 m"),
    "constant or too patchy": lambda z: xr.ones_like(z).extremes.storm_centers(),
    "no positive value": lambda z: (-z).extremes.storm_centers(),
    "more than 5,500 km across": lambda z: on_the_globe(z).extremes.storm_centers(),
    "Pass a dict with values": lambda z: z.extremes.fit_dependence("cox", fixed=["range"]),
    "'dof': 1} is not possible": lambda z: z.extremes.fit_dependence("cox", fixed={"dof": 1}),
    "storms were found. The fields need": lambda z: z[:1, :6, :6].extremes.fit_dependence("cox"),
    "must take an array": lambda _: with_shape(lambda distance: 1 if distance < 1 else 0),
    "finite, >= 0": lambda _: with_shape(lambda distance: 0.5 - distance),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusals(fields, message):
    with pytest.raises(xe.ExtremesError, match=message), quietly():
        REFUSALS[message](fields[:2])
