"""Repairs that ordinary files need before anything is computed. None changes the input."""

from collections.abc import Sequence

import pandas as pd
import xarray as xr

from xr_extremes._cf.axes import is_bounds, is_named
from xr_extremes._cf.dates import decoded_dates
from xr_extremes._cf.fixed import fixed_in_time
from xr_extremes._cf.layouts import along_one_time
from xr_extremes._cf.pointers import area_names, is_mapping
from xr_extremes._cf.time_bounds import stamped_at_start

_POSITIONS = ("longitude", "latitude", "x", "y")
_STANDARD_POSITIONS = ("longitude", "latitude", "projection_x_coordinate", "projection_y_coordinate")


def tidy_coordinates(
    dataset: xr.Dataset,
    data: str | None,
    dim: str | None = None,
    runs: Sequence[str] = (),
    *,
    coords: Sequence[str] | None = None,
    is_fit: bool = False,
) -> xr.Dataset:
    """Make coordinates of positions, bounds, cell areas and grid mappings, and decode dates."""
    positions = coords if isinstance(coords, list | tuple) else ()
    describing = [*positions, *area_names(dataset)]
    promoted = [
        name
        for name in dataset.data_vars
        if len(dataset.data_vars) > 1
        and name != data
        and (
            any(is_named(role, name) for role in _POSITIONS)
            or str(dataset.variables[name].attrs.get("standard_name")) in _STANDARD_POSITIONS
            or name in describing
            or is_mapping(dataset.variables[name])
            or is_bounds(name, dataset)
        )
    ]
    if promoted:
        dataset = dataset.set_coords(promoted)
    for name, index in dataset.indexes.items():
        if name in dataset.dims and isinstance(index, pd.MultiIndex):
            dataset = dataset.reset_index(name)
            # Levels stay wrapped in a pandas index, in which cftime dates are mere objects.
            levels = {level: dataset.variables[level] for level in index.names}
            dataset = dataset.assign_coords(
                {level: (name, one.values, one.attrs) for level, one in levels.items() if one.dtype == object}
            )
    dataset = decoded_dates(dataset, data, dim, is_fit=is_fit)
    if not is_fit:
        dataset = stamped_at_start(along_one_time(dataset, data, [dim, *runs] if dim else runs))
    return fixed_in_time(dataset, data, dim, positions, is_fit)
