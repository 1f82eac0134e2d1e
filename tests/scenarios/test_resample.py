import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import xr_extremes as xe
from tests.studies.fields import lag_correlation, smoothed_noise, student_fields
from tests.studies.resampling import PLAIN_SCAN, blurred, isolated_share, largest_events, likeness, ratios
from tests.support import grid, load, months, points, quietly
from xr_extremes._core.scenarios.direct_sampling import DirectSampler, Settings

IMAGE = smoothed_noise()


@pytest.fixture(scope="module")
def lifted():
    return (
        xe.tutorial.temperature()
        .extremes.fit_margins("semiparametric", shape=(-0.3, 0))
        .extremes.lift(100, events=6)
    )


def test_histogram_and_variogram_are_kept_without_copying():
    fields = IMAGE.extremes.resample(6, seed=1)
    assert np.isin(fields, IMAGE).all()
    assert stats.ks_2samp(fields.values.ravel(), IMAGE.values.ravel()).statistic < 0.06
    assert_allclose(*([lag_correlation(f, lag) for lag in (1, 3, 6, 12)] for f in (fields, IMAGE)), atol=0.08)
    assert abs(xr.corr(fields, IMAGE, ["y", "x"])).max() < 0.4
    assert abs(xr.corr(fields[0], fields[1])) < 0.4


def test_a_cleanup_pass_smooths_the_seams():
    rough, clean = (
        lag_correlation(IMAGE.extremes.resample(2, seed=2, threshold=0.05, cleanup=passes))
        for passes in (0, 1)
    )
    assert 0.93 < rough < clean < lag_correlation(IMAGE) + 0.01


def test_the_weight_on_coordinates_keeps_a_trend_in_place():
    sloped = IMAGE + IMAGE.x / 50
    assert xr.corr(sloped.extremes.resample(5, seed=3, coordinate_weight=0.3), sloped, ["y", "x"]).min() > 0.9


def test_hard_data_are_exact_and_felt(lifted):
    given = points([[10, 20], [70.2, 40]], [0.95, 0.02])
    fields = IMAGE.extremes.resample(8, given=given, seed=4)
    assert (fields[:, 20, 10] == 0.95).all()
    assert fields[:, 20, 11].mean() > 0.8 > 0.2 > fields[:, 41, 70].mean()
    row = lifted.tasmax[0].where(lifted.lat == lifted.lat[9]) - 1
    assert abs(lifted.extremes.resample(3, given=row, seed=5) - row).max() == 0


def test_another_grid(lifted):
    wide = IMAGE.extremes.resample(2, at=grid(40, 130, 2), seed=6)
    assert wide.shape == (2, 40, 130)
    assert_allclose(lag_correlation(wide), lag_correlation(IMAGE, 2), atol=0.06)
    finer = lifted.extremes.resample(8, at=xe.tutorial.terrain(2), seed=7)
    assert abs(finer.mean() - lifted.tasmax.mean()) < 0.7
    assert finer.where(xe.tutorial.terrain(2).orog.isnull()).count() == 0


def test_return_periods_are_reported_and_can_be_kept():
    fit = xe.tutorial.temperature().extremes.fit_margins("semiparametric", shape=(-0.3, 0))
    lifted = fit.extremes.lift(100, events=6, extrapolation="paper")
    fields = lifted.extremes.resample(30, seed=8)
    sizes = lifted.extremes.to_standard("pareto", values=fields).median(["lat", "lon"])
    assert_allclose(fields.return_period, sizes / lifted.risk_coefficient / 92, rtol=1e-6)
    assert 60 < fields.return_period.median() < 160
    assert_allclose(lifted.extremes.resample(30, seed=8, keep_return_period=True).return_period, 100)
    assert (fields.isnull() == lifted.orog.isnull()).all()
    with xe.set_options(threads=1):
        xr.testing.assert_equal(lifted.extremes.resample(4, seed=8), fields[:4])


def test_naive_resampling_keeps_ranks_and_inflates_maxima():
    fields = student_fields(grid(20, 20), 300, seed=9, dof=1e6, length=15)
    naive = fields.extremes.resample(300, method="naive", seed=10)
    assert (naive.values[7].ravel().argsort() == fields.values[7].ravel().argsort()).all()
    assert stats.ks_2samp(naive.values.ravel(), fields.values.ravel()).statistic < 0.02
    assert naive.max(["y", "x"]).median() > 1.4 * fields.max(["y", "x"]).median()


