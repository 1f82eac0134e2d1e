"""From an estimate for the cells to the stored fit at the points."""

import json
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes._base.types import Array
from xr_extremes._cf import stored
from xr_extremes._cf.output import attributes, finish
from xr_extremes._cf.source import Source
from xr_extremes._cf.units import difference_units
from xr_extremes._core.aggregation.kriging import CellKriging
from xr_extremes._core.aggregation.quadrature import Quadrature
from xr_extremes._core.fields.neighbours import choose_pairs
from xr_extremes._core.margins.lmoments import jackknife_covariance
from xr_extremes._core.maxstable import empirical
from xr_extremes._core.maxstable.pair_density import pair_coefficient
from xr_extremes._methods.dependence.estimators import Solution
from xr_extremes._methods.dependence.fit import (
    solution_variables,
)
from xr_extremes._methods.downscaling.cell_margins import TailFitter
from xr_extremes._methods.downscaling.cell_model import CellModel, Cells, among_means, pairs_within, to_cells
from xr_extremes._methods.downscaling.estimators import Estimate
from xr_extremes._methods.downscaling.stored import (
    DOWNSCALE,
    METHOD,
    as_grid,
    point_variables,
    surface_variables,
    timeless_target,
)
from xr_extremes._methods.downscaling.support import CoarseGrid, Support
from xr_extremes._methods.downscaling.surfaces import Surfaces, honouring, residual_exponent
from xr_extremes._methods.margins.settings import Settings
from xr_extremes._methods.simulation.target import never_negative


def _surfaces(
    model: CellModel, estimate: Estimate, cells: Cells, support: Support, grid: Array | None
) -> tuple[Surfaces, Array, tuple[Array, Array], Quadrature]:
    """Also the standard errors of the coefficients, the support's margins, and the quadrature."""
    terms = model.terms
    if model.trend:
        surfaces = Surfaces(model.coefficients(estimate.point))
        replicates = np.array([model.coefficients(point) for point, _ in estimate.replicates])
        errors = replicates.std(axis=0) * np.sqrt(len(replicates) - 1)
        return surfaces, errors, surfaces.at(support.covariates, None), model.quadrature
    exponent = residual_exponent(
        model.quadrature, cells.location, model.quadrature.mean(model.design)[:, terms[0]]
    )
    quadrature = fine_quadrature(support.positions, support.cell, support.weights)
    kriging = CellKriging(
        quadrature, exponent, support.positions, grid, support.index, support.cell, support.weights
    )
    surfaces = honouring(kriging, exponent, support.covariates, terms, cells.location, cells.scale)
    errors = np.full(surfaces.coefficients.shape, np.nan)
    errors[0, 1:] = np.sqrt(np.diag(surfaces.covariance))  # type: ignore[arg-type]
    return surfaces, errors, surfaces.at(support.covariates, kriging.basis), quadrature


def fine_quadrature(positions: Array, cell: Array, weights: Array) -> Quadrature:
    """With as many clusters as the work allows."""
    return Quadrature.of(positions, cell, weights, 8 if cell.max() < 60 or cell.size < 20_000 else 4)[0]


def _jackknife(model: CellModel, estimate: Estimate) -> Array:
    """For each cell, the covariance of the mean location, the mean scale and the shape."""
    diagonal = pairs_within([], len(model.design))
    replicates = [model.cells(point, diagonal, tails) for point, tails in estimate.replicates]
    return jackknife_covariance(
        np.array([[c.location, c.scale, c.shape + 0 * c.scale] for c in replicates]).transpose(2, 1, 0)
    )


def _cell_covariance(model: CellModel, jackknife: Array, surfaces: Surfaces) -> Array:
    """Of a point's location, scale and shape: the jackknife's, plus what the cell's mean does not tell of a
    point.
    """
    covariance = jackknife.copy()
    diagonal = pairs_within([], len(model.design))
    if surfaces.covariance is not None:
        offsets = model.design - model.quadrature.mean(model.design)[..., None]
        slopes = np.einsum(
            "cik,ij,cjk,ck->c", offsets, surfaces.covariance, offsets, model.quadrature.weights
        )
        covariance[:, 0, 0] += slopes + surfaces.multiple * np.diag(
            model.quadrature.between(surfaces.exponent, diagonal)
        )
    return covariance


