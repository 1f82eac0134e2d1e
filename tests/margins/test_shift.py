"""Margins of every day whose whole distribution shifts with covariates."""

import functools

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xr_extremes as xe
from tests.studies.clustering import PERIODS, Truth, heat, rain
from tests.studies.shift import SLOPE, WARMER, coverage, hot_years, slopes, true_levels, warming
from tests.support import daily, without_computing
from xr_extremes._fit.fit import Fit

WARM = {"gmst": WARMER}
both = pytest.mark.parametrize("distribution", ["gpd", "semiparametric"])


def record(sites=4, years=20):
    return warming(heat, years, sites, np.random.default_rng(1))


def shifted(data, distribution="semiparametric", **options):
    return data.extremes.fit_margins(distribution, location=["gmst"], **options)


def warm_level(fit):
    return fit.extremes.return_level(50, at=WARM)


@functools.cache
def many_sites():
    return warming(hot_years, 30, 200, np.random.default_rng(1)), Truth(hot_years, 200)


@both
@pytest.mark.filterwarnings("ignore:.*(no sound fit|lack an end):xr_extremes.ExtremesWarning")
def test_slopes_levels_and_intervals_meet_the_truth(distribution):
    days, truth = many_sites()
    fit = shifted(days, distribution)
    slope, error = slopes(fit)
    assert abs(np.nanmean(slope) - SLOPE) < 0.2
    assert_allclose(np.nanmean(error), np.nanstd(slope), rtol=0.2)
    levels = fit.extremes.return_level(PERIODS, at=WARM).median("cell")
    assert_allclose(levels, true_levels(truth, WARMER), atol=0.5)
    held = coverage(fit, truth, WARMER)
    assert held.min() >= 0.9
    assert held.max() < 0.995


def test_the_bootstrap_has_the_error_of_the_slope():
    fit = shifted(record())
    delta = fit.extremes.return_level_interval(10, at={"gmst": 4}).diff("bound")
    redrawn = fit.extremes.return_level_interval(10, at={"gmst": 4}, method="bootstrap", n=80).diff("bound")
    assert_allclose(redrawn.mean(), delta.mean(), rtol=0.25)


def test_the_slope_is_that_of_the_hot_season():
    days = record(sites=40)
    in_winter = days.time.dt.month.isin([11, 12, 1, 2, 3])
    assert abs(slopes(shifted(days - 6 * days.gmst * in_winter))[0].mean() - SLOPE) < 0.4


def test_missing_early_summers_are_no_trend():
    days = record(sites=40)
    lost = days.time.dt.month.isin([6, 7, 8]) & (days.gmst < 0.3)
    assert abs(slopes(shifted(days.where(~lost)))[0].mean() - SLOPE) < 0.6


def test_whole_degrees_keep_a_small_slope():
    days = record(sites=20)
    days = days - 0.8 * SLOPE * days.gmst
    assert_allclose(slopes(shifted(days.round()))[0], slopes(shifted(days))[0], atol=0.2)


@pytest.mark.parametrize("options", [{}, {"tail": "lower"}, {"continuous": True}, {"scale": ["gmst"]}])
def test_more_warming_moves_the_levels_and_nothing_else(options):
    # The bulk of positive values is cut off at 0, and in kelvin that is out of reach.
    days = (record() + 273.15).assign_attrs(units="K")
    fit = shifted(days, **options)
    faster = shifted(days + 5 * days.gmst, **options)
    assert_allclose(warm_level(faster), warm_level(fit) + 5 * WARMER, atol=1e-6)
    assert_allclose(faster.extremes.to_standard("uniform"), fit.extremes.to_standard("uniform"), atol=1e-7)


@both
@pytest.mark.parametrize("tail", ["upper", "lower"])
def test_every_day_moves_by_the_slope(distribution, tail):
    days = record()
    fit = shifted(days, distribution, tail=tail, shape=(-0.4, 0))
    standard = fit.extremes.to_standard("gumbel")
    expected = days + xr.DataArray(slopes(fit)[0], dims="cell") * (WARMER - days.gmst)
    moved = fit.extremes.from_standard(standard.drop_vars("gmst"), "gumbel", at=WARM)
    assert_allclose(moved.transpose(*days.dims), expected, atol=1e-6)
    assert_allclose(fit.extremes.return_period(warm_level(fit), at=WARM), 50)
    assert_allclose((fit.extremes.to_standard("uniform") < 0.3).mean(), 0.3, atol=0.01)
    assert fit.margin_bulk_value.dims == ("cell", "margin_knot")


def test_the_protocol_follows_the_shift():
    days = record().assign_coords(lon=("cell", np.arange(4.0)), lat=("cell", np.arange(4.0)))
    fit = Fit.read(shifted(days))
    margin = fit.margin
    warm = margin.at([xr.Variable((), WARMER)])
    assert margin.sizes == days.sizes
    assert warm.sizes == {"cell": 4}
    assert (warm.wet_share == 1).all()
    y = xr.Variable("y", [-1.0, 2.0, 8.0])
    for whole in (margin, warm):
        part = whole.at_sites(fit.sample.sites, xr.Variable("site", [3, 1]))
        expected = whole.from_gumbel(y).isel(cell=[3, 1]).transpose("cell", "y", ...)
        assert_allclose(part.from_gumbel(y).transpose("site", "y", ...), expected)


