"""Estimates from L-moments (Hosking 1990)."""

import functools

import numpy as np
from scipy import special

from xr_extremes._base.types import Array
from xr_extremes._core.jit import allocating_kernel, inline, kernel
from xr_extremes._core.margins.law import growth

NORMAL_SCALE = np.sqrt(np.pi)  # The standard deviation of a normal law, over its second L-moment.
_LOG2 = np.log(2.0)
_LOG3 = np.log(3.0)
_NEWTON_STEPS = 4
_DIFFERENCE = 1e-4
_KNOTS = 2049
_MOST_SHAPE = 1 - 1e-6  # From 1 on there are no L-moments.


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


@functools.lru_cache(maxsize=16)
def _gev_table(least_shape: float, most_shape: float) -> Array:
    """(knot, 4): evenly spaced skewnesses, with the location, scale and shape for mean 0 and spread 1."""
    least, most = skewness_of(np.minimum([least_shape, most_shape], _MOST_SHAPE))
    skewness = np.linspace(least, most, _KNOTS)
    shape = np.clip(shape_from_skewness(skewness, False, skewness, exact=True), least_shape, most_shape)
    with np.errstate(all="ignore"):
        location, scale = location_and_scale(np.zeros(_KNOTS), np.ones(_KNOTS), shape, False)
    return np.stack([skewness, location, scale, shape], axis=1)


@inline
def _parabola(table: Array, knot: int, offset: float, column: int) -> float:
    """Through the knot and its two neighbours."""
    before = table[knot - 1, column]
    here = table[knot, column]
    after = table[knot + 1, column]
    return here + 0.5 * offset * (after - before + offset * (after - 2 * here + before))


@kernel
def _without_each_value(values: Array, count: int, moments: Array) -> None:
    """Fill (value, 3) `moments` with the first three L-moments of the other values, which descend.

    They are sums of the probability-weighted moments: ``b[r]`` is the mean of n values, each weighted with
    ``binom(rank, r) / binom(n - 1, r)``, for ranks from 0 at the largest.
    """
    n = count - 1.0
    weights = (1 / n, 1 / (n * (n - 1)), 1 / (n * (n - 1) * (n - 2)))
    sum0 = sum1 = sum2 = 0.0
    for rank in range(count - 1):
        sum0 += values[rank + 1]
        sum1 += values[rank + 1] * rank
        sum2 += values[rank + 1] * rank * (rank - 1.0)
    for rank in range(count):
        b0 = sum0 * weights[0]
        b1 = sum1 * weights[1]
        b2 = sum2 * weights[2]
        moments[rank, 0] = b0
        moments[rank, 1] = b0 - 2 * b1
        moments[rank, 2] = 6 * b2 - 6 * b1 + b0
        # This value comes back, and takes the rank of the next, which is left out in turn.
        change = values[rank] - values[min(rank + 1, count - 1)]
        sum0 += change
        sum1 += change * rank
        sum2 += change * rank * (rank - 1.0)


@kernel
def _to_gev(moments: Array, count: int, table: Array) -> None:
    """In place, from L-moments to parameters."""
    least = table[0, 0]
    most = table[_KNOTS - 1, 0]
    per_skewness = (_KNOTS - 1) / (most - least) if most > least else 0.0
    for i in range(count):
        mean = moments[i, 0]
        spread = moments[i, 1]
        skewness = moments[i, 2] / spread
        position = (min(skewness, most) - least) * per_skewness if skewness > least else 0.0
        knot = min(max(int(position + 0.5), 1), _KNOTS - 2)
        moments[i, 0] = mean + spread * _parabola(table, knot, position - knot, 1)
        moments[i, 1] = spread * _parabola(table, knot, position - knot, 2)
        moments[i, 2] = _parabola(table, knot, position - knot, 3)


@kernel
def _to_gpd(moments: Array, count: int, least_shape: float, most_shape: float) -> None:
    """In place, from L-moments to parameters."""
    for i in range(count):
        mean = moments[i, 0]
        shape = min(max(2 - mean / moments[i, 1], least_shape), most_shape)
        moments[i, 0] = 0.0
        moments[i, 1] = mean * (1 - shape)
        moments[i, 2] = shape


@kernel
def _fill_covariance(replicates: Array, count: int, covariance: Array) -> None:
    """Differences from one replicate keep the digits, and leave a fixed parameter with exactly no error."""
    middle = count // 2
    for j in range(3):
        for k in range(j + 1):
            sum_j = sum_k = products = 0.0
            for i in range(count):
                change_j = replicates[i, j] - replicates[middle, j]
                change_k = replicates[i, k] - replicates[middle, k]
                sum_j += change_j
                sum_k += change_k
                products += change_j * change_k
            covariance[j, k] = covariance[k, j] = (products - sum_j * sum_k / count) * (count - 1) / count


@allocating_kernel
def _jackknife(
    descending: Array, counts: Array, excesses: bool, least_shape: float, most_shape: float, table: Array
) -> Array:
    covariance = np.empty((counts.size, 3, 3))
    replicates = np.empty((descending.shape[1], 3))
    for row in range(counts.size):
        count = counts[row]
        _without_each_value(descending[row], count, replicates)
        if excesses:
            _to_gpd(replicates, count, least_shape, most_shape)
        else:
            _to_gev(replicates, count, table)
        _fill_covariance(replicates, count, covariance[row])
    return covariance


def jackknife(descending: Array, counts: Array, excesses: bool, shape_bounds: tuple[float, float]) -> Array:
    """For each row, the covariance of location, scale and shape from leaving out each value in turn.

    A table stands in for solving each replicate's equation for the shape.
    """
    least, most = map(float, shape_bounds)
    return _jackknife(descending, counts, excesses, least, most, _gev_table(least, most))
