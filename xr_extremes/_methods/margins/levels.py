"""Return levels and periods, and the standard scales."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, choose
from xr_extremes._base.types import Array
from xr_extremes._cf.align import in_units_of
from xr_extremes._cf.cellwise import elementwise, ordered
from xr_extremes._cf.output import attributes, sample_attributes
from xr_extremes._cf.sample import Sample
from xr_extremes._cf.types import At, Quantities
from xr_extremes._cf.units import magnitude
from xr_extremes._core.margins import law
from xr_extremes._fit.fit import Fit
from xr_extremes._fit.inputs import read_companion
from xr_extremes._margins.base import Margin
from xr_extremes._methods.margins.placed import Placed, matching, placed
from xr_extremes._methods.margins.support import warn_if_unsupported


@dataclass(frozen=True)
class _Scale:
    from_gumbel: Callable[[Array], Array]
    to_gumbel: Callable[[Array], Array]
    lowest: float
    highest: float = np.inf


_SCALES = {
    "gumbel": _Scale(np.positive, np.positive, -np.inf),
    "frechet": _Scale(np.exp, np.log, 0),
    "uniform": _Scale(lambda y: np.exp(-np.exp(-y)), lambda u: -np.log(-np.log(u)), 0, 1),
    "pareto": _Scale(lambda y: 1 / law.survival_from_gumbel(y), lambda x: law.gumbel_from_survival(1 / x), 1),
}


def _quietly(function: Callable[[Array], Array], values: Array) -> Array:
    with np.errstate(all="ignore"):
        return function(np.asarray(values, dtype=float))


def periods(period: Quantities, least: float) -> xr.Variable:
    """In years, along `return_period` if there are several."""
    years = magnitude("period", period, "year")
    dims = years.dims if isinstance(years, xr.DataArray) else ["return_period"] * years.ndim
    values = np.asarray(years, float)
    wrong = values[~(np.isfinite(values) & (values > least))]
    if values.size == 0 or wrong.size:
        raise ExtremesError(
            f"period={wrong[0] if wrong.size else []} is no return period for this fit. Pass years, each "
            f"more than {least:g}."
        )
    return xr.Variable(dims, values, attributes("return period", "year"))


def level_attributes(sample: Sample, what: str) -> dict[str, object]:
    return attributes(f"{what} of {sample.name}", sample.units)


def data_attributes(sample: Sample) -> dict[str, object]:
    """For new values of the fitted quantity."""
    if sample.has_data:
        return sample_attributes(sample.raw[sample.name])
    return attributes(sample.name, sample.units)


def return_level(fit: Fit, period: Quantities, at: At | None) -> xr.DataArray:
    where = placed(fit, at)
    margin = where.margin
    years = periods(period, margin.shortest_period)
    where.require_room(years)
    levels = margin.from_gumbel(margin.gumbel_of_period(years))
    warn_if_unsupported(where, years)
    attrs = level_attributes(fit.sample, "return level")
    return where.label(levels, "return_level", attrs, "return_level", return_period=years)


def placed_values(
    fit: Fit, values: Quantities | xr.Dataset, at: At | None, *, in_data_units: bool, argument: str = "values"
) -> tuple[Placed, xr.Variable]:
    if in_data_units and fit.has_margin and fit.recipe.margins.distribution == "d-gev":
        from xr_extremes._methods.margins.duration_values import placed_intensities

        return placed_intensities(fit, values, at)
    sample = fit.sample
    if isinstance(values, xr.DataArray | xr.Dataset):
        given = read_companion(values, argument, sample).in_given_order()
        where = matching(fit, given, at)
        where.require_room(given.dataset[given.name].variable)
        if in_data_units:
            return where, in_units_of(given, given.data.variable, sample)
        # Infinities are the ends of a standard scale, and no missing data.
        return where, given.dataset[given.name].variable

    where = placed(fit, at)
    units = sample.units if in_data_units else None
    numbers = magnitude(argument, values, units, sample.accumulation_days)
    if numbers.ndim > 1:
        raise ExtremesError(f"{argument} has several dimensions without names. Pass a DataArray.")
    variable = xr.Variable(["value"] * numbers.ndim, numbers, attributes("value", units))
    where.require_room(variable)
    if numbers.ndim:
        where = replace(where, like=where.like.assign_coords(value=variable))
    return where, variable


def period_of(margin: Margin, values: xr.Variable) -> xr.Variable:
    with np.errstate(divide="ignore", invalid="ignore"):
        return margin.period_of_gumbel(margin.to_gumbel(values))


def return_period(fit: Fit, values: Quantities | xr.Dataset, at: At | None) -> xr.DataArray:
    where, variable = placed_values(fit, values, at, in_data_units=True)
    years = period_of(where.margin, variable)
    return where.label(years, "return_period", attributes("return period", "year"), "return_period")


def to_standard(fit: Fit, scale: str, values: Quantities | xr.Dataset | None, at: At | None) -> xr.DataArray:
    scale = choose("scale", scale, _SCALES)
    if values is None:
        where = placed(fit, at)
        variable = where.fit.sample.data.variable
    else:
        where, variable = placed_values(fit, values, at, in_data_units=True)
    to_scale = functools.partial(_quietly, _SCALES[scale].from_gumbel)
    standard = elementwise(to_scale, where.margin.to_gumbel(variable))

    name = fit.sample.name
    attrs = attributes(f"{name} on the standard {scale.capitalize()} scale", "1")
    result = where.label(standard, name, attrs, f"to_standard({scale!r})")
    return result.transpose(*ordered(standard, variable.dims).dims)


def from_standard(fit: Fit, values: Quantities | xr.Dataset, scale: str, at: At | None) -> xr.DataArray:
    scale = choose("scale", scale, _SCALES)
    standard = _SCALES[scale]
    where, variable = placed_values(fit, values, at, in_data_units=False)
    if variable.chunks is None and ((variable < standard.lowest) | (variable > standard.highest)).any():
        raise ExtremesError(
            f"values run from {float(variable.min()):g} to {float(variable.max()):g}, but the {scale} scale "
            f"runs from {standard.lowest:g} to {standard.highest:g}. Pass the scale that they are on."
        )
    y = elementwise(functools.partial(_quietly, standard.to_gumbel), variable)
    levels = where.margin.from_gumbel(y)
    result = where.label(levels, fit.sample.name, data_attributes(fit.sample), f"from_standard({scale!r})")
    return result.transpose(*ordered(levels, variable.dims).dims)
