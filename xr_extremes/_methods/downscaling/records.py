"""All that the aggregate method needs of its inputs, read once."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, warn
from xr_extremes._base.types import Array
from xr_extremes._cf.align import in_units_of, step_positions
from xr_extremes._cf.known import Known
from xr_extremes._cf.sample import Sample
from xr_extremes._cf.series import site_series
from xr_extremes._cf.types import Data
from xr_extremes._core.aggregation.amounts import has_dry_values
from xr_extremes._fit.fit import Fit
from xr_extremes._fit.inputs import read_companion
from xr_extremes._methods.downscaling.cell_margins import TailFitter
from xr_extremes._methods.downscaling.choices import Choices
from xr_extremes._methods.downscaling.grid import CoarseGrid
from xr_extremes._methods.downscaling.support import Overlap, Support, covariate_columns, stated_covariates

_TASK = "The downscaling"
_LEAST_CELLS = 3
_MOST_JOINT_CELLS = 3000
_RARE = 0.9


@dataclass(frozen=True)
class Gauges:
    """The sites `index` of a `sample` of rain gauges. `series` is on the time steps of the cells."""

    sample: Sample
    index: Array
    series: Array
    positions: Array
    covariates: Array

    def where(self, kept: Array) -> "Gauges":
        arrays = (self.index, self.series, self.positions, self.covariates)
        return Gauges(self.sample, *(array[kept] for array in arrays))


@dataclass(frozen=True)
class Records:
    """`series` is (cell, time), with the cells of the `support` and then its stations.

    Stations of rain are `gauges` instead, which calibrate the fit once it is made.
    """

    series: Array
    fitter: TailFitter
    grid: CoarseGrid
    support: Support
    target: Sample
    quantity: Known
    never_negative: bool
    is_rain: bool = False
    gauges: Gauges | None = None


def _check_annual_maxima(choices: Choices) -> None:
    if choices.estimator == "least-squares":
        warn(
            "Least squares merge cells, and a mean of annual maxima is not the maximum of the merged cell, "
            "so the dependence can be far too strong. Use the daily values, or estimator='censored'."
        )
    elif choices.margins != "residual" and choices.quantile < _RARE:
        raise ExtremesError(
            "The likelihood of a pure trend needs rare exceedances, which annual maxima lack. Use the "
            "daily values, or margins='residual'."
        )


def _usable_cells(series: Array, fitter: TailFitter, grid: CoarseGrid) -> Array:
    usable = fitter.can_fit(series) & np.isfinite(grid.centres).all(axis=1)
    if unfit := int((~usable & np.isfinite(series).any(axis=1)).sum()):
        warn(
            f"{unfit} coarse cells are too short, constant or tied for a fit. They and their points are "
            "left out."
        )
    return usable


def _station_series(stations: Sample, coarse: Sample) -> Array:
    """On the time steps of the cells, and in their units."""
    if coarse.runs:
        raise ExtremesError(
            "Stations saw one weather, and each pooled run has its own. Leave stations out, or select the "
            "run that they belong to."
        )
    steps = step_positions(coarse.timeline, stations.timeline)
    if (steps < 0).all():
        raise ExtremesError(
            "stations has none of the time steps of the data. Pass records with the same step and calendar."
        )
    own = xr.Variable(("site", "time"), site_series(stations, _TASK))
    series = in_units_of(stations, own, coarse).values
    return np.where(steps >= 0, series[:, steps], np.nan)


def _is_rain(records: Records, choices: Choices) -> bool:
    if choices.conditioning == "auto":
        return records.never_negative and has_dry_values(records.series)
    if choices.conditioning == "rain" and not records.never_negative:
        raise ExtremesError(
            "conditioning='rain' needs an amount that is never negative, and neither the unit nor the values "
            "show one. Give the data a unit such as 'mm' and clip them at 0, or leave conditioning out."
        )
    return choices.conditioning == "rain"


def _with_stations(records: Records, stations: Sample, coarse: Sample, choices: Choices) -> Records:
    series = _station_series(stations, coarse)
    covariates = covariate_columns(stations, choices.covariates, records.target)
    positions = records.grid.frame.positions(stations.sites)
    kept = records.fitter.can_fit(series) & np.isfinite(np.hstack([covariates, positions])).all(axis=1)
    if not kept.all():
        warn(
            f"{int((~kept).sum())} of {kept.size} stations lack a position, a covariate or enough "
            "values, and are left out."
        )
    # Annual maxima of rain have no dry values, and the same gap.
    of_amounts = records.never_negative and records.fitter.steps_are_maxima and choices.conditioning == "auto"
    if records.is_rain or of_amounts:
        gauges = Gauges(stations, np.arange(kept.size), series, positions, covariates)
        return replace(records, gauges=gauges.where(kept) if kept.any() else None)
    return replace(
        records,
        series=np.vstack([records.series, series[kept]]),
        support=records.support.with_stations(positions[kept], covariates[kept]),
    )


def _holding(grid: CoarseGrid, stations: Sample | None) -> Array:
    """The cells in which stations lie."""
    if stations is None:
        return np.empty(0, int)
    return grid.locate(stations.sites, grid.frame.positions(stations.sites))


def _check_count(cells: int, choices: Choices) -> None:
    if cells < _LEAST_CELLS:
        raise ExtremesError(
            f"The target meets {cells} usable cells, and {_LEAST_CELLS} are needed. Use a larger region."
        )
    if cells > _MOST_JOINT_CELLS and choices.estimator != "pairwise":
        raise ExtremesError(
            f"The target meets {cells:,} usable cells, and estimator={choices.estimator!r} takes at most "
            f"{_MOST_JOINT_CELLS:,}. Leave estimator, margins and events out, or use a smaller region."
        )


def read_records(cells: Fit, target: Sample, stations: Data | None, choices: Choices) -> Records:
    coarse = cells.sample
    names = choices.covariates
    grid = CoarseGrid(coarse.sites)
    series = site_series(coarse, _TASK)
    fitter = TailFitter.choose(coarse.timeline, choices.block, choices.quantile, choices.separation)
    if fitter.steps_are_maxima:
        _check_annual_maxima(choices)

    overlap = Overlap(grid, _usable_cells(series, fitter, grid), target, names)
    observed = None if stations is None else read_companion(stations, "stations", coarse)
    support = overlap.support(
        stated_covariates(coarse, target, names), choices.by_area, _holding(grid, observed)
    )
    _check_count(support.cells.size, choices)

    records = Records(
        series if support.cells.size == len(series) else series[support.cells],
        fitter,
        grid,
        support,
        target,
        replace(coarse.describe(), runs=(), missing=None),
        bool(cells.never_negative),
    )
    records = replace(records, is_rain=_is_rain(records, choices))
    if observed is None:
        return records
    return _with_stations(records, observed, coarse, choices)
