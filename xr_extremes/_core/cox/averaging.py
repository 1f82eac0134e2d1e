"""The average of all the variances and ranges that fit the fields.

In a small region a weak, long intensity looks much like a strong, short one, and the best fit now and then
has a range many times too long. So each candidate is weighted by the normal likelihood of its misfit (Wood
2010), on a grid that is even in the variance and in the logarithm of the range.
"""

from typing import NamedTuple

import numpy as np
from scipy import interpolate

from xr_extremes._base.types import Array

_FINE_NODES = 160


class Candidates(NamedTuple):
    """`statistics` are (variance, range, statistic): what each pair of parameters implies."""

    variances: Array
    log_ranges: Array
    statistics: Array

    def _at(self, variances: Array, log_ranges: Array) -> Array:
        along_variance = interpolate.CubicSpline(self.variances, self.statistics)(variances)
        return interpolate.CubicSpline(self.log_ranges, along_variance, axis=1)(log_ranges)

    def interpolated(self, point: Array, at_point: Array) -> "Candidates":
        """On a fine grid, and shifted to be exact at one `point` of variance and log range."""
        variances = np.linspace(self.variances[0], self.variances[-1], _FINE_NODES)
        log_ranges = np.linspace(self.log_ranges[0], self.log_ranges[-1], _FINE_NODES)
        shift = at_point - self._at(point[:1], point[1:])
        return Candidates(variances, log_ranges, self._at(variances, log_ranges) + shift)


def weighted_estimate(candidates: Candidates, misfits: Array, replicates: Array) -> tuple[Array, Array]:
    """The variance and the range, and the root mean square distance of the candidates from them.

    `misfits` are (variance, range, summary), and `replicates` are the jackknife's of those summaries.
    """
    covariance = (len(replicates) - 1) * np.cov(replicates.T, bias=True)
    scales = np.maximum(np.sqrt(np.diag(covariance)), 1e-100)
    precision = np.linalg.pinv(covariance / np.outer(scales, scales))
    standardised = misfits / scales
    squares = (standardised @ precision * standardised).sum(axis=-1)
    weights = np.exp((squares.min() - squares) / 2)
    weights /= weights.sum()

    variances = candidates.variances
    ranges = np.exp(candidates.log_ranges)
    of_variances = weights.sum(axis=1)
    of_ranges = weights.sum(axis=0)
    variance = of_variances @ variances
    # The range with the least squared relative error. A plain mean would follow the longest candidates.
    length = (of_ranges @ ranges**-1) / (of_ranges @ ranges**-2)
    errors = [of_variances @ (variances - variance) ** 2, of_ranges @ (ranges - length) ** 2]
    return np.array([variance, length]), np.sqrt(errors)
