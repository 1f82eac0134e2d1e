"""Rank-based measures of dependence between pairs of sites."""

import numpy as np

from xr_extremes._base.threads import batches, map_threads
from xr_extremes._base.types import Array
from xr_extremes._core.jit import allocating_kernel, allocating_summing_kernel
from xr_extremes._core.resampling import Resampler, jackknife_deviations


@allocating_kernel
def _average_ranks(values: Array, order: Array) -> Array:
    """`order` sorts each row, with its NaN last."""
    result = np.full(values.shape, np.nan)
    for row in range(values.shape[0]):
        count = 0
        while count < values.shape[1] and not np.isnan(values[row, order[row, count]]):
            count += 1

        # Each run of equal values, from `start` to `i`, gets the mean of its ranks.
        start = 0
        for i in range(count):
            run_ends = i + 1 == count or values[row, order[row, i + 1]] != values[row, order[row, i]]
            if run_ends:
                for j in range(start, i + 1):
                    result[row, order[row, j]] = (0.5 * (start + i) + 1) / (count + 1)
                start = i + 1
    return result


def uniform_ranks(values: Array) -> Array:
    """Ranks over n + 1 along each row, with ties averaged and gaps kept."""
    values = np.ascontiguousarray(values, dtype=float)
    return _average_ranks(values, np.argsort(values, axis=1))


@allocating_summing_kernel
def _mean_gap(values: Array, present: Array, first: Array, second: Array) -> Array:
    result = np.empty((2, first.size))
    for pair in range(first.size):
        i = first[pair]
        j = second[pair]
        total = 0.0
        count = 0.0
        for t in range(values.shape[1]):
            both = present[i, t] * present[j, t]
            total = total + both * abs(values[i, t] - values[j, t])
            count = count + both
        result[0, pair] = total / count
        result[1, pair] = count
    return result


def mean_gap(values: Array, first: Array, second: Array) -> Array:
    """For each pair: the mean absolute difference over the times that both have, and their number."""
    filled = np.ascontiguousarray(np.nan_to_num(values), float)
    present = np.ascontiguousarray(np.isfinite(values), float)

    def of_batch(pairs: slice) -> Array:
        return _mean_gap(filled, present, first[pairs], second[pairs])

    parts = batches(first.size, 2**23 // values.shape[1])
    return np.hstack(map_threads(of_batch, parts, "comparing pairs"))


def madogram_coefficient(uniform: Array, first: Array, second: Array) -> tuple[Array, Array]:
    """The extremal coefficient from the F-madogram (Cooley et al. 2006), unclipped, and the count.

    The larger of two uniform values has the mean ``theta / (theta + 1)``, and that is ``(1 + gap) / 2``.
    """
    gap, count = mean_gap(uniform, first, second)
    return (1 + gap) / (1 - gap), count


def madogram_deviations(values: Array, first: Array, second: Array, resampler: Resampler) -> Array:
    """(block, pair), scaled so that their squares sum to the variance of the extremal coefficient."""

    def coefficients(kept: Array) -> Array:
        return madogram_coefficient(uniform_ranks(values[:, kept]), first, second)[0]

    return jackknife_deviations(np.array(resampler.jackknife(coefficients)))


def extremogram(uniform: Array, quantile: float, first: Array, second: Array) -> tuple[Array, Array]:
    """The chance that one site of a pair exceeds its quantile when the other does, and the count.

    For indicators a and b, ``|a - b| = a + b - 2ab``. So twice the joint exceedances, over those of both
    sites, is one minus the mean gap over the mean sum.
    """
    above = np.where(np.isfinite(uniform), uniform > quantile, np.nan)
    gap, count = mean_gap(above, first, second)
    # Against minus itself the gap is the sum.
    total, _ = mean_gap(np.vstack([above, -above]), first, second + len(above))
    with np.errstate(invalid="ignore"):
        return 1 - gap / total, count
