"""Calibration on rain gauges, which vary more than any cell mean shows.

Levels get the ratio of the gauges' maxima to those that the cells give there, kriged between the gauges.
Draws get a nugget: noise of each point's own, as large as it takes for their intervals to hold the gauges.
"""

from dataclasses import replace

import numpy as np
from scipy import special
from scipy.spatial import KDTree

from xr_extremes._base.errors import ExtremesError, warn
from xr_extremes._base.types import Array
from xr_extremes._core.aggregation.amounts import (
    PATTERN_POWER,
    Amplitudes,
    bordered,
    nugget_variance,
    root_centre,
    typical_maximum,
)
from xr_extremes._core.aggregation.quadrature import Quadrature
from xr_extremes._fit.downscaled import Downscaled, HiddenPoints
from xr_extremes._fit.fit import Fit
from xr_extremes._methods.downscaling.gauge_gap import GaugeGap, as_gauges
from xr_extremes._methods.downscaling.points import PointMargins, own_places
from xr_extremes._methods.downscaling.rain import cell_roots, wettest_steps
from xr_extremes._methods.downscaling.records import Gauges, Records
from xr_extremes._methods.downscaling.refine import refined
from xr_extremes._methods.downscaling.support import covariate_columns

_PRIOR_GAUGES = 2  # The scale follows the typical maximum, with the weight of this many gauges.
_PLAUSIBLE_RATIOS = (0.5, 3.0)
_HARMLESS_EXCESS = 0.05
_MOST_FOR_NUGGET = 150
_CELLS_AROUND = 16
_LEAST_CORRELATION = 0.3
_NUGGETS = np.linspace(0, 0.7, 71)
_CHANCES = np.array([0.05, 0.95])


def _within_cells(gauges: Gauges | None, part: Downscaled) -> Gauges | None:
    if gauges is None:
        return None
    distances, cell = KDTree(part.position).query(gauges.positions)
    inside = distances <= part.radius[cell]
    if inside.any():
        return gauges.where(inside)
    warn(
        "None of the stations lies in a coarse cell that has data and covariates, so they calibrate nothing. "
        "Check their coordinates, and that the coarse Dataset holds the cell means of the covariates."
    )
    return None


def _with_ratios(fit: Fit, records: Records, gauges: Gauges) -> Downscaled:
    part = fit.part(Downscaled)
    there = refined(fit, gauges.sample.raw)
    location, scale = (there.sample.sites.flatten(there.margin[name]) for name in ("location", "scale"))
    location = location[gauges.index]
    scale = scale[gauges.index]
    own = records.fitter(gauges.series, part.settings.shape)
    ratios = typical_maximum(own.location, own.scale) / typical_maximum(location, scale)
    known = np.isfinite(ratios)
    if not known.any():
        raise ExtremesError(
            f"No station has a fit with the shape {part.settings.shape:.2f} and a valid margin around it. "
            "Pass a shape nearer 0, or leave stations out."
        )
    middle = np.median(ratios[known])
    if not _PLAUSIBLE_RATIOS[0] < middle < _PLAUSIBLE_RATIOS[1]:
        warn(
            f"The maxima of the stations are {middle:.2g} times those that the cells give, and all levels "
            "follow them. Check that both have the right units and the same time step."
        )

    spreads = (own.scale / scale / ratios)[known]
    spread = float((spreads.sum() + _PRIOR_GAUGES) / (spreads.size + _PRIOR_GAUGES))
    table = np.column_stack([gauges.positions, np.log(ratios), gauges.covariates])[known]
    return replace(
        part, gauges=table, settings=replace(part.settings, stations=len(table), gauge_spread=spread)
    )


def _nugget_losses(
    cells: Array, series: Array, place: Array, observed: Array, part: Downscaled, exponent: float
) -> Array:
    """For each of `_NUGGETS`, the interval score at one gauge, when the `cells` around it are wettest.

    The law at the gauge is that of the sampler, from kriging these cells alone.
    """
    steps = wettest_steps(np.where(np.isfinite(observed), series, np.nan))
    quadrature = Quadrature(part.nodes[cells])
    roots = cell_roots(series[:, steps], part, cells)
    towards = np.append(quadrature.to_points(place[None], exponent), 1.0)
    weights = np.linalg.solve(bordered(quadrature.between(exponent)), towards)

    typical = typical_maximum(part.location[cells[0]], part.scale[cells[0]])
    pattern = typical**PATTERN_POWER
    amount = pattern * np.maximum(weights[:-1] @ roots, 0) ** 2
    multiple = Amplitudes(quadrature, exponent).variances(roots, roots > 0)[0]
    of_field = pattern * multiple * max(weights @ towards, 0)
    deviation = np.sqrt(of_field + _NUGGETS[:, None] ** 2 * nugget_variance(amount, typical))

    ends = root_centre(amount, deviation) + deviation * special.ndtri(_CHANCES)[:, None, None]
    misses = np.sqrt(np.maximum(observed[steps], 0)) - np.maximum(ends, 0)
    return (misses * (_CHANCES[:, None, None] - (misses < 0))).sum(axis=(0, 2)) / np.sqrt(typical)


