import numpy as np
import pytest
from numpy.testing import assert_allclose

import xr_extremes as xe
from tests.small_fits import HEAT, conditional, max_stable
from tests.support import grid, quietly

MODEL = xe.BrownResnick(3, 1)
WEST = HEAT.lon < HEAT.lon.mean()
HALVES = {"west": WEST, "east": ~WEST}


def coefficient(*functional, **options):
    return grid(3, 3).extremes.aggregate_coefficient(*functional, model=MODEL, **options)


def test_one_scale_for_all_sites_cancels():
    assert_allclose(coefficient(shape=0, scale=2.5), coefficient(shape=0))


@pytest.mark.parametrize("method", ["auto", "monte-carlo"])
def test_the_mean_of_unit_frechet_fields_has_the_coefficient_1(method):
    assert_allclose(coefficient(shape=1, method=method), 1, rtol=0.05)


def test_an_aggregate_that_always_exceeds_has_no_coefficient():
    with pytest.warns(xe.ExtremesWarning, match="in 12 of 12 steps"):
        found = (
            grid(8, 8)
            .extremes.simulate(12, model=xe.BrownResnick(0.01, 1), seed=0)
            .extremes.aggregate_coefficient("max", method="empirical", quantile=0.5)
        )
    assert found.isnull().all()


def test_a_passed_model_is_held_in_every_replicate():
    model = xe.BrownResnick(200, 1)
    with quietly():
        level = max_stable().extremes.aggregate_return_level(20, model=model, method="model")
        low, high = max_stable().extremes.aggregate_return_level_interval(
            20, model=model, method="model", n=20
        )
    assert low < level < high


def test_a_region_with_too_few_extremes_has_no_level_and_spares_the_others():
    fit = conditional()
    fit = fit.assign(tasmax=fit.tasmax.where(WEST, fit.tasmax.clip(max=fit.margin_threshold - 3)))
    with pytest.warns(xe.ExtremesWarning, match="A region has too few extremes"):
        west, east = fit.extremes.aggregate_return_level(10, region=HALVES, method="model", n=500)
    assert np.isfinite(west)
    assert np.isnan(east)


@pytest.mark.parametrize("model", ["brown-resnick", "conditional"])
def test_negative_values_have_no_energy_by_any_method(model):
    anomalies = HEAT - 30
    expected = anomalies.clip(0).extremes.aggregate_return_level(5, "energy")
    assert_allclose(anomalies.extremes.aggregate_return_level(5, "energy"), expected)
    with quietly():
        fit = anomalies.extremes.fit_margins("semiparametric").extremes.fit_dependence(model)
        modelled = fit.extremes.aggregate_return_level(5, "energy", method="model", n=2000)
    assert_allclose(modelled, expected, rtol=0.15)


def test_an_emptied_record_leaves_the_modelled_level():
    with quietly():
        fit = HEAT.extremes.fit_margins("semiparametric").extremes.fit_dependence()
        expected = fit.extremes.aggregate_return_level(10, method="model", n=500)
        emptied = fit.assign(tasmax=fit.tasmax * np.nan)
        assert_allclose(emptied.extremes.aggregate_return_level(10, method="model", n=500), expected)


def of_two_months():
    return conditional().isel(time=slice(60)).extremes


def of_four_years():
    fit = HEAT[:368].extremes.fit_margins("gpd", shape=0).extremes.fit_dependence(block=None)
    return fit.extremes.aggregate_return_level_interval(10, method="model")


def of_an_event_set():
    events = conditional().extremes.simulate(50, process="events", seed=0)
    return events.extremes.aggregate_return_level(10, dim="realization")


REFUSALS = {
    "No site has 15 values": lambda: of_two_months().aggregate_return_level(10, method="model"),
    "Use a longer record": lambda: of_two_months().joint_exceedance(30, region=HALVES),
    "which the conditional model needs": lambda: of_two_months().simulate(5, process="events"),
    "positive all over the region": lambda: coefficient(shape=0, scale=-1),
    "scale must be a DataArray": lambda: coefficient(shape=0, scale=[1, 2]),
    "must be homogeneous": lambda: coefficient(np.ptp, shape=0),
    "does not match the 2 regions": lambda: max_stable().extremes.joint_exceedance(
        [30, 31, 32], region=HALVES
    ),
    "lacks a value for some regions": lambda: max_stable().extremes.joint_exceedance(
        {"west": 30}, region=HALVES
    ),
    "redraws whole years": of_four_years,
    "this is a set of events": of_an_event_set,
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusals(message):
    with pytest.raises(xe.ExtremesError, match=message), quietly():
        REFUSALS[message]()
