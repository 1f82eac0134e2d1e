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
from xr_extremes._fit.fit import Fit
from xr_extremes._fit.inputs import read_companion
from xr_extremes._methods.downscaling.cell_margins import TailFitter
from xr_extremes._methods.downscaling.choices import Choices
from xr_extremes._methods.downscaling.grid import CoarseGrid
from xr_extremes._methods.downscaling.support import Overlap, Support, covariate_columns, stated_covariates

_TASK = "The downscaling"
_LEAST_CELLS = 3
_MOST_CELLS = 3000
_RARE = 0.9


@dataclass(frozen=True)
class Records:
    """`series` is (cell, time), with the cells of the `support` and then its stations."""

    series: Array
    fitter: TailFitter
    grid: CoarseGrid
    support: Support
    target: Sample
    quantity: Known
    never_negative: bool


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


def _with_stations(records: Records, stations: Sample, coarse: Sample, names: tuple[str, ...]) -> Records:
    series = _station_series(stations, coarse)
    covariates = covariate_columns(stations, names, records.target)
    positions = records.grid.frame.positions(stations.sites)
    kept = records.fitter.can_fit(series) & np.isfinite(np.hstack([covariates, positions])).all(axis=1)
    if not kept.all():
        warn(
            f"{int((~kept).sum())} of {kept.size} stations lack a position, a covariate or enough "
            "values, and are left out."
        )
    return replace(
        records,
        series=np.vstack([records.series, series[kept]]),
        support=records.support.with_stations(positions[kept], covariates[kept]),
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
    support = overlap.support(stated_covariates(coarse, target, names), choices.by_area)
    if not _LEAST_CELLS <= support.cells.size <= _MOST_CELLS:
        raise ExtremesError(
            f"The target meets {support.cells.size} usable cells, and {_LEAST_CELLS} to {_MOST_CELLS} are "
            "possible. Use another region."
        )

    records = Records(
        series[support.cells],
        fitter,
        grid,
        support,
        target,
        replace(coarse.describe(), runs=(), missing=None),
        bool(cells.never_negative),
    )
    if stations is None:
        return records
    return _with_stations(records, read_companion(stations, "stations", coarse), coarse, names)
