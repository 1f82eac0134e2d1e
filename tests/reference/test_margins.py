"""Margins against the R packages evd, SpatialExtremes and IDF."""

import numpy as np
from numpy.testing import assert_allclose

from tests.reference.cases import case_data, for_each_case
from tests.support import quietly

NAMES = {"loc": "location", "scale": "scale", "shape": "shape"}


def assert_estimates(found, errors, expected, expected_errors, in_errors, rtol):
    assert (np.abs(np.subtract(found, expected)) <= in_errors * np.asarray(expected_errors)).all()
    assert_allclose(errors, expected_errors, rtol=rtol)


@for_each_case("gev_mle", outside=3)
def test_gev(case):
    tolerance = case["tolerance"]
    data, variable = case_data(case)
    with quietly():
        fit = data.extremes.fit_margins(variable=variable)
    regular = np.array(case["regular"])
    expected = {key: np.array(values, float)[regular] for key, values in case["expected"].items()}
    assert (fit.margin_count == case["n"]).all()
    assert (fit.margin_status.values[~regular] != 0).all()
    for key, name in NAMES.items():
        found, errors = fit[f"margin_{name}"].values[regular], fit[f"margin_{name}_se"].values[regular]
        assert_estimates(
            found,
            errors,
            expected[key],
            expected[f"se_{key}"],
            tolerance["estimates_in_standard_errors"],
            tolerance["standard_errors_rtol"],
        )
    assert_allclose(
        fit.margin_log_likelihood[regular], expected["loglik"], rtol=0, atol=tolerance["loglik_atol"]
    )


@for_each_case("gpd_mle", outside=4)
def test_gpd(case):
    tolerance = case["tolerance"]
    data, variable = case_data(case)
    fit, expected = data[variable].extremes.fit_margins("gpd", threshold=case["threshold"]), case["expected"]
    assert fit.margin_count == case["n_exceed"]
    for key in ("scale", "shape"):
        found, errors = fit[f"margin_{key}"].item(), fit[f"margin_{key}_se"].item()
        assert_estimates(
            found,
            errors,
            expected[key],
            expected[f"se_{key}"],
            tolerance["estimates_in_standard_errors"],
            tolerance["standard_errors_rtol"],
        )
    assert_allclose(fit.margin_log_likelihood, expected["loglik"], rtol=0, atol=tolerance["loglik_atol"])
    assert_allclose(
        fit.extremes.return_level(100), expected["return_level_100"], rtol=tolerance["return_level_rtol"]
    )


def coefficients(fit):
    return fit.margin_coefficient.values.ravel(), np.sqrt(np.diag(fit.margin_covariance.values.squeeze()))


@for_each_case("gev_nonstationary", outside=4)
def test_trends(case):
    tolerance = case["tolerance"]
    data, variable = case_data(case)
    data["t"] = (data.time.dt.year - 1950) / 100
    fit, expected = (
        data.extremes.fit_margins(variable=variable, location=list(case["covariates"])),
        case["expected"],
    )
    wanted = list(expected["estimate"].values()), list(expected["se"].values())
    assert_estimates(
        *coefficients(fit),
        *wanted,
        tolerance["estimates_in_standard_errors"],
        tolerance["standard_errors_rtol"],
    )
    assert_allclose(fit.margin_log_likelihood, expected["loglik"], rtol=0, atol=tolerance["loglik_atol"])


@for_each_case("gev_profile_return_level", outside=4)
def test_intervals(case):
    tolerance = case["tolerance"]
    data, variable = case_data(case)
    fit, expected = data[variable].extremes.fit_margins(), case["expected"]
    assert_allclose(fit.extremes.return_level(100), expected["level"], rtol=tolerance["level_rtol"])
    profile = fit.extremes.return_level_interval(100).squeeze()
    assert_allclose(profile, [expected["lower"], expected["upper"]], rtol=tolerance["bounds_rtol"])
    # The interval is skewed, but one that spans a hundredth of a standard error each way hardly is.
    narrow = fit.extremes.return_level_interval(100, method="delta", level=0.00797871)
    assert_allclose(np.ptp(narrow.values) / 0.02, expected["delta_method_se"], rtol=tolerance["se_rtol"])


@for_each_case("spatial_gev", outside=2)
def test_surfaces(case):
    tolerance = case["tolerance"]
    (data, variable), expected = case_data(case), case["expected"]
    data = data.assign(c_lon=(data.x - 700) / 100, c_lat=(data.y - 250) / 100, c_alt=data.altitude / 1000)
    terms = [name.split("_") for name in expected["estimate"] if "_" in name and "intercept" not in name]
    location, scale = ([f"c_{name}" for owner, name in terms if owner == part] for part in ("loc", "scale"))
    fit = data.extremes.fit_margins(variable=variable, location=location, scale=scale)
    found, errors = coefficients(fit)
    naive = np.array(list(expected["se_naive"].values()))
    assert (
        np.abs(found - list(expected["estimate"].values()))
        <= tolerance["estimates_in_naive_standard_errors"] * naive
    ).all()
    assert_allclose(errors, list(expected["se_sandwich"].values()), rtol=tolerance["standard_errors_rtol"])
    assert_allclose(
        fit.margin_log_likelihood.sum(), expected["loglik"], rtol=0, atol=tolerance["loglik_atol"]
    )
    assert_allclose(fit.margin_tic, expected["tic"], rtol=0, atol=tolerance["tic_atol"])


@for_each_case("duration_gev")
def test_durations(case):
    tolerance, expected = case["tolerance"], case["expected"]
    data, variable = case_data(case)
    fit = data[variable].extremes.fit_margins("d-gev")
    for name in ("offset", "exponent"):
        assert_allclose(fit[f"margin_{name}"], expected[name], rtol=tolerance["rtol"])
    assert_allclose(fit.margin_shape, expected["shape"], rtol=0, atol=tolerance["shape_atol"])
    assert_allclose(fit.margin_log_likelihood, expected["loglik"], rtol=0, atol=tolerance["loglik_atol"])
    assert_allclose(fit.extremes.return_level(100), expected["return_level_100"], rtol=tolerance["rtol"])
