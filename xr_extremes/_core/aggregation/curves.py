"""Aggregates of spectral functions along a grid of heights, and the rate at which they pass a level.

An event is ``u + y``: a log spectral function y, and a height u with the intensity ``exp(-u) du``. If the
aggregate of y passes a level from the height u on, such events come at the rate ``exp(-u)``.
"""

import functools
import math

import numpy as np
from scipy import optimize

from xr_extremes._base.types import Array
from xr_extremes._core.jit import allocating_kernel, kernel


@kernel
def add_tabulated(position: Array, table: Array, sums: Array) -> None:
    """Add each site's row of `table` to the (function, height) `sums`, reading between its columns.

    `position` is (function, site): the column at the lowest height. The heights are one column apart, so all
    of them share one fraction of a column, and are read in one sweep.
    """
    for function in range(position.shape[0]):
        total = sums[function]
        for site in range(position.shape[1]):
            column = int(position[function, site])
            share = position[function, site] - np.float32(column)
            below = table[site, column:]
            above = table[site, column + 1 :]
            for k in range(total.size):
                total[k] += below[k] + share * (above[k] - below[k])


@allocating_kernel
def heights_reaching(curves: Array, grid: Array, level: float) -> Array:
    """For each row of aggregates along `grid`, where it passes the level for good; infinite if never."""
    heights = np.empty(curves.shape[0])
    for row in range(curves.shape[0]):
        after = grid.size - 1
        while after > 1 and not curves[row, after - 1] < level and not curves[row, after] < level:
            after -= 1
        low = float(curves[row, after - 1])
        high = float(curves[row, after])
        share = (level - low) / (high - low)
        share = 1.0 if math.isnan(share) else min(max(share, 0.0), 1.0)
        crossing = grid[after - 1] + share * (grid[after] - grid[after - 1])
        heights[row] = crossing if high >= level else math.inf
    return heights


def level_of_height(curves: Array, grid: Array, height: float) -> float:
    """The level that events exceed at the rate ``exp(-height)``, or NaN if the grid does not reach it."""

    @functools.cache
    def rarer(level: float) -> float:
        rate = np.exp(-heights_reaching(curves, grid, level)).mean()
        return -math.log(rate + 1e-300) - height

    # The mean curve is a rough answer, so the search starts between two of its points.
    guesses = np.sort(curves[:: max(len(curves) // 256, 1)].mean(axis=0, dtype=float))
    start = int(np.searchsorted(grid, height))
    for reach in (2, 8):
        low, high = guesses[np.clip([start - reach, start + reach], 0, grid.size - 1)]
        # Just above it, since the rate jumps at a floor such as no rain.
        low = np.nextafter(low, high)
        if np.isfinite([low, high]).all() and rarer(low) < 0 < rarer(high):
            break
    else:
        finite = curves[np.isfinite(curves)].astype(float)
        high = finite.max(initial=-np.inf)
        low = np.nextafter(finite.min(initial=np.inf), high)
        if finite.size == 0 or not rarer(low) < 0 < rarer(high):
            return np.nan
    return optimize.brentq(rarer, low, high, xtol=1e-300, rtol=1e-8, maxiter=500)
