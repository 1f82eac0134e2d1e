"""Rank histograms and the threshold-weighted CRPS."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import scoringrules
import xarray as xr
from numpy.testing import assert_allclose

import xr_extremes as xe

plt.switch_backend("agg")
DRAWS = xr.DataArray(
    np.random.default_rng(0).normal(size=(10, 2000, 3)), dims=("realization", "time", "site")
)
MEMBERS = DRAWS[1:].assign_attrs(units="m s-1")
OBSERVED = DRAWS[0].assign_attrs(units="m s-1")


@pytest.mark.parametrize(("tail", "limits"), [("upper", {"a": 1.0}), ("lower", {"b": 1.0})])
def test_the_weighted_crps_is_that_of_scoringrules(tail, limits):
    found = MEMBERS.extremes.score(OBSERVED, threshold="3.6 km/h", tail=tail, scores="twcrps")
    expected = scoringrules.twcrps_ensemble(
        OBSERVED.values, MEMBERS.values, m_axis=0, estimator="nrg", backend="numpy", **limits
    )
    assert float(found.twcrps) == pytest.approx(expected.mean())


def test_both_tails_make_up_the_crps_at_a_threshold_for_each_site():
    threshold = OBSERVED.quantile(0.9, "time").drop_vars("quantile")
    upper = MEMBERS.extremes.score(OBSERVED, threshold=threshold, keep="site", reference=2 * MEMBERS)
    lower = MEMBERS.extremes.score(OBSERVED, threshold=threshold, keep="site", tail="lower")
    assert_allclose(upper.twcrps + lower.twcrps, upper.crps)
    assert (upper.twcrps_skill > 0).all()
    with pytest.raises(xe.ExtremesError, match="go together"):
        MEMBERS.extremes.score(OBSERVED, scores="twcrps")


def test_ranks_are_counted():
    gappy = OBSERVED.where(OBSERVED.time % 7 > 0)
    ranks = (gappy > MEMBERS).sum("realization").where(gappy.notnull(), drop=True).astype(int)
    expected = [np.bincount(one, minlength=10) / one.size for one in ranks.transpose("site", "time").values]
    assert_allclose(MEMBERS.extremes.rank_histogram(gappy, keep="site"), expected)


@pytest.mark.parametrize("bins", [None, 4])
def test_a_calibrated_ensemble_is_flat_also_with_dry_days(bins):
    shares = MEMBERS.clip(min=0.5).extremes.rank_histogram(OBSERVED.clip(min=0.5), bins=bins)
    assert_allclose(shares, 1 / shares.size, rtol=0.1)


def test_a_narrow_ensemble_is_drawn_as_a_u():
    ax = (MEMBERS / 2).extremes.plot.rank_histogram(OBSERVED)
    heights = [bar.get_height() for bar in ax.patches]
    plt.close(ax.figure)
    assert min(heights[0], heights[-1]) > 2 * max(heights[1:-1])
