import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import optimize, stats

import xr_extremes as xe
from tests.studies.durations import HOURS, curve_maxima, true_levels
from tests.support import data_path, load, quietly

LABELS = [f"{hours}h" for hours in HOURS]


def fitted(maxima, **options):
    return maxima.extremes.fit_margins("d-gev", **options)


@pytest.fixture(scope="module")
def site():
    return curve_maxima(40, 1, seed=1).isel(site=0, drop=True)


def test_montreal_has_the_estimates_of_the_r_package():
    table = pd.read_csv(data_path("practice/idf_canada_702S006.csv"), index_col=0)
    coords = {"year": table.index.values, "duration": list(table.columns)}
    fit = fitted(xr.DataArray(table.values, coords, name="pr", attrs={"units": "mm/h"}))
    levels = [212.59, 152.30, 120.87, 77.75, 48.09, 29.08, 12.82, 7.60, 4.49]
    np.testing.assert_allclose(fit.extremes.return_level(100), levels, rtol=1e-3)
    np.testing.assert_allclose([fit.margin_offset, fit.margin_exponent], [0.068171, 0.761023], rtol=1e-3)
    assert fit.margin_log_likelihood == pytest.approx(-2011.025, abs=1e-3)


def test_hourly_rain_passes_its_levels_as_often_as_it_should():
    rain = load("practice/braunschweig_pr_hourly_1997-2023.nc").pr
    fit = fitted(rain.extremes.block_maxima(duration=LABELS))
    passed = (fit.pr > fit.extremes.return_level([2, 10])).sum(["time", "duration"]) / fit.pr.count()
    np.testing.assert_allclose(passed, [0.5, 0.1], atol=0.05)


@pytest.mark.parametrize("link", ["identity", "log", "log-scale", "proportional"])
def test_no_other_coefficients_are_likelier(site, link):
    maxima = site.where(np.random.default_rng(0).random(site.shape) > 0.15)
    warmth = np.linspace(1, 2, 40)
    scale = [] if link == "proportional" else ["warmth"]
    fit = fitted(maxima.assign_coords(warmth=("year", warmth)), location="warmth", scale=scale, link=link)

    def misfit(curve):
        *own, shape, offset, exponent = curve
        if link == "proportional":
            location, scale = np.outer(own[::2], np.exp(own[1] * warmth))
        else:
            location = own[0] + own[1] * warmth
            scale = own[2] + own[3] * warmth
        location = np.exp(location) if link == "log" else location
        scale = np.exp(scale) if link.startswith("log") else scale
        fall = (HOURS[:, None] + offset) ** -exponent
        values = maxima.transpose("duration", "year").values
        return -stats.genextreme.logpdf(values, -shape, location * fall, scale * fall)[values > 0].sum()

    assert misfit(fit.margin_curve.values) == pytest.approx(-fit.margin_log_likelihood)
    better = optimize.minimize(misfit, fit.margin_curve.values, method="Nelder-Mead", options={"maxfev": 300})
    assert -better.fun < fit.margin_log_likelihood + 1e-6


def test_errors_are_those_of_repeated_records():
    fit = fitted(curve_maxima(50, 400, seed=2))
    errors = np.diagonal(fit.margin_curve_covariance, axis1=1, axis2=2) ** 0.5
    np.testing.assert_allclose(np.median(errors, axis=0), fit.margin_curve.std("site"), rtol=0.15)
    lower, upper = fit.extremes.return_level_interval([10, 100])
    truth = true_levels([10, 100])
    held = ((lower < truth) & (truth < upper)).mean("site")
    assert ((held > 0.91) & (held < 0.99)).all()


def test_a_duration_that_repeats_the_storms_of_another_adds_no_certainty(site):
    again = site.assign_coords(duration=site.duration + np.timedelta64(1, "s"))
    once = fitted(site)
    twice = fitted(xr.concat([site, again], "duration"))
    np.testing.assert_allclose(twice.margin_exponent_se, once.margin_exponent_se, rtol=0.01)


def test_amounts_and_every_spelling_of_durations_give_one_fit(site):
    wanted = fitted(site).extremes.return_level(50)
    amounts = (site * xr.DataArray(HOURS, dims="duration")).assign_attrs(units="mm")
    minutes = ("duration", 60 * HOURS, {"units": "minutes"})
    for maxima in (amounts, amounts.assign_coords(duration=LABELS).T, site.assign_coords(duration=minutes)):
        levels = fitted(maxima).extremes.return_level(50)
        xr.testing.assert_allclose(levels, wanted)
        assert levels.units in ("mm h-1", "mm/h")
    flux = fitted((site / 3600).assign_attrs(units="kg m-2 s-1")[::-1, ::-1]).extremes.return_level(50)
    np.testing.assert_allclose(3600 * flux[::-1], wanted, rtol=1e-5)