@pytest.mark.parametrize("name", ["iberia_pr_eobs050_1991-2010", "balearics_pr_spread5km_2000-2010"])
def test_real_rain_and_islands(name):
    rain = load(f"real/{name}.nc")
    with quietly():
        lifted = rain.extremes.fit_margins("semiparametric").extremes.lift(100, risk="mean", events=10)
    fields = lifted.extremes.resample(60, seed=11)
    assert fields.min() >= 0
    assert (fields.isnull() == lifted.pr.isnull().all("event")).all()
    dry = [float((f < 1).sum() / f.count()) for f in (fields, lifted.pr)]
    assert abs(dry[0] - dry[1]) < 0.15


def test_the_capped_scan_is_bounded_and_a_share_is_not():
    def runs(size, fraction):
        settings = Settings(20, 0.02, fraction, 0.0, 0.0, 0)
        fields = smoothed_noise(size).values[None, None]
        return DirectSampler(fields, np.ones((size, size), bool), np.eye(2), settings).search.runs

    assert runs(64, None) == runs(256, None)
    assert (runs(64, 0.5), runs(256, 0.5)) == (32, 512)


def test_a_whole_scan_finds_the_one_exact_match():
    noise = IMAGE.copy(data=np.random.default_rng(0).random(IMAGE.shape))
    given = noise.copy()
    given[40, 60] = np.nan
    drawn = noise.extremes.resample(3, given=given, scan_fraction=1, threshold=0, seed=1)
    assert (drawn == noise).all()


def nearest_large_scale(draws, events):
    misses = blurred(draws)[:, None] - blurred(events)
    return np.nanmean(misses**2, axis=(2, 3)).argmin(axis=1)


def test_draws_lean_on_the_events_in_turn_without_copying(lifted):
    events, draws = lifted.tasmax.values, lifted.extremes.resample(36, seed=12).values
    assert (nearest_large_scale(draws, events) == np.arange(36) % 6).all()
    assert (
        np.isclose(draws[:, None], events, rtol=0, atol=1e-4)[np.arange(36), np.arange(36) % 6].mean() < 0.01
    )

    found = ratios(draws, events, xe.tutorial.temperature().tasmax.mean("time").values)
    assert_allclose(list(found.values()), 1, atol=0.1)
    assert likeness(draws, events)["its detail's correlation"] < 0.5


def test_given_values_outweigh_the_lead():
    events = xr.concat([IMAGE, smoothed_noise(seed=1) + 1], "event")
    given = IMAGE.where(IMAGE.x < 50)
    on_the_high_one = events.extremes.resample(2, given=given, coordinate_weight=0.1, seed=13)[1]
    assert on_the_high_one[:, 50:53].mean() < 1


def test_one_given_value_leaves_the_draws_their_leads(lifted):
    events = lifted.tasmax
    given = events[0].where((events.lat == events.lat[9]) & (events.lon == events.lon[12]))
    draws = lifted.extremes.resample(12, given=given, seed=16).values
    assert (nearest_large_scale(draws, events.values) == np.arange(12) % 6).all()


@pytest.mark.parametrize("options", [{}, {"coordinate_weight": 1}, {"event_weight": 1}, {"scan_fraction": 0}])
def test_gaps_in_the_lead_are_filled_from_other_fields(options):
    events = xr.concat([IMAGE.where(IMAGE.x < 10), smoothed_noise(seed=1)], "event")[:, :30]
    drawn = events.extremes.resample(2, seed=14, **{"coordinate_weight": 0.1, **options})
    assert np.isin(drawn, events).all()


def test_a_bad_event_weight_is_refused():
    with pytest.raises(xe.ExtremesError, match="event_weight"):
        IMAGE.extremes.resample(event_weight=2)


def test_real_rain_is_not_speckled():
    rain = months(load("real/iberia_tas_pr_eobs025_djf_1990-2000.nc").pr, 12, 1, 2)
    with quietly():
        training = largest_events(rain, 10, (0, 0.25), "mean")
    plain, default = (
        training.extremes.resample(40, seed=15, **options).values for options in (PLAIN_SCAN, {})
    )
    assert isolated_share(default) < isolated_share(plain) / 2
    assert 0.85 < ratios(default, training.pr.values, rain.mean("time").values)["roughness"] < 1.1


def test_stations_are_refused():
    with pytest.raises(xe.ExtremesError, match="needs a grid"):
        xe.tutorial.stations().extremes.resample(1)
