"""Giving a sample plain dates, however its file or table spells them."""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from xr_extremes._base.errors import ExtremesError
from xr_extremes._base.types import Array
from xr_extremes._cf.axes import has_dates, is_named
from xr_extremes._cf.date_numbers import from_labels, from_parts, from_units, states_dates, time_unit
from xr_extremes._cf.date_text import from_objects, from_text
from xr_extremes._cf.time_bounds import bounds_name

_TIME_LIKE = re.compile(
    r".*(time|date(?![a-z])|yyyymm).*|t|(day|hour|month|year|period)s?|decimal.?year", re.I
)
_PARTS = {
    "year": r"years?|yr|yyyy",
    "month": r"months?|mon?|mm",
    "day": r"days?|dy|dd",
    "dayofyear": r"day_?of_?year|doy",
    "hour": r"hours?|hr|hh",
    "minute": r"minutes?",
}
_ENCODING = ("units", "calendar", "_FillValue", "missing_value")
_NO_CHANCE = 24  # So many labels that all spell dates are no names of stations.


def is_time_like(name: Hashable, variable: xr.Variable | None = None) -> bool:
    """By its name or its attributes."""
    attrs = {} if variable is None else variable.attrs
    stated = str(attrs.get("axis")) == "T" or str(attrs.get("standard_name")) == "time"
    return stated or _TIME_LIKE.fullmatch(str(name)) is not None


def only_counts(dataset: xr.Dataset, dim: Hashable) -> bool:
    """Whether a dimension has no labels but the numbers of its rows."""
    if dim not in dataset.variables:
        return True
    labels = dataset.variables[dim]
    return labels.dtype.kind in "iu" and labels.size > 0 and labels.values.min() in (0, 1)


def _dated(variable: xr.Variable, dates: Array) -> xr.Variable:
    attrs = {key: value for key, value in variable.attrs.items() if key not in _ENCODING}
    return xr.Variable(variable.dims, dates, attrs)


def _replaced(dataset: xr.Dataset, name: Hashable, variable: xr.Variable) -> xr.Dataset:
    return (dataset.assign_coords if name in dataset.coords else dataset.assign)({name: variable})


def _by_units(dataset: xr.Dataset, name: Hashable) -> xr.Dataset:
    variable = dataset.variables[name]
    dates = from_units(variable.values, variable.attrs)
    if dates is None:
        raise ExtremesError(
            f"The dates in {name!r} cannot be read: their unit is {variable.attrs['units']!r}. "
            "Assign real dates, or whole years without a unit."
        )
    dataset = dataset.assign_coords({name: _dated(variable, dates)})
    if variable.ndim == 1 and (bounds := bounds_name(dataset, name)):
        # Bounds have the unit of their coordinate (CF 7.1).
        numbers = dataset.variables[bounds]
        if numbers.dtype.kind in "iuf":
            edges = from_units(numbers.values, {**variable.attrs, **numbers.attrs})
            if edges is None:
                return dataset.drop_vars([bounds])
            return dataset.assign_coords({bounds: _dated(numbers, edges)})
    return dataset


def _stated_dates(dataset: xr.Dataset, data: str | None) -> xr.Dataset:
    """Those that a unit or a type declares."""
    for name, variable in list(dataset.variables.items()):
        if name == data or not variable.size or not variable.ndim:
            continue
        is_axis = name in dataset.coords and variable.ndim == 1
        if variable.dtype.kind in "iuf":
            if states_dates(variable.attrs.get("units")) and (is_axis or is_named("time", name)):
                dataset = _by_units(dataset, name)
            continue
        if variable.dtype.kind == "O" and variable.chunks is not None and is_named("time", name):
            # Lazy objects do not show whether they are dates.
            variable = variable.compute()
            dataset = _replaced(dataset, name, variable)
        is_plain = isinstance(variable.dtype, np.dtype) and variable.dtype.kind != "O"
        if is_plain or variable.ndim > 1 or variable.chunks is not None:
            continue
        if (dates := from_objects(variable.to_index())) is not None:
            dataset = _replaced(dataset, name, _dated(variable, dates))
    return dataset


