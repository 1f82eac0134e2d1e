"""Series made ready for fitting: sorted, standardised and screened.

Standardising is what makes kelvin and kg m-2 s-1 behave alike.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from xr_extremes._base.types import Array
from xr_extremes._core.jit import kernel
from xr_extremes._core.margins import likelihood
from xr_extremes._core.margins.likelihood import LANES
from xr_extremes._core.margins.status import Status
from xr_extremes._core.newton import Objective

SHAPE_LIMITS = (-1.0, 5.0)  # Below -1 the likelihood has no maximum.
_LARGEST_EXPONENT = 300.0  # Of a factor whose square a float still holds.


@dataclass(frozen=True)
class Family:
    """What is fitted. Coefficients run: location and its slopes, scale and its slopes, shape.

    The slopes of a `proportional` family multiply both location and scale by ``exp(slope * covariate)``.
    A `normal` family has the shape 0, and its reduced variate is standard normal.
    """

    excesses: bool = False
    shape_bounds: tuple[float, float] = SHAPE_LIMITS
    location_slopes: int = 0
    scale_slopes: int = 0
    log_link: bool = False
    log_location: bool = False
    proportional: bool = False
    normal: bool = False

    @property
    def logged(self) -> tuple[bool, bool]:
        return self.log_location, self.log_link

    @property
    def scale_index(self) -> int:
        return 1 + self.location_slopes

    @cached_property
    def owner(self) -> Array:
        """For each coefficient: 0 if it is in the location, 1 in the scale, and 2 for the shape."""
        return np.repeat(np.arange(3), [1 + self.location_slopes, 1 + self.scale_slopes, 1])

    @cached_property
    def slopes(self) -> Array:
        """The positions of the slopes: of all coefficients but the first of each owner."""
        return 1 + np.flatnonzero(self.owner[1:] == self.owner[:-1])

    @cached_property
    def predictor(self) -> Array:
        """As `owner`, but proportional slopes are in a predictor of their own."""
        predictor = self.owner.copy()
        if self.proportional:
            predictor[self.slopes] = likelihood.FACTOR
        return predictor

    @property
    def form(self) -> likelihood.Form:
        return likelihood.Form(float(not self.excesses), self.normal, *self.logged, self.proportional)

    @property
    def fixed_shape(self) -> bool:
        return self.shape_bounds[0] == self.shape_bounds[1]

    @property
    def least_count(self) -> int:
        return (5 if self.fixed_shape else 10) + self.slopes.size

    def with_shape(self, shape: float) -> "Family":
        return replace(self, shape_bounds=(shape, shape))

    def bounds(self) -> tuple[Array, Array]:
        lower = np.full(self.owner.size, -np.inf)
        upper = np.full(self.owner.size, np.inf)
        lower[-1], upper[-1] = self.shape_bounds
        if self.excesses:
            lower[0] = upper[0] = 0.0
        return lower, upper


def proportional_from_centre(
    family: Family, point: Array, covariance: Array, centre: Array
) -> tuple[Array, Array]:
    """With the location and the scale of covariates of 0, in place of those at their `centre`.

    They are NaN where 0 is too remote for a float.
    """
    both = [0, family.scale_index]
    jacobian = np.tile(np.eye(family.owner.size), (len(point), 1, 1))
    point = point.copy()
    with np.errstate(over="ignore", invalid="ignore"):
        exponent = -(point[:, family.slopes] * centre).sum(axis=1)
        factor = np.exp(np.where(np.abs(exponent) < _LARGEST_EXPONENT, exponent, np.nan))
        for term in both:
            point[:, term] *= factor
            jacobian[:, term, term] = factor
            jacobian[:, term, family.slopes] = -point[:, term, None] * centre
        return point, jacobian @ covariance @ jacobian.mT


@kernel
def _standardise(
    negated: Array, excesses: bool, least: int, values: Array, counts: Array, summary: Array, status: Array
) -> None:
    """Fill the last four, which hold zeros, from rows of minus the values, sorted.

    The summary holds the offset, the unit, 3 L-moments, the minimum. The L-moments come from the
    probability-weighted moments b0, b1 and b2, as in `lmoments.jackknife`. Those are summed over the
    differences from the largest value, which loses no digits to a large offset.
    """
    rows, width = negated.shape
    for row in range(rows):
        n = width
        while n > 0 and np.isnan(negated[row, n - 1]):
            n -= 1
        counts[row] = n

        distinct = 1
        most_tied = 1
        tied = 1
        b0 = 0.0
        b1 = 0.0
        b2 = 0.0
        for i in range(1, n):
            drop = negated[row, 0] - negated[row, i]
            b0 = b0 + drop
            b1 = b1 + drop * i
            b2 = b2 + drop * (i * (i - 1.0))
            same = negated[row, i] == negated[row, i - 1]
            tied = tied + 1 if same else 1
            distinct = distinct + (not same)
            most_tied = max(most_tied, tied)

        if n == 0:
            status[row] = Status.EMPTY
        elif n > 1 and -b0 <= 1e-14 * n * abs(negated[row, 0]):
            status[row] = Status.CONSTANT
        elif n < least:
            status[row] = Status.TOO_SHORT
        elif distinct <= 3 or 2 * most_tied > n:
            status[row] = Status.MOSTLY_TIED
        else:
            b0 = b0 / n
            b1 = b1 / (n * (n - 1.0))
            b2 = b2 / (n * (n - 1.0) * (n - 2.0))
            mean = b0 - negated[row, 0]
            spread = b0 - 2 * b1
            # Excesses keep their origin at the threshold.
            offset = 0.0 if excesses else mean
            unit = mean if excesses else spread
            inverse = 1.0 / unit
            for i in range(n):
                values[row, i] = (-negated[row, i] - offset) * inverse
            summary[row, 0] = offset
            summary[row, 1] = unit
            summary[row, 2] = (mean - offset) * inverse
            summary[row, 3] = spread * inverse
            summary[row, 4] = (6 * b2 - 6 * b1 + b0) * inverse
            summary[row, 5] = values[row, n - 1]


class Sample:
    """The rows that can be fitted, largest value first. `counts` and `status` cover all rows.

    `covariates` is (row, slope, value). They are centred on `centre`, or else on their mean.
    """

    def __init__(
        self, series: Array, family: Family, covariates: Array | None = None, centre: Array | None = None
    ) -> None:
        if covariates is None and family.normal:
            # Only the regression knows this law.
            covariates = np.empty((len(series), 0, series.shape[1]))
        # Sorting minus the values puts the largest first, and NaN last.
        negated = np.negative(series, dtype=float, order="C")
        if covariates is None:
            negated.sort(axis=1)
        else:
            negated[~np.isfinite(covariates).all(axis=1)] = np.nan
            order = np.argsort(negated, axis=1, kind="stable")
            negated = np.take_along_axis(negated, order, axis=1)

        rows, width = negated.shape
        vectors = (width + LANES - 1) // LANES
        values = np.zeros((rows, (vectors + 1) * LANES))
        summary = np.zeros((rows, 6))
        self.all_counts = np.zeros(rows, np.int64)
        self.status = np.zeros(rows, np.int8)
        _standardise(
            negated, family.excesses, family.least_count, values, self.all_counts, summary, self.status
        )

        self.family = family
        self.usable = self.status == Status.GOOD
        keep = slice(None) if self.usable.all() else self.usable
        self.values = values[keep]
        self.counts = self.all_counts[keep]
        self.offset, self.unit, self.mean, self.spread, self.third, self.smallest = summary[keep].T
        self.size = len(self.counts)
        if family.log_location or family.proportional:
            self._undo_offset()

        self.design: Array | None = None
        if covariates is not None:
            self.order = order[keep]
            self._set_design(covariates[keep], None if centre is None else centre[keep])

    def _undo_offset(self) -> None:
        """A location that is modelled by its logarithm, or by a factor, can be scaled, but not shifted."""
        shift = self.offset / self.unit
        self.values = self.values + shift[:, None]
        self.mean = self.mean + shift
        self.smallest = self.smallest + shift
        self.offset = np.zeros(self.size)

    def _set_design(self, covariates: Array, centre: Array | None) -> None:
        """(row, coefficient, value): ones for the intercepts, and standardised covariates for the slopes."""
        counts = self.counts[:, None]
        used = (np.arange(self.order.shape[1]) < counts)[:, None]
        columns = np.where(used, np.take_along_axis(covariates, self.order[:, None], axis=2), 0.0)
        mean = columns.sum(axis=2) / counts
        deviations = np.where(used, columns - mean[..., None], 0.0)
        spread = np.sqrt((deviations**2).sum(axis=2) / counts)

        # A covariate that does not vary has no slope: NaN ends the search for that row.
        self.covariate_unit = np.where(spread > 1e-12 * np.abs(mean), spread, np.nan)
        self.centre = mean if centre is None else centre
        standardised = (columns - self.centre[..., None]) / self.covariate_unit[..., None]
        self.design = np.ones((self.size, self.family.owner.size, columns.shape[2]))
        self.design[:, self.family.slopes] = standardised

    @property
    def objective(self) -> Objective:
        family = self.family
        if self.design is None:
            return partial(likelihood.stationary, self.values, self.counts, family.form.k)
        return partial(
            likelihood.regression, self.values, self.counts, self.design, family.predictor, family.form
        )

    def to_data_units(self, point: Array, covariance: Array) -> tuple[Array, Array]:
        """Coefficients of the covariates as they were given, and their covariance."""
        family = self.family
        # The unit of the data multiplies all coefficients but the shape and those of a logarithm.
        stretched = ~np.array([*family.logged, True, True])[family.predictor]
        factor = np.where(stretched, self.unit[:, None], 1.0)
        if self.design is not None:
            factor[:, family.slopes] /= self.covariate_unit
        point = point * factor
        covariance = covariance * (factor[:, :, None] * factor[:, None, :])
        if family.proportional:
            return proportional_from_centre(family, point, covariance, self.centre)

        # a + b (x - centre) has the intercept a - b centre.
        for column, slope in enumerate(family.slopes):
            intercept = family.scale_index * family.owner[slope]
            centre = self.centre[:, column]
            point[:, intercept] -= centre * point[:, slope]
            covariance[:, intercept] -= centre[:, None] * covariance[:, slope]
            covariance[:, :, intercept] -= centre[:, None] * covariance[:, :, slope]

        point[:, 0] += np.log(self.unit) if family.log_location else self.offset
        if family.log_link:
            point[:, family.scale_index] += np.log(self.unit)
        return point, covariance

    def scatter(self, values: Array) -> Array:
        """Results for all rows, with NaN for those that were screened out."""
        if self.size == self.usable.size:
            return values
        result = np.full((self.usable.size, *values.shape[1:]), np.nan)
        result[self.usable] = values
        return result