@pytest.mark.parametrize(
    ("change", "options", "remedy"),
    [
        (lambda site: site.drop_attrs(), {}, "'mm' for the total"),
        (lambda site: site.assign_attrs(units="K"), {}, "neither an amount"),
        (lambda site: site.assign_attrs(units="mm"), {}, "not what their unit says"),
        (lambda site: site.assign_coords(duration=HOURS), {}, "has no unit"),
        (lambda site: site.drop_vars("duration"), {}, "Assign one"),
        (lambda site: site.isel(duration=0), {}, r"block_maxima\(duration"),
        (lambda site: site.isel(duration=[0, 0, 1]), {}, "once"),
        (lambda site: site.isel(year=slice(6)), {}, "too short"),
        (lambda site: site, {"tail": "lower"}, "for maxima"),
        (lambda site: site, {"shape": "shared"}, "smooth=True"),
        (lambda site: site.assign_coords(orog=3.0), {"location": "orog"}, "smooth=True"),
    ],
)
def test_what_cannot_be_fitted_names_a_remedy(site, change, options, remedy):
    with pytest.raises(xe.ExtremesError, match=remedy):
        fitted(change(site), **options)


def test_two_durations_have_no_offset_and_long_ones_warn_of_short_ones():
    maxima = curve_maxima(40, 100, seed=3)
    two = fitted(maxima.isel(duration=[0, -1]))
    assert (two.margin_offset == 0).all()
    long = fitted(maxima.isel(duration=slice(-3, None)))
    for fit in (two, long):
        assert (fit.margin_status == 0).all()
        assert (abs((fit.extremes.return_level([10]) / true_levels([10])).median("site") - 1) < 0.04).all()
    with pytest.warns(xe.ExtremesWarning) as caught:
        long.extremes.return_level(10, at={"duration": "1h"})
    assert "far outside" in str(caught[0].message)
    assert "cannot support" in str(caught[1].message)


def test_bad_sites_get_a_status_and_lazy_input_the_same_fit():
    maxima = curve_maxima(30, 6, seed=4).transpose("site", "duration", "year").copy()
    maxima[0] = np.nan
    maxima[1] = 0
    maxima[2, 1:] = np.nan
    maxima[3, 2, 5] = -3
    maxima[4, 0] = np.nan
    with pytest.warns(xe.ExtremesWarning, match="3 of 5 cells"):
        fit = fitted(maxima)
    assert fit.margin_status.values.tolist() == [1, 2, 3, 8, 0, 0]
    wanted = fit.extremes.return_level_interval(20, at={"duration": "90min"})
    assert wanted.notnull().all("bound").values.tolist() == [False] * 4 + [True] * 2
    lazy = fitted(maxima.chunk(site=2, duration=2, year=7)).extremes.return_level_interval(
        20, at={"duration": "90min"}
    )
    assert lazy.chunks
    xr.testing.assert_allclose(lazy, wanted)


def test_members_are_one_long_record(site):
    halves = [
        site.isel(year=slice(first, first + 20)).assign_coords(year=site.year[:20]) for first in (0, 20)
    ]
    pooled = fitted(xr.concat(halves, "member"), dim=["year", "member"])
    xr.testing.assert_allclose(
        pooled.extremes.return_level_interval(50, at={"duration": "5h"}),
        fitted(site).extremes.return_level_interval(50, at={"duration": "5h"}),
    )


def test_a_record_that_leaves_the_curve_warns_and_widens_its_intervals():
    maxima = curve_maxima(70, 100, seed=5)
    bent = maxima * xr.DataArray(np.where(HOURS == 6, 1.35, 1), dims="duration")
    with pytest.warns(xe.ExtremesWarning, match="most of all at 6 h"):
        fit = fitted(bent.assign_attrs(maxima.attrs))
    lower, upper = fit.extremes.return_level_interval(10, at={"duration": "6h"})
    truth = 1.35 * true_levels([10]).sel(duration="6h").item()
    assert ((lower < truth) & (truth < upper)).mean() > 0.9


def test_the_warning_of_a_single_site_names_the_duration_that_is_missed():
    site = curve_maxima(70, 1, seed=5).isel(site=0)
    bent = site * xr.DataArray(np.where(HOURS == 6, 2, 1), dims="duration")
    with pytest.warns(xe.ExtremesWarning, match="^The curve misses .* most of all at 6 h"):
        fitted(bent.assign_attrs(site.attrs))


def test_smoothing_halves_the_error_and_holds_elsewhere():
    x = ("site", np.tile(np.arange(10.0), 10), {"units": "km"})
    y = ("site", np.repeat(np.arange(10.0), 10), {"units": "km"})
    maxima = curve_maxima(25, 100, seed=6).assign_coords(x=x, y=y)
    wetter = 1 + maxima.x / 15
    maxima = (maxima * wetter).assign_attrs(maxima.attrs)
    truth = true_levels([100]) * wetter
    smooth = fitted(maxima, smooth=True)
    with quietly():
        errors = [np.log(one.extremes.return_level([100]) / truth) for one in (smooth, fitted(maxima))]
    assert (errors[0] ** 2).mean() < (errors[1] ** 2).mean() / 4
    lower, upper = smooth.extremes.return_level_interval([100])
    assert ((lower < truth) & (truth < upper)).mean() > 0.9
    xr.testing.assert_allclose(fitted(maxima.chunk(site=30), smooth=True).margin_scale, smooth.margin_scale)

    between = xr.Dataset(coords={"x": ("place", [4.5], x[2]), "y": ("place", [4.5], y[2])})
    level = smooth.extremes.return_level([100], at=between.assign_coords(duration="6h"))
    assert level.item() == pytest.approx(1.3 * true_levels([100]).sel(duration="6h").item(), rel=0.1)
