"""Fitting a GEV or a GPD to each row, by maximum likelihood or L-moments."""

import numpy as np

from xr_extremes._base.types import Array
from xr_extremes._core.margins import lmoments
from xr_extremes._core.margins.sample import SHAPE_LIMITS, Family, Sample
from xr_extremes._core.margins.status import Status
from xr_extremes._core.newton import Optimum, inverse_information, maximize

# coefficient, covariance, log_likelihood, count and status, each with one row a series.
Estimate = dict[str, Array]

_LARGEST_START = 0.6  # Of the shape, either way.
_REGULAR_ABOVE = -0.5  # Below this shape the estimate is not asymptotically normal.
_NEAR_LIMIT = -0.98
_CLEARLY_HIGHER = 0.005  # Of a log-likelihood.


def starting_point(sample: Sample, shape: Array | None = None) -> Array:
    """L-moment estimates, widened until every value is inside the support."""
    family = sample.family
    if family.normal:
        return _without_slopes(family, sample.mean, lmoments.NORMAL_SCALE * sample.spread, 0.0)
    if shape is None:
        skewness = sample.third / sample.spread
        rough = lmoments.shape_from_skewness(
            skewness, family.excesses, sample.mean / sample.spread, exact=False
        )
        shape = np.clip(np.clip(rough, -_LARGEST_START, _LARGEST_START), *family.shape_bounds)
    # From a shape of 1 on there are no L-moments.
    location, scale = lmoments.location_and_scale(
        sample.mean, sample.spread, np.minimum(shape, 0.8), family.excesses
    )

    # A value x is inside the support if scale > shape * (location - x).
    largest = sample.values[:, 0]
    least_scale = np.maximum(shape * (location - sample.smallest), shape * (location - largest))
    return _without_slopes(family, location, np.maximum(scale, 1.1 * least_scale), shape)


def _without_slopes(family: Family, location: Array, scale: Array, shape: Array | float) -> Array:
    start = np.zeros((location.size, family.owner.size))
    start[:, 0] = np.log(np.maximum(location, 1e-3)) if family.log_location else location
    start[:, -1] = shape
    start[:, family.scale_index] = np.log(scale) if family.log_link else scale
    return start


def search(sample: Sample, *, without: int | None = None) -> Optimum:
    """The maximum of the likelihood. Rows that fail from L-moments try again from a shape near 0.

    `without` is the position of a slope that is held at 0.
    """
    lower, upper = sample.family.bounds()
    if without is not None:
        lower[without] = upper[without] = 0.0
    objective = sample.objective
    best = maximize(objective, starting_point(sample), lower, upper, reach=0.5, iterations=60)
    failed = np.flatnonzero(~best.converged)
    if failed.size == 0:
        return best

    def of_failed(rows: Array, points: Array) -> tuple[Array, Array, Array]:
        return objective(failed[rows], points)

    near_zero = np.full(sample.size, np.clip(0.0, lower[-1], upper[-1]))
    again = maximize(of_failed, starting_point(sample, near_zero)[failed], lower, upper, reach=0.15)
    better = again.converged | (again.value > best.value[failed])
    for kept, found in zip(best, again, strict=True):
        kept[failed[better]] = found[better]
    return best


def _likelihood_at_minus_one(sample: Sample) -> Array:
    """The supremum at a shape of -1, where the end point meets the largest value.

    A GPD is then uniform up to that value, and a GEV is an exponential law downwards from it.
    """
    if sample.family.excesses:
        return -sample.counts * np.log(sample.values[:, 0])
    return -sample.counts * (np.log(sample.values[:, 0] - sample.mean) + 1)


def shape_status(shape: Array, valid: Array) -> Array:
    status = np.where(valid, Status.GOOD, Status.NOT_CONVERGED).astype(np.int8)
    status[valid & (shape > 1)] = Status.SHAPE_ABOVE_ONE
    # A search that runs into the lower limit does not converge, and the shape is the reason.
    status[(valid & (shape < _REGULAR_ABOVE)) | (shape < _NEAR_LIMIT)] = Status.SHAPE_BELOW_MINUS_HALF
    return status


