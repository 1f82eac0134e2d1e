import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import xr_extremes as xe
from tests.studies.fields import lag_correlation, smoothed_noise, student_fields
from tests.support import grid, load, points, quietly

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


def test_return_periods_are_reported_and_can_be_kept(lifted):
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


def test_stations_are_refused():
    with pytest.raises(xe.ExtremesError, match="needs a grid"):
        xe.tutorial.stations().extremes.resample(1)
