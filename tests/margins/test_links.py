"""The proportional link and normal margins."""

import numpy as np
import pytest
import xarray as xr
from scipy import optimize, stats

import xr_extremes as xe
from xr_extremes._core.margins.sample import Family, Sample

YEARS = 70
GMST = np.linspace(0, 1.1, YEARS) ** 2
NOW = {"gmst": 1.2}
CASES = [("gev", "proportional"), ("normal", "proportional"), ("normal", "identity")]


def law(distribution, link, gmst, location=50.0, slope=0.2, scale=8.0, shape=0.1):
    factor = np.exp(slope * gmst)
    both = (location * factor, scale * factor) if link == "proportional" else (location + slope * gmst, scale)
    return stats.norm(*both) if distribution == "normal" else stats.genextreme(-shape, *both)


def record(distribution, link, sites=3, seed=0, **truth):
    values = law(distribution, link, GMST, **truth).rvs((sites, YEARS), np.random.default_rng(seed))
    coords = {
        "time": xr.date_range("1950", periods=YEARS, freq="YS"),
        "gmst": ("time", GMST),
        "lat": ("site", 40.0 + np.arange(sites) // 10),
        "lon": ("site", np.arange(sites) % 10.0),
    }
    return xr.DataArray(values, coords, ("site", "time"), "pr", {"units": "mm"})


def fitted(data, distribution, link, **options):
    return data.extremes.fit_margins(distribution, **{"location": ["gmst"], "link": link, **options})


@pytest.mark.parametrize("normal", [False, True])
def test_derivatives_of_two_proportional_slopes(normal):
    rng = np.random.default_rng(0)
    family = Family(location_slopes=2, proportional=True, normal=normal)
    objective = Sample(rng.gumbel(30, 5, (1, 40)), family, rng.normal(size=(1, 2, 40))).objective
    point = np.array([[12.0, 0.03, -0.02, 1.8, 0.05]])
    _, gradient, hessian = objective(np.arange(1), point)
    up, down = (objective(np.zeros(5, int), point + step * np.eye(5)) for step in (1e-6, -1e-6))
    np.testing.assert_allclose((up[0] - down[0]) / 2e-6, gradient[0], rtol=1e-5, atol=1e-6)
    np.testing.assert_allclose((up[1] - down[1]) / 2e-6, hessian[0], rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("tail", ["upper", "lower"])
@pytest.mark.parametrize(("distribution", "link"), CASES)
def test_fit_is_the_maximum_of_scipys_likelihood(distribution, link, tail):
    data = record("normal", link, sites=1).squeeze()
    fit = fitted(data, distribution, link, tail=tail)
    sign = 1 if tail == "upper" else -1

    def upper_law(point, gmst):
        location, slope, scale, shape = point
        slope = slope if link == "proportional" else sign * slope
        return law(distribution, link, gmst, sign * location, slope, scale, shape)

    def loss(point):
        return -upper_law(point, GMST).logpdf(sign * data.values).sum()

    found = fit.margin_coefficient.values
    assert -loss(found) == pytest.approx(float(fit.margin_log_likelihood))
    assert optimize.minimize(loss, found).fun > loss(found) - 1e-6
    level = fit.extremes.return_level(50, at=NOW)
    assert float(level) == pytest.approx(sign * upper_law(found, 1.2).isf(1 / 50))
    assert float(fit.extremes.return_period(float(level), at=NOW)) == pytest.approx(50)


@pytest.mark.parametrize(
    ("method", "options"),
    [("profile", {}), ("delta", {}), ("delta", {"tail": "lower"}), ("profile", {"tail": "lower"})],
)
@pytest.mark.parametrize(("distribution", "link"), CASES)
def test_intervals_hold_the_truth(distribution, link, method, options):
    data = record(distribution, link, sites=600, shape=0.0)
    truth = law(distribution, link, 1.2, shape=0.0).isf([1 / 2, 1 / 10])
    if options:
        # The minima of these are the maxima of the law above, mirrored about a point that grows with them.
        mirror = 300 * np.exp(0.2 * data.gmst) if link == "proportional" else 300
        data = (mirror - data).rename("pr")
        truth = 300 * np.exp(0.2 * 1.2 * (link == "proportional")) - truth
    fit = fitted(data, "gumbel" if distribution == "gev" else distribution, link, **options)
    ends = fit.extremes.return_level_interval([2, 10], at=NOW, method=method, level=0.8)
    lower, upper = ends.transpose("bound", "site", ...).values
    np.testing.assert_allclose(((lower < truth) & (truth < upper)).mean(axis=0), 0.8, atol=0.06)


@pytest.mark.parametrize(("distribution", "link"), CASES)
def test_bootstrap_agrees_with_the_profile(distribution, link):
    fit = fitted(record(distribution, link, sites=1), distribution, link)
    profile = fit.extremes.return_level_interval(5, at=NOW)
    drawn = fit.extremes.return_level_interval(5, at=NOW, method="bootstrap", n=400, seed=1)
    assert abs(drawn - profile).max() < 0.15 * profile.diff("bound").item()


@pytest.mark.parametrize(("distribution", "link"), CASES)
def test_smoothing_helps_and_knows_its_error(distribution, link):
    errors = []
    for seed in range(8):
        location = np.random.default_rng(seed).normal(50, 3, (40, 1))
        data = record(distribution, link, sites=40, seed=seed + 8, location=location)
        truth = law(distribution, link, 1.2, location).isf(1 / 20).ravel()
        fit = fitted(data, distribution, link, smooth=True)
        ends = fit.extremes.return_level_interval(20, at=NOW)
        level = fit.extremes.return_level(20, at=NOW)
        apart = fitted(data, distribution, link).extremes.return_level(20, at=NOW)
        errors.append([level - truth, apart - truth, ends.diff("bound").squeeze() / 3.92])
    smooth, apart, stated = np.sqrt((np.array(errors) ** 2).mean(axis=(0, 2)))
    assert smooth < 0.5 * apart
    # Smooth margins allow for detail in every parameter, and here only the location has any.
    assert 1 < stated / smooth < 2.5


@pytest.mark.parametrize(("distribution", "link"), CASES)
def test_members_lazily_and_from_a_file(distribution, link, tmp_path):
    data = record(distribution, link, sites=40, slope=0.3).rename(site="member").drop_vars(["lat", "lon"])
    fit = fitted(data.chunk(member=10), distribution, link, dim=["time", "member"])
    assert fit.margin_coefficient.chunks is not None
    fit.to_netcdf(tmp_path / "fit.nc")
    ends = (
        xr.load_dataset(tmp_path / "fit.nc").extremes.return_level_interval(20, at=NOW, level=0.99).squeeze()
    )
    assert ends[0] < law(distribution, link, 1.2, slope=0.3).isf(1 / 20) < ends[1] < 1.1 * ends[0]


def test_shared_shape_and_a_remote_origin_of_the_covariate():
    data = record("gev", "proportional", sites=40)
    fit = fitted(data, "gev", "proportional", shape="shared")
    assert abs(fit.margin_shape[0] - 0.1) < 3 * fit.margin_shape_se[0] < 0.06
    remote = fitted(data.assign_coords(gmst=data.gmst + 287), "gev", "proportional", shape="shared")
    for name in ("margin_location", "margin_scale", "margin_location_se", "margin_scale_se"):
        np.testing.assert_allclose(remote[name], fit[name], rtol=1e-5)


def test_an_origin_beyond_the_range_of_a_float_is_flagged():
    data = record("gev", "proportional", slope=0.5)
    with pytest.warns(xe.ExtremesWarning, match="not converged"):
        fit = fitted(data.assign_coords(gmst=data.gmst + 1e4), "gev", "proportional")
    assert fit.margin_coefficient.isnull().all()


def test_a_cell_with_negative_amounts_is_flagged():
    data = record("gev", "proportional")
    data[1, 5] = -5.0
    with pytest.warns(xe.ExtremesWarning, match="negative values"):
        fit = fitted(data, "gev", "proportional")
    assert fit.margin_status.values.tolist() == [0, 8, 0]
    assert fit.margin_location[1].isnull().all()
    xr.testing.assert_equal(
        fitted(data.chunk(site=1), "gev", "proportional").margin_status, fit.margin_status
    )


@pytest.mark.parametrize("smooth", [False, True])
def test_goodness_of_a_normal_fit(smooth):
    def rejected(truth):
        fit = fitted(record(truth, "identity", sites=300), "normal", "identity", smooth=smooth)
        return (fit.extremes.goodness_of_fit().p_value < 0.2).mean()

    assert 0.13 < rejected("normal") < 0.27
    assert rejected("gev") > 0.9


def test_refusals():
    data = record("gev", "proportional")
    days = xe.tutorial.temperature().tasmax
    for call, message in [
        (lambda: fitted(data, "gev", "proportional", scale=["gmst"]), "leave scale out"),
        (lambda: fitted(data, "gpd", "proportional"), "stretch the tail alone"),
        (lambda: fitted(data - 60, "gev", "proportional"), "anomalies"),
        (lambda: fitted(data.assign_attrs(units="degC"), "gev", "proportional"), "temperatures"),
        (lambda: data.extremes.fit_margins(link="proportional"), "applies to covariates"),
        (lambda: data.extremes.fit_margins("normal", shape=0.1), "no shape"),
        (lambda: days.extremes.fit_margins("normal"), "take its means"),
        (lambda: days.extremes.fit_margins("normal", block="YS"), "takes maxima"),
    ]:
        with pytest.raises(xe.ExtremesError, match=message):
            call()


def test_plain_normal_fit_is_the_mean_and_the_deviation():
    data = record("normal", "identity")
    fit = data.extremes.fit_margins("normal")
    np.testing.assert_allclose(fit.margin_location, data.mean("time"), rtol=1e-6)
    np.testing.assert_allclose(fit.margin_scale, data.std("time"), rtol=1e-6)
    np.testing.assert_allclose(fit.margin_location_se, data.std("time") / YEARS**0.5, rtol=1e-5)
