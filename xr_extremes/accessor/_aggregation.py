"""Methods for aggregates over regions."""

from collections.abc import Hashable, Mapping
from typing import Literal

import xarray as xr

from xr_extremes._base.random import Streams
from xr_extremes._base.types import Seed
from xr_extremes._cf.types import (
    Coords,
    Dims,
    Duration,
    Functional,
    Quantities,
    Quantity,
    Regions,
)
from xr_extremes.accessor._base import Base, verb
from xr_extremes.accessor._types import Model, ModelName


class AggregationMethods(Base):
    @verb
    def aggregate_coefficient(
        self,
        functional: Functional = "mean",
        *,
        region: Regions | None = None,
        model: ModelName | Model | None = None,
        shape: float | None = None,
        scale: xr.DataArray | None = None,
        method: Literal["auto", "analytic", "monte-carlo", "empirical"] = "auto",
        window: int | Duration | None = None,
        time_range: Duration | None = None,
        quantile: float | None = None,
        n: int | None = None,
        seed: Seed = 0,
        variable: str | None = None,
        dim: Dims = None,
        coords: Coords = None,
    ) -> xr.DataArray:
        """How much more or less often an aggregate is extreme than a point (Engelke et al. 2019, theorem 1).

        For the mean under Brown-Resnick with shape 0 it is ``exp(-g / 2)``, where g is the mean semivariogram
        within the region.

        Parameters
        ----------
        functional
            ``"mean"`` (by area), ``"sum"`` (by the region's weights), ``"max"``, ``"min"``, ``"median"``,
            ``"energy"``, a quantile, or a homogeneous function of a one-dimensional array.
        region
            A mask or weights, a shapely geometry, or labels. Many regions lie along a dimension, or in a list
            or dict.
        shape, scale
            The tail's shape, and the scale field A(s). The defaults come from the margins, else they are 0
            and 1. Order statistics use no scale field unless it is passed.
        method
            ``"analytic"``, ``"monte-carlo"``, or ``"empirical"``, which needs no model. ``"auto"`` takes the
            closed form where there is one.
        window, time_range
            Aggregate over this many time steps too. For a model, a lag of `time_range` counts as much as its
            range.
        quantile
            The threshold of the empirical method.
        n, seed
            For Monte Carlo.

        Returns
        -------
        A DataArray with the coordinate ``standard_error``, which leaves out the uncertainty of the model.

        Examples
        --------
        >>> square = xr.Dataset(coords={"x": range(20), "y": range(20)})
        >>> round(float(square.extremes.aggregate_coefficient(model=xe.BrownResnick(20, 1))), 2)
        0.77
        """
        from xr_extremes._methods.aggregation.coefficient import aggregate_coefficient

        return aggregate_coefficient(
            self._fit(variable, dim, coords),
            functional,
            region=region,
            model=model,
            shape=shape,
            scale=scale,
            method=method,
            window=window,
            time_range=time_range,
            quantile=quantile,
            n=n,
            streams=Streams.from_seed(seed),
        )

    @verb
    def aggregate_return_level(
        self,
        period: Quantities,
        functional: Functional = "mean",
        *,
        region: Regions | None = None,
        model: ModelName | Model | None = None,
        n: int | None = None,
        seed: Seed = 0,
    ) -> xr.DataArray:
        """The return level of an aggregate over a region, such as a catchment's mean rainfall in one event.

        It needs margins and a dependence model. The arguments are those of `aggregate_coefficient`.
        """
        from xr_extremes._methods.aggregation.levels import aggregate_return_level

        streams = Streams.from_seed(seed)
        return aggregate_return_level(
            self._fit(), period, functional, region=region, model=model, n=n, streams=streams
        )

    @verb
    def joint_exceedance(
        self,
        levels: Quantities | Mapping[Hashable, Quantity],
        *,
        region: Regions,
        functional: Functional = "mean",
        how: Literal["all", "any"] = "all",
        model: ModelName | Model | None = None,
        n: int | None = None,
        seed: Seed = 0,
    ) -> xr.DataArray:
        """The chance in a year of an event that exceeds the level in every region (Engelke et al. 2019,
        theorem 2).

        Parameters
        ----------
        levels
            One for each region, or one for all: in data units, or unit Frechet without margins.
        how
            ``"any"`` asks for an exceedance in at least one region.
        """
        from xr_extremes._methods.aggregation.levels import joint_exceedance

        streams = Streams.from_seed(seed)
        return joint_exceedance(
            self._fit(),
            levels,
            region=region,
            functional=functional,
            how=how,
            model=model,
            n=n,
            streams=streams,
        )
