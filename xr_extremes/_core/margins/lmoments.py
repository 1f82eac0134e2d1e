"""Estimates from L-moments (Hosking 1990)."""

import numpy as np
from scipy import special

from xr_extremes._base.types import Array
from xr_extremes._core.margins.law import growth

NORMAL_SCALE = np.sqrt(np.pi)  # The standard deviation of a normal law, over its second L-moment.
_LOG2 = np.log(2.0)
_LOG3 = np.log(3.0)
_NEWTON_STEPS = 4
_DIFFERENCE = 1e-4


def skewness_of(shape: Array) -> Array:
    """Of a GEV: ``2 (3**shape - 1) / (2**shape - 1) - 3``."""
    return 2 * growth(_LOG3, shape) / growth(_LOG2, shape) - 3


def shape_from_skewness(skewness: Array, excesses: bool, mean_over_spread: Array, *, exact: bool) -> Array:
    """For a GEV by Hosking's approximation, which Newton's method makes `exact`.

    A GPD has the mean ``scale / (1 - shape)``, and a spread of that over ``2 - shape``.
    """
    if excesses:
        return 2 - mean_over_spread
    c = 2 / (3 + skewness) - _LOG2 / _LOG3
    shape = -c * (7.859 + 2.9554 * c)
    for _ in range(_NEWTON_STEPS if exact else 0):
        slope = (skewness_of(shape + _DIFFERENCE) - skewness_of(shape - _DIFFERENCE)) / (2 * _DIFFERENCE)
        shape = shape - (skewness_of(shape) - skewness) / slope
    return shape


def location_and_scale(mean: Array, spread: Array, shape: Array, excesses: bool) -> tuple[Array, Array]:
    """The parameters that give these first two L-moments.

    With ``g = gamma(1 - shape)``, a standard GEV has the mean ``(g - 1) / shape`` and the spread
    ``g (2**shape - 1) / shape``.
    """
    if excesses:
        return np.zeros_like(mean), mean * (1 - shape)
    gamma = special.gamma(1 - shape)
    scale = spread / (growth(_LOG2, shape) * gamma)
    is_gumbel = np.abs(shape) < 1e-8
    standard_mean = np.where(is_gumbel, np.euler_gamma, (gamma - 1) / np.where(is_gumbel, 1, shape))
    return mean - scale * standard_mean, scale


def leave_one_out(descending: Array, counts: Array) -> Array:
    """The first three L-moments of each row without each of its values in turn; NaN in the padding.

    They are sums of the probability-weighted moments: ``b[r]`` is the mean of n values, each weighted with
    ``binom(rank, r) / binom(n - 1, r)``, for ranks from 0 at the largest.
    """
    rank = np.arange(descending.shape[1], dtype=float)
    left = counts[:, None] - 1.0
    used = rank <= left
    values = np.where(used, descending, 0.0)

    def weighted_moment(order: int) -> Array:
        # Values after the one left out move up a rank.
        in_place = values * special.binom(rank, order)
        moved_up = values * special.binom(np.maximum(rank - 1, 0), order)
        before = np.cumsum(in_place, axis=1) - in_place
        from_here_on = np.cumsum(moved_up[:, ::-1], axis=1)[:, ::-1]
        return (before + from_here_on - moved_up) / (left * special.binom(left - 1, order))

    b0 = weighted_moment(0)
    b1 = weighted_moment(1)
    b2 = weighted_moment(2)
    return np.where(used, np.stack([b0, b0 - 2 * b1, 6 * b2 - 6 * b1 + b0]), np.nan)
