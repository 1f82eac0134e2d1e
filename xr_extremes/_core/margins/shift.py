"""A whole distribution that moves with covariates, by slopes that are measured in its tail.

The slopes come from a quantile regression whose loss is smoothed with a logistic kernel. Under a shift every
quantile has the same slope, so the smoothing adds no bias. It lets Newton's method work, and keeps rounded
data from pulling the slope to 0.
"""

from dataclasses import dataclass

import numpy as np

from xr_extremes._base.types import Array
from xr_extremes._core.margins import bulk
from xr_extremes._core.margins.estimate import Estimate
from xr_extremes._core.margins.status import Status
from xr_extremes._core.newton import inverse_information, maximize
from xr_extremes._core.resampling import Resampler, jackknife_covariance

LEAST_YEARS = 5
_BANDWIDTH = 0.5  # Of the mean excess. With a wider kernel the bulk would outweigh the tail.
_ROUNDING = 1e-12  # Of a covariate. A smaller spread is none.


def _sums(blocks: Resampler, terms: Array) -> Array:
    """From (row, ..., step) to (row, ..., block)."""
    return blocks.sums(terms.reshape(-1, terms.shape[-1]).T).T.reshape(*terms.shape[:-1], -1)


def _inverse(information: Array) -> Array:
    """Of (..., term, term) matrices. NaN where one is singular."""
    stack = np.ascontiguousarray(-information.reshape(-1, *information.shape[-2:]))
    return inverse_information(stack, np.ones(stack.shape[:2], bool)).reshape(information.shape)


def _anomalies(values: Array, used: Array, months: Resampler) -> Array:
    """From the mean of each calendar month over the `used` steps, and 0 at the others."""
    means = _sums(months, np.where(used, values, 0.0)) / np.maximum(_sums(months, used), 1)
    return np.where(used, values - means[..., months.block], 0.0)


def _screened(series: Array, years: Resampler) -> Array:
    """The status of each row. A bound at which values pile up, as dry days do, cannot move."""
    ascending = np.sort(series, axis=1)
    known = np.isfinite(series)
    counts = known.sum(axis=1)
    largest = ascending[np.arange(len(series)), counts - 1]
    bounded = bulk.has_atom(ascending, counts) | bulk.has_atom(np.sort(-series, axis=1), counts)
    faults = {
        Status.EMPTY: counts == 0,
        Status.CONSTANT: (counts > 1) & (ascending[:, 0] == largest),
        Status.TOO_SHORT: (_sums(years, known) > 0).sum(axis=1) < LEAST_YEARS,
        Status.MOSTLY_TIED: bounded,
    }
    return np.select(list(faults.values()), list(faults), Status.GOOD).astype(np.int8)


@dataclass(frozen=True)
class _Regression:
    """`values` is (row, step) in bandwidths. `design` is (row, term, step), and 0 where a step is a gap."""

    values: Array
    design: Array
    quantile: float

    def _by_step(self, rows: Array, points: Array) -> tuple[Array, Array, Array]:
        """Minus the loss, its derivative in the fitted value, and minus its second derivative.

        The loss of a residual r is ``log(1 + exp(r)) - (1 - quantile) * r``.
        """
        design = self.design[rows]
        residuals = self.values[rows] - (points[:, None] @ design)[:, 0]
        decay = np.exp(-np.abs(residuals))
        beyond = np.where(residuals > 0, 1.0, decay) / (1 + decay)
        loss = np.maximum(residuals, 0.0) + np.log1p(decay) - (1 - self.quantile) * residuals
        return -loss * design[:, 0], beyond - (1 - self.quantile), beyond * (1 - beyond)

    def objective(self, rows: Array, points: Array) -> tuple[Array, Array, Array]:
        design = self.design[rows]
        gain, pull, curvature = self._by_step(rows, points)
        gradient = (design @ pull[..., None])[..., 0]
        return gain.sum(axis=1), gradient, -(design * curvature[:, None]) @ design.mT

    def covariance(self, points: Array, years: Resampler) -> Array:
        """By the jackknife over years, with one Newton step for each. So spells count as they should."""
        design = self.design
        _, pull, curvature = self._by_step(np.arange(len(points)), points)
        scores = _sums(years, design * pull[:, None])
        information = _sums(years, (design * curvature[:, None])[:, None] * design[:, :, None])
        of_others = information.sum(axis=-1, keepdims=True) - information
        steps = np.einsum("ryjk,rky->rjy", _inverse(np.moveaxis(of_others, -1, 1)), scores)

        has_data = _sums(years, design[:, :1]) > 0
        covariance = jackknife_covariance(np.where(has_data, steps, np.nan))
        # A slope that rests on one year has no error that could be measured.
        return np.where(np.isfinite(steps).all(axis=(1, 2))[:, None, None], covariance, np.nan)


