"""Clusters of exceedances: their peaks give the return levels, and single steps follow from the peaks.

Clusters shrink as the level rises, so the tail of single steps is steeper than that of the peaks. The chance
that a step's excess passes a level is taken as that of a peak's, to the power of the `steepness`. Both tails
are then generalised Pareto, with the same end.
"""

import numpy as np

from xr_extremes._base.types import Array

_LEAST_CLUSTERS = 20  # Fewer peaks too often have no fit, so all exceedances are kept.
_NEARLY_INDEPENDENT = 0.8  # Clusters per exceedance. Above it, errors are at most a tenth too small.


def worth_declustering(clusters: Array, exceedances: Array) -> Array:
    return (clusters >= _LEAST_CLUSTERS) & (clusters < _NEARLY_INDEPENDENT * exceedances)


def packed(chosen: Array, *arrays: Array) -> list[Array]:
    """The chosen values of each row, moved to its front, with NaN behind them."""
    counts = chosen.sum(axis=1, keepdims=True)
    front = np.arange(max(1, counts.max(initial=0))) < counts
    results = [np.full(front.shape, np.nan) for _ in arrays]
    for result, array in zip(results, arrays, strict=True):
        result[front] = array[chosen]
    return results


def steepness(exceedances: Array, peaks: Array) -> Array:
    """By maximum likelihood, from ranks. `peaks` are the `exceedances`, with NaN for those that are none."""
    largest_first = np.argsort(-exceedances, axis=1, kind="stable")
    is_peak = np.take_along_axis(np.isfinite(peaks), largest_first, axis=1)
    used = np.take_along_axis(np.isfinite(exceedances), largest_first, axis=1)
    peak_count = is_peak.sum(axis=1)

    # A step that is no peak lies half way between two ranks of the peaks.
    rank = is_peak.cumsum(axis=1) + np.where(is_peak, 0.0, 0.5)
    variates = -np.log(rank / (peak_count[:, None] + 1))
    with np.errstate(invalid="ignore", divide="ignore"):
        # Running sums, so that rounding does not depend on the padding.
        of_peaks = (variates * is_peak).cumsum(axis=1)[:, -1] / peak_count
        of_steps = (variates * used).cumsum(axis=1)[:, -1] / used.sum(axis=1)
        return np.where(peak_count > 0, of_peaks / of_steps, 1.0)
