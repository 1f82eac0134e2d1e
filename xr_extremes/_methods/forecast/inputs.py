"""Forecasts, centres and spreads as (time, station) values beside the observations."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from xr_extremes._base.errors import ExtremesError, listing
from xr_extremes._base.types import Array
from xr_extremes._cf.align import in_units_of, on_grid_of
from xr_extremes._cf.axes import member_dim
from xr_extremes._cf.cells import on_sites
from xr_extremes._cf.output import attributes, finish
from xr_extremes._cf.source import Source
from xr_extremes._cf.units import convert, difference_units

FORECAST = "forecast_fit_settings"


def at_stations(source: Source, other: Source, cases: xr.Dataset) -> xr.Variable:
    """Values at the stations of `source`, and the labels of `cases`. A grid gives its nearest points."""
    sites = source.sites
    values = on_grid_of(other, cases, map(str, cases.dims))
    if other.horizontal is None or other.sites.dims == sites.dims:
        return on_grid_of(Source(values, role=other.role).in_given_order(), source.raw, sites.dims).variable
    positions = np.nan_to_num(sites.frame.positions(other.sites), nan=1e9)
    tree = KDTree(positions)
    distances, nearest = tree.query(np.nan_to_num(sites.frame.positions(sites), nan=-1e9))
    covered = distances <= (
        1.5 * tree.query(positions[nearest], k=2)[0][:, 1] if len(other.sites.dims) == 2 else 0.1
    )
    if not covered.any():
        raise ExtremesError(f"{other.role} does not overlap the stations. Check the coordinates of both.")
    places = zip(other.sites.dims, np.unravel_index(nearest, other.sites.shape), strict=True)
    return values.variable[{dim: on_sites(sites, place) for dim, place in places}].where(
        on_sites(sites, covered)
    )


def _named(holder: Source, value: Any, role: str) -> Source:
    if isinstance(value, str) and value not in holder.raw.data_vars:
        raise ExtremesError(
            f"{role} {value!r} is not in {holder.role}, which has {listing(holder.raw.data_vars)}. Add it "
            f"there, or pass {role}= as a DataArray."
        )
    return Source(holder.raw[value] if isinstance(value, str) else value, role=role).in_given_order()


def forecast_values(
    source: Source, holder: Source, forecast: Any, cases: xr.Dataset, members: str
) -> xr.Variable:
    """In the units of the observations. An ensemble is reduced to its `members`, "max" or "mean"."""
    other = _named(holder, forecast, "forecast")
    values = in_units_of(other, at_stations(source, other, cases), source)
    return getattr(values, members)(member_dim(values)) if member_dim(values) else values


def _like(
    source: Source, holder: Source, value: Any, role: str, cases: xr.Dataset
) -> tuple[xr.Variable, str | None]:
    if isinstance(value, int | float):
        return xr.Variable((), float(value)), None
    other = _named(holder, value, role)
    values = at_stations(source, other, cases)
    return values.mean(member_dim(values)) if member_dim(values) else values, other.units


def predictors(
    source: Source,
    holder: Source,
    names: Sequence[str],
    cases: xr.Dataset,
    units: Sequence[str | None] | None,
) -> tuple[list[xr.Variable], list[str | None]]:
    """Also their units. With `units` they are converted to those."""
    found = [_like(source, holder, name, "center", cases) for name in names]
    wanted = [own for _, own in found] if units is None else list(units)
    return [convert(values, own, unit) for (values, own), unit in zip(found, wanted, strict=True)], wanted


def normalizers(
    source: Source, holder: Source, center: Any, spread: Any, cases: xr.Dataset
) -> tuple[xr.Variable, xr.Variable]:
    (middle, middle_units), (width, width_units) = (
        _like(source, holder, v, role, cases)
        for v, role in (
            (0.0 if center is None else center, "center"),
            (1.0 if spread is None else spread, "spread"),
        )
    )
    if width.chunks is None and (width <= 0).any():
        raise ExtremesError(
            f"spread is 0 or negative in {int((width <= 0).sum())} places. Give it a floor, as with "
            "spread.clip(0.1)."
        )
    return convert(middle, middle_units, source.units), convert(
        width, difference_units(width_units), difference_units(source.units)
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
    intercept, *slopes, base, growth, floor = (coefficients[..., k] for k in range(coefficients.shape[-1]))
    center = sum((column * slope for column, slope in zip(columns, slopes, strict=True)), intercept)
    return center, np.maximum(base + growth * center, floor)  # type: ignore[return-value]


def forecast_normalization(source: Source, over: Any) -> xr.Dataset:
    data, over = source.in_given_order().data, [over] if isinstance(over, str) else list(over)
    if (members := member_dim(data)) is None or not set(over) <= set(data.dims):
        raise ExtremesError(
            "This needs a dimension of members, such as 'member', and those in over=. There are "
            f"{listing(data.dims)}."
        )
    center, spread = data.mean(over).max(members), data.std([members, *over], ddof=1)
    center.attrs = attributes("largest mean of a member", source.units)
    spread.attrs = attributes("standard deviation of the ensemble", difference_units(source.units))
    return finish(xr.Dataset({"center": center, "spread": spread}), source.raw, "forecast_normalization")
