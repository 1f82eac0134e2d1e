import pytest
import xarray as xr

import xr_extremes as xe
from tests.studies.attribution import CLIMATES, HEAT
from tests.support import quietly


@pytest.fixture(scope="module")
def fit():
    return HEAT.fit(HEAT.record(2).assign_coords(cell=[0, 1]))


@pytest.mark.parametrize(
    "form",
    [
        lambda value: xr.DataArray(value, name="gmst"),
        lambda value: xr.Dataset({"gmst": value}),
        lambda value: xr.DataArray(5.0, {"gmst": value}),
    ],
    ids=["array", "dataset", "coordinate"],
)
def test_a_climate_may_be_labelled(fit, form):
    found = fit.extremes.attribute(33.0, at=form(1.3), reference=form(0.0), level=None)
    xr.testing.assert_allclose(found, fit.extremes.attribute(33.0, **CLIMATES, level=None))


def in_one_cell(fit):
    reference = {"gmst": xr.DataArray([0.0], {"cell": [1]})}
    return fit.extremes.attribute(33.0, at={"gmst": 1.3}, reference=reference)


def test_margins_without_a_covariance_give_estimates_only():
    record = xe.tutorial.temperature(years=12).tasmax[:, 6, 8]
    with quietly():
        fit = record.extremes.fit_margins("semiparametric", location=["year"], continuous=True)
    climates = {"at": {"year": 2020}, "reference": {"year": 1990}}
    level = float(record.quantile(0.99))
    with pytest.raises(xe.ExtremesError, match=r"no covariance.*level=None"):
        fit.extremes.attribute(level, **climates)
    with quietly():
        assert fit.extremes.attribute(level, **climates, level=None).probability_ratio > 0


REFUSALS = {
    "has lost its record": lambda fit: fit.drop_vars("x").extremes.attribute("2003", reference={"gmst": 0}),
    "reference has other labels along 'cell'": in_one_cell,
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusals(fit, message):
    with pytest.raises(xe.ExtremesError, match=message), quietly():
        REFUSALS[message](fit)
