"""Tails over a threshold, against the truth of days with seasons and spells."""

import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose

import xr_extremes as xe
from tests.studies.clustering import Truth, heat, independent, rain
from tests.support import daily

pytestmark = pytest.mark.filterwarnings("ignore::xr_extremes.ExtremesWarning")


@functools.cache
def case(climate):
    return daily(climate(30, 400, np.random.default_rng(1))), Truth(climate, 500)


@pytest.mark.parametrize("climate", [heat, rain, independent])
def test_default_intervals_hold_the_truth(climate):
    days, truth = case(climate)
    assert truth.coverage(days.extremes.fit_margins("gpd"), "profile").min() >= 0.88


@pytest.mark.parametrize("climate", [heat, rain, independent])
def test_semiparametric_levels_have_their_period(climate):
    days, truth = case(climate)
    periods = truth.periods(days.extremes.fit_margins("semiparametric"))
    assert np.abs(np.log(periods / [10, 100])).max() < np.log(1.6)


@pytest.mark.parametrize("distribution", ["gpd", "semiparametric"])
def test_single_days_keep_their_distribution(distribution):
    fit = case(heat)[0][:, :100].extremes.fit_margins(distribution)
    assert fit.margin_extremal_index.max() < 0.8
    uniform = fit.extremes.to_standard("uniform")
    for chance in (0.1, 0.01, 0.001):
        assert_allclose((uniform > 1 - chance).mean(), chance, rtol=0.12)
    levels = fit.extremes.return_level([0.1, 2, 100])
    assert_allclose(fit.extremes.return_period(levels) / levels.return_period, 1, rtol=1e-3)


def test_the_earlier_variants_have_names():
    days = case(heat)[0][:, :5]
    every_day = days.extremes.fit_margins("gpd", separation=None)
    assert_allclose(every_day.margin_count, 0.05 * len(days), atol=1)
    paper = days.extremes.fit_margins("semiparametric", continuous=True)
    assert_allclose(paper.margin_count, 0.1 * len(days), atol=1)
    assert paper.margin_scale_se.isnull().all()
    with pytest.raises(xe.ExtremesError, match="continuous"):
        days.extremes.fit_margins("gpd", continuous=True)


def test_a_record_with_few_clusters_keeps_every_exceedance():
    fit = case(heat)[0][:365, :20].extremes.fit_margins("gpd", shape=0)
    assert (fit.margin_extremal_index == 1).all()
    assert fit.extremes.return_level_interval(10).notnull().all()
