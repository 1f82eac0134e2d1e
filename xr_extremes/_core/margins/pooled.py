"""Fits that join all sites: one shape, or one surface.

Both maximise the likelihood as if sites were independent. They are not, so standard errors come from the
sandwich over years.
"""

import numpy as np

from xr_extremes._base.types import Array
from xr_extremes._core.margins.estimate import (
    Estimate,
    assemble,
    fit_likelihood,
    is_interior,
    search,
    shape_status,
    starting_point,
)
from xr_extremes._core.margins.likelihood import FIRST, observation_terms
from xr_extremes._core.margins.sample import Family, Sample
from xr_extremes._core.newton import Optimum, inverse_information, maximize, sandwich


def _terms(sample: Sample, row: int, point: Array) -> Array:
    """The log-density of each value of a row, and its derivatives."""
    assert sample.design is not None
    family = sample.family
    return observation_terms(
        sample.values[row], sample.design[row], family.predictor, family.form, point, sample.counts[row]
    )


def _yearly_scores(sample: Sample, row: int, point: Array, years: Array) -> Array:
    """The score of each year. `years` numbers the values of the series as it was given."""
    assert sample.design is not None
    count = sample.counts[row]
    by_predictor = _terms(sample, row, point)[FIRST[sample.family.predictor]]
    scores = by_predictor * sample.design[row, :, :count]
    labels = years[sample.order[row, :count]]
    return np.stack([np.bincount(labels, score, years.max() + 1) for score in scores], axis=1)


def _at_shape(sample: Sample, shape: float) -> Optimum:
    lower, upper = sample.family.with_shape(shape).bounds()
    start = starting_point(sample, np.full(sample.size, shape))
    return maximize(sample.objective, start, lower, upper, reach=0.5)


def _assembled(sample: Sample, best: Optimum, covariance: Array, valid: Array) -> Estimate:
    shape = best.point[:, -1]
    covariance[shape < -0.5] = np.nan  # There the estimate is not asymptotically normal.
    return assemble(sample, best.point, covariance, best.value, valid, shape_status(shape, valid))


def _given_shape(sample: Sample, best: Optimum) -> tuple[Array, Array]:
    """Each row's covariance at a known shape, and how its coefficients move with the shape."""
    lower, upper = sample.family.with_shape(0.0).bounds()
    covariance = inverse_information(best.hessian, np.tile(lower < upper, (sample.size, 1)))
    response = (covariance * best.hessian[:, None, :, -1]).sum(axis=2)
    response[:, -1] = 1.0
    return covariance, response


def constancy_test(estimate: Estimate, column: int = -1) -> float:
    """The p-value of Oesting et al. (2017, section 4.1): are the standardised estimates standard normal?"""
    from scipy import stats  # Slow to import, and most fits do not need it.

    shape = estimate["coefficient"][:, column]
    variance = estimate["covariance"][:, column, column]
    known = variance > 0
    if known.sum() < 3:
        return np.nan
    standardised = (shape[known] - shape[known].mean()) / np.sqrt(variance[known])
    return float(stats.kstest(standardised, "norm").pvalue)


def _best_shape(sample: Sample, family: Family, joined: Array, start: float) -> Optimum:
    """The maximum of the profile likelihood of the shape, summed over the `joined` rows.

    At a row's best coefficients their gradient is 0, so the profile's slope is the partial one in the shape.
    Its curvature also counts how those coefficients respond.
    """

    def profile(_: Array, points: Array) -> tuple[Array, Array, Array]:
        best = _at_shape(sample, points[0, 0])
        _, response = _given_shape(sample, best)
        value = best.value[joined].sum()
        slope = best.gradient[joined, -1].sum()
        curvature = (response * best.hessian[:, -1]).sum(axis=1)[joined].sum()
        return np.array([value]), np.array([[slope]]), np.array([[[curvature]]])

    lower, upper = family.bounds()
    return maximize(
        profile, np.array([[start]]), lower[-1:], upper[-1:], tolerance=1e-8, reach=0.2, iterations=40
    )


def shared_shape_near(series: Array, family: Family, start: float) -> float:
    """The shape alone, for a sample that differs little from one whose shape is `start`."""
    sample = Sample(series, family.with_shape(0.0), np.empty((len(series), 0, series.shape[1])))
    return float(_best_shape(sample, family, _at_shape(sample, start).converged, start).point[0, 0])


def fit_shared_shape(
    series: Array, family: Family, covariates: Array | None, years: Array, *, test: bool = True
) -> Estimate:
    """Each row has its own location and scale. With `test`, also returns `shape_p_value`."""
    apart = fit_likelihood(Sample(series, family, covariates))
    if covariates is None:
        covariates = np.empty((len(series), 0, series.shape[1]))
    sample = Sample(series, family.with_shape(0.0), covariates)
    shapes = apart["coefficient"][:, -1]
    start = np.clip(np.nanmedian(shapes), -0.4, 0.4) if np.isfinite(shapes).any() else 0.0
    joined = _at_shape(sample, start).converged

    shared = _best_shape(sample, family, joined, start)
    best = _at_shape(sample, shared.point[0, 0])
    covariance, response = _given_shape(sample, best)
    valid = joined & best.converged & is_interior(shared)[0]

    # The variance of the shape, by the sandwich over the yearly scores of its profile.
    scores = np.zeros(years.max() + 1)
    for row in np.flatnonzero(valid).tolist():
        scores += _yearly_scores(sample, row, best.point[row], years) @ response[row]
    information = max(-shared.hessian[0, 0, 0], 1e-300)
    # With few years the sandwich is noisy, and dependence can only add to the variance of independent sites.
    variance = max(float(scores @ scores) / information, 1.0) / information
    covariance += variance * response[:, :, None] * response[:, None, :]

    estimate = _assembled(sample, best, covariance, valid)
    return {**estimate, "shape_p_value": np.array(constancy_test(apart))} if test else estimate


def fit_surface(series: Array, family: Family, covariates: Array, years: Array) -> Estimate:
    """One set of coefficients for all rows. Counts and log-likelihoods are by row; also returns `tic`."""
    sites, steps = series.shape
    flat = np.moveaxis(covariates, 1, 0).reshape(1, covariates.shape[1], sites * steps)
    sample = Sample(series.reshape(1, -1), family, flat)
    best = search(sample)
    valid = is_interior(best)

    covariance = np.full_like(best.hessian, np.nan)
    penalty = np.nan
    by_site = np.full(sites, np.nan)
    if valid.any():
        lower, upper = family.bounds()
        scores = _yearly_scores(sample, 0, best.point[0], np.tile(years, sites))
        covariance[0], penalty = sandwich(best.hessian[0], scores, lower < upper)
        log_density = _terms(sample, 0, best.point[0])[0] - np.log(sample.unit[0])
        site_of_value = sample.order[0, : sample.counts[0]] // steps
        by_site = np.bincount(site_of_value, log_density, sites)

    whole = _assembled(sample, best, covariance, valid)
    counts = (np.isfinite(series) & np.isfinite(covariates).all(axis=1)).sum(axis=1)
    return {
        "coefficient": whole["coefficient"][0],
        "covariance": whole["covariance"][0],
        "log_likelihood": np.where(counts > 0, by_site, np.nan),
        "count": counts,
        "status": np.full(sites, whole["status"][0]),
        "tic": penalty - 2 * whole["log_likelihood"][0],
    }