def _spelt(name: Hashable, variable: xr.Variable, is_time: bool) -> Array | None:
    """The dates that labels spell. Where nothing says that they are time, it takes more to believe it."""
    if variable.dtype.kind in "SUOT":
        if is_time or is_named("time", name):
            return from_text(np.asarray(variable.values))
        has_breaks = re.search(r"\w[-/. ]\w", str(variable.values[0])) is not None
        return from_text(np.asarray(variable.values)) if has_breaks else None
    units = str(variable.attrs.get("units", ""))
    if variable.dtype.kind not in "iuf" or time_unit(units) not in (None, "years"):
        return None
    if is_time:
        return from_labels(variable.to_index().to_numpy(float, na_value=np.nan), may_be_years=True)
    if variable.size >= _NO_CHANCE and not units and variable.to_index().is_monotonic_increasing:
        return from_labels(variable.to_index().to_numpy(float, na_value=np.nan), may_be_years=False)
    return None


def _from_columns(along: dict[Hashable, xr.Variable]) -> tuple[Array, list[Hashable]] | None:
    """Dates from a year, a month and so on, with the names of those."""
    names = {
        part: name
        for name, variable in along.items()
        for part, pattern in _PARTS.items()
        if variable.dtype.kind in "iuf" and re.fullmatch(pattern, str(name), re.I)
    }
    if "year" not in names or not {"month", "dayofyear"} & set(names):
        return None
    parts = {part: np.asarray(along[name].values, float) for part, name in names.items()}
    year = parts["year"]
    if np.unique(year).size == year.size:
        return None  # Annual peaks, with the day on which they fell.

    ones = np.ones(year.size)
    seconds = 3600 * parts.get("hour", 0 * ones) + 60 * parts.get("minute", 0)
    if "dayofyear" in parts and not {"month", "day"} <= set(parts):
        days = from_labels(1000 * year + parts["dayofyear"], may_be_years=False)
        dates = None if days is None else days + seconds.astype("m8[s]")
    else:
        dates = from_parts(year, parts["month"], parts.get("day", ones), seconds)
    return (dates, list(names.values())) if dates is not None and pd.Index(dates).is_unique else None


def _with_dates_along(
    dataset: xr.Dataset, dim: Hashable, data: str | None, asked: str | None, *, any_name: bool
) -> xr.Dataset:
    """For a dimension that has no dates yet. With `any_name`, nothing else could be time."""
    along = {
        name: variable
        for name, variable in dataset.variables.items()
        if variable.dims == (dim,) and name != data and variable.size
    }
    for name in sorted(along, key=lambda name: name != dim):
        variable = along[name]
        is_time = name == asked or is_time_like(name, variable)
        is_column = name not in dataset.coords
        if not (is_time or is_named("time", name) or (any_name and name == dim)):
            continue
        if variable.dtype.kind in "iuf" and is_column and (len(dataset.data_vars) == 1 or variable.chunks):
            continue
        if variable.dtype.kind == "M" or has_dates(variable):
            if only_counts(dataset, dim) and variable.chunks is None and variable.to_index().is_unique:
                return dataset.set_coords([name])
        elif (dates := _spelt(name, variable, is_time)) is not None:
            is_text = variable.dtype.kind not in "iuf"
            if is_text and name not in (dim, asked) and only_counts(dataset, dim):
                return dataset.drop_vars([name]).assign_coords({dim: dates})
            if name == dim and (bounds := bounds_name(dataset, name)):
                dataset = dataset.drop_vars([bounds])
            if name == dim == "year" and not is_text and "time" not in (*dataset.variables, *dataset.dims):
                # As a covariate, "year" must stay a number.
                dataset = dataset.assign_coords(time=(dim, dates)).swap_dims(year="time")
                return dataset if asked == "year" else dataset.drop_vars("year")
            return dataset.assign_coords({name: _dated(variable, dates)})

    if columns := _from_columns({name: one for name, one in along.items() if one.chunks is None}):
        dates, parts = columns
        label = dim if only_counts(dataset, dim) or "time" in dataset.variables else "time"
        return dataset.set_coords(parts).assign_coords({label: (dim, dates)})
    return dataset


def decoded_dates(dataset: xr.Dataset, data: str | None, dim: str | None, *, is_fit: bool) -> xr.Dataset:
    """A fit keeps the labels that it was made with."""
    dataset = _stated_dates(dataset, data)
    if is_fit:
        return dataset
    coords = dataset.coords.variables.values()
    dated = {one.dims[0] for one in coords if one.ndim == 1 and has_dates(one)}
    others = [name for name in dataset.dims if name not in dated]
    has_time = bool(dated) or any(is_named("time", name) or is_time_like(name) for name in others)

    for other in others:
        # Beside real dates, only what is plainly called time is read as a second time axis.
        if not dated or other == dim or is_named("time", other):
            dataset = _with_dates_along(dataset, other, data, dim, any_name=dim is None and not has_time)
    return dataset
