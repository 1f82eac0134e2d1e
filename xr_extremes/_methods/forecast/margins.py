"""A GEV for each station, from plain (station, time) arrays."""

import numpy as np
import xarray as xr
from scipy import stats

from xr_extremes._base.types import Array
from xr_extremes._cf.cells import on_sites
from xr_extremes._cf.sites import Sites
from xr_extremes._core.margins import law
from xr_extremes._core.margins.estimate import Estimate, fit_likelihood
from xr_extremes._core.margins.pooled import constancy_test, fit_shared_shape
from xr_extremes._core.margins.sample import Family
from xr_extremes._core.margins.sample import Sample as Rows
from xr_extremes._core.margins.status import Status
from xr_extremes._core.resampling import Resampler
from xr_extremes._margins.base import TERM, TERM_2
from xr_extremes._margins.gev import Gev
from xr_extremes._margins.predictors import PARAMETERS
from xr_extremes._margins.settings import MarginSettings

LEAST_VALUES = 20
_SHAPE_BOUNDS = (-0.49, 0.8)
# In Gumbel scales from the median. The chance of more is 1e-9.
_LOWEST_PLAUSIBLE = -15.0
_HIGHEST_PLAUSIBLE = 20.0
_RAREST = 14.0  # A heavy tail may go as far as this Gumbel value, whose chance is 1e-6.
_QUARTILE_RANGE = 1.57  # Of the standard Gumbel distribution.
_SKEWNESS_SHARES = np.array([0.1, 0.5, 0.9])


def _standard_level(y: Array, shape: Array) -> Array:
    return law.level(y, np.zeros(1), np.ones(1), shape)


def _skewness(low: Array, median: Array, high: Array) -> Array:
    return (high - median) / (median - low)


def _shape_of_skewness(skewness: Array) -> Array:
    """That of the GEV whose quantiles are as skewed, and at least 0."""
    shapes = np.linspace(0, _SHAPE_BOUNDS[1], 17)
    levels = _standard_level(-np.log(-np.log(_SKEWNESS_SHARES))[:, None], shapes)
    return np.interp(skewness, _skewness(*levels), shapes)


def suspect_values(values: Array) -> Array:
    """Those that are impossibly far out, by the quartiles of their row and the skewness of all rows."""
    counts = np.isfinite(values).sum(axis=-1, keepdims=True)
    ascending = np.sort(values, axis=-1)

    def quantile(share: float) -> Array:
        return np.take_along_axis(ascending, (share * counts).astype(int), axis=-1)

    quartile_range = quantile(0.75) - quantile(0.25)
    scale = np.where(quartile_range > 0, quartile_range / _QUARTILE_RANGE, np.nan)
    with np.errstate(divide="ignore", invalid="ignore"):
        z = (values - quantile(0.5)) / scale
        by_row = np.ma.masked_invalid(_skewness(*map(quantile, _SKEWNESS_SHARES)))
        skewness = np.ma.filled(np.ma.median(by_row, axis=-2, keepdims=True), 0)
    heavy_tail = _standard_level(np.array(_RAREST), _shape_of_skewness(skewness))
    far_out = (z < _LOWEST_PLAUSIBLE) | (z > np.maximum(_HIGHEST_PLAUSIBLE, heavy_tail))
    return far_out & (counts >= LEAST_VALUES)


def without_suspects(values: Array) -> Array:
    return np.where(suspect_values(values), np.nan, values)


def fit_stations(values: Array, blocks: Resampler, doubted: Array | None = None) -> Estimate:
    """All stations share one shape. `doubted` stations have no say in it, unless they are the majority."""
    present = np.isfinite(values)
    short = present.sum(axis=1, keepdims=True) < LEAST_VALUES
    # A short row keeps one value, so that its status says "too short" and not "empty".
    kept = np.where(short & (np.cumsum(present, axis=1) > 1), np.nan, values)
    if doubted is None or doubted.mean() > 0.5:
        doubted = np.zeros(len(values), bool)

    trusted = np.where(doubted[:, None], np.nan, kept)
    estimate = fit_shared_shape(trusted, Family(shape_bounds=_SHAPE_BOUNDS), None, blocks.block, test=False)
    shapes = estimate["coefficient"][:, 2]
    if doubted.any() and np.isfinite(shapes).any():
        at_that_shape = fit_likelihood(Rows(kept[doubted], Family().with_shape(np.nanmedian(shapes))))
        for name, found in at_that_shape.items():
            estimate[name][doubted] = found
    return estimate


def _unrounded(row: Array, generator: np.random.Generator) -> Array:
    """Rounded values are spread over their interval again, or a test would find the steps."""
    distinct, counts = np.unique(row, return_counts=True)
    steps = np.diff(distinct[counts > 2])
    width = np.median(steps) if steps.size else 0
    return row + (generator.random(row.size) - 0.5) * width


def _p_values(values: Array, coefficients: Array) -> Array:
    """Of the Kolmogorov-Smirnov test that each station follows its GEV."""
    generator = np.random.default_rng(0)
    p_values = np.full(len(values), np.nan)
    for station in np.flatnonzero(np.isfinite(coefficients[:, 0])):
        row = _unrounded(values[station][np.isfinite(values[station])], generator)
        y = law.variate(row, *coefficients[station])
        p_values[station] = stats.kstest(y, stats.gumbel_r.cdf).pvalue
    return p_values


def as_margin(estimate: Estimate, sites: Sites, settings: MarginSettings) -> Gev:
    """With only what its distribution needs."""
    columns = dict(zip(PARAMETERS, estimate["coefficient"].T, strict=True))
    columns["count"] = estimate["count"].astype(np.int32)
    return Gev(settings, {name: on_sites(sites, column) for name, column in columns.items()})


def with_checks(margin: Gev, estimate: Estimate, values: Array, suspects: Array, sites: Sites) -> Gev:
    """With its errors, statuses and tests too. `suspects` counts the values that were left out."""
    errors = np.sqrt(np.einsum("sii->is", estimate["covariance"]))
    only_suspect = (suspects > 0) & (estimate["status"] == 0)
    columns = {f"{name}_se": error for name, error in zip(PARAMETERS, errors, strict=True)}
    columns["log_likelihood"] = estimate["log_likelihood"]
    columns["p_value"] = _p_values(values, estimate["coefficient"])
    columns["suspect_count"] = suspects.astype(np.int32)
    columns["status"] = np.where(only_suspect, Status.SUSPECT_VALUES, estimate["status"]).astype(np.int8)

    arrays = {name: on_sites(sites, column) for name, column in columns.items()}
    covariance = estimate["covariance"].reshape(*sites.shape, 3, 3)
    arrays["covariance"] = xr.Variable((*sites.dims, TERM, TERM_2), covariance)
    apart = fit_likelihood(Rows(values, Family()))
    for column, name in enumerate(PARAMETERS):
        arrays[f"{name}_p_value"] = xr.Variable((), constancy_test(apart, column))
    return margin.with_arrays(**arrays)
