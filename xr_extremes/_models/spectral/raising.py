"""The aggregates of spectral functions that are raised to each height of a grid."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from xr_extremes._base.types import Array
from xr_extremes._core.aggregation.curves import add_tabulated
from xr_extremes._margins.base import Margin
from xr_extremes._models.aggregates import Aggregates

# From (function, site) log spectral functions to (function, region, height).
Raiser = Callable[[Array], Array]

_STEP = 0.5
_LANES = 8  # A multiple of this many heights leaves vector loops no remainder.
_MARGIN = 8.0  # Around the wanted heights. Events from further up add under a thousandth to their rate.
_BELOW_A_MEAN = 3.0  # A function of unit mean peaks near the number of sites at most.
# The range of a log spectral function that a table covers. Below it an amount is 0 at every height.
_LOWEST = -30.0
_HIGHEST = 12.0


def _by_transform(regions: Aggregates, grid: Array) -> Raiser:
    def raised(y: Array) -> Array:
        fields = (y[:, None] + grid[:, None]).reshape(-1, y.shape[1])
        return regions.of(fields).reshape(-1, len(y), grid.size).swapaxes(0, 1)

    return raised


def _by_table(regions: Aggregates, margin: Margin, grid: Array) -> Raiser:
    """Each site's margin is evaluated once, and not for every function at every height.

    Single precision is far finer than the Monte Carlo error, and twice as fast.
    """
    variates = grid[0] + _LOWEST + _STEP * np.arange(grid.size + (_HIGHEST - _LOWEST) / _STEP + 1)
    by_site = xr.Variable(("site", "column"), np.broadcast_to(variates, (regions.size, variates.size)))
    amounts = margin.from_gumbel(by_site).values.reshape(by_site.shape).clip(0)
    sites = [np.flatnonzero(risk.weights) for risk in regions.risks]
    tables = []
    for risk, own in zip(regions.risks, sites, strict=True):
        shares = risk.weights[own] / (1.0 if risk.kind == "sum" else risk.weights.sum())
        tables.append(np.ascontiguousarray(amounts[own] * shares[:, None], np.float32))

    def raised(y: Array) -> Array:
        position = (y.astype(np.float32).clip(_LOWEST, _HIGHEST) - _LOWEST) / _STEP
        sums = np.zeros((len(tables), len(y), grid.size), np.float32)
        for own, table, total in zip(sites, tables, sums, strict=True):
            add_tabulated(position.take(own, axis=1), table, total)
        return sums.swapaxes(0, 1)

    return raised


def raising(regions: Aggregates, heights: Array) -> tuple[Array, Raiser]:
    """A grid for the levels of these heights, and what gives the aggregates on it."""
    margin = regions.margin
    lowest = heights.min() - np.log(regions.size)
    if margin is not None and margin.sign > 0 and regions.never_negative and regions.risks[0].linear:
        count = int((heights.max() + _MARGIN - lowest + _BELOW_A_MEAN) / _STEP)
        grid = lowest - _BELOW_A_MEAN + _STEP * np.arange(count + -count % _LANES)
        return grid, _by_table(regions, margin, grid)
    near = np.arange(lowest - _MARGIN, heights.max() + _MARGIN, _STEP)
    # Far above, only a function that nearly vanishes somewhere needs it.
    grid = np.concatenate([near, heights.max() + np.geomspace(_MARGIN, 60, 8)])
    return grid, _by_transform(regions, grid)
