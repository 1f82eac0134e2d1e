"""Which variable of a Dataset is the data, where the user names none."""

from collections.abc import Sequence

import xarray as xr

from xr_extremes._base.errors import ExtremesError, listing
from xr_extremes._cf.axes import find_horizontal, member_dim, sample_dims


def likeliest_variable(dataset: xr.Dataset, dim: str | None, coords: Sequence[str] | None, role: str) -> str:
    """The one that runs through time and space. The others are covariates."""
    arrays = {str(name): array for name, array in dataset.data_vars.items() if array.dtype.kind in "iuf"}

    def has_time(array: xr.DataArray) -> bool:
        return dim in (*array.dims, *array.coords) if dim else bool(sample_dims(array))

    if not any(map(has_time, arrays.values())):
        # Durations are the data only where no numbers could be: more often they are lead times.
        durations = {str(name): array for name, array in dataset.data_vars.items() if array.dtype.kind == "m"}
        arrays = {name: array for name, array in durations.items() if has_time(array)} or arrays or durations

    found = [name for name, array in arrays.items() if has_time(array)] or list(arrays)
    if len(found) > 1:
        horizontal = find_horizontal(dataset.coords.to_dataset(), coords)
        space = set(horizontal.dims) if horizontal else set()
        wide = [name for name in found if arrays[name].ndim - bool(member_dim(arrays[name])) > 1]
        found = [name for name in wide or found if space <= set(arrays[name].dims)] or wide or found

    described = [name for name in found if {"units", "standard_name"} & set(arrays[name].attrs)]
    if len(described) == 1:
        others = [name for name in found if name not in described]
        if all(arrays[name].ndim > arrays[described[0]].ndim for name in others):
            found = described
    if len(found) != 1:
        cause = (
            f"Several variables could be meant: {listing(found)}" if found else "No variable holds numbers"
        )
        raise ExtremesError(f"{cause} in {role}. Name one with variable=, or pass a DataArray.")
    return found[0]