def test_a_lower_tail_mirrors_the_upper():
    days = record()
    upper = shifted(days).extremes.return_level_interval(50, at=WARM)
    lower = shifted((-days).assign_attrs(days.attrs), tail="lower").extremes.return_level_interval(
        50, at=WARM
    )
    assert_allclose(-lower[::-1], upper, atol=1e-6)


def test_the_origin_and_the_unit_of_a_covariate_do_not_matter():
    days = record()
    by_year = days.extremes.fit_margins("semiparametric", location=["year"])
    counted = days.assign_coords(gmst=("time", (Fit.read(by_year).sample.timeline.years - 1981) / 20))
    expected = shifted(counted).extremes.return_level_interval(50, at=WARM)
    assert_allclose(by_year.extremes.return_level_interval(50, at={"year": 2021}), expected, atol=1e-5)


def test_two_covariates_have_a_slope_each():
    days = record(sites=20)
    index = np.repeat(np.random.default_rng(2).normal(size=20), 365)
    days = (days - index[:, None]).assign_coords(index=("time", index))
    fit = days.extremes.fit_margins("gpd", location=["gmst", "index"], shape="shared")
    found = fit.margin_coefficient.sel(margin_term=["location_gmst", "location_index"]).mean("cell")
    assert_allclose(found, [SLOPE, -1], rtol=0.25)


def test_members_narrow_the_slope():
    days = record(sites=9).rename(cell="member")
    fit = shifted(days, dim=["time", "member"])
    assert_allclose(slopes(fit)[1], slopes(shifted(days))[1].mean() / 3, rtol=0.25)
    low, high = fit.extremes.return_level_interval(50, at=WARM, method="bootstrap", n=20)
    assert low < warm_level(fit) < high


def test_lazy_data_stay_lazy():
    days = record()
    with without_computing():
        fit = shifted(days.chunk(cell=2, time=2000))
        results = [fit.extremes.return_level_interval(50, at=WARM), fit.extremes.to_standard()]
    eager = shifted(days)
    assert_allclose(results[0], eager.extremes.return_level_interval(50, at=WARM))
    assert_allclose(results[1], eager.extremes.to_standard())


def test_a_saved_fit_with_gaps_is_still_its_own(tmp_path):
    days = record().round(1).astype("float32")
    days[100:900, 0] = np.nan
    days = days.assign_coords(gmst=days.gmst.where(days.time.dt.year != 1990))
    fit = shifted(days, "gpd", shape=(-0.4, 0))
    fit.to_netcdf(tmp_path / "fit.nc")
    reopened = xr.load_dataset(tmp_path / "fit.nc")
    assert_allclose(warm_level(reopened), warm_level(fit))
    assert reopened.extremes.goodness_of_fit().p_value.notnull().all()
    assert reopened.extremes.to_standard().sel(time="1990").isnull().all()
    with pytest.raises(xe.ExtremesError, match="changed after the fit"):
        reopened.assign(x=reopened.x + 1).extremes.goodness_of_fit()


def test_bad_cells_get_a_status():
    days = record(sites=8)
    days[:, 0] = np.nan
    days[:, 1] = 3.0
    days[1000:, 2] = np.nan
    days[:, 3] = days[:, 3].clip(min=15)
    days = days.assign_coords(gmst=days.gmst.broadcast_like(days).where(days.cell != 4, 1.0))
    with pytest.warns(xe.ExtremesWarning, match="no sound fit"):
        fit = shifted(days)
    assert fit.margin_status.values.tolist() == [1, 2, 3, 4, 5, 0, 0, 0]
    assert warm_level(fit).notnull().values.tolist() == [False] * 5 + [True] * 3


@pytest.mark.parametrize("tail", ["upper", "lower"])
def test_rain_is_refused(tail):
    days = daily(rain(20, 3, np.random.default_rng(1))).assign_coords(gmst=record().gmst)
    with pytest.raises(xe.ExtremesError, match=r"dry days.*'gpd', scale=\['gmst'\]"):
        shifted(days, tail=tail)
    with without_computing():
        level = warm_level(shifted(days.chunk(cell=1), tail=tail))
    with pytest.raises(xe.ExtremesError, match="dry days"):
        level.compute()


@pytest.mark.parametrize("link", ["identity", "log-scale"])
def test_a_semiparametric_scale_takes_a_trend(link):
    days = daily(np.random.default_rng(1).exponential(size=(7300, 30))).assign_coords(gmst=record().gmst)
    days = days.where(days < 3, 3 + (days - 3) * (1 + days.gmst))
    fit = days.extremes.fit_margins("semiparametric", threshold=3, scale=["gmst"], link=link)
    assert_allclose(fit.margin_scale.isel(time=[0, -1]).mean("cell"), [1, 2], rtol=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"threshold": 30}, "Pass quantile="),
        ({"smooth": True}, "Leave out smooth"),
        ({"link": "log"}, "Leave link out"),
        ({"pooled": True}, "Leave out covariates"),
        ({"scale": ["gmst"], "continuous": True}, "Leave out continuous"),
    ],
)
def test_options_that_cannot_shift_are_refused(options, message):
    with pytest.raises(xe.ExtremesError, match=message):
        shifted(record(), **options)


def test_a_few_years_are_refused():
    with pytest.raises(xe.ExtremesError, match="needs 5 years"):
        shifted(record(years=4))
