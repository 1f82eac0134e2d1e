"""The input of a method: its data variable, sample dimension and place, each found when first needed."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, listing
from xr_extremes._base.types import Array
from xr_extremes._cf import runs
from xr_extremes._cf.accumulation import STEP_DAYS, accumulation_days, remembered_days, window_days
from xr_extremes._cf.axes import Horizontal, find_horizontal, has_dates, is_named, sample_dims
from xr_extremes._cf.known import Known
from xr_extremes._cf.masks import emptied_steps
from xr_extremes._cf.order import in_time_order, on_own_steps
from xr_extremes._cf.sites import Sites
from xr_extremes._cf.tidy import tidy_coordinates
from xr_extremes._cf.timeline import Missing, Timeline
from xr_extremes._cf.types import Dims
from xr_extremes._cf.undated import undated_timeline
from xr_extremes._cf.units import Difference, is_temperature, stated_units
from xr_extremes._cf.values import clean_values
from xr_extremes._cf.variable import likeliest_variable

UNNAMED = "data"


_NOTHING = Known()


class Sample:
    """A DataArray or Dataset, read the same way by every method."""

    def __init__(
        self,
        obj: xr.DataArray | xr.Dataset,
        variable: str | None = None,
        dim: Dims = None,
        coords: Sequence[str] | None = None,
        *,
        role: str = "the data",
        known: Known = _NOTHING,
    ) -> None:
        self._was_array = isinstance(obj, xr.DataArray)
        if isinstance(obj, xr.DataArray):
            variable = UNNAMED if obj.name is None or obj.name in obj.coords else str(obj.name)
            history = {key: value for key, value in obj.attrs.items() if key == "history"}
            obj = obj.to_dataset(name=variable)
            obj.attrs = history
        self.role = role
        self.known = known
        self.named_coords = known.coords if coords is None else coords
        self._variable = variable or known.variable
        self._asked = dim
        self._asked_dim, self._asked_runs = runs.time_and_runs(dim)
        self._dim = self._asked_dim or known.dim
        self._levels = [
            str(level) for index in obj.indexes.values() if index.nlevels > 1 for level in index.names
        ]
        self._may_compute = False
        self.raw = tidy_coordinates(
            obj,
            self._variable,
            self._dim,
            self._asked_runs,
            coords=self.named_coords,
            is_fit=known.variable is not None,
        )

    def read_now(self) -> "Sample":
        """For a step that computes lazy data anyway, and so may look at them to find their season."""
        if not self._may_compute and self.has_data and self.data.chunks is not None:
            self._may_compute = True
            self.__dict__.pop("timeline", None)
        return self

    def as_places(self) -> "Sample":
        """For a target: places and covariates, of which no variable is the data."""
        self.has_data = False
        return self

    @cached_property
    def name(self) -> str:
        if self._variable is not None:
            if self._variable not in self.raw.data_vars and self.known.variable is None:
                raise ExtremesError(
                    f"variable={self._variable!r} is not in {self.role}. Pass one of "
                    f"{listing(self.raw.data_vars)}."
                )
            return self._variable
        return likeliest_variable(self.raw, self._dim, self.named_coords, self.role)

    @cached_property
    def is_named(self) -> bool:
        """Whether one variable is clearly the data. A bare grid has none."""
        if self._variable is not None:
            return bool(self.name)  # A wrong name is refused here.
        try:
            return bool(self.name)
        except ExtremesError:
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
        if self._dim in self._array.coords and self._array.coords[self._dim].ndim == 1:
            # Time as a level of a stacked dimension.
            return str(self._array.coords[self._dim].dims[0])
        if self._asked_dim is not None:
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

    def or_draws(self) -> "Sample":
        """The same input, where realizations or events are the sample if there is no time."""
        for dim in ("realization", "event"):
            if dim in self._array.dims and self.optional_dim is None:
                return Sample(self.raw, self.name, dim, self.named_coords, role=self.role, known=self.known)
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
    def runs(self) -> tuple[str, ...]:
        """Of independent runs: their dimensions, or their coordinates where they are stacked along time."""
        if not self.has_data or (dim := self.optional_dim) is None:
            return ()
        array = self._array
        along = [name for name, one in array.coords.variables.items() if one.dims == (dim,)]
        present = {*array.dims, *along} - {dim}
        if absent := [name for name in self._asked_runs if name not in present]:
            raise ExtremesError(
                f"dim names {listing(absent)}, which {self.name!r} does not have beside {dim!r}. Pass time "
                f"first, and then some of {listing(sorted(map(str, present)))}."
            )
        remembered = () if self._asked is not None and self._asked_dim != self.known.dim else self.known.runs
        named = self._asked_runs or tuple(name for name in remembered if name in present)
        stacked = runs.stacked_runs(self.raw, dim, self.dates, self._levels)
        return tuple(dict.fromkeys((*stacked, *named)))

    @cached_property
    def run_sizes(self) -> dict[str, int]:
        """Of the runs that have a dimension of their own."""
        return {name: self._array.sizes[name] for name in self.runs if name in self._array.dims}

    @property
    def _run_labels(self) -> list[str]:
        return [name for name in self.runs if name not in self.run_sizes]

    def stacked(self, variable: xr.Variable) -> xr.Variable:
        """As it lies in `pooled`."""
        if not self.run_sizes:
            return variable
        return runs.stacked(variable, {**self.run_sizes, self.dim: self.data.sizes[self.dim]})

    def pooled(self) -> "Sample":
        """With its runs one after the other along time."""
        return self._pooled if self.run_sizes else self

    @cached_property
    def _pooled(self) -> "Sample":
        sizes = {**self.run_sizes, self.dim: self.data.sizes[self.dim]}
        dataset = runs.stacked_dataset(self.dataset.assign({self.name: self.data.variable}), sizes)
        pooled = self.with_data(dataset).in_given_order()
        pooled.data = dataset[self.name]
        return pooled

    @cached_property
    def dataset(self) -> xr.Dataset:
        """Everything, in time order."""
        if not self.has_data or self.optional_dim is None:
            return self.raw
        run = runs.run_numbers(self.raw, self._run_labels) if self._run_labels else None
        dataset = in_time_order(self.raw, self.dim, self.dates, self.name, run)
        # The steps of a fit are those that its parameters belong to.
        if self.dates is None or run is not None or self.known.variable is not None:
            return dataset
        return on_own_steps(dataset, self.dim, self.dates, self.name)

    @cached_property
    def data(self) -> xr.DataArray:
        return clean_values(self.dataset[str(self._array.name)])

    @cached_property
    def units(self) -> str | None:
        if not self.has_data:
            return self.known.units or None
        units = stated_units(self._array)
        remembered = isinstance(self.known.units, Difference) and is_temperature(units)
        return Difference(units) if remembered else units

    @cached_property
    def timeline(self) -> Timeline:
        data = self.data
        dim = self.dim
        run = runs.run_numbers(self.dataset, self._run_labels) if self._run_labels else None
        if self.dates is None:
            return undated_timeline(data, dim, run, is_fit=self.known.variable is not None)
        timeline = Timeline(
            self.dataset.variables[self.dates].to_index(), True, run=run, missing=self.known.missing
        )
        if timeline.annual:
            return timeline
        if data.chunks is not None and not self._may_compute:
            return self._with_masked_season(timeline)
        # A season that was chosen with where() leaves whole months of NaN.
        values = data.variable.transpose(dim, ...)
        steps = (values if data.chunks is None else values.max(values.dims[1:])).values
        observed = np.array(
            [
                any(not np.isnan(steps[i]).all() for i in np.flatnonzero(timeline.months == m))
                for m in range(12)
            ]
        )
        return replace(timeline, months_with_data=observed) if observed.any() else timeline

    def _with_masked_season(self, timeline: Timeline) -> Timeline:
        """Lazy values cannot be looked at, but the condition that masks them can."""
        dates = self.raw.variables[self.dates]
        emptied = emptied_steps(self._array.data, dates.size)
        if not emptied.any() or emptied.all():
            return timeline
        months = np.asarray(dates.to_index().month)[~emptied]
        return replace(timeline, months_with_data=np.isin(np.arange(1, 13), months))

    @cached_property
    def accumulation_days(self) -> float:
        """The time over which an amount fell, which maxima and fits remember."""
        if not self.is_named:
            return 1.0
        if (window := window_days(self.raw)) is not None:
            return window
        if self.has_data and (stated := self._array.attrs.get(STEP_DAYS)):
            return remembered_days(stated, self._array.attrs)
        if self.known.step_days or not self.has_data or self.dates is None:
            return self.known.step_days or 1.0
        return accumulation_days(self._array, self.timeline, self.dates)

    @property
    def _described(self) -> list[xr.Variable]:
        """The data if they were named, else all that could be."""
        named = self._variable is not None and self.has_data
        return [self.raw.variables[name] for name in ([self.name] if named else self.raw.data_vars)]

    @cached_property
    def horizontal(self) -> Horizontal | None:
        named = self._variable is not None and self.has_data
        coords = (self._array if named else self.raw).coords.to_dataset()
        return find_horizontal(coords, self.named_coords, self._described)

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
            if len(self.horizontal.dims) > 1
            and ((is_named("time", dim) and "time" in dim.lower()) or has_dates(self.raw[dim].variable))
        ]:
            raise ExtremesError(
                f"The positions in {self.role} change along {moving[0]!r}, as those of a moving nest do. "
                "Select one time, put the data on a fixed grid, or give a station that moved far a new name."
            )
        return Sites(self.raw, self.horizontal, self.role, self._described)

    @cached_property
    def space_dims(self) -> tuple[str, ...]:
        """The horizontal dimensions, or all but the sample's where nothing says which they are."""
        dims = self.horizontal.dims if self.horizontal else self._array.dims
        return tuple(
            str(dim) for dim in dims if dim in self._array.dims and dim not in (self.optional_dim, *self.runs)
        )

    def describe(self) -> Known:
        """What a fit remembers of its input."""
        coords = None if self.named_coords is None else tuple(self.named_coords)
        dim = self.optional_dim if self.has_data else None
        return Known(
            self.name, dim, coords, self.units, self.accumulation_days, self.runs, self.known.missing
        )

    def knowing(self, known: Known) -> "Sample":
        """The same sample, with all that was found out about it so far."""
        sample = copy.copy(self)
        sample.known = known
        sample.__dict__.pop("_pooled", None)
        return sample

    def with_data(self, dataset: xr.Dataset) -> "Sample":
        """Other values, read in the same way."""
        dim = self.optional_dim if self.has_data else None
        present = [name for name in self.runs if name in dataset.dims or name in dataset.coords]
        dims = None if dim is None else [dim, *present]
        sample = Sample(dataset, self.name, dims, self.named_coords, role=self.role, known=self.known)
        sample._was_array = self._was_array
        return sample

    def only(self, dataset: xr.Dataset) -> "Sample":
        """The same values and steps, with fewer variables beside them."""
        sample = self.with_data(dataset).in_given_order()
        sample.data = self.data
        sample.timeline = self.timeline
        return sample

    def of_blocks(self, maxima: xr.Dataset) -> "Sample":
        """Their maxima, among which an absent one is a gap."""
        return self.knowing(replace(self.known, missing=None)).with_data(maxima)

    def reading(self, missing: Missing) -> "Sample":
        """With its absent steps taken so."""
        sample = self.knowing(replace(self.known, missing=missing))
        for outdated in ("timeline", "accumulation_days"):
            sample.__dict__.pop(outdated, None)
        return sample

    def named(self, variable: str) -> "Sample":
        """The same input, of which this variable is the data."""
        return Sample(self.raw, variable, self._asked, self.named_coords, role=self.role)

    def isel(self, indexers: Mapping[str, int | Array], *, drop: bool = False) -> "Sample":
        """A selection of sites or members, read in the same way."""
        dataset = self.raw.isel(indexers, drop=drop, missing_dims="ignore")
        sample = Sample(
            dataset, self._variable, self._asked, self.named_coords, role=self.role, known=self.known
        )
        sample._levels = self._levels
        if "has_data" in self.__dict__:
            sample.has_data = self.has_data
        return sample

    def variable_in(self, obj: object) -> str | None:
        """The name of these data, if another input holds it too."""
        return self._variable if isinstance(obj, xr.Dataset) and self._variable in obj.data_vars else None

    def coords_in(self, obj: object) -> Sequence[str] | None:
        """The coordinates that were named for these data, if another input has them too."""
        present = getattr(obj, "coords", ())
        shared = self.named_coords is not None and all(name in present for name in self.named_coords)
        return self.named_coords if shared else None

    def alike(self, array: xr.DataArray, role: str) -> "Sample":
        """An array on the same kind of coordinates."""
        return Sample(array, coords=self.coords_in(array), role=role)

    def in_given_order(self) -> "Sample":
        """For values that are cases and no record: their results keep their order, and dates may repeat."""
        self.dataset = self.raw
        return self

    def as_given(self, dataset: xr.Dataset) -> xr.DataArray | xr.Dataset:
        """A DataArray if the input was one."""
        if not self._was_array:
            return dataset
        return dataset[self.name].assign_attrs({k: v for k, v in dataset.attrs.items() if k == "history"})
