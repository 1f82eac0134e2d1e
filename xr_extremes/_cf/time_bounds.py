"""Values that are stamped at the end of their interval belong to that interval (CF 7.1)."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from xr_extremes._base.types import Array
from xr_extremes._cf.axes import has_dates
from xr_extremes._cf.date_numbers import from_units

_SOUND_SHARE = 0.9  # Of the intervals. With fewer, the bounds are garbage or describe another axis.


def stated_bounds(variable: xr.Variable) -> str | None:
    name = variable.attrs.get("bounds", variable.encoding.get("bounds"))
    return name if isinstance(name, str) else None


def bounds_name(dataset: xr.Dataset, name: Hashable) -> str | None:
    """Arithmetic and some writers lose the attribute, and leave the usual name."""
    stamps = dataset.variables[name]
    for candidate in (stated_bounds(stamps), f"{name}_bnds", f"{name}_bounds"):
        bounds = dataset.variables.get(candidate)
        if bounds is not None and bounds.ndim == 2 and stamps.dims[0] in bounds.dims:
            return candidate if bounds.size == 2 * stamps.size else None
    return None


def _edges(bounds: xr.Variable, stamps: xr.Variable) -> Array | None:
    """(step, 2), as dates of the same kind as the stamps."""
    edges: Array | None = bounds.transpose(stamps.dims[0], ...).values
    if bounds.dtype.kind in "iuf":
        stated = {str(key): value for key, value in {**stamps.encoding, **bounds.attrs}.items()}
        edges = from_units(np.asarray(edges), stated)
    if edges is None or edges.dtype.kind != stamps.dtype.kind:
        return None
    if edges.dtype.kind == "O":
        calendars = {getattr(date, "calendar", None) for date in (stamps.values[0], *edges.flat)}
        return edges if len(calendars) == 1 else None
    return edges


def _starts(stamps: Array, edges: Array) -> Array | None:
    lower = edges.min(axis=1)
    upper = edges.max(axis=1)
    at_end = (stamps == upper) & (lower < upper)
    if at_end.sum() < min(_SOUND_SHARE * stamps.size, stamps.size - 1) or not at_end.any():
        return None
    # Running sums overlap, and their stamps are all that tells them apart.
    ends, first = np.unique(upper[at_end], return_index=True)
    if (lower[at_end][first][1:] < ends[:-1]).any():
        return None
    # Some models begin with an interval of no length.
    widths = np.sort(upper[at_end] - lower[at_end])
    starts = np.where(at_end, lower, stamps - widths[widths.size // 2]).astype(stamps.dtype)
    return starts if pd.unique(starts).size == pd.unique(stamps).size else None


def _interval_starts(stamps: xr.Variable, bounds: xr.Variable) -> Array | None:
    # One interval tells for most files, so that their bounds need not be read.
    middle = stamps.size // 2
    probe = _edges(bounds[{stamps.dims[0]: slice(middle, middle + 1)}], stamps)
    if probe is None or probe.max() != stamps.values[middle]:
        return None
    edges = _edges(bounds, stamps)
    return None if edges is None else _starts(stamps.values, edges)


def stamped_at_start(dataset: xr.Dataset) -> xr.Dataset:
    """Stamps at the end of their interval move to its start. All others stay."""
    for name in list(dataset.coords):
        stamps = dataset.variables[name]
        if stamps.ndim != 1 or not stamps.size or not has_dates(stamps):
            continue
        bounds = bounds_name(dataset, name)
        if bounds is not None and (starts := _interval_starts(stamps, dataset.variables[bounds])) is not None:
            moved = xr.Variable(stamps.dims, starts, {**stamps.attrs, "bounds": bounds})
            dataset = dataset.assign_coords({name: moved})
            if (edges := _edges(dataset.variables[bounds], stamps)) is not None:
                dims = dataset.variables[bounds].transpose(*stamps.dims, ...).dims
                dataset = dataset.assign_coords({bounds: (dims, edges)})
    return dataset


def with_bounds_of(dataset: xr.Dataset, other: xr.DataArray) -> xr.DataArray:
    """A variable that was taken out of a Dataset has lost its bounds. It is dated as that Dataset is."""
    for name, index in other.indexes.items():
        if name not in dataset.indexes or not has_dates(stamps := dataset.variables[name]):
            continue
        bounds = bounds_name(dataset, name)
        if bounds is None or index.equals(dataset.indexes[name]) or dataset.variables[bounds].chunks:
            continue
        edges = _edges(dataset.variables[bounds], stamps)
        if edges is None or (edges.min(axis=1) != stamps.values).mean() > 1 - _SOUND_SHARE:
            continue
        ends = pd.Index(edges.max(axis=1))
        same_origin = stated_bounds(other[name].variable) == bounds or ends.equals(index)
        if same_origin and ends.is_unique and (position := ends.get_indexer(index)).min(initial=0) >= 0:
            other = other.assign_coords({name: (name, stamps.values[position], other[name].attrs)})
    return other
