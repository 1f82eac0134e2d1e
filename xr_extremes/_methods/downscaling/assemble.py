"""From an estimate for the cells to the fit at the points."""

from dataclasses import dataclass

import numpy as np

from xr_extremes._base.types import Array
from xr_extremes._core.aggregation.quadrature import Quadrature
from xr_extremes._core.resampling import jackknife_covariance, jackknife_errors
from xr_extremes._fit.downscaled import Downscaled, DownscaleSettings, HiddenPoints
from xr_extremes._fit.fit import Fit
from xr_extremes._methods.downscaling.cell_margins import Shape
from xr_extremes._methods.downscaling.cell_model import CellModel, Cells
from xr_extremes._methods.downscaling.choices import Choices
from xr_extremes._methods.downscaling.diagnostics import cell_extremes, cell_extremogram
from xr_extremes._methods.downscaling.estimate import CellEstimate
from xr_extremes._methods.downscaling.points import PointMargins, without_values
from xr_extremes._methods.downscaling.records import Records
from xr_extremes._methods.downscaling.slopes import residual_exponent
from xr_extremes._methods.downscaling.support import Support, as_grid
from xr_extremes._methods.downscaling.surfaces import Surfaces, honouring
from xr_extremes._models.protocol import Estimate
from xr_extremes._models.spectral.estimate import as_estimate
from xr_extremes._models.spectral.estimators import Solution

# The growth curve is followed down to this quantile, and at least to this many steps a year.
_LOWEST_QUANTILE = 0.9
_LEAST_STEPS_A_YEAR = 8


@dataclass(frozen=True)
class _Spread:
    """The margins of the cells, spread over the points of the support."""

    surfaces: Surfaces
    trend_se: Array
    quadrature: Quadrature
    location: Array
    scale: Array


def _by_trend(model: CellModel, estimate: CellEstimate, support: Support) -> _Spread:
    surfaces = Surfaces(model.coefficients(estimate.point))
    replicates = np.array([model.coefficients(replicate.point) for replicate in estimate.replicates])
    trends = surfaces.trends(support.covariates, support.positions, model.quadrature.centres)
    location, scale = surfaces.at(trends, None)
    return _Spread(surfaces, jackknife_errors(replicates), model.quadrature, location, scale)


def _by_kriging(model: CellModel, cells: Cells, records: Records) -> _Spread:
    support = records.support
    sites = records.target.sites
    grid = as_grid(sites, records.grid.frame.positions(sites))
    # A trend in the logarithm keeps an amount positive, and its slopes are factors.
    log_location = records.never_negative and bool((cells.location > 0).all())
    location = np.log(cells.location) if log_location else cells.location
    design = model.mean_covariates[:, model.terms[0]]
    exponent = residual_exponent(model.quadrature, location, design, support.is_large)
    quadrature = support.fine_quadrature()
    kriging = support.kriging(quadrature, exponent, grid)
    surfaces, trends = honouring(kriging, quadrature, exponent, support, model.terms, cells, log_location)
    assert surfaces.residual is not None

    # Only the slopes of the location have standard errors.
    trend_se = np.full(surfaces.trend.shape, np.nan)
    trend_se[0, 1:] = np.sqrt(np.diag(surfaces.residual.slope_covariance))
    location, scale = surfaces.at(trends, kriging.basis)
    return _Spread(surfaces, trend_se, quadrature, location, scale)


def _covariance_of_means(model: CellModel, estimate: CellEstimate) -> Array:
    """For each cell, that of the mean location, the mean scale and the shape."""
    replicates = []
    for point, tails in estimate.replicates:
        cells = model.cells(point, tails)
        replicates.append([cells.location, cells.scale, np.full_like(cells.scale, cells.shape)])
    covariance = jackknife_covariance(np.array(replicates).transpose(2, 1, 0))
    return covariance if model.tails.covariance is None else covariance + model.tails.covariance


def _covariance_of_points(model: CellModel, cells: Cells, of_means: Array, surfaces: Surfaces) -> Array:
    """The location also has the variance of what the cell's mean does not tell of a point."""
    residual = surfaces.residual
    if residual is None:
        return of_means
    quadrature = model.quadrature
    offsets = model.design - model.mean_covariates[..., None]
    by_slopes = np.einsum("cik,ij,cjk,ck->c", offsets, residual.slope_covariance, offsets, quadrature.weights)
    multiple = residual.multiple if residual.multiples is None else residual.multiples
    by_residual = multiple * quadrature.within(residual.exponent)
    covariance = of_means.copy()
    covariance[:, 0, 0] += (by_slopes + by_residual) * (cells.location**2 if surfaces.log_location else 1.0)
    return covariance


