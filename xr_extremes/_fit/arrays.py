"""Parts of a fit as dataclasses, whose fields say how they are stored."""

import dataclasses
import functools
import typing
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, TypeVar

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, listing
from xr_extremes._cf.output import attributes
from xr_extremes._cf.sample import Sample
from xr_extremes._cf.units import difference_units
from xr_extremes._fit.edits import collapsed, in_units
from xr_extremes._fit.stored import Stored, bare

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

Part = TypeVar("Part", bound="DataclassInstance")


def resolved_units(kind: str | None, units: str | None) -> str | None:
    """ "level" stands for the units of the data, and "spread" for those of their differences."""
    return {"level": units, "spread": difference_units(units)}.get(kind or "", kind)


def space_and_time(sample: Sample) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The dimensions of each, where the fit has them."""
    horizontal = sample.horizontal
    return (horizontal.dims if horizontal else ()), sample.known.time_dims


@dataclass(frozen=True)
class Slot:
    """The stored variable of a field.

    With `dims` the field is a plain array that has just those. Else it is a Variable, which is `by` sites,
    or by steps and sites, or the same for all. A masked integer is read as -1.
    """

    name: str
    long_name: str
    dims: tuple[str, ...] | None = None
    units: str | None = None
    by: Literal["nothing", "site", "step"] = "nothing"
    integer: bool = False
    comment: str | None = None

    def write(self, values: object, units: str | None) -> xr.Variable:
        attrs = attributes(self.long_name, resolved_units(self.units, units), comment=self.comment)
        if isinstance(values, xr.Variable):
            return xr.Variable(values.dims, values.data, attrs)
        return xr.Variable(self.dims or (), np.asarray(values, np.int32 if self.integer else float), attrs)

    def read(self, stored: Stored, sample: Sample) -> object:
        space, time = space_and_time(sample)
        foreign = {"nothing": (*space, *time), "site": time, "step": ()}[self.by]
        variable = in_units(stored[self.name], resolved_units(self.units, sample.known.units), 1.0)
        variable = bare(collapsed(self.name, variable, set(foreign) - set(self.dims or ())))
        if self.integer and variable.dtype.kind == "f":
            variable = variable.fillna(-1).astype(np.int32)
        if self.dims is None:
            return variable
        if other := set(variable.dims) ^ set(self.dims):
            raise ExtremesError(
                f"{self.name} has lost or gained the dimension {listing(other)}. Use each fit by itself, and "
                "select from it only in space and time."
            )
        return np.ascontiguousarray(variable.transpose(*self.dims).values)


@functools.cache
def slots(kind: type) -> dict[str, Slot]:
    """Of the fields that are annotated with one."""
    hints = typing.get_type_hints(kind, include_extras=True)
    return {name: hint.__metadata__[0] for name, hint in hints.items() if hasattr(hint, "__metadata__")}


def write_arrays(part: "DataclassInstance", units: str | None) -> dict[str, xr.Variable]:
    filled = [(slot, getattr(part, name)) for name, slot in slots(type(part)).items()]
    return {slot.name: slot.write(values, units) for slot, values in filled if values is not None}


def read_part(
    kind: type[Part], stored: Stored, sample: Sample, others: Mapping[str, object] | None = None
) -> Part:
    """`others` are the fields that are no arrays. A field whose default is None may be absent."""
    optional = {one.name for one in dataclasses.fields(kind) if one.default is None}
    arrays = {
        name: slot.read(stored, sample)
        for name, slot in slots(kind).items()
        if slot.name in stored.variables or name not in optional
    }
    return kind(**arrays, **(others or {}))
