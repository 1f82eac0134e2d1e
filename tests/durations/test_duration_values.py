import pytest
from numpy.testing import assert_allclose

import xr_extremes as xe
from tests.support import quietly


@pytest.fixture(scope="module")
def fit():
    maxima = xe.tutorial.hourly_rain(years=15, cells=2).extremes.block_maxima(duration=["1h", "4h", "24h"])
    with quietly():
        return maxima.extremes.fit_margins("d-gev", location=["year"], link="proportional")


def test_values_without_a_duration_take_that_of_at(fit):
    at = {"duration": "2h", "year": 2000}
    with quietly():
        levels = fit.extremes.return_level(20, at=at).drop_vars("duration")
    assert_allclose(fit.extremes.return_period(levels, at=at), 20, rtol=1e-6)


def with_other_durations(fit):
    levels = fit.extremes.return_level(20, at={"duration": "2h", "year": 2000})
    return fit.extremes.return_period(levels, at={"duration": "3h", "year": 2000})


REFUSALS = {
    "name different durations": with_other_durations,
    "of amounts or of intensities": lambda fit: fit.extremes.return_period(["40 mm", "10 mm/h"]),
    "Both climates have the same duration": lambda fit: fit.extremes.attribute(
        "40 mm", at={"duration": "2h", "year": 2000}, reference={"duration": "3h", "year": 1990}
    ),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusals(fit, message):
    with pytest.raises(xe.ExtremesError, match=message), quietly():
        REFUSALS[message](fit)
