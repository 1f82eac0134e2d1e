"""plot.aggregate_levels: the levels of each region over the record's own maxima."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, check_count, listing, warn
from xr_extremes._base.types import Array
from xr_extremes._cf.align import in_units_of
from xr_extremes._cf.region_shares import Shares
from xr_extremes._cf.regions import region_shares
from xr_extremes._cf.series import extra_dims
from xr_extremes._cf.types import Data
from xr_extremes._fit.fit import Fit
from xr_extremes._fit.inputs import read_companion
from xr_extremes._methods.aggregation.direct import DirectFit, DirectOptions
from xr_extremes._methods.aggregation.intervals import aggregate_return_level_interval, direct_interval
from xr_extremes._methods.aggregation.levels import aggregate_return_level, direct_levels
from xr_extremes._methods.aggregation.question import Question
from xr_extremes._methods.aggregation.regions import functional_name
from xr_extremes._methods.aggregation.replicates import quietly
from xr_extremes._methods.aggregation.series import REGION
from xr_extremes._methods.aggregation.simultaneous import holds_record
from xr_extremes._methods.margins.levels import periods
from xr_extremes._methods.plots.cells import data_label, model_name
from xr_extremes._methods.plots.variates import plotting_positions
from xr_extremes._models.maxstable import MaxStable
from xr_extremes._plot import curves
from xr_extremes._plot.layout import Panels, curve_panels, returned
from xr_extremes._plot.overlay import Words, explain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHORTEST = 1.1
_PERIODS = 16
_LEVEL = 0.95


def _refuse_members(fit: Fit) -> None:
    sample = fit.sample
    if sample.has_data and (several := [dim for dim in extra_dims(sample) if sample.data.sizes[dim] > 1]):
        raise ExtremesError(f"The levels differ along {listing(several)}. Select one value with sel.")


def _record(fit: Fit, data: Data | None) -> Fit:
    """In the units of the fit."""
    if data is None:
        return fit
    given = read_companion(data, "data", fit.sample)
    if runs := [name for name in fit.sample.runs if name in given.data.dims]:
        given = Fit.read(given.raw, given.name, [given.dim, *runs], given.named_coords, role="data").sample
    if given.units == fit.sample.units:
        return Fit(given)
    values = given.data.copy(deep=False, data=in_units_of(given, given.data.variable, fit.sample).data)
    values.attrs["units"] = fit.sample.units
    return Fit(given.with_data(given.dataset.assign({given.name: values})))


def _shown(fit: Fit, question: Question, count: int) -> Shares:
    _refuse_members(fit)
    return region_shares(fit.sample, question.region, question.functional).first(count)


@dataclass(frozen=True)
class _Curves:
    """`record` has the maxima to draw. Periods count events and not years if they are `by_rate`."""

    source: str
    levels: xr.DataArray
    ends: xr.DataArray | None
    record: DirectFit | None
    by_rate: bool = False

    def band(self, row: int) -> Array:
        if self.ends is None:
            return np.full((2, _PERIODS), np.nan)
        return self.ends.values.reshape(2, -1, _PERIODS)[:, row]

    def points(self, row: int) -> tuple[Array, Array]:
        """The empirical periods of a region's maxima, and those."""
        direct = self.record
        if direct is None or not direct.regions.held[row]:
            return np.empty(0), np.empty(0)
        risk = int(direct.regions.held[:row].sum())
        maxima = direct.observations.values[{REGION: risk}].values.ravel()
        ascending = direct.sign * np.sort(direct.sign * maxima[np.isfinite(maxima)])
        chances = plotting_positions(ascending.size) ** direct.margin.settings.per_year
        return -1 / np.log(chances) if self.by_rate else 1 / (1 - chances), ascending


def _direct_curves(record: Fit, question: Question, years: Array, band: bool) -> _Curves:
    direct = question.direct_fit(record)
    ends = direct_interval(direct, years, question, _LEVEL, None) if band else None
    return _Curves("direct fit", direct_levels(direct, years), ends, direct)


def _model_curves(
    fit: Fit, question: Question, years: Array, band: bool, record: DirectFit | None
) -> _Curves:
    # The options of the direct way are for the record alone.
    question = replace(question, direct=DirectOptions(question.direct.tail))
    levels = aggregate_return_level(fit, years, question)
    ends = None
    if band:
        # The doubts about these levels were just raised.
        with quietly():
            ends = aggregate_return_level_interval(fit, years, question, _LEVEL, None)
    if record is None:
        warn("This fit holds no whole fields, so the record is not drawn. Pass the daily data as data=.")
    model = fit.model(question.model)
    by_rate = isinstance(model, MaxStable) and not fit.margin.of_maxima
    return _Curves(model_name(model), levels, ends, record, by_rate)


def draw_aggregate_levels(
    fit: Fit,
    question: Question,
    data: Data | None,
    band: bool,
    count: int,
    longest: float,
    ax: Panels | None,
    label: str | None,
) -> Axes | Array:
    # Closer together near one year, where the curve bends.
    years = 1 + np.geomspace(_SHORTEST - 1, float(periods(longest, _SHORTEST)) - 1, _PERIODS)
    record = _record(fit, data)
    shares = _shown(fit, question, check_count("cells", count))
    on_record = shares if data is None else _shown(record, question, count)
    if on_record.names != shares.names:
        raise ExtremesError("region has other regions on data than on the fit. Pass data for the same area.")
    options = replace(question.direct, tail="upper" if question.direct.sign(fit) > 0 else "lower")

    if question.is_direct(fit):
        found = _direct_curves(record, replace(question, region=on_record, direct=options), years, band)
    else:
        has_record = data is not None or holds_record(fit)
        maxima = DirectFit(record, question.functional, on_record, options) if has_record else None
        found = _model_curves(fit, replace(question, region=shares), years, band, maxima)

    levels = found.levels.values.reshape(-1, _PERIODS)
    rows = np.flatnonzero(np.isfinite(levels).any(axis=1)).tolist() or [0]
    quantity = f"{functional_name(question.functional)} of {data_label(fit.sample)}"
    axes = curve_panels(len(rows), ax)
    for panel, row in zip(axes, rows, strict=True):
        words = Words(curves.PERIOD_LABEL, quantity, found.source, str(shares.names[row]), label=label)
        curves.return_levels(panel, years, levels[row], found.band(row), found.points(row), words)
    explain(axes)
    return returned(axes)
