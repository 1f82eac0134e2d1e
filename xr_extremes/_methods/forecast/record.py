"""The record that a forecast fit keeps: observations, forecasts, centres and spreads."""

from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, listing
from xr_extremes._base.types import Array
from xr_extremes._cf.output import attributes
from xr_extremes._cf.source import Source
from xr_extremes._cf.units import difference_units
from xr_extremes._methods.forecast import inputs
from xr_extremes._methods.forecast.estimate import (
    suspect_values,
)
from xr_extremes._methods.margins.blocks import timeless
from xr_extremes._methods.margins.events import without_extra_dims


def as_series(source: Source, values: xr.Variable) -> Array:
    """(station, time)."""
    values = without_extra_dims(source, values, "The forecast fit")
    return source.sites.flatten(
        values.set_dims({source.dim: source.data.sizes[source.dim], **values.sizes})
    ).T.astype(float)


def _names(*values: Any) -> list[str]:
    listed = [one for value in values for one in (value if isinstance(value, list | tuple) else [value])]
    return [name for name in listed if isinstance(name, str)]


def _the_other_variable(source: Source, used: list[str]) -> Source:
    if source.is_named:
        return source
    name = Source(source.raw.drop_vars(used, errors="ignore"), role=source.role).name
    return Source(source.raw, name, None, source.named_coords, role=source.role)


def observations(source: Source, forecast: Any, center: Any, spread: Any) -> Source:
    """In a Dataset that holds the forecasts too, they are the variable that is left."""
    return (
        _the_other_variable(source, _names(forecast, center, spread)) if isinstance(forecast, str) else source
    )


def _looked_up(source: Source, forecast: Source, value: Any, role: str) -> Any:
    """A name means the forecast's variable, as it will in a new forecast, and else the observations'."""
    if not isinstance(value, str):
        return value
    if value in forecast.raw.data_vars:
        return forecast.raw[value]
    if value == source.name:
        raise ExtremesError(
            f"{role}={value!r} names the observations, which a new forecast will not have. Name a "
            "variable of the forecast."
        )
    return inputs.named(source, value, role).raw[value]


def _remembered(source: Source, forecast: Source, value: Any, values: xr.Variable) -> Any:
    """How a new forecast gets these values. The name of an array is not enough: arithmetic keeps it."""
    if value is None or isinstance(value, str | Real):
        return float(value) if isinstance(value, Real) else value
    for holder in (forecast, source):
        own = holder.raw.data_vars.get(getattr(value, "name", None))
        if own is not None and own.variable.equals(value.variable):
            return value.name
    return {"constant_in_time": source.dim not in values.dims}


def _regression(source: Source, columns: list[xr.Variable]) -> xr.Variable:
    observed = as_series(source, source.data.variable)
    coefficients = inputs.fit_regression(
        np.where(suspect_values(observed), np.nan, observed).T,
        np.array([as_series(source, column).T for column in columns]),
    )
    return xr.Variable(
        (*source.sites.dims, inputs.TERM),
        coefficients.reshape(*source.sites.shape, -1),
        attributes("intercept and slopes of the centre; intercept, slope and floor of the spread"),
    )


def with_inputs(
    source: Source, forecast: Any, center: Any, spread: Any, members: str
) -> tuple[xr.Dataset, dict[str, Any]]:
    """The observations with the forecast, the centre and the spread, and how a new forecast gets those."""
    cases = source.data.coords.to_dataset().drop_dims(source.sites.dims)
    fit = timeless(source)
    if isinstance(forecast, str):
        model = inputs.named(source, forecast, "forecast")
    else:
        model = _the_other_variable(source.companion(forecast, "forecast"), _names(center, spread))
    predicted = inputs.forecast_values(source, model.in_given_order(), cases, members)
    if source.dim not in predicted.dims:
        raise ExtremesError(
            f"forecast has no dimension {source.dim!r}: it has {listing(predicted.dims)}. Give it the times "
            "of the observations."
        )
    settings = {"members": members, "member_count": inputs.member_count(model), "variable": model.name}
    widths = _looked_up(source, model, spread, "spread")
    if isinstance(center, list | tuple):
        if not center or len(_names(center)) < len(center):
            raise ExtremesError("A list as center must name variables. Put them in the forecast's Dataset.")
        arrays = [_looked_up(source, model, name, "center") for name in center]
        columns, units = inputs.predictors(source, source, arrays, cases, None)
        fit["forecast_fit_regression"] = _regression(source, columns)
        middle, width = inputs.from_regression(fit.variables["forecast_fit_regression"], columns)
        width = width if spread is None else inputs.normalizers(source, source, None, widths, cases)[1]
        settings |= {"center": list(center), "units": units}
    else:
        middles = _looked_up(source, model, center, "center")
        middle, width = inputs.normalizers(source, source, middles, widths, cases)
        settings["center"] = _remembered(source, model, center, middle)
    settings["spread"] = _remembered(source, model, spread, width)
    for name, values, unit in (
        ("value", predicted, source.units),
        ("center", middle, source.units),
        ("spread", width, difference_units(source.units)),
    ):
        values = without_extra_dims(source, values, "The forecast fit")
        fit[f"forecast_fit_{name}"] = (
            values.dims,
            values.values,
            attributes(f"{name} of the forecast", unit),
        )
    return fit, settings
