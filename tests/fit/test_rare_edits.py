"""Stored fits with rarer damage, and fits of the first format with rarer inputs."""

import json

import numpy as np
import pyproj
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xr_extremes as xe
from tests.cf.analyses import use
from tests.cf.test_places import EQUAL_AREA, grid, plane, with_frame
from tests.support import ROOT, quietly
from xr_extremes._fit.downscaled import Downscaled
from xr_extremes._fit.fit import Fit

FIXTURES = ROOT / "tests" / "cf" / "fixtures"


def stored(kind, version=2):
    return xr.load_dataset(FIXTURES / f"format_{version}" / f"{kind}.nc")


DAMAGES = {
    "extremes_coords of this fit is damaged": ("gev", lambda fit: fit.assign_attrs(extremes_coords="[")),
    "is no number of days": ("gev", lambda fit: fit.assign_attrs(extremes_step_days=0)),
    "extremes_missing='wet'": ("gev", lambda fit: fit.assign_attrs(extremes_missing="wet")),
    "has no parameter 'width'": (
        "gev",
        lambda fit: fit.assign_coords(parameter=["width", *fit.parameter.values[1:]]),
    ),
    "parameters, or their names": ("gev", lambda fit: fit.drop_vars("parameter")),
    "lost its dimension 'margin_term'": ("trend", lambda fit: fit.isel(margin_term=0, drop=True)),
    "lost the term 'location_year'": ("trend", lambda fit: fit.drop_sel(margin_term="location_year")),
    "lost or gained the dimension 'cell_axis'": ("aggregate", lambda fit: fit.isel(cell_axis=0)),
    "labels along downscale_term": ("aggregate", lambda fit: fit.isel(downscale_term=[1, 0])),
    "lost a table of its links": ("hybrid", lambda fit: fit.drop_vars("hybrid_tail")),
}


@pytest.mark.parametrize("cause", DAMAGES)
def test_damage_is_named(cause):
    kind, damage = DAMAGES[cause]
    with pytest.raises(xe.ExtremesError, match=cause):
        use(kind, damage(stored(kind)))


def test_a_forecast_that_lost_its_regression():
    gusts = xe.tutorial.gusts(count=5, days=150)
    with quietly():
        fit = gusts.extremes.fit_forecast(
            gusts.forecast, variable="observed", method="paper", center=["forecast"]
        )
    with pytest.raises(xe.ExtremesError, match="lost forecast_fit_regression"):
        fit.drop_vars("forecast_fit_regression").extremes.conditional_simulate(gusts.forecast[:2], seed=1)


def test_a_unit_that_was_corrected_changes_no_number():
    fit = stored("gev")
    corrected = fit.assign(tasmax=fit.tasmax.assign_attrs(units="m s-1")).extremes.return_level(50)
    assert corrected.units == "m s-1"
    assert_allclose(corrected, fit.extremes.return_level(50))


def test_another_variable_of_a_fit_is_plain_data():
    fit = stored("gev")
    fit["shifted"] = fit.tasmax + 5
    other = fit.extremes.fit_margins("gumbel", variable="shifted")
    assert "dependence" not in other
    assert_allclose(other.margin_location, fit.shifted.extremes.fit_margins("gumbel").margin_location)


def test_a_released_fit_without_settings_shows_its_free_parameters_by_their_errors():
    fit = stored("gev", version=1)
    fit.attrs.pop("dependence_settings", None)
    settings = Fit.read(fit).recipe.dependence
    assert (settings.method, settings.anisotropy, settings.nugget) == ("pairwise", True, False)
    assert not {"range", "ratio"} & set(settings.fixed)


def test_sites_outside_every_coarse_cell_have_the_range_of_the_model():
    part = Fit.read(stored("large")).part(Downscaled)
    assert part.relative_range(np.array([-1])) == 1
    assert_allclose(part.relative_range(np.array([-1, 3])), part.relative_ranges[3])


def false_origin_in_km():
    mapping = EQUAL_AREA | {"false_easting": 400.0, "false_northing": 300.0}
    return plane(1000, "km").assign_coords(crs=((), 0, mapping))


def test_a_stored_frame_that_took_the_false_origin_as_metres_is_mended():
    data = false_origin_in_km()
    fit = data.extremes.fit_dependence()
    old = with_frame(fit, origin=None, wkt=pyproj.CRS.from_cf(data.crs.attrs).to_wkt(), in_km=True)
    assert Fit.read(old).frame.wkt == json.loads(fit.dependence_frame)["wkt"]
    assert_allclose(old.extremes.simulate(seed=1), fit.extremes.simulate(seed=1))


def across_the_date_line():
    data = grid(179.0)
    return data.assign_coords(east=("lon", data.lon.values, {"units": "degrees_east"}))


@pytest.mark.parametrize(
    ("data", "covariate", "cause"),
    [(false_origin_in_km(), "lat", "misread the unit"), (across_the_date_line(), "east", "kept the jump")],
)
def test_released_margins_on_misread_positions_are_refused(data, covariate, cause):
    fit = data.extremes.fit_margins("gumbel", location=covariate)
    old = fit.assign_attrs(extremes_format=1)
    with pytest.raises(xe.ExtremesError, match=cause):
        old.extremes.return_level(10)
    again = old.extremes.fit_margins("gumbel", location=covariate)
    assert_allclose(again.extremes.return_level(10), fit.extremes.return_level(10))


def test_released_margins_on_sound_positions_are_read():
    fit = grid().extremes.fit_margins("gumbel", location="latitude")
    assert np.array_equal(
        fit.assign_attrs(extremes_format=1).extremes.return_level(10), fit.extremes.return_level(10)
    )
