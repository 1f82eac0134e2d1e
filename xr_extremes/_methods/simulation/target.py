"""Where fields are drawn, and how they get their units and labels."""

import json
import re
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError
from xr_extremes._base.types import Array
from xr_extremes._cf import stored
from xr_extremes._cf.output import attributes, finish, labelled, realizations
from xr_extremes._cf.sites import Frame
from xr_extremes._cf.source import Source
from xr_extremes._core.fields.circulant import Lattice
from xr_extremes._core.fields.gaussian import GaussianFields, gaussian_fields
from xr_extremes._core.fields.neighbours import first_at_same_place
from xr_extremes._core.fields.structure import Structure
from xr_extremes._methods.margins.fitted import Margin
from xr_extremes._methods.margins.levels import data_attributes
from xr_extremes._methods.margins.settings import has_margins
from xr_extremes._models.maxstable import MaxStable

_NEVER_NEGATIVE = re.compile(
    r"precip|rain|snow|wind.?speed|gust|runoff|discharge|^(pr|tp|rr|prcp|ppt|sfcwind)$", re.IGNORECASE
)


def never_negative(source: Source) -> Any:
    """Whether the quantity is an amount or a speed, by its names, unit and values. Lazy if the data are."""
    if "downscale_settings" in source.attrs:
        return json.loads(source.attrs["downscale_settings"])["never_negative"]
    attrs = source.raw[source.name].attrs if source.has_data else {}
    names = [source.name, str(attrs.get("standard_name", "")), str(attrs.get("long_name", ""))]
    amount = re.match(r"mm\b|kg.?m", source.units or "") or any(
        _NEVER_NEGATIVE.search(name) for name in names
    )
    if not amount or any("anomal" in name.lower() for name in names):
        return False
    if not source.has_data:
        return True
    values = source.data.variable.fillna(0)
    return values.min() >= -1e-3 * abs(values.max())


class Layout:
    """The distinct places among known points and wanted ones, with the Gaussian fields on them.

    `place` gives, for each wanted point, its index in the structure, or -1 where it is masked.
    A fourth column of the positions is the component of a bivariate model.
    """

    def __init__(
        self,
        model: MaxStable,
        positions: Array,
        shape: tuple[int, ...],
        valid: Array,
        known: Array | None = None,
        exact: bool | None = None,
    ) -> None:
        known = positions[:0] if known is None else known
        index = np.flatnonzero(valid & np.isfinite(positions).all(axis=1))
        if index.size == 0:
            raise ExtremesError(
                "Every point of the target is masked. Check its coordinates and its covariates."
            )
        points = np.vstack([known, positions[index]])
        lattice = (
            Lattice.find(model._isotropic(positions).reshape(*shape, 3), index) if len(shape) == 2 else None
        )
        distinct = place = np.arange(len(points))
        if lattice is None or len(known):
            distinct, place = np.unique(first_at_same_place(points), return_inverse=True)
        self.place = np.full(len(positions), -1)
        self.place[index] = place[len(known) :]
        self.structure: Structure = model._structure(
            points[distinct, :3], points[distinct, 3] if points.shape[1] > 3 else None
        ).with_matrix()
        if lattice is not None:
            cells = np.full(distinct.size, -1)
            cells[self.place[index]] = index
            lattice = (
                Lattice(lattice.shape, lattice.steps, cells, lattice.exact) if (cells >= 0).all() else None
            )
        self.gaussian: GaussianFields = gaussian_fields(self.structure, lattice, exact)

    def scatter(self, values: Array) -> Array:
        """(draw, place) to (draw, wanted point)."""
        return np.where(self.place >= 0, values[:, self.place], np.nan)

    @property
    def attrs(self) -> dict[str, str]:
        return {"gaussian_fields": "exact" if self.gaussian.exact else "approximate"}


class Target:
    """The sites of `at`, else those of the source. `cases` holds the coordinates of what is given."""

    def __init__(self, source: Source, at: Any, cases: xr.Dataset | None = None) -> None:
        by_covariates = isinstance(at, Mapping) and not isinstance(at, xr.Dataset) and cases is None
        self.source = source
        self.covariates = at if by_covariates else None
        self.places = (
            source if at is None or by_covariates else Source.of_sites(at, "at", source.named_coords)
        )
        self.sites = self.places.sites
        own = self.places.raw
        own = own.drop_dims([dim for dim in own.dims if dim not in self.sites.dims])
        own = own.drop_vars(
            [
                k
                for k, v in own.variables.items()
                if v.ndim == 0 and (v.dtype.kind in "MO" or k == "realization")
            ]
        )
        if cases is not None:
            own = own.assign_coords(
                {k: v for k, v in cases.coords.variables.items() if k not in own.variables}
            )
        self.like = stored.without_fit(own).drop_attrs(deep=False)

    @cached_property
    def margin(self) -> Margin | None:
        if not has_margins(self.source):
            return None
        if self.covariates is not None:
            return Margin(self.source, self.covariates)
        blank = xr.Variable(
            list(self.like.dims), np.broadcast_to(np.float32(0), tuple(self.like.sizes.values()))
        )
        role = "at" if self.places is not self.source else "given"
        return Margin.matching(
            self.source,
            self.source.companion(self.like.assign({self.source.name: blank}), role).in_given_order(),
        )

    @cached_property
    def valid(self) -> Array:
        if self.margin is None:
            return np.ones(self.sites.size, bool)
        present = (self.margin.location + self.margin.scale).notnull()
        return self.sites.flatten(present).reshape(-1, self.sites.size).max(axis=0)

    @property
    def lazy(self) -> bool:
        return any(v.chunks is not None for s in (self.source, self.places) for v in s.raw.data_vars.values())

    def points(self, frame: Frame) -> tuple[Array, tuple[int, ...], Array]:
        return frame.positions(self.sites), self.sites.shape, self.valid

    def layout(self, model: MaxStable, frame: Frame, exact: bool | None = None) -> Layout:
        return Layout(model, *self.points(frame), exact=exact)

    def from_gumbel(self, y: xr.Variable) -> xr.Variable:
        """Data units, or unit Frechet without margins."""
        if self.margin is None:
            return np.exp(y)  # type: ignore[return-value]
        values = self.margin.from_gumbel(y)
        amounts = never_negative(self.source)
        if getattr(amounts, "chunks", None) is not None:
            return values.where(~(amounts & (values < 0)), 0)
        return values.clip(0) if amounts else values

    def mask(self, valid: Array) -> None:
        self.valid = self.valid & valid

    def label(
        self, fields: xr.Variable, step: str, attrs: dict[str, Any], standard: bool | None = None
    ) -> xr.DataArray:
        source = self.source
        name = source.name if source.is_named else "field"
        if self.margin is None if standard is None else standard:
            own = attributes("simulated field on the unit Frechet scale", "1")
        else:
            own = data_attributes(source)
        like = self.like.coords.to_dataset().assign_coords(
            realization=realizations(fields.sizes["realization"])
        )
        if standard is None and self.margin is not None:
            like = like.assign_coords(
                {
                    k: v
                    for k, v in self.margin.like.coords.variables.items()
                    if k not in like.variables and v.ndim
                }
            )
        order = (
            [dim for dim in self.places.raw.dims if dim in self.sites.dims]
            if len(self.sites.dims) != 2
            else self.sites.dims
        )
        return finish(
            labelled(fields.transpose("realization", ..., *order), like, name, {**own, **attrs}),
            source.raw,
            step,
        )
