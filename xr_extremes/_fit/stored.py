"""The variables and attributes that a fit adds to its sample."""

import functools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import NoReturn

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError
from xr_extremes._base.types import Array
from xr_extremes._cf.output import attributes

_LABEL_NAMES = {"margin_term": "term of the margin", "margin_term_2": "term of the margin"}


def refuse_damage(fault: str) -> NoReturn:
    raise ExtremesError(f"{fault} Keep a fit whole, with its attributes as they are, or fit again.")


def bare(variable: xr.Variable) -> xr.Variable:
    """Without attributes, which would leak into results. A file is not read for that."""
    plain = variable.to_base_variable()
    plain.attrs = {}
    plain.encoding = {}
    return plain


def renamed(variable: xr.Variable, dims: Mapping[str, str]) -> xr.Variable:
    other = variable.to_base_variable()
    other.dims = tuple(dims.get(str(dim), dim) for dim in variable.dims)
    return other


@functools.lru_cache(maxsize=64)
def _coordinates(labels: tuple[tuple[str, tuple[str, ...]], ...]) -> xr.Coordinates:
    """Cached, since making an index takes as long as fitting a hundred cells."""
    return xr.Coordinates(
        {
            dim: (dim, list(names), attributes(_LABEL_NAMES.get(dim, dim.replace("_", " "))))
            for dim, names in labels
        }
    )


@dataclass(frozen=True)
class Stored:
    """Under their stored names. `labels` are those of the fit's own dimensions, such as its parameters."""

    variables: Mapping[str, xr.Variable] = field(default_factory=dict)
    attrs: Mapping[str, object] = field(default_factory=dict)
    labels: Mapping[str, tuple[str, ...]] = field(default_factory=dict)

    @classmethod
    def of(cls, dataset: xr.Dataset, names: Iterable[str], attrs: Mapping[str, object]) -> "Stored":
        found = {name: dataset.variables[name] for name in names}
        labels = {
            name: tuple(map(str, np.atleast_1d(variable.values)))
            for name, variable in found.items()
            if name in dataset.coords and variable.dtype.kind in "OSUT"
        }
        return cls({name: found[name] for name in found if name not in labels}, attrs, labels)

    def __or__(self, other: "Stored") -> "Stored":
        return Stored(
            {**self.variables, **other.variables},
            {**self.attrs, **other.attrs},
            {**self.labels, **other.labels},
        )

    def __getitem__(self, name: str) -> xr.Variable:
        if name not in self.variables:
            refuse_damage(f"This fit has lost {name}.")
        return self.variables[name]

    def text(self, name: str) -> str:
        if name not in self.attrs:
            refuse_damage(f"This fit has lost its attribute {name}.")
        if not isinstance(value := self.attrs[name], str):
            refuse_damage(f"The attribute {name} of this fit is damaged: it is {value!r}, and no text.")
        return value

    def holds(self, prefixes: str | tuple[str, ...]) -> bool:
        return any(name.startswith(prefixes) for name in self.variables)

    def only(self, prefixes: tuple[str, ...], *, keep: bool = True) -> "Stored":
        """The names that begin so. With `keep=False`, all the others."""
        return Stored(
            {name: value for name, value in self.variables.items() if name.startswith(prefixes) == keep},
            {name: value for name, value in self.attrs.items() if name.startswith(prefixes) == keep},
            {name: value for name, value in self.labels.items() if name.startswith(prefixes) == keep},
        )

    def isel(self, indexers: Mapping[str, int | Array]) -> "Stored":
        variables = {name: one.isel(indexers, missing_dims="ignore") for name, one in self.variables.items()}
        return replace(self, variables=variables)

    def beside(self, sample: xr.Dataset) -> xr.Dataset:
        """One Dataset, without attributes. Nothing is aligned, which would take as long as a small fit."""
        labels = _coordinates(tuple(self.labels.items()))
        coords = xr.Coordinates(
            {**sample.coords.variables, **labels.variables}, {**sample.xindexes, **labels.xindexes}
        )
        own = {name: sample.variables[name] for name in sample.data_vars}
        return xr.Dataset({**own, **self.variables}, coords)