def _tail_slopes(
    series: Array, covariates: Array, quantile: float, months: Resampler, years: Resampler
) -> tuple[Array, Array]:
    """The slopes and their covariance. NaN where the covariates do not determine them."""
    used = np.isfinite(series)
    counts = used.sum(axis=1)
    # A month is compared only with itself. Else a record that lacks its early summers would seem to warm.
    columns = _anomalies(covariates, used[:, None], months)
    spread = np.sqrt((columns**2).sum(axis=2) / counts[:, None])
    size = np.where(used[:, None], np.abs(covariates), 0.0).max(axis=2)
    spread = np.where(spread > _ROUNDING * size, spread, np.nan)
    columns /= spread[..., None]

    # Least squares takes out a first trend, so that a strong one does not widen the kernel.
    products = columns @ np.where(used, series, 0.0)[..., None]
    start = (_inverse(columns @ columns.mT) @ products)[..., 0] / spread
    residuals = series - (start[..., None] * covariates).sum(axis=1)
    level = bulk.quantile_thresholds(np.sort(residuals, axis=1), counts, quantile)
    excesses = residuals - level[:, None]
    above = excesses > 0
    bandwidth = _BANDWIDTH * np.where(above, excesses, 0.0).sum(axis=1) / above.sum(axis=1)

    design = np.concatenate([used[:, None], columns], axis=1)
    regression = _Regression(np.where(used, excesses / bandwidth[:, None], 0.0), design, quantile)
    unbounded = np.full(design.shape[1], np.inf)
    best = maximize(regression.objective, np.zeros(design.shape[:2]), -unbounded, unbounded, tolerance=1e-9)

    unit = np.where(best.converged[:, None], bandwidth[:, None] / spread, np.nan)
    covariance = regression.covariance(best.point, years)[:, 1:, 1:] * unit[:, None] * unit[..., None]
    return start + unit * best.point[:, 1:], covariance


class Shift:
    """The slopes of (row, step) series at a quantile, in (row, slope, step) covariates.

    `steady` are the series as they would have been at the `centre`, which is the mean of the covariates.
    """

    def __init__(
        self, series: Array, covariates: Array, quantile: float, months: Resampler, years: Resampler
    ) -> None:
        used = np.isfinite(series) & np.isfinite(covariates).all(axis=1)
        series = np.where(used, series, np.nan).astype(float, order="C")
        rows, count = covariates.shape[:2]
        self.status = _screened(series, years)
        self.slopes = np.full((rows, count), np.nan)
        self.covariance = np.full((rows, count, count), np.nan)

        good = self.status == Status.GOOD
        with np.errstate(invalid="ignore", divide="ignore"):
            self.centre = np.where(used[:, None], covariates, 0.0).sum(axis=2) / used.sum(axis=1)[:, None]
            if good.any():
                found = _tail_slopes(series[good], covariates[good], quantile, months, years)
                self.slopes[good], self.covariance[good] = found
        self.status[good & np.isnan(self.slopes).any(axis=1)] = Status.NOT_CONVERGED
        self.steady = series - (self.slopes[..., None] * (covariates - self.centre[..., None])).sum(axis=1)

    def complete(self, estimate: Estimate) -> Estimate:
        """Add the slopes to a fit of the steady series, whose first coefficient is the location.

        At the centre an error of the slopes raises as many values as it lowers, so the two fits are taken
        as independent.
        """
        count = self.slopes.shape[1]
        places = [1] * count
        slopes = slice(1, 1 + count)
        fitted = np.isfinite(estimate["coefficient"][:, :1])
        coefficient = np.insert(
            estimate["coefficient"], places, np.where(fitted, self.slopes, np.nan), axis=1
        )
        covariance = np.insert(np.insert(estimate["covariance"], places, 0.0, axis=1), places, 0.0, axis=2)
        covariance[:, slopes, slopes] = self.covariance

        # a + b (x - centre) has the intercept a - b centre.
        centre = self.centre[:, None]
        coefficient[:, 0] -= (self.centre * self.slopes).sum(axis=1)
        covariance[:, :1] -= centre @ covariance[:, slopes]
        covariance[:, :, :1] -= covariance[:, :, slopes] @ centre.mT

        status = np.where(self.status == Status.GOOD, estimate["status"], self.status)
        return {**estimate, "coefficient": coefficient, "covariance": covariance, "status": status}
