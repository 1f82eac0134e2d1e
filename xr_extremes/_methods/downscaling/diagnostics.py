"""What the plots of a downscaled fit compare with its model."""

from dataclasses import dataclass

import numpy as np

from xr_extremes._base.types import Array
from xr_extremes._core.fields.neighbours import choose_pairs
from xr_extremes._core.maxstable import empirical
from xr_extremes._core.maxstable.pair_density import pair_coefficient
from xr_extremes._core.quantiles import row_quantiles
from xr_extremes._methods.downscaling.cell_margins import TailFitter
from xr_extremes._methods.downscaling.cell_model import CellModel

_ALL_PAIRS_UP_TO = 60
_PAIRS_PER_CELL = 20
_HIGHEST_QUANTILE = 0.95
_MOST_CELLS = 400  # Of a large domain, those nearest to its middle show the extremogram.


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
        threshold = row_quantiles(series, min(fitter.quantile, _HIGHEST_QUANTILE))
    return Extremes(largest, rate, threshold)


def cell_extremogram(model: CellModel, point: Array, series: Array, quantile: float) -> Extremogram:
    centres = model.quadrature.centres
    from_middle = np.linalg.norm(centres - centres.mean(axis=0), axis=1)
    shown = np.sort(np.argsort(from_middle)[:_MOST_CELLS])
    first, second = choose_pairs(centres[shown], None if shown.size <= _ALL_PAIRS_UP_TO else _PAIRS_PER_CELL)
    pairs = (shown[first], shown[second])
    semivariogram = model.cells(point).among_means(pairs)
    if model.relative_ranges is not None:
        ranges = np.sqrt(model.relative_ranges[pairs[0]] * model.relative_ranges[pairs[1]])
        semivariogram /= ranges ** model.coding.decode(point).smoothness

    lags = centres[pairs[1]] - centres[pairs[0]]
    return Extremogram(
        distance=np.linalg.norm(lags, axis=1),
        direction=np.degrees(np.arctan2(lags[:, 1], lags[:, 0])) % 180,
        empirical=empirical.extremogram(empirical.uniform_ranks(series[shown]), quantile, first, second)[0],
        fitted=2 - pair_coefficient(semivariogram, 0),
    )
