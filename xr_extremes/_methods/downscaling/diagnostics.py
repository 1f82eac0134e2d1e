"""What the plots of a downscaled fit compare with its model."""

from dataclasses import dataclass

import numpy as np

from xr_extremes._base.types import Array
from xr_extremes._core.fields.neighbours import choose_pairs
from xr_extremes._core.maxstable import empirical
from xr_extremes._methods.downscaling.cell_margins import TailFitter
from xr_extremes._methods.downscaling.cell_model import CellModel, with_diagonal

_ALL_PAIRS_UP_TO = 60
_PAIRS_PER_CELL = 20
_HIGHEST_QUANTILE = 0.95


@dataclass(frozen=True)
class Extremes:
    """For each cell: its `largest` values in falling order, their `rate` a year, and where extremes begin."""

    largest: Array
    rate: Array
    threshold: Array


@dataclass(frozen=True)
class Extremogram:
    """For pairs of cells."""

    distance: Array
    direction: Array
    empirical: Array
    fitted: Array


def cell_extremes(series: Array, fitter: TailFitter) -> Extremes:
    if fitter.spans:
        values = fitter.maxima(series)
        rate = np.full(len(series), fitter.per_year)
    else:
        split = fitter.split(series)
        values = split.excesses + split.thresholds[:, None]
        rate = split.rate
    longest = np.isfinite(values).sum(axis=1).max()
    largest = -np.sort(-values, axis=1)[:, :longest]

    if fitter.timeline.annual and fitter.steps_are_maxima:
        threshold = np.nanmin(series, axis=1)
    else:
        threshold = np.nanquantile(series, min(fitter.quantile, _HIGHEST_QUANTILE), axis=1)
    return Extremes(largest, rate, threshold)


def cell_extremogram(model: CellModel, point: Array, series: Array, quantile: float) -> Extremogram:
    centres = model.quadrature.centres
    first, second = choose_pairs(centres, None if len(series) <= _ALL_PAIRS_UP_TO else _PAIRS_PER_CELL)
    lags = centres[second] - centres[first]
    cells = model.cells(point, with_diagonal(first, second, len(series)))
    return Extremogram(
        distance=np.linalg.norm(lags, axis=1),
        direction=np.degrees(np.arctan2(lags[:, 1], lags[:, 0])) % 180,
        empirical=empirical.extremogram(empirical.uniform_ranks(series), quantile, first, second)[0],
        fitted=cells.extremogram(first, second),
    )
