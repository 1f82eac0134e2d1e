"""plot.return_levels: the fitted curve with its interval and the observations."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from xr_extremes._base.errors import ExtremesError, listing
from xr_extremes._base.random import Streams
from xr_extremes._base.types import Array
from xr_extremes._cf.types import At
from xr_extremes._fit.fit import Fit
from xr_extremes._margins.base import Margin
from xr_extremes._methods.margins.intervals import return_level_interval
from xr_extremes._methods.margins.levels import return_level
from xr_extremes._methods.margins.placed import placed
from xr_extremes._methods.plots.cells import PANELS_IN_A_ROW, cells_with_margins, data_label
from xr_extremes._methods.plots.variates import plotting_positions, variates_of
from xr_extremes._plot import curves
from xr_extremes._plot.layout import Panels, panels, returned

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHORTEST = 1.1
_PERIODS = 40


def _band(cell: Fit, periods: Array, at: At | None) -> Array:
    """NaN where only the bootstrap gives one, which is too slow for a plot."""
    method = cell.margin.interval_methods[0]
    if method == "bootstrap":
        return np.full((2, periods.size), np.nan)
    return return_level_interval(cell, periods, at, 0.95, method, n=0, streams=Streams(0)).values


def _observations(cell: Fit, shown: Margin) -> tuple[Array, Array]:
    """Their empirical return periods, and the levels that are as rare in the margin that is shown."""
    if not cell.sample.has_data:
        return np.empty(0), np.empty(0)
    y = variates_of(cell.margin).ascending(cell.sample)
    variates = variates_of(shown)
    return variates.periods(plotting_positions(y.size)), variates.levels(y)


def _draw_cell(panel: Axes, cell: Fit, periods: Array, at: At | None, title: str) -> None:
    margin = placed(cell, at).margin
    if margin.sizes:
        names = listing(margin.settings.covariates or margin.sizes)
        raise ExtremesError(
            f"These levels change with {names}. Pass one value of each, as in at={{'year': 2020}}."
        )
    band = _band(cell, periods, at)
    levels = return_level(cell, periods, at).values
    points = _observations(cell, margin)
    curves.return_levels(panel, periods, levels, band, points, data_label(cell.sample), title)


def draw_return_levels(
    fit: Fit, count: int, longest: float, at: At | None, ax: Panels | None
) -> Axes | Array:
    cells = cells_with_margins(fit, count)
    periods = np.geomspace(_SHORTEST, longest, _PERIODS)
    axes = panels(len(cells), PANELS_IN_A_ROW, ax)
    for panel, (cell, title) in zip(axes, cells, strict=True):
        _draw_cell(panel, cell, periods, at, title)
    return returned(axes)