def _dependence(model: CellModel, estimate: CellEstimate, choices: Choices) -> Estimate:
    replicates = np.array([model.split(replicate.point).dependence for replicate in estimate.replicates])
    point = model.split(estimate.point).dependence
    solution = Solution(point, jackknife_covariance(replicates.T), estimate.converged, estimate.figures)
    return as_estimate(solution, model.coding, choices.dependence)


def _settings(records: Records, choices: Choices, shape: Shape, surfaces: Surfaces) -> DownscaleSettings:
    residual = surfaces.residual
    fitter = records.fitter
    steps_a_year = fitter.timeline.steps_per_year * (1 - min(fitter.quantile, _LOWEST_QUANTILE))
    return DownscaleSettings(
        estimator=choices.estimator,
        cells=int(records.support.cells.size),
        shape=float(np.mean(shape)),
        exponent=residual.exponent if residual else 1.0,
        multiple=residual.multiple if residual else 0.0,
        by_area=choices.by_area,
        by_maxima=fitter.spans is not None,
        never_negative=records.never_negative,
        lowest=float(-np.log(max(steps_a_year, _LEAST_STEPS_A_YEAR))),
        log_location=surfaces.log_location,
    )


def _centres_and_radii(records: Records) -> tuple[Array, Array]:
    """A station is a cell without extent."""
    support = records.support
    stations = support.positions[support.cell >= support.cells.size]
    centres = np.vstack([records.grid.centres[support.cells], stations])
    return centres, np.append(records.grid.radii(support.cells), np.zeros(len(stations)))


def _hidden_points(support: Support, spread: _Spread) -> HiddenPoints:
    hidden = support.hidden
    return HiddenPoints(
        positions=support.positions[hidden],
        cell=support.cell[hidden],
        weights=support.weights[hidden],
        location=spread.location[hidden],
        scale=spread.scale[hidden],
        covariates=support.covariates[hidden],
    )


def _shown_points(records: Records, spread: _Spread) -> PointMargins:
    support = records.support
    shown = support.shown
    return PointMargins(
        records.target.sites,
        support.index,
        support.positions[shown],
        support.cell[shown],
        spread.location[shown],
        spread.scale[shown],
    )


def assemble(records: Records, choices: Choices, model: CellModel, estimate: CellEstimate) -> Fit:
    support = records.support
    cells = model.cells(estimate.point)
    spread = _by_trend(model, estimate, support) if model.trend else _by_kriging(model, cells, records)
    residual = spread.surfaces.residual
    departures = spread.surfaces.departures
    dependence = _dependence(model, estimate, choices)
    points = _shown_points(records, spread).where_valid()
    of_means = _covariance_of_means(model, estimate)
    centres, radii = _centres_and_radii(records)
    extremes = cell_extremes(records.series, records.fitter)
    extremogram = cell_extremogram(model, estimate.point, records.series, records.fitter.quantile)

    part = Downscaled(
        settings=_settings(records, choices, cells.shape, spread.surfaces),
        covariates=choices.covariates,
        index=points.cell_numbers,
        trend=spread.surfaces.trend,
        trend_se=spread.trend_se,
        nodes=spread.quadrature.nodes,
        position=centres,
        radius=radii,
        points=np.bincount(support.cell[support.shown], minlength=len(centres)),
        location=cells.tails.location,
        scale=cells.tails.scale,
        threshold=extremes.threshold,
        covariance=_covariance_of_points(model, cells, of_means, spread.surfaces),
        jackknife=of_means,
        largest=extremes.largest,
        rate=extremes.rate,
        pair_distance=extremogram.distance,
        pair_direction=extremogram.direction,
        pair_empirical=extremogram.empirical,
        pair_fitted=extremogram.fitted,
        weights=residual.weights if residual else None,
        slope_covariance=np.pad(residual.slope_covariance, (1, 0)) if residual else None,
        shapes=np.asarray(cells.shape) if np.ndim(cells.shape) else None,
        relative_ranges=model.relative_ranges,
        slopes=None if departures is None else np.pad(departures, ((0, 0), (0, 0), (1, 0))),
        multiples=residual.multiples if residual else None,
        hidden=_hidden_points(support, spread).table() if support.has_hidden else None,
    )
    fit = Fit(without_values(records.target, records.quantity))
    fit = fit.with_margin(points.margin(part))
    return fit.with_dependence([dependence], records.grid.frame).with_part(part)
