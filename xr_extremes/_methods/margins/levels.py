"""Return levels and periods, and the standard scales."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, choose
from xr_extremes._base.types import Array
from xr_extremes._cf.align import in_units_of
from xr_extremes._cf.cellwise import elementwise, ordered
from xr_extremes._cf.output import attributes, sample_attributes
from xr_extremes._cf.source import Source
from xr_extremes._cf.units import magnitude
from xr_extremes._core.margins import law
from xr_extremes._methods.margins.fitted import Margin

# For each scale: from Gumbel, to Gumbel, and its range.
_SCALES: dict[str, tuple[Callable[[Array], Array], Callable[[Array], Array], tuple[float, float]]] = {
    "gumbel": (np.positive, np.positive, (-np.inf, np.inf)),
    "frechet": (np.exp, np.log, (0, np.inf)),
    "uniform": (lambda y: np.exp(-np.exp(-y)), lambda u: -np.log(-np.log(u)), (0, 1)),
    "pareto": (
        lambda y: 1 / law.survival_from_gumbel(y),
        lambda x: law.gumbel_from_survival(1 / x),
        (1, np.inf),
    ),
}


def _quietly(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
    def quiet(values: Array) -> Array:
        with np.errstate(all="ignore"):
            return function(np.asarray(values, dtype=float))

    return quiet


def periods(period: Any, least: float) -> xr.Variable:
    """In years, along `return_period` if there are several."""
    years = magnitude("period", period, "year")
    years = (
        years.variable
        if isinstance(years, xr.DataArray)
        else xr.Variable(["return_period"] * years.ndim, years)
    )
    values = years.values
    if values.size == 0 or not (np.isfinite(values) & (values > least)).all():
        raise ExtremesError(
            f"period={values.tolist()} is no return period for this fit. Pass years, each more than "
            f"{least:g}."
        )
    return xr.Variable(years.dims, values.astype(float), attributes("return period", "year"))


def margin_periods(margin: Margin, period: Any) -> xr.Variable:
    return periods(period, 0.0 if margin.settings.has_threshold else 1.0)


def level_attributes(source: Source, what: str) -> dict[str, Any]:
    return attributes(f"{what} of {source.name}", source.units)


def return_level(margin: Margin, period: Any) -> xr.DataArray:
    years = margin_periods(margin, period)
    levels = margin.from_gumbel(margin.gumbel_of_period(years))
    attrs = level_attributes(margin.source, "return level")
    return margin.label(levels, "return_level", attrs, "return_level", return_period=years)


def _given(source: Source, values: Any, at: Any, in_data_units: bool) -> tuple[Margin, xr.Variable]:
    if isinstance(values, xr.DataArray | xr.Dataset):
        given = source.companion(values, "values").in_given_order()
        # Infinities are the ends of a standard scale, and no missing data.
        variable = given.data.variable if in_data_units else given.dataset[given.name].variable
        margin = Margin.matching(source, given, at)
        return margin, in_units_of(given, variable, source) if in_data_units else variable
    margin = Margin(source, at)
    units = source.units if in_data_units else None
    numbers = magnitude("values", values, units, source.accumulation_days)
    if numbers.ndim > 1:
        raise ExtremesError("values has several dimensions without names. Pass a DataArray.")
    variable = xr.Variable(["value"] * numbers.ndim, numbers, attributes("value", units))
    margin.like = margin.like.assign_coords(value=variable) if numbers.ndim else margin.like
    return margin, variable


def return_period(source: Source, values: Any, at: Any) -> xr.DataArray:
    margin, variable = _given(source, values, at, True)
    with np.errstate(divide="ignore", invalid="ignore"):
        years = margin.period_of_gumbel(margin.to_gumbel(variable))
    return margin.label(years, "return_period", attributes("return period", "year"), "return_period")


def to_standard(source: Source, scale: str, values: Any, at: Any) -> xr.DataArray:
    scale = choose("scale", scale, _SCALES)
    if values is None:
        margin = Margin(source, at)
        variable = source.data.variable
    else:
        margin, variable = _given(source, values, at, True)
    standard = elementwise(_quietly(_SCALES[scale][0]), margin.to_gumbel(variable))
    attrs = attributes(f"{source.name} on the standard {scale.capitalize()} scale", "1")
    result = margin.label(standard, source.name, attrs, f"to_standard({scale!r})")
    return result.transpose(*ordered(standard, variable.dims).dims)


def from_standard(source: Source, values: Any, scale: str, at: Any) -> xr.DataArray:
    scale = choose("scale", scale, _SCALES)
    margin, variable = _given(source, values, at, False)
    _, to_gumbel, (low, high) = _SCALES[scale]
    if variable.chunks is None and ((variable < low) | (variable > high)).any():
        raise ExtremesError(
            f"values run from {float(variable.min()):g} to {float(variable.max()):g}, but the {scale} scale "
            f"runs from {low:g} to {high:g}. Pass the scale that they are on."
        )
    levels = margin.from_gumbel(elementwise(_quietly(to_gumbel), variable))
    result = margin.label(levels, source.name, data_attributes(source), f"from_standard({scale!r})")
    return result.transpose(*ordered(levels, variable.dims).dims)


def data_attributes(source: Source, long_name: str | None = None) -> dict[str, Any]:
    """For new values of the fitted quantity."""
    if source.has_data:
        return sample_attributes(source.raw[source.name], long_name)
    return attributes(long_name or source.name, source.units)
