"""Centres and spreads that are estimated: from an ensemble, or by regression on the observations."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, listing
from xr_extremes._base.types import Array
from xr_extremes._cf.axes import member_dim
from xr_extremes._cf.output import attributes, finish
from xr_extremes._cf.sample import Sample
from xr_extremes._cf.types import Names
from xr_extremes._cf.units import difference_units
from xr_extremes._fit.forecast import REGRESSION_TERM
from xr_extremes._methods.forecast.margins import without_suspects
from xr_extremes._methods.forecast.series import as_series

_VALUES_A_COEFFICIENT = 3
_SPREAD_TERMS = 3


def forecast_normalization(sample: Sample, over: Names) -> xr.Dataset:
    data = sample.in_given_order().data
    over = [over] if isinstance(over, str) else list(over)
    members = member_dim(data)
    if members is None or not set(over) <= set(data.dims):
        raise ExtremesError(
            "This needs a dimension of members, such as 'member', and those in over=. There are "
            f"{listing(data.dims)}."
        )
    center = data.mean(over).max(members)
    spread = data.std([members, *over], ddof=1)
    center.attrs = attributes("largest mean of a member", sample.units)
    spread.attrs = attributes("standard deviation of the ensemble", difference_units(sample.units))
    return finish(xr.Dataset({"center": center, "spread": spread}), sample.raw, "forecast_normalization")


def _regress_station(observed: Array, predictors: Array) -> Array:
    """The spread is a line in the centre through the absolute errors. A third of their mean is its floor."""
    ones = np.ones(observed.size)
    design = np.column_stack([ones, predictors])
    of_center = np.linalg.lstsq(design, observed)[0]
    center = design @ of_center
    errors = np.abs(observed - center)
    of_spread = np.linalg.lstsq(np.column_stack([ones, center]), errors)[0]
    return np.array([*of_center, *of_spread, errors.mean() / 3])


def fit_regression(observed: Sample, columns: Sequence[xr.Variable]) -> xr.Variable:
    """For each station: the intercept and slopes of the centre, and the intercept, slope and floor of the
    spread.
    """
    series = without_suspects(as_series(observed, observed.data.variable))
    predictors = np.stack([as_series(observed, column) for column in columns], axis=-1)
    center_terms = len(columns) + 1
    coefficients = np.full((len(series), center_terms + _SPREAD_TERMS), np.nan)
    for station, (y, x) in enumerate(zip(series, predictors, strict=True)):
        known = np.isfinite(y + x.sum(axis=1))
        if known.sum() > _VALUES_A_COEFFICIENT * center_terms:
            coefficients[station] = _regress_station(y[known], x[known])
    sites = observed.sites
    return xr.Variable((*sites.dims, REGRESSION_TERM), coefficients.reshape(*sites.shape, -1))


def from_regression(
    coefficients: xr.Variable, columns: Sequence[xr.Variable]
) -> tuple[xr.Variable, xr.Variable]:
    """The centre and the spread at these predictors."""
    terms = [coefficients[{REGRESSION_TERM: term}] for term in range(coefficients.sizes[REGRESSION_TERM])]
    center, *slopes = terms[:-_SPREAD_TERMS]
    for column, slope in zip(columns, slopes, strict=True):
        center = center + column * slope
    base, growth, floor = terms[-_SPREAD_TERMS:]
    return center, xr.ufuncs.maximum(base + growth * center, floor)
