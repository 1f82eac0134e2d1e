"""Which steps a record has, and in what order."""

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, warn
from xr_extremes._base.types import Array
from xr_extremes._cf.timeline import Timeline
from xr_extremes._core.steps import own_lengths

_PROBED_STEPS = 48
_FOREIGN = 0.25  # The share of empty steps from which they may be another variable's.


def in_time_order(
    dataset: xr.Dataset, dim: str, dates: str | None, name: str, run: Array | None
) -> xr.Dataset:
    """Sort by run and date, and keep one of each repeated date if the repeats agree."""
    if dates is None:
        return dataset if run is None else dataset.isel({dim: np.argsort(run, kind="stable")})
    index = dataset.variables[dates].to_index()
    if run is None and index.is_monotonic_increasing and index.is_unique:
        return dataset

    run = np.zeros(len(index), int) if run is None else run
    order = np.flatnonzero(~index.isna())
    order = order[np.argsort(index.values[order], kind="stable")]
    order = order[np.argsort(run[order], kind="stable")]
    repeats = 1 + np.flatnonzero((index[order][1:] == index[order][:-1]) & (np.diff(run[order]) == 0))
    data = dataset.variables[name]
    if repeats.size and data.chunks is not None:
        warn(f"{repeats.size} dates in {dates!r} are repeated. The first of each is used.")
    elif repeats.size and not data.isel({dim: order[repeats]}).equals(data.isel({dim: order[repeats - 1]})):
        raise ExtremesError(
            f"{repeats.size} dates in {dates!r} are repeated with different values, from "
            f"{index[order[repeats[0]]]}. Keep one of each with drop_duplicates({dim!r}). If they are of "
            f"different runs, name the coordinate that tells those apart, as in dim=[{dim!r}, 'member']."
        )
    order = np.delete(order, repeats)
    return dataset if np.array_equal(order, np.arange(len(index))) else dataset.isel({dim: order})


def on_own_steps(dataset: xr.Dataset, dim: str, dates: str, name: str) -> xr.Dataset:
    """Without the steps that a merge with another variable added."""
    data = dataset.variables[name]
    if data.chunks is not None or data.dtype.kind != "f":
        return dataset

    def empty(values: xr.Variable) -> Array:
        return np.isnan(
            np.fmax.reduce(values.transpose(dim, ...).values, tuple(range(1, data.ndim)), initial=np.nan)
        )

    middle = data.sizes[dim] // 2
    if empty(data[{dim: slice(middle, middle + _PROBED_STEPS)}]).mean() < _FOREIGN:
        return dataset
    own = ~empty(data)
    timeline = Timeline(dataset.variables[dates].to_index(), dated=True)
    lengths = own_lengths(timeline.days, timeline.step_days, own)
    rarer = lengths.sum() * (1 - _FOREIGN) >= timeline.step_days[own].sum() > 0
    return dataset.isel({dim: own}) if rarer else dataset
