"""Dependence that does not rest on the margins being right, and errors that allow for them."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xr_extremes as xe
from tests.studies.dependence_errors import MARGINS, annual_maxima, coverage

MODEL = xe.BrownResnick(60, 1)


def semivariogram(fit, distance=40):
    model = fit.extremes.dependence
    return (distance / model.range) ** model.smoothness


@pytest.fixture(scope="module")
def maxima():
    return annual_maxima(20, 200, MODEL, seed=1)


@pytest.mark.parametrize("margins", [{"location": ["x"]}, {"pooled": True}], ids=str)
def test_sites_off_their_margin_are_not_less_dependent(maxima, margins):
    offsets = xr.DataArray(np.random.default_rng(2).normal(0, 12, 20), dims="site")
    fit = (maxima + offsets).extremes.fit_margins(**margins)
    assert_allclose(semivariogram(fit.extremes.fit_dependence()), 40 / 60, rtol=0.25)
    assert semivariogram(fit.extremes.fit_dependence(standardize="margins")) > 1.5 * 40 / 60


def test_a_common_trend_is_not_dependence(maxima):
    warming = maxima + xr.DataArray(np.linspace(0, 100, 200), dims="time")
    fit = warming.extremes.fit_margins(location=["x", "year"]).extremes.fit_dependence()
    assert_allclose(semivariogram(fit), 40 / 60, rtol=0.25)
    assert semivariogram(warming.extremes.fit_dependence()) < 0.3 * 40 / 60


def test_a_trend_over_a_threshold_is_not_dependence():
    rain = xe.tutorial.stations(count=8, years=60).pr
    growing = rain * np.exp((rain.time.dt.year - 1990) / 30)
    options = {"threshold": 1, "scale": ["year"], "link": "log-scale"}
    steady = semivariogram(rain.extremes.fit_dependence(), 150)
    fit = growing.extremes.fit_margins("gpd", **options).extremes.fit_dependence()
    assert_allclose(semivariogram(fit, 150), steady, rtol=0.35)
    assert semivariogram(growing.extremes.fit_dependence(), 150) < 0.5 * steady


@pytest.mark.filterwarnings("ignore::xr_extremes.ExtremesWarning")
def test_short_records_do_not_overstate_weak_dependence():
    weak = xe.BrownResnick(10, 1)
    fits = [annual_maxima(20, 20, weak, seed).extremes.fit_margins("gumbel") for seed in range(25)]
    own, plain = (
        np.mean([np.log(semivariogram(fit.extremes.fit_dependence(standardize=how), 20) / 2) for fit in fits])
        for how in ("auto", "ranks")
    )
    assert abs(own) < 0.15
    assert plain < own - 0.1


@pytest.mark.filterwarnings("ignore::xr_extremes.ExtremesWarning")
def test_the_interval_of_the_range_holds():
    network = (15, 40, xe.BrownResnick(30, 1), 60)
    assert coverage(*network, MARGINS["surface"])[0] >= 0.88
    assert coverage(*network, sandwich=True)[0] < 0.8
