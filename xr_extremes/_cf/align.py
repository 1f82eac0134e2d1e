"""Matching the labels of one input to those of another, without ever dropping values in silence."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr

from xr_extremes._base.errors import ExtremesError
from xr_extremes._base.types import Array
from xr_extremes._cf.axes import is_named
from xr_extremes._cf.cells import wrapped
from xr_extremes._cf.sample import Sample
from xr_extremes._cf.sites import Sites
from xr_extremes._cf.timeline import Timeline
from xr_extremes._cf.units import convert


def _date_labels(index: pd.Index, hours: bool) -> pd.Index:
    """Daily values meet by their date, at any hour and on any calendar."""
    parts = ("year", "month", "day", "hour", "minute", "second")[: 6 if hours else 3]
    return pd.Index(
        sum(np.asarray(getattr(index, part), np.int64) * 100 ** (5 - k) for k, part in enumerate(parts))
    )


def _first_month(index: pd.Index) -> int:
    """Of annual values that are labelled by the start of their block. Else 0."""
    months = np.unique(getattr(index, "month", ()))
    return int(months[0]) if months.size == 1 and np.all(index.day == 1) else 0


def _years(index: pd.Index, other: pd.Index) -> pd.Index:
    """The year of each annual value. Where the `other` blocks cross New Year, that of its block."""
    if not hasattr(index, "year"):
        return index
    return pd.Index(index.year - (np.asarray(index.month) < _first_month(other)) * (not _first_month(index)))


def _are_yearly(first: pd.Index, second: pd.Index) -> bool:
    dated = [index for index in (first, second) if hasattr(index, "year")]
    lines = [Timeline(index.sort_values(), dated=True) for index in dated]
    if not all(line.annual or len(line.index) == 1 for line in lines):
        return False
    if len(dated) == 1:
        # A whole year does not say which winter it means.
        return "i" in (first.dtype.kind, second.dtype.kind) and _first_month(dated[0]) <= 1
    return any(line.annual for line in lines)


def label_positions(wanted: pd.Index, among: pd.Index, dim: str) -> Array:
    """Where each wanted label stands, or -1. Floats match through rounding, and longitudes through 360."""
    if wanted.equals(among):
        return np.arange(len(among))
    if not among.is_unique:
        return np.full(len(wanted), -1)
    # Annual maxima meet by their year, however their blocks are labelled.
    if wanted.is_unique and _are_yearly(wanted, among) and _years(among, wanted).is_unique:
        return _years(among, wanted).get_indexer(_years(wanted, among))
    if hasattr(wanted, "year") and hasattr(among, "year") and wanted.is_unique:
        hours = min(Timeline(index.sort_values(), dated=True).step for index in (wanted, among)) < 0.9
        labels = _date_labels(among, hours)
        return (
            labels.get_indexer(_date_labels(wanted, hours)) if labels.is_unique else among.get_indexer(wanted)
        )
    if "f" not in (wanted.dtype.kind, among.dtype.kind) or not {wanted.dtype.kind, among.dtype.kind} <= set(
        "iuf"
    ):
        return among.get_indexer(wanted)
    values = np.asarray(wanted, float)
    labels = np.asarray(among, float)
    # Lengths may be called longitude too, and those do not start again.
    if is_named("longitude", dim) and np.nanmax(np.abs(labels), initial=0) <= 720:
        values = (values + 1e-3) % 360
        labels = (labels + 1e-3) % 360
    labels, order = np.unique(labels, return_index=True)
    spacing = np.diff(labels).min() if labels.size > 1 else 1e-2 * max(abs(labels[0]), 1)
    found = pd.Index(labels).get_indexer(pd.Index(values), method="nearest", tolerance=1e-3 * spacing)
    return np.where(found >= 0, order[found], -1)


def indexers(wanted: xr.Dataset, among: xr.Dataset, dims: Iterable[str]) -> dict[str, Array] | None:
    """What selects the labels of `wanted` from `among`, with scalar coordinates too.

    None if one is missing.
    """
    found = {}
    for dim in dims:
        if dim not in among.dims:
            continue
        if dim in wanted.coords and dim in among.indexes and wanted.variables[dim].ndim <= 1:
            labels = wanted.variables[dim]
            index = wanted.indexes[dim] if dim in wanted.indexes else pd.Index(labels.values.ravel())
            positions = label_positions(index, among.indexes[dim], dim)
            if (positions < 0).any():
                return None
            if labels.ndim == 0 or not np.array_equal(positions, np.arange(among.sizes[dim])):
                found[dim] = positions.reshape(labels.shape)
        elif dim in wanted.dims and wanted.sizes[dim] != among.sizes[dim]:
            return None
    return found


def site_indexers(sample: Sample, other: Sample) -> dict[str, Array] | None:
    """What selects the sites of `other` from `sample`.

    None if they are other sites, whatever their labels.
    """
    picked = indexers(other.raw, sample.raw, sample.horizontal.dims if sample.horizontal else ())
    if picked is None or sample.horizontal is None or other.horizontal is None:
        return picked
    if other.horizontal.dims == ():
        return picked
    # One row of a grid is picked by a scalar, and is compared as a grid of one row.
    as_grid = {dim: np.atleast_1d(positions) for dim, positions in picked.items()}
    own = Sites(sample.raw.coords.to_dataset().isel(as_grid), sample.horizontal, sample.role)
    if not set(other.horizontal.dims) <= set(own.dims):
        return None
    others = other.sites
    if own.kind != others.kind and "bare" in (own.kind, others.kind):
        others = sample.sites.frame.reading(others)
    if own.kind != others.kind:
        return None
    for mine, theirs in zip(own.names, others.names, strict=True):
        gaps = (own.native(mine) - others.native(theirs)).values
        if (np.abs(wrapped(gaps, 0) if own.spherical else gaps) > 1e-3).any():
            return None
    return picked


def on_grid_of(other: Sample, dataset: xr.Dataset, dims: Iterable[str]) -> xr.DataArray:
    """The values of `other` at the labels of `dataset`, with NaN where it has none."""
    values = other.data
    for dim in dims:
        if dim not in values.dims:
            continue
        if dim in values.indexes and dim in dataset.indexes:
            positions = label_positions(dataset.indexes[dim], values.indexes[dim], dim)
        else:
            positions = (
                np.arange(dataset.sizes[dim]) if values.sizes[dim] == dataset.sizes[dim] else np.array([-1])
            )
        # Records may overlap in part. Grids that do are more likely to be different grids.
        dated = any(hasattr(holder.indexes.get(dim), "year") for holder in (values, dataset))
        if np.unique(positions[positions >= 0]).size < (
            1 if dated else min(values.sizes[dim], dataset.sizes[dim])
        ):
            raise ExtremesError(
                f"The labels along {dim!r} in {other.role} are not those of the data. "
                "Put both on the same grid or stations, with sel, reindex or interp."
            )
        values = values.isel({dim: np.maximum(positions, 0)}).drop_vars(dim, errors="ignore")
        if (positions < 0).any():
            values = values.where(xr.Variable(dim, positions >= 0))
    return values


def along_time_of(other: Sample, dim: str | None) -> Sample:
    """With its sample dimension called `dim`."""
    if dim is None or dim in other.raw[other.name].dims or other.optional_dim is None:
        return other
    values = other.raw[other.name].drop_vars(dim, errors="ignore").rename({other.dim: dim})
    if other.dates is not None:
        values = values.assign_coords({dim: (dim, other.raw.variables[other.dates].values)})
    return Sample(values, None, dim, other.named_coords, role=other.role).in_given_order()


def step_positions(wanted: Timeline, among: Timeline) -> Array:
    """Where each wanted step stands, or -1."""
    return label_positions(wanted.index, among.index, "time")


def in_units_of(other: Sample, values: xr.Variable, sample: Sample) -> xr.Variable:
    """Values of `other` in the units of `sample`. A rate meets an amount over the time step of the data."""
    if other.units == sample.units:
        return values
    return convert(values, other.units, sample.units, sample.accumulation_days)
