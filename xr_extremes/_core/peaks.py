"""Declustering."""

import numpy as np

from xr_extremes._base.types import Array
from xr_extremes._core.jit import allocating_kernel


@allocating_kernel
def cluster_peaks(series: Array, thresholds: Array, days: Array, separation: float) -> Array:
    """NaN but for the peak of each run of exceedances that are at most `separation` days apart."""
    peaks = np.full(series.shape, np.nan)
    for row in range(series.shape[0]):
        last = -np.inf
        peak = 0
        for i in range(series.shape[1]):
            if series[row, i] > thresholds[row]:
                if days[i] - last > separation + 1e-9:
                    peak = i
                elif series[row, i] > series[row, peak]:
                    peaks[row, peak] = np.nan
                    peak = i
                peaks[row, peak] = series[row, peak]
                last = days[i]
    return peaks


def separated_peaks(sizes: Array, days: Array, separation: float, most: int, least_size: float) -> Array:
    """The largest steps first, each more than `separation` days from all larger ones that were taken."""
    free = np.isfinite(sizes)
    taken: list[int] = []
    for step in np.argsort(-sizes, kind="stable"):
        if len(taken) == most or not sizes[step] > least_size:
            break
        if free[step]:
            taken.append(step)
            first, stop = np.searchsorted(days, days[step] + np.array([-1, 1]) * (separation + 1e-9))
            free[first:stop] = False
    return np.array(taken, dtype=int)
