"""downscale(method="aggregate"): from the arguments to the fit."""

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
from xr_extremes._methods.downscaling.rain import with_rain_detail
from xr_extremes._methods.downscaling.records import Records, read_records
from xr_extremes._models.spectral.estimate import coding_for, typical_distance

_CLUSTERS_A_SIDE = 4  # Of the quadrature that each step of the search evaluates.


def _cell_model(records: Records, choices: Choices) -> CellModel:
    support = records.support
    quadrature, design = Quadrature.of(
        support.positions, support.cell, support.weights, _CLUSTERS_A_SIDE, support.covariates
    )
    coding = coding_for(choices.model, typical_distance(quadrature.centres), choices.dependence)
    coding.keep_density()
    tails = records.fitter(records.series, choices.shape)
    if not np.isfinite(tails.scale).all():
        raise ExtremesError(
            f"Some cells have no fit with the shape {tails.shape:.2f}. Pass a shape nearer 0, or mask those "
            "cells."
        )
    model = CellModel(
        quadrature, design, choices.terms, coding, tails, choices.margins, free_shape=choices.shape is None
    )
    model.check_covariates(choices.covariates)
    return model


def _estimate(model: CellModel, records: Records, choices: Choices) -> CellEstimate:
    blocks = records.fitter.resampler(choices.jackknife)
    if choices.estimator == "censored":
        return Censored(model, records.series, records.fitter, choices.events).estimate(blocks)
    regions = merged_squares(records.support.cells, records.grid.sites.shape, len(records.series))
    return LeastSquares(model, records.series, records.fitter, regions).estimate(blocks)


def from_cell_means(cells: Fit, to: Data, shared: SharedOptions, options: AggregateOptions) -> xr.Dataset:
    target = read_places(to, "the target", cells.sample)
    choices = resolve(shared, options, cells.sample.timeline)
    if cells.has_margin and cells.recipe.margins.sign < 0:
        raise ExtremesError(
            "Only upper tails can be downscaled, and this is a fit of minima. Pass minus the data."
        )

    records = read_records(cells, target, options.stations, choices)
    model = _cell_model(records, choices)
    estimate = _estimate(model, records, choices)
    model.check_trend(estimate.point)
    fit = assemble(records, choices, model, estimate)
    fit = calibrated(with_rain_detail(fit, records), records)
    return fit.write(f"downscale(estimator={choices.estimator!r})", origin=cells.sample)
