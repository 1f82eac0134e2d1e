"""The default link: the model's block maxima count as much as they correlate with the observed ones."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from xr_extremes._base.errors import ExtremesError
from xr_extremes._base.types import Array
from xr_extremes._cf.draws import as_rows
from xr_extremes._cf.sample import Sample
from xr_extremes._fit.fit import Fit
from xr_extremes._fit.hybrid import Hybrid
from xr_extremes._methods.hybrid import scores
from xr_extremes._methods.hybrid.maxima import block_dates, model_maxima
from xr_extremes._methods.hybrid.points import Cells
from xr_extremes._methods.hybrid.scores import Correlation, ModelScores

_WIDTHS = (0.35, 0.7, 1.0, 1.4, 2.0)  # Of the kernel, in radii of a cell.
_LEAST_BLOCKS = 3
_NEIGHBOURING_SITES = 4
_LEAST_ROUGHNESS = 0.5


def cells_near(fit: Fit, grid: Cells, usable: Array) -> Array:
    """The flat numbers of the usable cells around the sites that have margins."""
    centres = grid.centres
    positions = grid.frame.positions(fit.sample.sites)
    candidates = np.flatnonzero(usable & np.isfinite(centres).all(axis=1))
    valid = fit.sample.sites.anywhere(fit.margin.valid)
    return candidates[scores.nearest_cells(centres[candidates], positions[valid], scores.NEIGHBOURS)[1]]


def _observed_scores(fit: Fit, dates: Array) -> Array:
    """(block, site) for these dates, with NaN where none was observed."""
    sample = fit.sample
    y = as_rows(fit.margin.to_gumbel(sample.data.variable), sample.sites)[0]
    blocks = pd.Index(block_dates(sample.timeline.index)).get_indexer(pd.Index(dates))
    return np.where(blocks[:, None] >= 0, scores.bounded_scores(np.asarray(y))[blocks], np.nan)


def _residual_roughness(modelled: Array, observed: Array, positions: Array, rho: float) -> float:
    """The variogram that the free part of a draw needs between neighbours, over the observed one.

    The model's part is smoother than the observations, and the sum of both should be as rough as those.
    """
    if rho == 0 or len(positions) < 2:
        return 1.0
    neighbours = scores.nearest_cells(positions, positions, _NEIGHBOURING_SITES + 1)[1][:, 1:]
    squares = []
    for values in (modelled + 0 * observed, observed + 0 * modelled):
        anomalies = values - scores.mean_of_present(values)
        squares.append(sum(np.nansum((anomalies - anomalies[:, other]) ** 2) for other in neighbours.T))
    explained = rho**2 * squares[0] / (squares[1] + 1e-300)
    return float(max((1 - explained) / (1 - rho**2), _LEAST_ROUGHNESS))


def correlated(fit: Fit, hybrid: Hybrid, coarse: Sample, cells: Array) -> Hybrid:
    """`coarse` holds the steps of the calibration, and `cells` are those of `hybrid` in it."""
    settings = hybrid.settings
    past, labels = model_maxima(coarse, cells, settings, fit.sample)
    dates = block_dates(
        labels.indexes[coarse.dim] if coarse.dates is None else labels[coarse.dates].to_index()
    )
    complete = np.isfinite(past).any(axis=1)
    if complete.sum() < _LEAST_BLOCKS:
        raise ExtremesError(
            f"The model has {complete.sum()} complete blocks in the calibration, and {_LEAST_BLOCKS} are "
            "needed. Pass more years of it, or a shorter block."
        )
    past = past[complete]
    dates = dates[complete]

    observed = _observed_scores(fit, dates)
    sites = fit.sample.sites
    positions = settings.coarse_frame.positions(sites)
    distances = scores.nearest_cells(hybrid.cell_position, positions, 1)[0][:, 0]
    served = sites.anywhere(fit.margin.valid) & (distances <= scores.REACH * settings.radius)

    def linked(width: float) -> tuple[float, Array, Correlation]:
        weights = scores.smoothing_weights(hybrid.cell_position, positions[served], width)
        modelled = ModelScores(past, settings.amounts, weights)(past)
        return width, modelled, Correlation.of(modelled, observed[:, served])

    links = (linked(width * settings.radius) for width in _WIDTHS)
    width, modelled, correlation = max(links, key=lambda link: link[2].estimate)
    roughness = _residual_roughness(modelled, observed[:, served], positions[served], correlation.shrunk)
    return replace(
        hybrid,
        settings=replace(settings, width=width, significance=correlation.significance, roughness=roughness),
        correlation=xr.Variable((), correlation.shrunk),
        model_maxima=past,
        model_dates=dates,
        cell_share=scores.interpolating_weights(hybrid.cell_position, positions[served]).mean(axis=0),
    )
