"""Intervals hold the truth in short records, and stay within the range of the variable."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import xr_extremes as xe
from tests.support import annual, without_computing

pytestmark = pytest.mark.filterwarnings("ignore::xr_extremes.ExtremesWarning")
PERIODS = np.array([10, 100])
METHODS = ["profile", "delta", "bootstrap"]


def coverage(shapes, interval, **options):
    """By period. The cells of one call share their random numbers, so several seeds are averaged."""
    truth = stats.genextreme.isf(1 / PERIODS[:, None], -shapes, 30, 10)
    held = []
    for seed in range(10):
        y = np.random.default_rng(seed).gumbel(size=(30, shapes.size))
        fit = annual(30 + 10 * np.expm1(shapes * y) / shapes).extremes.fit_margins(**options)
        ends = fit.extremes.return_level_interval(PERIODS, method=interval, n=119, seed=seed)
        low, high = ends.values
        held.append(((low <= truth) & (truth <= high))[:, fit.margin_status == 0])
    return np.hstack(held).mean(axis=1)


@pytest.mark.parametrize("method", ["mle", "l-moments"])
def test_the_bootstrap_holds_at_thirty_years(method):
    shares = coverage(np.linspace(-0.2, 0.2, 200), "bootstrap", method=method)
    assert ((shares > 0.91) & (shares < 0.98)).all()


def test_a_shape_on_its_bound_keeps_its_uncertainty():
    assert 0.91 < coverage(np.full(100, -0.1), "bootstrap", shape=(-0.5, 0)).mean() < 0.98


def test_the_delta_interval_leans_upwards_for_spells_and_is_symmetric_for_maxima():
    days = xe.tutorial.temperature(years=20).tasmax[:, 8:10, 8:10]

    def reaches(distribution):
        fit = days.extremes.fit_margins(distribution).extremes
        return abs(fit.return_level_interval(100, method="delta") - fit.return_level(100))

    assert_allclose(*reaches("gev"))
    down, up = reaches("gpd")
    assert (up > 1.05 * down).all()


@pytest.mark.parametrize("method", METHODS)
def test_low_flows_are_never_negative(method):
    flows = np.random.default_rng(0).gamma(3, size=(20, 30))
    signed, amount = (
        annual(flows, units)
        .extremes.fit_margins(tail="lower")
        .extremes.return_level_interval(100, method=method, n=40)
        for units in ("degC", "m3 s-1")
    )
    assert signed.min() < 0
    assert_allclose(amount, signed.clip(0))


@pytest.mark.parametrize(
    ("attrs", "factor", "capped"),
    [
        ({"units": "%"}, 100, True),
        ({"units": "1", "standard_name": "cloud_area_fraction"}, 1, True),
        ({"units": "1"}, 1, False),
        ({"units": "%"}, 150, False),
        ({"units": "%", "long_name": "Change of runoff"}, 100, False),
    ],
)
def test_a_share_stays_within_its_whole(attrs, factor, capped):
    data = annual(factor * np.random.default_rng(0).beta(6, 4, size=(20, 30))).assign_attrs(attrs)
    ends = data.extremes.fit_margins().extremes.return_level_interval(100, method="delta")
    assert ends.max() == factor if capped else ends.max() > factor
    with without_computing():
        lazy = data.chunk(cell=10).extremes.fit_margins().extremes.return_level_interval(100, method="delta")
    xr.testing.assert_allclose(lazy.compute(), ends)
