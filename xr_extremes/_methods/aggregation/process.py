"""Regions, and a model on their sites."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes._base.errors import check_count
from xr_extremes._base.random import Streams
from xr_extremes._base.threads import batches, map_threads
from xr_extremes._base.types import Array
from xr_extremes._cf.output import finish
from xr_extremes._cf.source import Source
from xr_extremes._core.aggregation import coefficient
from xr_extremes._core.maxstable.pareto import SpectralFunctions
from xr_extremes._core.risk import Functional
from xr_extremes._methods.dependence.stored import frame_of
from xr_extremes._methods.margins.fitted import Margin
from xr_extremes._methods.margins.settings import has_margins
from xr_extremes._methods.regions import region_risk, region_shares
from xr_extremes._methods.simulation.target import Layout
from xr_extremes._methods.simulation.unconditional import place_weights, sites_with_data
from xr_extremes._models.maxstable import MaxStable

SAMPLED_VALUES = 2**23


class Regions:
    """The risk of each region, over the sites that any of them holds."""

    def __init__(self, source: Source, functional: Functional, region: Any) -> None:
        self.source = source
        shares = region_shares(source, region)
        self.margin = Margin(source) if has_margins(source) else None
        if self.margin is not None:
            present = source.sites.flatten((self.margin.location + self.margin.scale).notnull())
            valid = np.asarray(present).reshape(-1, source.sites.size).max(axis=0)
        else:
            valid = sites_with_data(source)
        risks = [
            region_risk(source, "functional", functional, row, valid)
            for row in shares.values.reshape(-1, shares.sizes["site"])
        ]
        self.like = shares.isel(site=0, drop=True)
        self.index = np.flatnonzero(sum(risk.weights for risk in risks))
        self.risks = [risk.over(risk.weights[self.index]) for risk in risks]

    def on_sites(self, variable: xr.Variable) -> Array:
        return self.source.sites.flatten(variable).reshape(self.source.sites.size)

    def parameter(self, name: str) -> Array:
        assert self.margin is not None
        self.margin.refuse_trends("An aggregate", [name])
        return self.on_sites(getattr(self.margin, name))[self.index]

    def label(
        self, values: Any, name: str, attrs: dict[str, Any], step: str, **coords: xr.Variable
    ) -> xr.DataArray:
        extra = {
            dim: size
            for variable in coords.values()
            for dim, size in variable.sizes.items()
            if dim not in self.like.dims
        }
        result = xr.DataArray(
            np.reshape(values, (*self.like.shape, *extra.values())),
            dims=(*self.like.dims, *extra),
            name=name,
            attrs=attrs,
        )
        return finish(result.assign_coords(self.like.coords).assign_coords(coords), self.source.raw, step)


class Process:
    """A model on the sites of some regions, repeated at `lags` in time, which are measured in km."""

    def __init__(self, regions: Regions, model: MaxStable, lags: Array) -> None:
        self.model = model
        self.steps = lags.size
        sites = regions.source.sites
        self.positions = frame_of(regions.source).positions(sites)
        self.shape = sites.shape
        self.index = regions.index
        if self.steps > 1:
            # Time takes the place of the vertical, which a region hardly has.
            self.positions = np.vstack(
                [
                    self.positions[self.index] * [1, 1, 0] + [0, 0, lag / np.sqrt(model.parameters["ratio"])]
                    for lag in lags
                ]
            )
            self.shape = (len(self.positions),)
            self.index = np.arange(len(self.positions))

    def to_region(self, weights: Array) -> Array | None:
        """The mean semivariogram, where it is a power."""
        if np.isnan(self.model._exponent):
            return None
        return coefficient.mean_variogram(
            self.positions[self.index] @ self.model._unit_range, weights, self.model._exponent
        )

    @cached_property
    def layout(self) -> Layout:
        return Layout(
            self.model, self.positions, self.shape, np.isin(np.arange(len(self.positions)), self.index)
        )

    def sample(
        self,
        weights: Array,
        n: int | None,
        streams: Streams,
        reduce: Callable[[Array], Array],
        values: int = SAMPLED_VALUES,
    ) -> Array:
        """`reduce` of about `n` log spectral functions."""
        layout = self.layout
        place = self.layout.place[self.index]
        spread = np.zeros(len(self.positions))
        spread[self.index] = weights
        functions = SpectralFunctions(layout.structure, layout.gaussian, place_weights(layout, spread))
        if (to_region := self.to_region(weights)) is not None:
            to_region = to_region[np.unique(place, return_index=True)[1]]
        n = int(np.clip(values // place.size, 200, 40_000)) if n is None else check_count("n", n, 2)
        count = -(-n // (layout.gaussian.batch * (1 if to_region is None else 2)))

        def run(part: slice) -> Array:
            return reduce(
                np.vstack(
                    list(coefficient.spectral_sample(functions, to_region, streams, range(count)[part]))
                )[:, place]
            )

        return np.concatenate(
            map_threads(run, batches(count, 2**15 // (layout.gaussian.batch * place.size)), "integrating")
        )
