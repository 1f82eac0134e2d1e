"""downscale(method="aggregate"): from the arguments to the stored fit."""

from typing import Any

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, check_count, check_fraction, choose, warn
from xr_extremes._base.types import Array
from xr_extremes._cf.align import in_units_of, step_positions
from xr_extremes._cf.source import Source
from xr_extremes._cf.timeline import Timeline, duration_days
from xr_extremes._core.aggregation.quadrature import Quadrature
from xr_extremes._core.maxstable import empirical
from xr_extremes._methods.dependence.fit import (
    coding_for,
    default_quantile,
    typical_distance,
)
from xr_extremes._methods.downscaling.assemble import assemble
from xr_extremes._methods.downscaling.cell_margins import TailFitter
from xr_extremes._methods.downscaling.cell_model import CellModel
from xr_extremes._methods.downscaling.estimators import Censored, LeastSquares, merged_squares
from xr_extremes._methods.downscaling.support import CoarseGrid, covariate_columns, find_support
from xr_extremes._methods.margins.covariates import covariate_names
from xr_extremes._methods.margins.events import site_series
from xr_extremes._methods.margins.settings import Settings, has_margins, shape_choice
from xr_extremes._models.maxstable import BrownResnick

_LEAST_CELLS = 3
_MOST_CELLS = 3000
_LEAST_EXCEEDANCES = 12


def _station_series(source: Source, stations: Source) -> Array:
    """On the time steps of the cells."""
    places = step_positions(source.timeline, stations.timeline)
    if (places < 0).all():
        raise ExtremesError(
            "stations has none of the time steps of the data. Pass records with the same step and calendar."
        )
    series = in_units_of(
        stations, xr.Variable(("site", "time"), site_series(stations, "The downscaling")), source
    ).values
    return np.where(places >= 0, series[:, places], np.nan)


def _jackknife_blocks(fitter: TailFitter, count: int) -> Array:
    """Runs of whole blocks or years, where there are enough of them."""
    steps = np.arange(len(fitter.timeline.index))
    units = (
        np.searchsorted([span.start for span, _ in fitter.spans[1:]], steps, "right")
        if fitter.spans
        else fitter.timeline.season_years
    )
    return empirical.merged_blocks(units if np.ptp(units) >= 9 else steps, count)


def _default_level(timeline: Timeline) -> float:
    """Annual maxima are all extreme, so a short record of them may have a low threshold."""
    steps = len(timeline.index)
    return min(default_quantile(steps), max(1 - _LEAST_EXCEEDANCES / steps, 0.1) if timeline.annual else 1.0)


def _check_maxima(fitter: TailFitter, estimator: str, margins: str) -> None:
    """For data that are annual maxima already."""
    if fitter.spans is None or len(fitter.spans) < len(fitter.timeline.index):
        return
    if estimator == "least-squares":
        warn(
            "Least squares merge cells, and a mean of annual maxima is not the maximum of the merged cell, "
            "so the dependence can be far too strong. Use the daily values, or estimator='censored'."
        )
    elif margins != "residual" and fitter.quantile < 0.9:
        raise ExtremesError(
            "The likelihood of a pure trend needs rare exceedances, which annual maxima lack. Use the "
            "daily values, or margins='residual'."
        )


def downscale(
    source: Source,
    to: Any,
    *,
    location: Any = (),
    scale: Any = (),
    shape: Any = "shared",
    margins: str = "residual",
    estimator: str = "censored",
    model: Any = "brown-resnick",
    anisotropy: bool = False,
    fixed: Any = (),
    block: Any = "auto",
    quantile: float | None = None,
    events: int | None = None,
    separation: Any = "5D",
    stations: Any = None,
    weights: str = "equal",
    jackknife: int = 20,
) -> xr.Dataset:
    location = covariate_names("location", location)
    scale = covariate_names("scale", scale)
    names = tuple(dict.fromkeys(location + scale))
    target = Source.of_sites(to, "the target", source.named_coords)
    timeline = source.timeline
    (low, high) = shape_choice(shape)[0]
    margins = choose("margins", margins, ["residual", "trend", "paper"])
    if not isinstance(shape, str) and (low != high or not -0.5 < low < 1):
        raise ExtremesError(
            f"shape={shape!r} is not possible here. Pass 'shared', or a number between -0.5 and 1."
        )
    estimator = choose("estimator", estimator, ["censored", "least-squares"])
    if has_margins(source) and Settings.of(source).sign < 0:
        raise ExtremesError(
            "Only upper tails can be downscaled, and this is a fit of minima. Pass minus the data."
        )
    level = _default_level(timeline) if quantile is None else check_fraction("quantile", quantile)
    grid = CoarseGrid(source.sites, source.sites.frame)
    series = site_series(source, "The downscaling")
    fitter = TailFitter.choose(timeline, block, level, duration_days("separation", separation))
    _check_maxima(fitter, estimator, margins)
    usable = np.isfinite(fitter(series, 0.0).scale) & np.isfinite(grid.centres).all(axis=1)
    if unfit := int((~usable & np.isfinite(series).any(axis=1)).sum()):
        warn(
            f"{unfit} coarse cells are too short, constant or tied for a fit. They and their points are "
            "left out."
        )
    support = find_support(
        source, grid, usable, target, names, choose("weights", weights, ["equal", "area"]) == "area"
    )
    if not _LEAST_CELLS <= support.cells.size <= _MOST_CELLS:
        raise ExtremesError(
            f"The target meets {support.cells.size} usable cells, and {_LEAST_CELLS} to {_MOST_CELLS} are "
            "possible. Use another region."
        )
    series = series[support.cells]
    if stations is not None:
        network = source.companion(stations, "stations")
        records = _station_series(source, network)
        columns = covariate_columns(network, names, target)
        places = grid.frame.positions(network.sites)
        kept = np.isfinite(fitter(records, 0.0).scale) & np.isfinite(np.hstack([columns, places])).all(axis=1)
        if not kept.all():
            warn(
                f"{int((~kept).sum())} of {kept.size} stations lack a position, a covariate or enough "
                "values, and are left out."
            )
        support = support.with_stations(places[kept], columns[kept])
        series = np.vstack([series, records[kept]])
    quadrature, design = Quadrature.of(
        support.positions, support.cell, support.weights, 4, support.covariates
    )
    coding = coding_for(model, typical_distance(quadrature.centres), anisotropy, fixed)
    if not isinstance(coding.model, BrownResnick):
        raise ExtremesError(
            f"Only Brown-Resnick has a known law for cell means, and not {coding.model.name}. Leave model "
            "out."
        )
    coding.keep_density()
    terms = [np.array([names.index(name) for name in listed], int) for listed in (location, scale)]
    tails = fitter(series, low if low == high else None)
    if not np.isfinite(tails.scale).all():
        raise ExtremesError(
            f"Some cells have no fit with the shape {tails.shape:.2f}. Pass a shape nearer 0, or mask those "
            "cells."
        )
    cell_model = CellModel(quadrature, design, (terms[0], terms[1]), coding, tails, margins, low != high)
    cell_model.check_covariates(names)
    blocks = _jackknife_blocks(fitter, check_count("jackknife", jackknife, 2))
    if estimator == "censored":
        estimate = Censored(cell_model, series, fitter, events and check_count("events", events)).estimate(
            blocks
        )
    else:
        estimate = LeastSquares(
            cell_model, series, fitter, merged_squares(support.cells, source.sites.shape, len(series))
        ).estimate(blocks)
    cell_model.check_trend(estimate.point)
    return assemble(
        source, target, grid, support, names, cell_model, estimate, fitter, series, estimator, weights
    )
