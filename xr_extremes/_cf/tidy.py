"""Repairs that ordinary files need before anything is computed. None changes the input."""

import numpy as np
import pandas as pd
import xarray as xr

from xr_extremes._base.errors import ExtremesError, warn
from xr_extremes._base.types import Array
from xr_extremes._cf.axes import has_dates, is_bounds, is_named

_FILL = 9.9e19  # CMIP fills with 1e20, and netCDF with 9.97e36.
_SENTINELS = (-9999.0, -9999.9, -999.0, -999.9, -99999.0, -32767.0, -32768.0)
_POSITIONS = ("longitude", "latitude", "x", "y")
_GEOGRAPHIC = ("longitude", "latitude")


def tidy_coordinates(dataset: xr.Dataset, data: str | None) -> xr.Dataset:
    """Make coordinates of positions, bounds and grid mappings, and decode dates."""
    promoted = [
        name
        for name in dataset.data_vars
        if len(dataset.data_vars) > 1
        and name != data
        and (
            any(is_named(role, name) for role in _POSITIONS)
            or str(dataset.variables[name].attrs.get("standard_name")) in _GEOGRAPHIC
            or {"grid_mapping_name", "crs_wkt"} & set(dataset.variables[name].attrs)
            or is_bounds(name, dataset)
        )
    ]
    if promoted:
        dataset = dataset.set_coords(promoted)
    for name, index in dataset.indexes.items():
        if name in dataset.dims and isinstance(index, pd.MultiIndex):
            dataset = dataset.reset_index(name)
    return _fixed_positions(_decoded_dates(dataset))


def _decoded_dates(dataset: xr.Dataset) -> xr.Dataset:
    for name, variable in list(dataset.variables.items()):
        if variable.ndim != 1 or not variable.size:
            continue
        dim = variable.dims[0]
        if name in dataset.coords and variable.dtype.kind in "iuf":
            if " since " in str(variable.attrs.get("units", "")):
                dataset = dataset.assign_coords({name: _decode(str(name), variable)})
        elif isinstance(variable.dtype, pd.DatetimeTZDtype):
            dataset = dataset.assign_coords({name: (dim, variable.to_index().tz_localize(None))})
        elif is_named("time", name) and variable.dtype.kind in "SUOT" and not has_dates(variable):
            text = [item.decode() if isinstance(item, bytes) else str(item) for item in variable.values]
            dates = pd.to_datetime(
                [item.replace("_", " ") for item in text], format="ISO8601", errors="coerce"
            )
            if dates.notna().all():
                dataset = dataset.drop_vars([name]).assign_coords({dim: dates.values})
    return dataset


def _decode(name: str, variable: xr.Variable) -> xr.Variable:
    try:
        return xr.coders.CFDatetimeCoder().decode(variable.to_base_variable(), name).load()
    except (ValueError, OverflowError) as error:
        raise ExtremesError(
            f"The dates in {name!r} cannot be read: their unit is {variable.attrs['units']!r}. "
            "Assign real dates, or whole years without a unit."
        ) from error


def _fixed_positions(dataset: xr.Dataset) -> xr.Dataset:
    """WRF, and files that were concatenated, repeat latitude and longitude at every time.

    A grid that drifts by less than a quarter of a cell counts as fixed.
    """
    for name, variable in list(dataset.coords.variables.items()):
        timed = [dim for dim in variable.dims if is_named("time", dim)]
        if timed and variable.ndim > 1 and any(is_named(role, name) for role in _GEOGRAPHIC):
            first, last = (variable.isel({timed[0]: index}).compute() for index in (0, -1))
            spacing = max(
                float(abs(first[{dim: -1}] - first[{dim: 0}]).max()) / first.sizes[dim] for dim in first.dims
            )
            if not abs(last - first).max() > 0.25 * spacing * (first.ndim > 1):
                dataset = dataset.assign_coords({name: first})
    return dataset


def _masked(values: Array, fills: tuple[float, ...]) -> Array:
    native = np.float32 if values.dtype.kind == "f" and values.itemsize <= 4 else np.float64
    values = values.astype(native, copy=False)
    if values.size == 0:
        return values
    low = float(np.fmin.reduce(values, axis=None))
    high = float(np.fmax.reduce(values, axis=None))
    if low <= -_FILL or high >= _FILL:
        values = np.where(np.abs(values) < _FILL, values, np.nan)
        low = float(np.fmin.reduce(values, axis=None))
    if any(low <= fill <= high for fill in fills):
        return np.where(np.isin(values, np.array(fills, dtype=native)), np.nan, values)
    if any(abs(low - sentinel) < 1e-3 for sentinel in _SENTINELS):
        warn(
            f"The smallest value is {low:g}, which looks like a code for missing data, and is used as it is. "
            f"If it is one, mask it with data.where(data > {low + 1:g})."
        )
    return values


def clean_values(data: xr.DataArray) -> xr.DataArray:
    """Native floats, with NaN for infinities and fill values. Clean data are not copied."""
    if data.dtype.kind not in "biuf":
        raise ExtremesError(
            f"{data.name!r} holds values of type {data.dtype}, not numbers. Use astype(float)."
        )
    attrs = dict(data.attrs)
    fills = tuple(
        float(fill)
        for key in ("_FillValue", "missing_value")
        for fill in np.ravel(attrs.pop(key, ()))
        if np.isreal(fill) and not isinstance(fill, str)
    )
    if data.chunks is None:
        values = _masked(data.values, fills)
    else:
        values = data.data.map_blocks(_masked, fills, dtype=_masked(np.empty(0, data.dtype), ()).dtype)
    if "scale_factor" in attrs or "add_offset" in attrs:
        values = values * attrs.pop("scale_factor", 1) + attrs.pop("add_offset", 0)
    if mapping := data.encoding.get("grid_mapping"):
        attrs["grid_mapping"] = mapping
    result = data.copy(deep=False, data=values)
    result.attrs = attrs
    result.encoding = {}
    return result