def assemble(
    sample: Sample, point: Array, covariance: Array, value: Array, valid: Array, status: Array
) -> Estimate:
    """Results in data units, for all rows."""
    coefficient, covariance = sample.to_data_units(point, covariance)
    value = value - sample.counts * np.log(sample.unit)
    if sample.family.proportional:
        too_remote = valid & np.isnan(coefficient[:, 0])
        valid = valid & ~too_remote
        status = np.where(too_remote, Status.NOT_CONVERGED, status)
    if not valid.all():
        coefficient[~valid] = np.nan
        covariance[~valid] = np.nan
        value[~valid] = np.nan
    all_status = sample.status.copy()
    all_status[sample.usable] = status
    return {
        "coefficient": sample.scatter(coefficient),
        "covariance": sample.scatter(covariance),
        "log_likelihood": sample.scatter(value),
        "count": sample.all_counts,
        "status": all_status,
    }


def is_interior(best: Optimum) -> Array:
    shape = best.point[:, -1]
    return best.converged & (shape > SHAPE_LIMITS[0]) & (shape < SHAPE_LIMITS[1])


def summarise(sample: Sample, best: Optimum, free: Array) -> Estimate:
    """Standard errors and statuses for a search over the `free` coefficients."""
    family = sample.family
    shape = best.point[:, -1]
    free = np.tile(free, (sample.size, 1))
    covariance = inverse_information(best.hessian, free)

    # On a bound the likelihood need not curve down in the shape, which then counts as fixed.
    on_bound = (shape == family.shape_bounds[0]) | (shape == family.shape_bounds[1])
    held = on_bound & np.isnan(covariance[:, -1, -1])
    if held.any():
        free[:, -1] = False
        covariance[held] = inverse_information(best.hessian[held], free[held])

    valid = is_interior(best) & np.isfinite(covariance[:, -1, -1])
    status = shape_status(shape, valid)
    if free[:, 0].all() or family.excesses:
        covariance[shape < _REGULAR_ABOVE] = np.nan

    # The maximum that was found may be only a local one, below the likelihood at the limit of the shape.
    if family.shape_bounds[0] == SHAPE_LIMITS[0] and free[:, 1:-1].all():
        beaten = valid & (_likelihood_at_minus_one(sample) > best.value + _CLEARLY_HIGHER)
        status[beaten] = Status.SHAPE_BELOW_MINUS_HALF
    return assemble(sample, best.point, covariance, best.value, valid, status)


def fit_likelihood(sample: Sample) -> Estimate:
    lower, upper = sample.family.bounds()
    return summarise(sample, search(sample), lower < upper)


def _from_lmoments(sample: Sample) -> Array:
    family = sample.family
    mean, spread, third = sample.mean, sample.spread, sample.third
    with np.errstate(all="ignore"):
        shape = lmoments.shape_from_skewness(third / spread, family.excesses, mean / spread, exact=True)
        shape = np.clip(shape, *family.shape_bounds)
        location, scale = lmoments.location_and_scale(mean, spread, shape, family.excesses)
    return np.stack([location, scale, shape], axis=1)


def fit_lmoments(sample: Sample) -> Estimate:
    """Standard errors come from the jackknife."""
    family = sample.family
    point = _from_lmoments(sample)
    covariance = lmoments.jackknife(sample.values, sample.counts, family.excesses, family.shape_bounds)
    value = sample.objective(np.arange(sample.size), point)[0]
    _, scale, shape = point.T
    valid = np.isfinite(point).all(axis=1) & (scale > 0) & (shape > SHAPE_LIMITS[0])
    status = shape_status(shape, valid)
    return assemble(sample, point, covariance, value, valid, status)
