"""The errors and p-values of slopes, the AIC, and maps of p-values."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import xr_extremes as xe
from tests.margins.test_links import CASES, fitted, record
from tests.support import quietly


def p_value(fit, term="location_gmst"):
    return fit.margin_coefficient_p_value.sel(margin_term=term, drop=True)


def days(sites, years=30):
    time = xr.date_range("1990", periods=365 * years, calendar="noleap", use_cftime=True)
    values = np.random.default_rng(0).gumbel(size=(sites, time.size))
    return xr.DataArray(values, {"time": time}, ("site", "time"), "gust")


@pytest.mark.parametrize("tail", ["upper", "lower"])
@pytest.mark.parametrize(("distribution", "link"), [*CASES, ("gev", "identity"), ("gumbel", "identity")])
def test_p_value_and_aic_are_those_of_two_fits(distribution, link, tail):
    data = record("normal", link, slope=0.05)
    data = data.assign_coords(nino=("time", np.sin(np.arange(data.sizes["time"]))))
    both = fitted(data, distribution, link, location=["gmst", "nino"], tail=tail)
    one = fitted(data, distribution, link, location=["nino"], tail=tail)
    deviance = 2 * (both.margin_log_likelihood - one.margin_log_likelihood)
    np.testing.assert_allclose(p_value(both), stats.chi2.sf(deviance, 1), rtol=1e-4)
    np.testing.assert_allclose(one.margin_aic, 2 * (3 + (distribution == "gev") - one.margin_log_likelihood))
    assert p_value(both, ["location", "scale", "shape"]).isnull().all()
    variances = np.diagonal(both.margin_covariance, axis1=1, axis2=2)
    np.testing.assert_allclose(both.margin_coefficient_se**2, variances)


@pytest.mark.parametrize("options", [{}, {"shape": "shared"}])
@pytest.mark.parametrize("link", ["identity", "proportional"])
def test_size_for_maxima(link, options):
    with quietly():
        fit = fitted(record("gev", link, sites=1500, slope=0.0), "gev", link, **options)
    assert 0.035 < (p_value(fit) < 0.05).mean() < 0.075


def test_size_over_a_threshold():
    fit = days(300, years=15).extremes.fit_margins("gpd", location=["year"], scale=["year"])
    for term in ("location_year", "scale_year"):
        assert 0.13 < (p_value(fit, term) < 0.2).mean() < 0.28
    assert "margin_aic" not in fit


def test_a_scale_over_a_threshold_is_tested_against_the_plain_fit():
    data = days(2, years=10)
    plain = data.extremes.fit_margins("gpd", tail="lower")
    fit = data.chunk(site=1).extremes.fit_margins("gpd", scale=["year"], tail="lower")
    assert fit.margin_coefficient_p_value.chunks is not None
    deviance = plain.margin_aic - fit.margin_aic + 2
    np.testing.assert_allclose(p_value(fit, "scale_year"), stats.chi2.sf(deviance, 1), rtol=1e-4)


def test_aic_only_where_sites_have_their_own_likelihood():
    data = record("gev", "identity", sites=20)
    shared = data.extremes.fit_margins(shape="shared")
    assert shared.margin_aic.sum() == pytest.approx(2 * (41 - shared.margin_log_likelihood.sum()))
    for options in ({"smooth": True}, {"pooled": True}, {"method": "l-moments"}, {"location": ["lon"]}):
        assert "margin_aic" not in data.extremes.fit_margins(**options)


def test_smooth_slopes_are_found_and_not_invented():
    def share(slope):
        fit = fitted(
            record("gev", "proportional", sites=100, slope=slope), "gev", "proportional", smooth=True
        )
        return (p_value(fit) < 0.05).mean()

    assert share(0.0) < 0.08
    assert share(0.1) > 0.9


def test_durations_do_not_count_as_more_years():
    hours = np.array([1, 3, 6, 12, 24])
    storms = record("gev", "identity", sites=300, slope=0.0)
    noise = np.random.default_rng(1).lognormal(0, 0.05, (hours.size, *storms.shape))
    curve = xr.DataArray((hours + 0.2) ** -0.7, {"duration": hours.astype("timedelta64[h]").astype("m8[ns]")})
    rates = (curve * storms * noise).rename("pr").assign_attrs(units="mm h-1")
    with quietly():
        fit = fitted(rates, "d-gev", "proportional")
    assert 0.13 < (p_value(fit) < 0.2).mean() < 0.28
    assert "margin_aic" not in fit


def test_significant_is_scipys_for_each_map_without_its_masked_cells():
    values = np.random.default_rng(0).random((6, 2, 8)) ** 4
    values[:2] = np.nan
    coords = {"lat": np.arange(6.0), "lon": np.arange(8.0)}
    p = xr.DataArray(values, coords, ("lat", "season", "lon"), "p_value")
    found = p.extremes.significant(0.1)
    assert found.dims == p.dims
    assert not found[:2].any()
    for season in range(2):
        expected = stats.false_discovery_control(values[2:, season].ravel()) <= 0.1
        np.testing.assert_array_equal(found[2:, season].values.ravel(), expected)
    whole = p.extremes.significant(0.1, over=p.dims)[2:].values.ravel()
    np.testing.assert_array_equal(whole, stats.false_discovery_control(values[2:].ravel()) <= 0.1)
    lazy = p.chunk(lat=2).to_dataset().extremes.significant(0.1)
    assert lazy.chunks is not None
    xr.testing.assert_equal(lazy, found)
    with pytest.raises(xe.ExtremesError, match="between 0 and 1"):
        (p + 1).extremes.significant()


@pytest.mark.parametrize("placed", [True, False])
def test_significant_reads_a_fit(placed):
    slopes = np.repeat([0.0, 0.4], [80, 20])[:, None]
    data = record("normal", "proportional", sites=100, slope=slopes)
    fit = fitted(data if placed else data.drop_vars(["lat", "lon"]), "normal", "proportional")
    found = fit.extremes.significant().sel(margin_term="location_gmst")
    assert found[80:].all()
    assert found[:80].sum() <= 3
    assert fit.isel(site=-1).extremes.significant().sum() == 1
