"""The extremes of running means, for many widths in one pass."""

import numpy as np

from xr_extremes._base.types import Array
from xr_extremes._core.jit import allocating_kernel

_LEAST_SHARE = 0.9  # Of a window's steps, for their mean to stand for it.


@allocating_kernel
def largest_means(
    series: Array, places: Array, labels: Array, widths: Array, count: int, gaps_are_zero: bool
) -> Array:
    """(row, width, label): the largest mean among the windows that end at the steps with each label.

    `places` number the steps in time, so that absent ones are gaps. A label of -1 is skipped. With
    `gaps_are_zero` a window with gaps is the least that it can have been, so a storm is never lost to them.
    """
    steps = series.shape[1]
    largest = np.full((series.shape[0], widths.size, count), np.nan)
    totals = np.zeros(steps + 1)
    present = np.zeros(steps + 1)
    for row in range(series.shape[0]):
        for step in range(steps):
            known = np.isfinite(series[row, step])
            totals[step + 1] = totals[step] + (series[row, step] if known else 0.0)
            present[step + 1] = present[step] + known

        for k in range(widths.size):
            least = 1.0 if gaps_are_zero else _LEAST_SHARE * widths[k]
            first = 0
            for step in range(steps):
                while places[first] <= places[step] - widths[k]:
                    first += 1
                found = present[step + 1] - present[first]
                if labels[step] < 0 or found < least:
                    continue
                mean = (totals[step + 1] - totals[first]) / (widths[k] if gaps_are_zero else found)
                if not mean <= largest[row, k, labels[step]]:
                    largest[row, k, labels[step]] = mean
    return largest


def fixed_interval_factor(widths: Array) -> Array:
    """How much more rain the wettest window holds if it may begin at any moment (Weiss 1964)."""
    return widths / (widths - 1 / 8)
