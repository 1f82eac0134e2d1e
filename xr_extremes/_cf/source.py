"""The input of a method: its data variable, sample dimension and place, each found when first needed."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xr_extremes._base.errors import ExtremesError, listing, warn
from xr_extremes._cf import stored
from xr_extremes._cf.axes import Horizontal, find_horizontal, has_dates, is_named, member_dim, sample_dims
from xr_extremes._cf.sites import Sites
from xr_extremes._cf.tidy import clean_values, in_time_order, tidy_coordinates
from xr_extremes._cf.timeline import Timeline

UNNAMED = "data"


class Source:
    """A DataArray or Dataset, read the same way by every method."""

    def __init__(
        self,
        obj: xr.DataArray | xr.Dataset,
        variable: str | None = None,
        dim: str | None = None,
        coords: Sequence[str] | None = None,
        *,
        role: str = "the data",
    ) -> None:
        self._was_array = isinstance(obj, xr.DataArray)
        if isinstance(obj, xr.DataArray):
            variable = UNNAMED if obj.name is None or obj.name in obj.coords else str(obj.name)
            history = {key: value for key, value in obj.attrs.items() if key == "history"}
            obj = obj.to_dataset(name=variable).assign_attrs(history)
        if not isinstance(obj, xr.Dataset):
            raise ExtremesError(f"{role} must be an xarray DataArray or Dataset, not {type(obj).__name__}.")
        stored.check_format(obj.attrs)
        self.role = role
        self.raw = tidy_coordinates(obj, variable or obj.attrs.get(stored.VARIABLE))
        self.attrs = self.raw.attrs
        fitted = self.attrs.get(stored.VARIABLE)
        if fitted is not None and variable not in (None, fitted):
            self.raw = stored.without_fit(self.raw)
            self.attrs = self.raw.attrs
        self._variable = variable or self.attrs.get(stored.VARIABLE)
        self._dim = dim or self.attrs.get(stored.DIM)
        self.named_coords = stored.named_coords(self.attrs) if coords is None else coords
        self._dim_is_stored = dim is None
        self._may_compute = False

    def read_now(self) -> "Source":
        """For a step that computes lazy data anyway, and so may look at them to find their season."""
        if not self._may_compute and self.has_data and self.data.chunks is not None:
            self._may_compute = True
            self.__dict__.pop("timeline", None)
        return self

    @classmethod
    def of_sites(
        cls, obj: xr.DataArray | xr.Dataset, role: str, coords: Sequence[str] | None = None
    ) -> "Source":
        """For a target: places and covariates, of which no variable is the data."""
        known = coords is not None and all(name in getattr(obj, "coords", ()) for name in coords)
        source = cls(obj, coords=coords if known else None, role=role)
        source.has_data = False
        return source

    @cached_property
    def name(self) -> str:
        if self._variable is not None:
            if self._variable not in self.raw.data_vars and stored.VARIABLE not in self.attrs:
                raise ExtremesError(
                    f"variable={self._variable!r} is not in {self.role}. Pass one of "
                    f"{listing(self.raw.data_vars)}."
                )
            return self._variable
        arrays = {str(name): array for name, array in self.raw.data_vars.items() if array.dtype.kind in "iuf"}
        timed = {
            name: array
            for name, array in arrays.items()
            if (self._dim in array.dims if self._dim else sample_dims(array))
        }
        found = list(timed or arrays)
        if len(found) > 1:
            horizontal = find_horizontal(self.raw.coords.to_dataset(), self.named_coords)
            space = set(horizontal.dims) if horizontal else set()
            wide = [name for name in found if arrays[name].ndim - bool(member_dim(arrays[name])) > 1]
            found = [name for name in wide or found if space <= set(arrays[name].dims)] or wide or found
        if (
            len(found) > 1
            and len(described := [n for n in found if {"units", "standard_name"} & set(arrays[n].attrs)]) == 1
        ):
            found = (
                described
                if all(
                    arrays[name].ndim > arrays[described[0]].ndim for name in found if name not in described
                )
                else found
            )
        if len(found) != 1:
            cause = (
                f"Several variables could be meant: {listing(found)}"
                if found
                else "No variable holds numbers"
            )
            raise ExtremesError(f"{cause} in {self.role}. Name one with variable=, or pass a DataArray.")
        return found[0]

    @cached_property
    def is_named(self) -> bool:
        """Whether one variable is clearly the data. A bare grid has none."""
        try:
            return bool(self.name)
        except ExtremesError:
            if self._variable is not None:
                raise
            return False

    @cached_property
    def has_data(self) -> bool:
        return bool(self.raw.data_vars) and self.name in self.raw.data_vars

    @cached_property
    def _array(self) -> xr.DataArray:
        if self.name not in self.raw.data_vars:
            raise ExtremesError(
                f"This step needs the fitted sample {self.name!r}, which this fit does not hold. "
                "Keep that variable in the fit, or pass the values."
            )
        return self.raw[self.name]

    @cached_property
    def optional_dim(self) -> str | None:
        if self._dim in self._array.dims:
            return self._dim
        if self._dim is not None and not self._dim_is_stored:
            raise ExtremesError(
                f"dim={self._dim!r} is not a dimension of {self.name!r}. Pass one of "
                f"{listing(self._array.dims)}."
            )
        found = sample_dims(self._array)
        if len(found) > 1:
            raise ExtremesError(f"Several dimensions could be time: {listing(found)}. Name one with dim=.")
        return found[0] if found else None

    @cached_property
    def dim(self) -> str:
        if self.optional_dim is None:
            raise ExtremesError(
                f"{self.name!r} has no time dimension: its dimensions are {listing(self._array.dims)}. "
                "Name the sample dimension with dim=."
            )
        if self._array.sizes[self.optional_dim] == 0:
            raise ExtremesError(f"{self.name!r} is empty along {self.optional_dim!r}. Check the selection.")
        return self.optional_dim

    def or_draws(self) -> "Source":
        """The same input, where realizations or events are the sample if there is no time."""
        for dim in ("realization", "event"):
            if dim in self._array.dims and self.optional_dim is None:
                return Source(self.raw, self.name, dim, self.named_coords, role=self.role)
        return self

    @cached_property
    def dates(self) -> str | None:
        """The coordinate that dates the sample."""
        if self.optional_dim in (None, "event", "realization"):
            return None
        along = {str(k): v for k, v in self.raw.coords.variables.items() if v.dims == (self.optional_dim,)}
        dated = [name for name, value in along.items() if has_dates(value)]
        return self.optional_dim if self.optional_dim in dated else next(iter(dated), None)

    @cached_property
    def dataset(self) -> xr.Dataset:
        """Everything, in time order."""
        if not self.has_data or self.optional_dim is None:
            return self.raw
        return in_time_order(self.raw, self.dim, self.dates, self.name)

    @cached_property
    def data(self) -> xr.DataArray:
        return clean_values(self.dataset[str(self._array.name)])

    @cached_property
    def units(self) -> str | None:
        units = self._array.attrs.get("units") if self.has_data else self.attrs.get(stored.UNITS)
        return str(units) if units else None

    @cached_property
    def timeline(self) -> Timeline:
        data = self.data
        dim = self.dim
        if self.dates is None:
            index = data.indexes.get(dim, pd.RangeIndex(data.sizes[dim]))
            numeric = index.dtype.kind in "iuf"
            if numeric and 1e7 < index.min() < 1e19:
                raise ExtremesError(
                    f"{dim!r} holds values such as {index[0]}, without a unit, which are neither dates nor "
                    "years. Assign dates, for Unix seconds with "
                    f"assign_coords({dim}=pd.to_datetime(data.{dim}, unit='s'))."
                )
            if index.dtype.kind == "m" or (
                numeric
                and len(index) == 12
                and not 12 < index.max() < 1e19
                and is_named("time", dim)
                and "time" in dim.lower()
            ):
                warn(
                    f"{dim!r} holds {len(index)} values from {index[0]}, which look like lead times or "
                    "months. They are taken as one value a year. Assign dates if that is wrong."
                )
            return Timeline(index, dated=False)
        timeline = Timeline(self.dataset.variables[self.dates].to_index(), dated=True)
        if (data.chunks is not None and not self._may_compute) or timeline.annual:
            return timeline
        # A season that was chosen with where() leaves whole months of NaN.
        values = data.variable.transpose(dim, ...)
        steps = (values if data.chunks is None else values.max(values.dims[1:])).values
        observed = np.array(
            [
                any(not np.isnan(steps[i]).all() for i in np.flatnonzero(timeline.months == m))
                for m in range(12)
            ]
        )
        return Timeline(timeline.index, True, observed) if observed.any() else timeline

    @cached_property
    def accumulation_days(self) -> float:
        """The time over which an amount fell, which maxima and fits remember."""
        if not self.is_named:
            return 1.0
        has_sample = self.has_data and self.dates is not None
        stated = {**self.attrs, **(self._array.attrs if self.has_data else {})}.get(stored.STEP)
        return float(stated or (self.timeline.accumulation_days if has_sample else 1.0))

    @cached_property
    def horizontal(self) -> Horizontal | None:
        named = self._variable is not None and self.has_data
        return find_horizontal((self._array if named else self.raw).coords.to_dataset(), self.named_coords)

    @cached_property
    def sites(self) -> Sites:
        if self.horizontal is None:
            raise ExtremesError(
                f"This step needs spatial coordinates, and {self.role} has none: its coordinates are "
                f"{listing(self.raw.coords)}. Assign lon and lat, or x and y, or name them with coords=(x, "
                "y)."
            )
        if moving := [
            dim
            for dim in self.horizontal.dims
            if is_named("time", dim) and "time" in dim.lower() and len(self.horizontal.dims) > 1
        ]:
            raise ExtremesError(
                f"The positions in {self.role} change along {moving[0]!r}, as those of a moving nest do. "
                "Select one time, or put the data on a fixed grid."
            )
        return Sites(self.raw, self.horizontal, self.role)

    @cached_property
    def space_dims(self) -> tuple[str, ...]:
        """The horizontal dimensions, or all but the sample's where nothing says which they are."""
        dims = self.horizontal.dims if self.horizontal else self._array.dims
        return tuple(str(dim) for dim in dims if dim in self._array.dims and dim != self.optional_dim)

    def fit_attrs(self) -> dict[str, object]:
        """What a fit records of its input."""
        attrs = stored.describe(self.name, self.optional_dim, self.named_coords, self.units)
        return {**attrs, stored.STEP: self.accumulation_days}

    def with_data(self, dataset: xr.Dataset) -> "Source":
        """Other values, read in the same way."""
        return Source(
            dataset,
            self.name,
            self.optional_dim if self.has_data else None,
            self.named_coords,
            role=self.role,
        )

    def isel(self, indexers: dict[str, Any]) -> "Source":
        """A selection of sites, read in the same way."""
        dim = None if self._dim_is_stored else self._dim
        source = Source(self.raw.isel(indexers), self._variable, dim, self.named_coords, role=self.role)
        if "has_data" in self.__dict__:
            source.has_data = self.has_data
        return source

    def companion(self, obj: xr.DataArray | xr.Dataset, role: str) -> "Source":
        """Another input of the same quantity, read with this one's names where it has them too."""
        name = self._variable if isinstance(obj, xr.Dataset) and self._variable in obj.data_vars else None
        known = self.named_coords and all(name in getattr(obj, "coords", ()) for name in self.named_coords)
        return Source(obj, name, None, self.named_coords if known else None, role=role)

    def in_given_order(self) -> "Source":
        """For values that are cases and no record: their results keep their order, and dates may repeat."""
        self.dataset = self.raw
        return self

    def as_given(self, dataset: xr.Dataset) -> xr.DataArray | xr.Dataset:
        """A DataArray if the input was one."""
        if not self._was_array:
            return dataset
        return dataset[self.name].assign_attrs({k: v for k, v in dataset.attrs.items() if k == "history"})
