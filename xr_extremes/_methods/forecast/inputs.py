"""Forecasts, centres and spreads as (time, station) values beside the observations."""

import functools
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from xr_extremes._base.errors import ExtremesError, listing, warn
from xr_extremes._base.types import Array
from xr_extremes._cf.align import along_time_of, in_units_of, indexers, on_grid_of
from xr_extremes._cf.axes import has_dates, member_dim
from xr_extremes._cf.output import attributes, finish
from xr_extremes._cf.places import as_stations, beside, meet_by_labels, take_sites
from xr_extremes._cf.source import Source
from xr_extremes._cf.units import convert, difference_units

FORECAST = "forecast_fit_settings"
TERM = "forecast_fit_term"
_NEAREST_CELLS = 4


def _from_grid(source: Source, other: Source) -> xr.Variable:
    """The nearest cell that has a value, since a coastal station's own may be masked."""
    sites = source.sites
    positions = np.nan_to_num(source.sites.frame.positions(other.sites), nan=1e9)
    tree = KDTree(positions)
    stations = np.nan_to_num(sites.frame.positions(sites), nan=-1e9)
    distances, nearest = tree.query(stations, k=range(1, min(_NEAREST_CELLS, len(positions)) + 1))
    reach = 1.5 * tree.query(positions[nearest[:, 0]], k=2)[0][:, 1:]
    cells = np.where(distances <= reach, nearest, -1).T
    if (cells[0] < 0).all():
        raise ExtremesError(f"{other.role} does not overlap the stations. Check the coordinates of both.")
    if outside := int((cells[0] < 0).sum()):
        warn(
            f"{outside} of the {sites.size} stations lie outside the grid of {other.role}, and get no value."
        )
    found = (take_sites(other.data.variable, other.sites, index, sites) for index in cells)
    return functools.reduce(xr.Variable.fillna, found)


def at_stations(source: Source, other: Source, cases: xr.Dataset) -> xr.Variable:
    """Values at the stations of `source`, and the labels of `cases`."""
    times = [str(name) for name, v in cases.variables.items() if has_dates(v) and v.dims in ((), (name,))]
    other = along_time_of(other, times[0] if len(times) == 1 else None)
    lone = [name for name in times if name not in cases.dims and name in other.data.dims]
    cases = cases.assign_coords({name: cases.variables[name].set_dims(name) for name in lone})
    values = on_grid_of(other, cases, map(str, cases.dims)).squeeze(lone, drop=True)
    other = as_stations(source.companion(values, other.role).in_given_order(), source)
    dims = source.sites.dims
    gridded = other.horizontal is not None and len(other.sites.dims) == 2
    if gridded and not (meet_by_labels(source, other) and indexers(source.raw, other.raw, dims) is not None):
        return _from_grid(source, other)
    return beside(other, source, dims)


def named(holder: Source, value: Any, role: str) -> Source:
    if isinstance(value, str) and value not in holder.raw.data_vars:
        raise ExtremesError(
            f"{role} {value!r} is not in {holder.role}, which has {listing(holder.raw.data_vars)}. Add it "
            f"there, or pass {role}= as a DataArray."
        )
    return Source(holder.raw[value] if isinstance(value, str) else value, role=role).in_given_order()


def member_count(forecast: Source) -> int:
    return forecast.data.sizes.get(member_dim(forecast.data), 1)


def forecast_values(source: Source, forecast: Source, cases: xr.Dataset, members: str) -> xr.Variable:
    """In the units of the observations. An ensemble is reduced to its `members`, "max" or "mean"."""
    values = in_units_of(forecast, at_stations(source, forecast, cases), source)
    return getattr(values, members)(member_dim(values)) if member_dim(values) else values


def _like(
    source: Source, holder: Source, value: Any, role: str, cases: xr.Dataset
) -> tuple[xr.Variable, str | None]:
    if isinstance(value, Real):
        return xr.Variable((), float(value)), None
    other = named(holder, value, role)
    values = at_stations(source, other, cases)
    return values.mean(member_dim(values)) if member_dim(values) else values, other.units


def predictors(
    source: Source,
    holder: Source,
    names: Sequence[Any],
    cases: xr.Dataset,
    units: Sequence[str | None] | None,
) -> tuple[list[xr.Variable], list[str | None]]:
    """Also their units. With `units` they are converted to those."""
    found = [_like(source, holder, name, "center", cases) for name in names]
    wanted = [own for _, own in found] if units is None else list(units)
    pairs = zip(found, wanted, strict=True)
    return [convert(values, own, unit, source.accumulation_days) for (values, own), unit in pairs], wanted


def normalizers(
    source: Source, holder: Source, center: Any, spread: Any, cases: xr.Dataset
) -> tuple[xr.Variable, xr.Variable]:
    middle, middle_units = _like(source, holder, 0.0 if center is None else center, "center", cases)
    width, width_units = _like(source, holder, 1.0 if spread is None else spread, "spread", cases)
    if width.chunks is None and (width <= 0).any():
        raise ExtremesError(
            f"spread is 0 or negative in {int((width <= 0).sum())} places. Give it a floor, as with "
            "spread.clip(0.1)."
        )
    days = source.accumulation_days
    return (
        convert(middle, middle_units, source.units, days),
        convert(width, difference_units(width_units), difference_units(source.units), days),
    )


def fit_regression(observed: Array, columns: Array) -> Array:
    """(station, [intercept, *slopes, two for the spread]) from (time, station) values and (predictor, time,
    station).

    The spread is a line in the centre, fitted to the absolute errors, and never below a third of their mean.
    """
    result = np.full((observed.shape[1], len(columns) + 4), np.nan)
    for station, (y, x) in enumerate(zip(observed.T, columns.transpose(2, 1, 0), strict=True)):
        known = np.isfinite(y + x.sum(axis=1))
        if known.sum() > 3 * (len(columns) + 1):
            design = np.column_stack([np.ones(known.sum()), x[known]])
            slopes = np.linalg.lstsq(design, y[known])[0]
            errors = np.abs(y[known] - design @ slopes)
            result[station] = (
                *slopes,
                *np.linalg.lstsq(np.c_[design[:, 0], design @ slopes], errors)[0],
                errors.mean() / 3,
            )
    return result


def from_regression(
    coefficients: xr.Variable, columns: Sequence[xr.Variable]
) -> tuple[xr.Variable, xr.Variable]:
    intercept, *slopes, base, growth, floor = (
        coefficients[{TERM: k}] for k in range(coefficients.sizes[TERM])
    )
    center = sum((column * slope for column, slope in zip(columns, slopes, strict=True)), intercept)
    return center, np.maximum(base + growth * center, floor)  # type: ignore[return-value]


def forecast_normalization(source: Source, over: Any) -> xr.Dataset:
    data = source.in_given_order().data
    over = [over] if isinstance(over, str) else list(over)
    if (members := member_dim(data)) is None or not set(over) <= set(data.dims):
        raise ExtremesError(
            "This needs a dimension of members, such as 'member', and those in over=. There are "
            f"{listing(data.dims)}."
        )
    center = data.mean(over).max(members)
    spread = data.std([members, *over], ddof=1)
    center.attrs = attributes("largest mean of a member", source.units)
    spread.attrs = attributes("standard deviation of the ensemble", difference_units(source.units))
    return finish(xr.Dataset({"center": center, "spread": spread}), source.raw, "forecast_normalization")
