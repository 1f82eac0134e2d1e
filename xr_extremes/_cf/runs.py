"""Independent runs, such as the members of an ensemble, as one long record."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from xr_extremes._base.errors import ExtremesError, listing
from xr_extremes._base.types import Array
from xr_extremes._cf.axes import MEMBER_NAMES, has_dates, is_named

_PARTS_OF_A_YEAR = ("month", "day", "dayofyear", "hour", "week", "season", "quarter")


def time_and_runs(dim: str | Sequence[str] | None) -> tuple[str | None, tuple[str, ...]]:
    """`dim=` as the name of time and those of the runs."""
    if dim is None or isinstance(dim, str):
        return dim, ()
    names = tuple(dim) if isinstance(dim, Sequence) else ()
    if not names or not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise ExtremesError(
            f"dim={dim!r} must name different dimensions, time first, such as dim=['time', 'member']."
        )
    return names[0], names[1:]


def stacked_runs(dataset: xr.Dataset, dim: str, dates: str | None, levels: Sequence[str]) -> tuple[str, ...]:
    """The coordinates that tell apart runs which were stacked along `dim`. `levels` were in its index."""
    along = {str(name): one for name, one in dataset.coords.variables.items() if one.dims == (dim,)}
    if dates is not None and along[dates].to_index().is_unique:
        return ()
    runs = [name for name in along if name in levels or name in MEMBER_NAMES]
    runs = [name for name in runs if name != dim and not has_dates(along[name])]
    if dates is not None:
        return tuple(runs)
    if parts := [name for name in runs if name in _PARTS_OF_A_YEAR]:
        raise ExtremesError(
            f"{dim!r} is stacked from {listing(parts)}, so its values are not one a year. Assign dates to it."
        )
    return tuple(name for name in runs if not is_named("time", name))


def run_numbers(dataset: xr.Dataset, labels: Sequence[str]) -> Array:
    """From 0, in the order in which the runs first appear."""
    columns = [pd.factorize(dataset.variables[name].values, use_na_sentinel=False)[0] for name in labels]
    return pd.factorize(np.ravel_multi_index(columns, [column.max() + 1 for column in columns]))[0]


def stacked(variable: xr.Variable, sizes: Mapping[str, int]) -> xr.Variable:
    """One run after the other. `sizes` has the runs and then time, whose name the long dimension takes."""
    if not set(variable.dims) & set(sizes):
        return variable
    *runs, dim = sizes
    others = {str(name): size for name, size in variable.sizes.items() if name not in sizes}
    whole = variable.to_base_variable().set_dims({**sizes, **others})
    if whole.chunks is not None:
        # Chunks that hold one run each join end to end without being cut or merged.
        whole = whole.chunk(dict.fromkeys(runs, 1))
    data = whole.data.reshape(math.prod(sizes.values()), *others.values())
    return xr.Variable((dim, *others), data, variable.attrs)


def stacked_dataset(dataset: xr.Dataset, sizes: Mapping[str, int]) -> xr.Dataset:
    """The labels of the runs become coordinates along time."""
    runs = list(sizes)[:-1]
    variables = {name: stacked(one, sizes) for name, one in dataset.variables.items()}
    for name in runs:
        if name not in variables:
            variables[name] = stacked(xr.Variable(name, np.arange(sizes[name])), sizes)
    coords = {name: variables[name] for name in (*dataset.coords, *runs)}
    data = {name: variables[name] for name in dataset.data_vars}
    return xr.Dataset(data, coords, dataset.attrs)
