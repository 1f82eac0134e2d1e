"""Dependence against SpatialExtremes, evd, mvtnorm and mvPot."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

import xr_extremes as xe
from tests.reference.cases import case_data, for_each_case
from tests.support import planar, points
from xr_extremes._core import normal
from xr_extremes._core.maxstable import exceedances
from xr_extremes._core.maxstable.pair_density import PairDensity, pair_coefficient
from xr_extremes._core.maxstable.partial import ExponentMeasure


def our_model(name, p):
    if name == "brown_resnick":
        return xe.BrownResnick(p["range"], p["smooth"])
    if name == "smith":
        values, vectors = np.linalg.eigh([[p["cov11"], p["cov12"]], [p["cov12"], p["cov22"]]])
        angle = np.degrees(np.arctan2(vectors[1, 1], vectors[0, 1])) % 180
        return xe.Smith(np.sqrt(2 * values[1]), angle, np.sqrt(values[1] / values[0]))
    correlation = name.split("_")[-1]
    length = p["range"] * (np.sqrt(2 * p["smooth"]) if correlation == "matern" else 1)
    options = {"correlation": correlation, "nugget": p.get("nugget", 0)}
    return (
        xe.ExtremalT(length, p["smooth"], p["DoF"], **options)
        if "DoF" in p
        else xe.Schlather(length, p["smooth"], **options)
    )


def stations(case):
    data, variable = case_data(case)
    return planar(data)[variable]


@for_each_case("fmadogram", outside=2)
def test_madogram(case):
    table = stations(case).extremes.extremal_coefficient()
    assert_allclose(table.distance, case["expected"]["distance"], **case["tolerance"])
    assert_allclose(
        table.empirical, np.array(case["expected"]["extremal_coefficient"], float), **case["tolerance"]
    )


@for_each_case("bivariate_density")
def test_pair_density(case):
    tolerance = case["tolerance"]
    g, dof = (case["a"] ** 2 / 2, 0.0) if "a" in case else (1 - case["rho"], float(case["DoF"]))
    z = np.array([case["z1"], case["z2"]], float)
    found = PairDensity(np.log(z), np.array([0]), np.array([1]))(np.array([g]), dof, np.ones((1, 1)))[1][0]
    assert_allclose(found, case["expected"]["log_density"], rtol=0, atol=tolerance["log_density_atol"])
    assert_allclose(
        pair_coefficient(g, dof), case["expected"]["extremal_coefficient"], rtol=tolerance["cdf_rtol"]
    )


@for_each_case("maxstable_pairwise_loglik", outside=8)
def test_pairwise_likelihood(case):
    model = our_model(case["model"], case["parameters"])
    fit = stations(case).extremes.fit_dependence(model, fixed=list(model.parameters))
    assert_allclose(fit.dependence_log_likelihood, case["expected"]["loglik"], **case["tolerance"])


@for_each_case("maxstable_fit", outside=6)
def test_pairwise_fit(case):
    tolerance = case["tolerance"]
    expected, name = case["expected"], case["model"]
    start = xe.Schlather(10, 1, correlation="matern") if "matern" in name else name.removesuffix("_powexp")
    fit = stations(case).extremes.fit_dependence(start, anisotropy=name == "smith", sandwich=True)
    assert_allclose(fit.dependence_log_likelihood, expected["loglik"], rtol=0, atol=tolerance["loglik_atol"])
    penalty = fit.dependence_tic + 2 * fit.dependence_log_likelihood
    assert_allclose(penalty, expected["tic"] + 2 * expected["loglik"], rtol=tolerance["tic_penalty_rtol"])
    for parameter, value in fit.dependence.to_series().items():
        error = fit.dependence_se.sel(parameter=parameter).item()
        assert (
            abs(value - our_model(name, expected["estimate"]).parameters[parameter])
            <= tolerance["estimates_in_standard_errors"] * error
        )
        theirs = {"smoothness": "smooth", "dof": "DoF"}.get(parameter, parameter)
        if theirs in expected["se_sandwich"] and (parameter != "range" or "matern" not in name):
            assert_allclose(error, expected["se_sandwich"][theirs], rtol=tolerance["standard_errors_rtol"])


@for_each_case("mvn_mvt_cdf")
def test_normal_and_student_probabilities(case):
    expected = case["expected"]
    found = normal.probability(np.array(case["correlation"]), np.array(case["upper"]), case["df"], 2**17)
    assert abs(found - expected["probability"]) <= 2 * expected["abs_error"] + 1e-4 * min(
        1, 10 * expected["probability"]
    )


@for_each_case("rpareto_brown_resnick")
def test_pareto_likelihoods(case):
    tolerance = case["tolerance"]
    by_max, by_sum = np.array(case["events_max"]), np.array(case["events_sum"])
    for evaluation in case["evaluations"]:
        g, expected = (
            (cdist(case["coordinates"], case["coordinates"]) / evaluation["range"]) ** evaluation["smooth"],
            evaluation["expected"],
        )
        measure = ExponentMeasure(len(g), 4096)(g, 0.0, np.zeros(len(g)))
        assert_allclose(
            measure, expected["extremal_coefficient"], rtol=tolerance["extremal_coefficient_rtol"]
        )
        terms = exceedances.CensoredLikelihood(by_max > 1, 4096)(g, 0.0, by_max)
        assert_allclose(
            terms, expected["censored_loglik_per_event"], rtol=0, atol=tolerance["censored_per_event_atol"]
        )
        assert_allclose(
            terms.sum(), expected["censored_loglik"], rtol=0, atol=tolerance["censored_loglik_atol"]
        )
        assert_allclose(
            exceedances.spectral_log_likelihood(g, by_sum).sum(),
            expected["spectral_loglik"],
            rtol=tolerance["spectral_rtol"],
        )
        score = exceedances.gradient_score(g, by_sum, case["sum_threshold"]).mean()
        assert_allclose(score, expected["gradient_score"], rtol=tolerance["gradient_score_rtol"])


@pytest.mark.parametrize("by_chain", [False, True])
@for_each_case("conditional_simulation")
def test_conditional_law(case, by_chain, monkeypatch):
    n = 20_000
    tolerance = case["tolerance"]
    if by_chain:
        monkeypatch.setattr("xr_extremes._core.maxstable.conditional.MOST_SITES", 1)
    given, expected = points(case["conditioning_coordinates"], case["conditioning_values"]), case["expected"]
    draws = given.extremes.conditional_simulate(
        at=points(case["target_coordinates"]), n=n, model=our_model(case["model"], case), seed=case["number"]
    )

    def assert_shares(found, p):
        assert (np.abs(found - p) <= 4 * np.sqrt(p * (1 - p) / n) + 0.002).all()

    assert_shares(
        (draws.values[..., None] < np.array(expected["quantiles"])).mean(axis=0),
        np.array(case["probabilities"]),
    )
    counts = np.bincount(draws.extremal_functions.values.astype(int), minlength=given.size + 1)[1:]
    assert_shares(counts / n, np.array(expected["block_count_probabilities"]))
    assert_allclose(
        np.log(draws).mean("realization"),
        expected["mean_log"],
        rtol=0,
        atol=tolerance["mean_log_atol_at_20000_draws"],
    )
    assert_allclose(
        np.exp(-1 / draws).mean("realization"),
        expected["mean_uniform"],
        rtol=0,
        atol=tolerance["mean_uniform_atol_at_20000_draws"],
    )