def _correlation(first: Array, second: Array) -> float:
    """Of the roots of two amounts, where both are known."""
    roots = np.sqrt(np.maximum([first, second], 0))
    roots = roots[:, np.isfinite(roots).all(axis=0)]
    return float(np.corrcoef(roots)[0, 1]) if roots.size and np.ptp(roots, axis=1).all() else 0.0


def _nugget(series: Array, gauges: Gauges, part: Downscaled, exponent: float) -> float | None:
    some = np.unique(np.linspace(0, len(gauges.series) - 1, _MOST_FOR_NUGGET).astype(int))
    around = KDTree(part.position).query(gauges.positions[some], min(_CELLS_AROUND, len(series)))[1]
    correlation = np.median(list(map(_correlation, gauges.series[some], series[around[:, 0]])))
    if correlation < _LEAST_CORRELATION:
        warn(
            f"The stations have a correlation of only {correlation:.2f} with their cells, so they did not "
            "see the same weather. They calibrate the levels, but not the spread of the draws, which stays "
            "too narrow for gauges. For that, pass cells and stations of the same days."
        )
        return None

    losses = np.zeros(_NUGGETS.size)
    for gauge, cells in zip(some, around, strict=True):
        place = gauges.positions[gauge]
        losses += _nugget_losses(cells, series[cells], place, gauges.series[gauge], part, exponent)
    return round(float(_NUGGETS[losses.argmin()]), 2)


def _covariance(part: Downscaled, records: Records) -> Array:
    """Each cell's, enlarged like its margins, plus what the gauges leave unknown of the ratio there."""
    support = records.support
    sums = [np.bincount(support.cell, support.weights * column) for column in support.covariates.T]
    covariates = np.reshape(sums, (-1, len(part.position))).T
    gap = GaugeGap.at(part, part.position, covariates)
    factors = np.column_stack([gap.ratio, gap.ratio * gap.spread, np.ones(len(covariates))])
    levels = np.column_stack([*gap.closed(part.location, part.scale), np.zeros(len(covariates))])
    enlarged = part.covariance * factors[:, :, None] * factors[:, None]
    return enlarged + gap.variance[:, None, None] * levels[:, :, None] * levels[:, None]


def _own_points(fit: Fit) -> tuple[PointMargins, Array]:
    """Also their covariates."""
    part = fit.part(Downscaled)
    sites = fit.sample.sites
    cell = sites.flatten(part.index).astype(np.int64)
    index = np.flatnonzero(cell >= 0)
    location, scale = (sites.flatten(fit.margin[name])[index] for name in ("location", "scale"))
    points = PointMargins(sites, index, fit.frame.positions(sites)[index], cell[index], location, scale)
    return points, covariate_columns(own_places(fit), part.covariates)[index]


def _with_margins(fit: Fit, part: Downscaled, points: PointMargins, margins: tuple[Array, Array]) -> Fit:
    points = replace(points, location=margins[0], scale=margins[1])
    return fit.with_margin(points.margin(part)).with_part(part)


def calibrated(fit: Fit, records: Records) -> Fit:
    """The fit from the cells alone, with points that stand for gauges like those of the `records`."""
    part = fit.part(Downscaled)
    gauges = _within_cells(records.gauges, part)
    if gauges is None:
        stations = len(part.position) - part.settings.cells
        return fit.with_part(replace(part, settings=replace(part.settings, stations=stations)))

    part = _with_ratios(fit, records, gauges)
    part = replace(part, covariance=_covariance(part, records))
    if (exponent := part.settings.root_exponent) is not None:
        nugget = _nugget(records.series, gauges, part, exponent)
        part = replace(part, settings=replace(part.settings, nugget=nugget))
    if part.hidden is not None:
        hidden = HiddenPoints.of_table(part.hidden)
        location, scale = as_gauges(part, hidden.positions, hidden.covariates, hidden.location, hidden.scale)
        part = replace(part, hidden=replace(hidden, location=location, scale=scale).table())

    points, covariates = _own_points(fit)
    margins = as_gauges(part, points.positions, covariates, points.location, points.scale)
    return _with_margins(fit, part, points, margins)


def warn_of_areal_means(fit: Fit) -> None:
    """For draws that have the gauges' margins, but not the noise by which those average out over an area."""
    gauges = fit.part(Downscaled).gauges
    if gauges is None:
        return
    log_ratios = gauges[:, 3]
    excess = np.expm1(log_ratios.mean())
    if excess > _HARMLESS_EXCESS:
        warn(
            f"These fields have the levels of gauges, {excess:.0%} above those that the cells give, and the "
            "smoothness of cells. Each point stands for a gauge, but means over an area are too high by a "
            "similar share. For areas use aggregate_return_level(), simulate(process='pareto') without risk, "
            "region or other places, or a fit without stations."
        )


def for_areas(fit: Fit) -> Fit:
    """With the margins that the cells gave, since what is a gauge's own averages out over an area."""
    part = fit.part(Downscaled)
    if part.gauges is None:
        return fit
    points, covariates = _own_points(fit)
    margins = GaugeGap.at(part, points.positions, covariates).opened(points.location, points.scale)
    return _with_margins(fit, replace(part, gauges=None), points, margins)
