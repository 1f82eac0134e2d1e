"""Forecasts, centres and spreads as (time, station) values beside the observations."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from xr_extremes._base.errors import ExtremesError, listing, warn
from xr_extremes._cf.align import along_time_of, in_units_of, indexers, on_grid_of
from xr_extremes._cf.axes import has_dates, member_dim
from xr_extremes._cf.places import as_stations, beside, meet_by_labels, take_sites
from xr_extremes._cf.sample import Sample
from xr_extremes._cf.types import Normalizer
from xr_extremes._cf.units import convert, difference_units
from xr_extremes._fit.inputs import read_sample

_NEAREST_CELLS = 4
_REACH = 1.5  # In grid spacings.
_FAR_AWAY = 1e9  # Stands in for a missing position, in km.


def variable_of(holder: Sample, name: str, role: str) -> xr.DataArray:
    if name not in holder.raw.data_vars:
        raise ExtremesError(
            f"{role} {name!r} is not in {holder.role}, which has {listing(holder.raw.data_vars)}. Add it "
            f"there, or pass {role}= as a DataArray."
        )
    return holder.raw[name]


def member_count(forecast: Sample) -> int:
    return forecast.data.sizes.get(member_dim(forecast.data), 1)


def _from_grid(observed: Sample, grid: Sample) -> xr.Variable:
    """The nearest cell that has a value, since a coastal station's own may be masked."""
    sites = observed.sites
    cells = np.nan_to_num(sites.frame.positions(grid.sites), nan=_FAR_AWAY)
    stations = np.nan_to_num(sites.frame.positions(sites), nan=-_FAR_AWAY)
    tree = KDTree(cells)
    distances, nearest = tree.query(stations, k=range(1, min(_NEAREST_CELLS, len(cells)) + 1))
    spacing = tree.query(cells[nearest[:, 0]], k=2)[0][:, 1:]
    choices = np.where(distances <= _REACH * spacing, nearest, -1).T

    outside = int((choices[0] < 0).sum())
    if outside == sites.size:
        raise ExtremesError(f"{grid.role} does not overlap the stations. Check the coordinates of both.")
    if outside:
        warn(f"{outside} of the {sites.size} stations lie outside the grid of {grid.role}, and get no value.")
    found = (take_sites(grid.data.variable, grid.sites, index, sites) for index in choices)
    return functools.reduce(xr.Variable.fillna, found)


@dataclass(frozen=True)
class AtStations:
    """Puts other values at the stations of `observed`, in its units, and at the labels of `cases`."""

    observed: Sample
    cases: xr.Dataset

    def _at_cases(self, other: Sample) -> Sample:
        variables = self.cases.variables
        times = [str(name) for name, one in variables.items() if has_dates(one) and one.dims in ((), (name,))]
        other = along_time_of(other, times[0] if len(times) == 1 else None)
        # A single date selects from a series too.
        lone = [name for name in times if name not in self.cases.dims and name in other.data.dims]
        cases = self.cases.assign_coords({name: variables[name].set_dims(name) for name in lone})
        values = on_grid_of(other, cases, map(str, cases.dims)).squeeze(lone, drop=True)
        return self.observed.alike(values, other.role).in_given_order()

    def _values(self, other: Sample) -> xr.Variable:
        """In their own units."""
        observed = self.observed
        dims = observed.sites.dims
        other = as_stations(self._at_cases(other), observed)
        if other.horizontal is not None and len(other.sites.dims) == 2:
            same_grid = (
                meet_by_labels(observed, other) and indexers(observed.raw, other.raw, dims) is not None
            )
            if not same_grid:
                return _from_grid(observed, other)
        return beside(other, observed, dims)

    def _with_units(self, value: Normalizer, role: str) -> tuple[xr.Variable, str | None]:
        """Of a number or an array. An ensemble is reduced to its mean."""
        if isinstance(value, Real):
            return xr.Variable((), float(value)), None
        other = read_sample(value, role).in_given_order()
        values = self._values(other)
        if members := member_dim(values):
            values = values.mean(members)
        return values, other.units

    def _converted(self, values: xr.Variable, own: str | None, wanted: str | None) -> xr.Variable:
        return convert(values, own, wanted, self.observed.accumulation_days)

    def forecast(self, forecast: Sample, members: str) -> xr.Variable:
        """An ensemble is reduced to the "max" or the "mean" of its `members`."""
        values = in_units_of(forecast, self._values(forecast), self.observed)
        if (dim := member_dim(values)) is None:
            return values
        return values.max(dim) if members == "max" else values.mean(dim)

    def center(self, center: Normalizer | None) -> xr.Variable:
        values, units = self._with_units(0.0 if center is None else center, "center")
        return self._converted(values, units, self.observed.units)

    def spread(self, spread: Normalizer | None) -> xr.Variable:
        values, units = self._with_units(1.0 if spread is None else spread, "spread")
        if values.chunks is None and (places := int((values <= 0).sum())):
            raise ExtremesError(
                f"spread is 0 or negative in {places} places. Give it a floor, as with spread.clip(0.1)."
            )
        return self._converted(values, difference_units(units), difference_units(self.observed.units))

    def predictors(
        self, arrays: Sequence[xr.DataArray], units: Sequence[str | None] | None = None
    ) -> tuple[list[xr.Variable], tuple[str | None, ...]]:
        """Of a regression, with their units. They keep their own, unless `units` are given."""
        found = [self._with_units(array, "center") for array in arrays]
        wanted = tuple(own for _, own in found) if units is None else tuple(units)
        columns = [
            self._converted(values, own, unit) for (values, own), unit in zip(found, wanted, strict=True)
        ]
        return columns, wanted
