"""plot.return_levels: the fitted curve with its interval and the observations."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, listing
from xr_extremes._base.random import Streams
from xr_extremes._base.types import Array
from xr_extremes._cf.types import At, Date, Quantities
from xr_extremes._fit.fit import Fit
from xr_extremes._margins.base import Margin
from xr_extremes._methods.attribution.event import event_value
from xr_extremes._methods.margins.intervals import return_level_interval
from xr_extremes._methods.margins.levels import periods as checked_periods
from xr_extremes._methods.margins.levels import return_level
from xr_extremes._methods.margins.placed import placed
from xr_extremes._methods.plots.cells import cells_with_margins, data_label, margin_name
from xr_extremes._methods.plots.variates import plotting_positions, variates_of
from xr_extremes._plot import curves
from xr_extremes._plot.layout import Panels, curve_panels, returned
from xr_extremes._plot.overlay import Words, explain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Marked: TypeAlias = Quantities | xr.Dataset | Date | None

_SHORTEST = 1.1
_PERIODS = 40
_MOST_CLIMATES = 6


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


def _climates(cell: Fit, at: Mapping[str, Quantities] | None) -> list[tuple[At | None, str]]:
    """Each combination of the values in `at`, and its name."""
    if at is None or isinstance(at, xr.Dataset) or not isinstance(at, Mapping):
        return [(at, "")]
    asked = placed(cell, at).like
    values = {name: np.ravel(asked[name].values).tolist() for name in at}
    if (count := math.prod(map(len, values.values()))) > _MOST_CLIMATES:
        raise ExtremesError(
            f"at gives {count} curves, and a panel holds {_MOST_CLIMATES}. Pass fewer values."
        )
    climates = [dict(zip(values, one, strict=True)) for one in itertools.product(*values.values())]
    varied = [name for name in values if len(values[name]) > 1] or list(values)
    return [(one, ", ".join(f"{name} = {one[name]:.5g}" for name in varied)) for one in climates]


def _event(cell: Fit, event: Marked, climate: At | None) -> tuple[float, str]:
    """Its value and its name. The default is the most extreme value of the record."""
    sample = cell.sample
    if event is None:
        step = int(np.nanargmax(cell.margin.sign * sample.data.values))
        year = f", {np.floor(sample.timeline.years[step]):.0f}" if sample.timeline.dated else ""
        which = "highest" if cell.margin.sign > 0 else "lowest"
        return float(sample.data.values[step]), f"{which} on record{year}"
    if isinstance(event, xr.DataArray | xr.Dataset):
        own = {dim: sample.raw[dim].values for dim in event.indexes if dim in sample.raw.coords}
        event = event.sel({dim: label for dim, label in own.items() if label.ndim == 0})
    value = event_value(cell, event, climate)
    if value.size != 1:
        raise ExtremesError(f"event has {value.size} values for a cell. Pass one value, field or date.")
    return float(value.values.item()), "the event"


def _draw_cell(
    panel: Axes, cell: Fit, periods: Array, at: Mapping[str, Quantities] | None, event: Marked, words: Words
) -> None:
    climates = _climates(cell, at)
    several = len(climates) > 1
    colours = curves.climate_colours(len(climates)) if several else [None]
    for (climate, name), colour in zip(climates, colours, strict=True):
        margin = placed(cell, climate).margin
        if margin.sizes:
            names = listing(margin.settings.covariates or margin.sizes)
            raise ExtremesError(
                f"These levels change with {names}. Pass values of each, as in at={{'year': [1960, 2020]}}."
            )
        band = _band(cell, periods, climate)
        levels = return_level(cell, periods, climate).values
        points = _observations(cell, margin)
        record = "record" if climate is None else "record, moved to that climate"
        own = replace(words, climate=name)
        curves.return_levels(panel, periods, levels, band, points, own, colour=colour, record=record)

    if event is not None or (several and cell.sample.has_data):
        curves.event_line(panel, *_event(cell, event, climates[0][0]))


def draw_return_levels(
    fit: Fit,
    count: int,
    longest: float,
    at: Mapping[str, Quantities] | None,
    event: Marked,
    ax: Panels | None,
    label: str | None,
) -> Axes | Array:
    cells = cells_with_margins(fit, count)
    periods = np.geomspace(_SHORTEST, float(checked_periods(longest, _SHORTEST)), _PERIODS)
    axes = curve_panels(len(cells), ax)
    for panel, (cell, place) in zip(axes, cells, strict=True):
        words = Words(curves.PERIOD_LABEL, data_label(cell.sample), margin_name(cell), place, label=label)
        _draw_cell(panel, cell, periods, at, event, words)
    explain(axes)
    return returned(axes)
