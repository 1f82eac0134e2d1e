import numpy as np
import pytest
import scoringrules
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import xr_extremes as xe
from tests.support import annual, daily, gev_sample, grid, months, points

COORDS = {"time": xr.date_range("2000", periods=6), **grid(4, 5).coords}
MEMBERS = xr.DataArray(
    np.random.default_rng(0).normal(size=(9, 6, 4, 5)),
    COORDS,
    ("member", "time", "y", "x"),
    attrs={"units": "degC"},
)
TRUTH = xr.DataArray(
    np.random.default_rng(1).normal(size=(6, 4, 5)), COORDS, ("time", "y", "x"), attrs={"units": "degC"}
)


def test_scores_match_scoringrules_and_scipy():
    members, truth = MEMBERS.values.reshape(9, 6, 20).swapaxes(0, 1), TRUTH.values.reshape(6, 20)
    plain, fair = MEMBERS.extremes.score(TRUTH), MEMBERS.extremes.score(TRUTH, fair=True)
    assert_allclose(plain.crps, scoringrules.crps_ensemble(truth, members, m_axis=1, estimator="nrg").mean())
    assert_allclose(fair.crps, scoringrules.crps_ensemble(truth, members, m_axis=1, estimator="fair").mean())
    assert_allclose(plain.energy_score, scoringrules.es_ensemble(truth, members).mean())
    assert_allclose(plain.variogram_score, scoringrules.vs_ensemble(truth, members, p=0.5).mean())
    assert_allclose(
        plain.quantile_score,
        scoringrules.quantile_score(truth, np.quantile(members, 0.95, axis=1), 0.95).mean(),
    )
    assert_allclose(plain.ks, stats.ks_2samp(members.ravel(), truth.ravel()).statistic)
    assert_allclose(plain.cvm, stats.energy_distance(members.ravel(), truth.ravel()) ** 2 / 2)


def test_the_variogram_error_of_a_known_slope():
    line = xr.DataArray([[0.0, 1, 2]], grid(1, 3).coords, ("y", "x"))
    assert_allclose((3 * line).extremes.score(line).variogram_rmse, 4)


def test_gaps_are_left_out_and_units_converted():
    gappy = (TRUTH + 273.15).assign_attrs(units="K").where(TRUTH.x > 0)[1:].sortby("y", ascending=False)
    xr.testing.assert_allclose(
        MEMBERS.extremes.score(gappy), MEMBERS[:, 1:, :, 1:].extremes.score(TRUTH[1:, :, 1:])
    )


def test_skill_against_a_single_field_and_kept_dimensions():
    scores = MEMBERS.extremes.score(TRUTH, reference=TRUTH + 2)
    assert_allclose(scores.crps_skill, 1 - scores.crps / 2)
    assert scores.crps.units == "K"
    by_time = MEMBERS.extremes.score(TRUTH, keep="time")
    xr.testing.assert_allclose(by_time.isel(time=2), MEMBERS[:, 2].extremes.score(TRUTH[2]))
    assert_allclose(MEMBERS.extremes.score(TRUTH, keep=["y", "x"]).crps.mean(), scores.crps)


def test_a_gev_fit_is_scored_as_a_large_ensemble_would_be():
    maxima = annual(gev_sample(0.1, (50, 2), 2))
    fit = maxima.extremes.fit_margins()
    members = fit.extremes.from_standard(
        xr.DataArray((np.arange(20_000) + 0.5) / 20_000, dims="member"), "uniform"
    )
    xr.testing.assert_allclose(
        fit.extremes.score(maxima),
        members.extremes.score(maxima, scores=["crps", "quantile_score"]),
        rtol=1e-3,
    )


def test_another_grid_is_refused():
    with pytest.raises(xe.ExtremesError, match="labels along 'x'"):
        MEMBERS.extremes.score(TRUTH.assign_coords(x=TRUTH.x + 0.5))


def test_maxima_are_not_scored_against_single_days():
    days = daily(np.random.default_rng(3).normal(size=(1461, 2)))
    maxima = days.extremes.block_maxima()
    members = maxima.expand_dims(realization=2)
    for ensemble in (members, members[:, :1]):
        with pytest.raises(xe.ExtremesError, match="same blocks of both"):
            ensemble.extremes.score(days)
    assert members[:, :1].extremes.score(maxima).crps == 0
    assert members.extremes.score(days.groupby("time.year").max()).crps == 0


def test_winters_meet_however_they_are_labelled():
    days = months(daily(np.random.default_rng(4).normal(size=(2200, 2)), "1980-12-01"), 12, 1, 2)
    maxima = days.extremes.block_maxima()
    by_end = maxima.assign_coords(time=xr.date_range("1981", periods=maxima.time.size, freq="YE-FEB"))
    assert maxima.expand_dims(realization=2).extremes.score(by_end).crps == 0


def test_unnamed_stations_meet_by_position():
    truth = points([[0, 0], [10, 0], [0, 20], [30, 30]], [1, 2, 3, 4])
    assert truth.expand_dims(realization=2).extremes.score(truth[[2, 0, 3, 1]]).crps == 0


def test_an_unusual_member_dimension_is_named_and_empty_members_are_left_out():
    runs, expected = MEMBERS.rename(member="attempt"), MEMBERS.extremes.score(TRUTH)
    with pytest.raises(xe.ExtremesError, match="member='attempt'"):
        runs.extremes.score(TRUTH)
    xr.testing.assert_allclose(runs.extremes.score(TRUTH, member="attempt"), expected)
    xr.testing.assert_allclose(MEMBERS.pad(member=1).extremes.score(TRUTH), expected)
    with pytest.raises(xe.ExtremesError, match="20 by 20"):
        MEMBERS.extremes.score(TRUTH, weights=np.ones(3))


@pytest.mark.parametrize("dated", [True, False])
def test_an_empty_record_is_refused(dated):
    days = daily(np.ones((30, 2)))
    empty = (days if dated else days.drop_vars("time")).isel(time=slice(0))
    with pytest.raises(xe.ExtremesError, match="is empty"):
        empty.expand_dims(realization=2).extremes.score(empty)
    with pytest.raises(xe.ExtremesError, match="is empty"):
        days.expand_dims(realization=2).extremes.score(days.isel(time=slice(0)))


@pytest.mark.parametrize("start", ["1990", "2000"])
def test_members_that_keep_their_dates_are_not_paired_in_time(start):
    past = TRUTH.assign_coords(time=xr.date_range(start, periods=6)).rename(time="realization")
    expected = MEMBERS.extremes.score(TRUTH, reference=past.drop_vars("realization"))
    assert_allclose(MEMBERS.extremes.score(TRUTH, reference=past).crps_skill, expected.crps_skill)
