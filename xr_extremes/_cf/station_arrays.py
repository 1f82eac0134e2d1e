"""CF's incomplete and ragged arrays of stations (CF 9.3), as tables of time and station."""

import math
from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from xr_extremes._base.errors import ExtremesError, warn
from xr_extremes._base.memory import require_memory
from xr_extremes._base.types import Array
from xr_extremes._cf.axes import has_dates, is_named
from xr_extremes._cf.runs import stacked

_POSITIONS = ("longitude", "latitude", "x", "y")
_DRAWS = ("event", "realization")
_ANNUAL_DAYS = 300


def time_names(dataset: xr.Dataset, ndim: int) -> list[Hashable]:
    return [
        name
        for name, variable in dataset.variables.items()
        if variable.ndim == ndim
        and (is_named("time", name) or str(variable.attrs.get("standard_name")) == "time")
        and variable.size
        and has_dates(variable)
    ]


def kept_encoding(variable: xr.Variable) -> dict[str, object]:
    """What xarray moved from the attributes to the encoding, and does not depend on the shape."""
    return {
        key: variable.encoding[key] for key in ("grid_mapping", "cell_measures") if key in variable.encoding
    }


def on_union(dataset: xr.Dataset, name: Hashable, station: str, element: str, owner: Array) -> xr.Dataset:
    """(time, station), with NaN where a station has no value. `owner` is the station of each element."""
    stamps = dataset.variables[name].values
    used = np.flatnonzero(~pd.isna(stamps) & (owner >= 0))
    dates, row = np.unique(stamps[used], return_inverse=True)
    shape = (dates.size, dataset.sizes.get(station, int(owner.max()) + 1))

    rest = dataset.drop_vars([name, element], errors="ignore")
    along = [key for key, variable in rest.variables.items() if element in variable.dims]
    numeric = [key for key in along if rest.variables[key].dtype.kind in "biuf"]
    layers = sum(rest.variables[key].size / stamps.size for key in numeric if not rest.variables[key].chunks)
    require_memory(
        8 * math.prod(shape) * (2 + 2 * layers),
        f"Putting {shape[1]:,} stations on the {shape[0]:,} dates that any of them has",
        f"Round {name!r} to the time step with dt.floor, or analyse fewer stations at a time.",
    )
    source = np.full(shape, -1)
    source[row, owner[used]] = used
    chosen = source[row, owner[used]]
    repeats = used[chosen != used]
    kept = chosen[chosen != used]

    def spread(key: Hashable) -> xr.Variable:
        variable = rest.variables[key].to_base_variable().transpose(element, ...)
        if repeats.size and (variable.chunks is not None or not variable[repeats].equals(variable[kept])):
            raise ExtremesError(
                f"{repeats.size} dates in {name!r} are repeated within a station, from {stamps[repeats[0]]}. "
                f"Keep one value of {key!r} for each station and date."
            )
        dims = (name, station, *variable.dims[1:])
        values = variable.data[np.maximum(source, 0).ravel()].reshape(*shape, *variable.shape[1:])
        filled = xr.Variable(dims, values).where(xr.Variable((name, station), source >= 0))
        return xr.Variable(dims, filled.data, variable.attrs, kept_encoding(variable))

    result = rest.drop_vars(along).assign_coords({name: (name, dates, {"standard_name": "time"})})
    result = result.assign({key: spread(key) for key in numeric})
    return result.set_coords([key for key in numeric if key in rest.coords])


def are_stations(dataset: xr.Dataset, dim: str) -> bool:
    described = any(
        "cf_role" in variable.attrs or any(is_named(role, name) for role in _POSITIONS)
        for name, variable in dataset.variables.items()
        if variable.dims == (dim,)
    )
    return dim not in _DRAWS and (described or dim.lower().startswith(("station", "site")))


def from_incomplete(dataset: xr.Dataset, name: Hashable, station: str, element: str) -> xr.Dataset:
    """CF 9.3.2: each station has its own dates, padded to the longest record."""
    dates = dataset.variables[name].transpose(station, element).values
    present = ~pd.isna(dates)
    longest = present.sum(axis=1).argmax()
    own = np.sort(dates[longest][present[longest]])
    if own.size < 2 or pd.to_timedelta(np.diff(own)).median().days > _ANNUAL_DAYS:
        return dataset  # Annual peaks, each with its date, are one value a year as they stand.
    sizes = {station: dates.shape[0], element: dates.shape[1]}
    along = [key for key, variable in dataset.variables.items() if element in variable.dims]
    flat = {key: stacked(dataset.variables[key], sizes) for key in along if key != element}
    ragged = dataset.drop_vars(along).assign(flat).set_coords([key for key in flat if key in dataset.coords])
    return on_union(ragged, name, station, element, np.repeat(np.arange(dates.shape[0]), dates.shape[1]))


def owners(dataset: xr.Dataset, name: Hashable) -> tuple[str, str, Array] | None:
    """If this variable makes an array ragged: the two dimensions, and the station of each element."""
    variable = dataset.variables[name]
    if variable.ndim != 1:
        return None
    if (element := str(variable.attrs.get("sample_dimension"))) in dataset.dims:  # CF 9.3.3
        counts = np.maximum(np.nan_to_num(variable.values), 0).astype(int)
        # A file may keep room for later values, but then those have no dates.
        spare = dataset.sizes[element] - counts.sum()
        dated = [dataset.variables[key] for key in time_names(dataset, 1)]
        surplus = any(one.dims == (element,) and one[counts.sum() :].notnull().any() for one in dated)
        if spare < 0 or surplus:
            raise ExtremesError(
                f"{name!r} counts {counts.sum()} values, and {element!r} has {dataset.sizes[element]}. "
                "A ragged array cannot be cut along one dimension. Pass it whole, and select from the result."
            )
        owner = np.append(np.repeat(np.arange(counts.size), counts), np.full(spare, -1))
        return str(variable.dims[0]), element, owner
    if isinstance(station := variable.attrs.get("instance_dimension"), str):  # CF 9.3.4
        owner = np.nan_to_num(variable.values, nan=-1).astype(int)
        if owner.max(initial=0) >= dataset.sizes.get(station, np.inf):
            raise ExtremesError(
                f"{name!r} points to station {owner.max()}, and {station!r} has {dataset.sizes[station]}, "
                "counted from 0. Pass the ragged array whole, and select from the result."
            )
        return station, str(variable.dims[0]), owner
    return None


def warn_of_lost_stations(dataset: xr.Dataset, data: str | None) -> None:
    """A DataArray cannot hold the variable that says to which station each value belongs."""
    if len(dataset.data_vars) != 1 or data not in dataset.data_vars:
        return
    values = dataset.variables[data]
    if values.ndim != 1 or values.dims[0] in dataset.indexes or len(dataset.coords) != 1:
        return
    for name in time_names(dataset, 1):
        stated = str(values.encoding.get("coordinates", "")).split()
        had_positions = any(is_named(role, other) for role in _POSITIONS for other in stated)
        dates = dataset.variables[name].to_index()
        restarts = np.count_nonzero(dates[1:] < dates[:-1])
        if had_positions or (values.dims == ("obs",) and 0 < restarts < dates.size / 4):
            warn(
                f"{data!r} looks like a ragged array without its stations, and is taken as one record. If it "
                f"holds several stations, pass the whole Dataset, with variable={data!r}."
            )