def _diagnostics(
    model: CellModel, point: Array, series: Array, fitter: TailFitter, units: str | None
) -> dict[str, Any]:
    """What the plots compare with the model: each cell's largest values, and the extremogram."""
    first, second = choose_pairs(model.quadrature.centres, None if len(series) <= 60 else 20)
    every = np.arange(len(series))
    cells = model.cells(point, (np.append(first, every), np.append(second, every)))
    location, scale = to_cells(cells.location, cells.scale, cells.shape, np.diag(cells.g))
    if fitter.spans:
        largest = fitter.maxima(series)
        rates = np.full(len(series), fitter.per_year)
    else:
        split = fitter.split(series)
        largest = split.excesses + split.thresholds[:, None]
        rates = split.rate
    largest = -np.sort(-largest, axis=1)[:, : np.isfinite(largest).sum(axis=1).max()]
    lags = model.quadrature.centres[second] - model.quadrature.centres[first]
    shares = empirical.extremogram(empirical.uniform_ranks(series), fitter.quantile, first, second)[0]
    threshold = (
        np.nanmin(series, axis=1)
        if fitter.timeline.annual and fitter.spans and len(fitter.spans) == series.shape[1]
        else np.nanquantile(series, min(fitter.quantile, 0.95), axis=1)
    )
    return {
        "cell_location": ("cell", location, attributes("location of the cell mean's annual maximum", units)),
        "cell_scale": (
            "cell",
            scale,
            attributes("scale of the cell mean's annual maximum", difference_units(units)),
        ),
        "cell_threshold": ("cell", threshold, attributes("value above which a cell is extreme", units)),
        "cell_sample": (
            ("cell", "cell_rank"),
            largest,
            attributes("block maxima or cluster peaks, largest first", units),
        ),
        "cell_rate": ("cell", rates, attributes("block maxima or cluster peaks a year", "year-1")),
        "cell_pair_distance": (
            "cell_pair",
            np.linalg.norm(lags, axis=1),
            attributes("distance between cells"),
        ),
        "cell_pair_direction": (
            "cell_pair",
            np.degrees(np.arctan2(lags[:, 1], lags[:, 0])) % 180,
            attributes("direction counter-clockwise from east", "degree"),
        ),
        "cell_pair_empirical": ("cell_pair", shares, attributes("empirical extremogram", "1")),
        "cell_pair_fitted": (
            "cell_pair",
            2 - pair_coefficient(among_means(cells.g)[first, second], 0),
            attributes("fitted extremogram", "1"),
        ),
    }


def _support_variables(support: Support, grid: CoarseGrid, margins: tuple[Array, Array]) -> dict[str, Any]:
    hidden = slice(support.index.size, None)
    stations = support.cell >= support.cells.size
    radii = grid.radii(support.cells)
    columns = [
        support.positions[hidden],
        support.cell[hidden],
        support.weights[hidden],
        margins[0][hidden],
        margins[1][hidden],
        support.covariates[hidden],
    ]
    variables = {
        "cell_position": (
            ("cell", "cell_axis"),
            np.vstack([grid.centres[support.cells], support.positions[stations]]),
            attributes("east, north and up of the centre"),
        ),
        "cell_radius": (
            "cell",
            np.append(radii, np.zeros(stations.sum())),
            attributes("distance from the centre to the farthest corner"),
        ),
        "cell_points": (
            "cell",
            np.bincount(support.cell[: support.index.size], minlength=support.cell.max() + 1).astype(
                np.int32
            ),
            attributes("number of target points", "1"),
        ),
    }
    if support.cell.size > support.index.size:
        long_name = (
            "east, north, up, cell, weight, location, scale and covariates of points that complete a cell"
        )
        variables["cell_hidden"] = (
            ("cell_hidden_point", "cell_hidden_column"),
            np.column_stack(columns),
            attributes(long_name),
        )
    return variables


def assemble(
    source: Source,
    target: Source,
    grid: CoarseGrid,
    support: Support,
    names: tuple[str, ...],
    model: CellModel,
    estimate: Estimate,
    fitter: TailFitter,
    series: Array,
    estimator: str,
    weights: str,
) -> xr.Dataset:
    free = len(model.coding.free)
    count = support.index.size
    cells = model.cells(estimate.point, pairs_within([], len(series)))
    surfaces, errors, margins, quadrature = _surfaces(
        model, estimate, cells, support, as_grid(target.sites, grid.frame.positions(target.sites))
    )
    jackknife = _jackknife(model, estimate)
    covariance = _cell_covariance(model, jackknife, surfaces)
    spread = jackknife_covariance(np.array([point[:free] for point, _ in estimate.replicates]).T[None])[0]
    dependence = solution_variables(
        Solution(estimate.point[:free], spread, estimate.converged, estimate.figures),
        model.coding,
        grid.frame,
    )
    fit = timeless_target(target).drop_vars(source.name, errors="ignore")
    fit = fit.assign(
        point_variables(
            target.sites,
            support.index,
            support.cell[:count],
            margins[0][:count],
            margins[1][:count],
            cells.shape,
            covariance,
            source.units,
        )
    )
    fit = fit.assign(
        {**dependence.data_vars, **surface_variables(surfaces, names, errors, quadrature).data_vars}
    )
    fit = fit.assign(
        {
            **_support_variables(support, grid, margins),
            **_diagnostics(model, estimate.point, series, fitter, source.units),
        }
    )
    fit["cell_covariance"] = (
        ("cell", "margin_term", "margin_term_2"),
        covariance,
        attributes("covariance of location, scale and shape at a point of the cell"),
    )
    fit["cell_jackknife"] = (
        fit["cell_covariance"].dims,
        jackknife,
        attributes("covariance of the cell's mean location, mean scale and shape"),
    )
    settings = {
        "estimator": estimator,
        "cells": int(support.cells.size),
        "shape": cells.shape,
        "exponent": surfaces.exponent,
        "multiple": surfaces.multiple,
        "by_area": weights == "area",
        "by_maxima": fitter.spans is not None,
        "never_negative": bool(never_negative(source)),
        "lowest": float(-np.log(max(fitter.timeline.steps_per_year * (1 - min(fitter.quantile, 0.9)), 8))),
    }
    margin = replace(Settings(), pooling="downscaled", distribution="gev" if cells.shape else "gumbel")
    described = stored.describe(source.name, None, target.named_coords, source.units) | {
        stored.STEP: source.accumulation_days
    }
    fit.attrs = {
        **described,
        **margin.attrs(),
        **dependence.attrs,
        METHOD: "aggregate",
        DOWNSCALE: json.dumps(settings),
    }
    return finish(fit, source.raw, f"downscale(estimator={estimator!r})")
