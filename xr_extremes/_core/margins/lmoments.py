"""Estimates from L-moments (Hosking 1990)."""

import numpy as np
from scipy import special

from xr_extremes._base.types import Array
from xr_extremes._core.margins.law import growth

_LOG2 = np.log(2.0)
_LOG3 = np.log(3.0)


def _skewness(shape: Array) -> Array:
    return 2 * growth(_LOG3, shape) / growth(_LOG2, shape) - 3


def shape_from_skewness(skewness: Array, excesses: bool, mean_over_spread: Array, *, exact: bool) -> Array:
    if excesses:
        return 2 - mean_over_spread
    c = 2 / (3 + skewness) - _LOG2 / _LOG3
    shape = -c * (7.859 + 2.9554 * c)
    for _ in range(4 if exact else 0):
        slope = (_skewness(shape + 1e-4) - _skewness(shape - 1e-4)) / 2e-4
        shape = shape - (_skewness(shape) - skewness) / slope
    return shape


def location_and_scale(mean: Array, spread: Array, shape: Array, excesses: bool) -> tuple[Array, Array]:
    """The parameters that give these first two L-moments."""
    if excesses:
        return np.zeros_like(mean), mean * (1 - shape)
    gamma = special.gamma(1 - shape)
    scale = spread / (growth(_LOG2, shape) * gamma)
    small = np.abs(shape) < 1e-8
    return mean - scale * np.where(small, np.euler_gamma, (gamma - 1) / np.where(small, 1, shape)), scale


def leave_one_out(descending: Array, counts: Array) -> Array:
    """The first three L-moments of each row without each of its values in turn; NaN in the padding."""
    rank = np.arange(descending.shape[1], dtype=float)
    left = counts[:, None] - 1.0
    used = rank <= left
    values = np.where(used, descending, 0.0)
    weighted = []
    for order in range(3):
        # Values after the one left out move up a rank.
        before, after = (values * special.binom(np.maximum(rank - shift, 0), order) for shift in (0, 1))
        total = np.cumsum(before, axis=1) - before + np.cumsum(after[:, ::-1], axis=1)[:, ::-1] - after
        weighted.append(total / (left * special.binom(left - 1, order)))
    b0, b1, b2 = weighted
    return np.where(used, np.stack([b0, b0 - 2 * b1, 6 * b2 - 6 * b1 + b0]), np.nan)


def jackknife_covariance(replicates: Array) -> Array:
    """From (row, parameter, replicate), with NaN for replicates that a row does not have."""
    used = np.isfinite(replicates).all(axis=1, keepdims=True)
    count = np.maximum(used.sum(axis=2, keepdims=True), 1)
    values = np.where(used, replicates, 0.0)
    centred = np.where(used, values - values.sum(axis=2, keepdims=True) / count, 0.0)
    return (centred[:, :, None] * centred[:, None]).sum(axis=3) * (count - 1) / count
