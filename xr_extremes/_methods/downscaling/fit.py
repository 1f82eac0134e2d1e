"""downscale(method="aggregate"): from the arguments to the fit."""

from dataclasses import replace

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError
from xr_extremes._cf.types import Data
from xr_extremes._core.aggregation.quadrature import Quadrature
from xr_extremes._fit.fit import Fit
from xr_extremes._fit.inputs import read_places
from xr_extremes._methods.downscaling.assemble import assemble
from xr_extremes._methods.downscaling.cell_model import CellModel
from xr_extremes._methods.downscaling.censored import Censored
from xr_extremes._methods.downscaling.choices import Choices, resolve
from xr_extremes._methods.downscaling.estimate import CellEstimate
from xr_extremes._methods.downscaling.gauges import calibrated
from xr_extremes._methods.downscaling.least_squares import LeastSquares, merged_squares
from xr_extremes._methods.downscaling.options import AggregateOptions, SharedOptions
from xr_extremes._methods.downscaling.pairwise import Pairwise
from xr_extremes._methods.downscaling.rain import with_rain_detail
from xr_extremes._methods.downscaling.records import Records, read_records
from xr_extremes._methods.downscaling.warming import (
    refuse_misplaced,
    split_covariates,
    steadied,
    warn_of_trend,
)
from xr_extremes._models.spectral.estimate import coding_for, typical_distance

_CLUSTERS_A_SIDE = 4  # Of the quadrature that each step of the search evaluates.


def _cell_model(records: Records, choices: Choices) -> CellModel:
    support = records.support
    quadrature, design = Quadrature.of(
        support.positions, support.cell, support.weights, _CLUSTERS_A_SIDE, support.covariates
    )
    coding = coding_for(choices.model, typical_distance(quadrature.centres), choices.dependence)
    coding.keep_density()
    if choices.shape is None and choices.may_vary and support.is_large:
        blocks = records.fitter.resampler(choices.jackknife)
        tails = records.fitter.smoothed(records.series, blocks, quadrature.centres, records.never_negative)
    else:
        tails = records.fitter(records.series, choices.shape)
    if not np.isfinite(tails.scale).all():
        raise ExtremesError(
            f"Some cells have no fit with the shape {np.mean(tails.shape):.2f}. Pass a shape nearer 0, or "
            "mask those cells."
        )
    model = CellModel(
        quadrature, design, choices.terms, coding, tails, choices.margins, free_shape=choices.shape is None
    )
    model.check_covariates(choices.covariates)
    return model


def _estimate(model: CellModel, records: Records, choices: Choices) -> CellEstimate:
    blocks = records.fitter.resampler(choices.jackknife)
    series = records.series
    fitter = records.fitter
    if choices.estimator == "least-squares":
        regions = merged_squares(records.support.cells, records.grid.sites.shape, len(series))
        return LeastSquares(model, series, fitter, regions).estimate(blocks)
    if choices.estimator == "censored":
        estimate = Censored(model, series, fitter, choices.events).estimate(blocks)
    else:
        estimate = Pairwise(model, series, fitter.quantile, blocks).estimate(records.support.is_large)

    # A trend has its margins in the point, and smoothed tails bring their errors.
    if model.trend or model.tails.covariance is not None:
        return estimate
    replicated = fitter.jackknife(series, float(model.tails.shape), model.free_shape, blocks)
    left_out = zip(estimate.replicates, replicated, strict=True)
    return replace(estimate, replicates=[one._replace(tails=tails) for one, tails in left_out])


def from_cell_means(cells: Fit, to: Data, shared: SharedOptions, options: AggregateOptions) -> xr.Dataset:
    target = read_places(to, "the target", cells.sample)
    choices = resolve(shared, options, cells.sample.timeline)
    if cells.has_margin and cells.recipe.margins.sign < 0:
        raise ExtremesError(
            "Only upper tails can be downscaled, and this is a fit of minima. Pass minus the data."
        )

    choices, in_time = split_covariates(cells.sample, choices)
    refuse_misplaced(choices.covariates, target, cells.sample.dim)
    records = read_records(cells, target, options.stations, choices)
    warming = None
    if in_time is None:
        warn_of_trend(records)
    else:
        records, warming = steadied(records, in_time, choices.jackknife)

    model = _cell_model(records, choices)
    estimate = _estimate(model, records, choices)
    model = replace(model, relative_ranges=estimate.relative_ranges)
    model.check_trend(estimate.point)
    fit = assemble(records, choices, model, estimate)
    fit = calibrated(with_rain_detail(fit, records), records)
    if warming is not None:
        fit = warming.stored_in(fit, target)
    return fit.write(f"downscale(estimator={choices.estimator!r})", origin=cells.sample)
