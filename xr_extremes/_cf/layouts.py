"""Records whose time is not one dimension: GRIB's forecast steps, and CF's arrays of stations."""

from collections.abc import Hashable, Sequence

import pandas as pd
import xarray as xr

from xr_extremes._cf.axes import has_dates
from xr_extremes._cf.dates import only_counts
from xr_extremes._cf.station_arrays import (
    are_stations,
    from_incomplete,
    kept_encoding,
    on_union,
    owners,
    time_names,
    warn_of_lost_stations,
)


def _joined_steps(dataset: xr.Dataset, name: Hashable, start: str, step: str, dim: str) -> xr.Dataset:
    """One record along `dim`, unless the valid times overlap, as those of forecasts do."""
    sizes = {start: dataset.sizes[start], step: dataset.sizes[step]}
    valid = dataset.variables[name].transpose(start, step).values.ravel()
    if min(sizes.values()) == 1 or not pd.Index(valid).dropna().is_unique:
        return dataset

    def joined(variable: xr.Variable) -> xr.Variable:
        if not set(variable.dims) & set(sizes):
            return variable
        others = {str(other): size for other, size in variable.sizes.items() if other not in sizes}
        whole = variable.to_base_variable().set_dims({**sizes, **others})
        if whole.chunks is not None:
            whole = whole.chunk({step: -1})
        values = whole.data.reshape(valid.size, *others.values())
        return xr.Variable((dim, *others), values, variable.attrs, kept_encoding(variable))

    rest = dataset.drop_vars([name, start, step], errors="ignore")
    coords = {key: joined(rest.variables[key]) for key in rest.coords}
    coords[dim] = xr.Variable(dim, valid, {"standard_name": "time"})
    return xr.Dataset({key: joined(rest.variables[key]) for key in rest.data_vars}, coords, dataset.attrs)


def _is_lead(name: str, labels: xr.Variable) -> bool:
    stated = labels.dtype.kind == "m" or str(labels.attrs.get("standard_name")) == "forecast_period"
    return stated or name == "step" or name.startswith("lead")


def _called(dataset: xr.Dataset, time: Hashable, element: str, asked: Sequence[str]) -> xr.Dataset:
    """The dimension of the dates keeps the name by which the user asked for it."""
    return dataset.rename({time: element}) if element in asked and element not in dataset.dims else dataset


def _from_two_dimensions(dataset: xr.Dataset, name: Hashable, asked: Sequence[str]) -> xr.Dataset:
    dims = [str(dim) for dim in dataset.variables[name].dims]
    for outer, inner in (dims, dims[::-1]):
        if outer in dataset.indexes and has_dates(dataset.variables[outer]):
            if inner in dataset.indexes and _is_lead(inner, dataset.variables[inner]) and inner not in asked:
                return _joined_steps(dataset, name, outer, inner, str(name) if name in asked else outer)
            continue
        of_stations = are_stations(dataset, outer) and not are_stations(dataset, inner)
        if of_stations and only_counts(dataset, inner) and outer not in asked:
            return _called(from_incomplete(dataset, name, outer, inner), name, inner, asked)
    return dataset


def along_one_time(dataset: xr.Dataset, data: str | None, asked: Sequence[str]) -> xr.Dataset:
    """With one dimension of dates. `asked` is time and then the runs, as far as the user named them."""
    data_dims = set(dataset.variables[data].dims if data in dataset.variables else dataset.dims)
    for name in dataset.variables:
        if (found := owners(dataset, name)) is None:
            continue
        station, element, owner = found
        for time in time_names(dataset, 1):
            if dataset.variables[time].dims == (element,) and element in data_dims:
                table = on_union(dataset.drop_vars([name]), time, station, element, owner)
                return _called(table, time, element, asked)

    for name in time_names(dataset, 2):
        if set(dataset.variables[name].dims) <= data_dims:
            return _from_two_dimensions(dataset, name, asked)
    warn_of_lost_stations(dataset, data)
    return dataset


def kept_apart(dataset: xr.Dataset, other: xr.DataArray | xr.Dataset) -> xr.DataArray | xr.Dataset:
    """Where the data keep their two dimensions of time, a second input must not be joined either."""
    for name in time_names(dataset, 2):
        if name in other.coords and other[name].ndim == 2:
            dates = pd.Index(other[name].values.ravel())
            if dates.dropna().is_unique and min(other[name].shape) > 1:
                other = other.drop_vars([name])
    return other
