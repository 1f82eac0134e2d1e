"""Methods for aggregates over regions."""

from collections.abc import Hashable, Mapping
from typing import Literal

import xarray as xr

from xr_extremes._base.random import Streams
from xr_extremes._base.types import Seed
from xr_extremes._cf.types import (
    Absent,
    Coords,
    Dims,
    Duration,
    Functional,
    Quantities,
    Quantity,
    Regions,
    Tail,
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
            A mask or weights, a shapely geometry, or labels. Many regions lie along a dimension, or in a
            list, a dict, a GeoDataFrame, a GeoSeries or regionmask's Regions. A cell counts by the part of
            it that a shape covers.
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
        method: Literal["auto", "direct", "model"] = "auto",
        model: ModelName | Model | None = None,
        n: int | None = None,
        seed: Seed = 0,
        tame: bool = True,
        tail: Tail | None = None,
        block: str | None = "auto",
        min_coverage: float | None = None,
        missing: Absent = "auto",
        variable: str | None = None,
        dim: Dims = None,
        coords: Coords = None,
    ) -> xr.DataArray:
        """The return level of an aggregate over a region, such as a catchment's mean rainfall in one event.

        Parameters
        ----------
        period
            Years. A list gives the dimension ``return_period``.
        functional, region
            As in `aggregate_coefficient`. One bad region among several is NaN, and is named in a warning.
        method
            ``"direct"`` fits a GEV by L-moments to the annual maxima of the aggregate's own series. It needs
            no fit, but daily or hourly fields, which a threshold fit holds too. ``"model"`` needs margins
            and a dependence model. ``"auto"`` takes the model if the fit has one or `model` is passed.
        model, n, seed
            Another model than that of the fit, and the size and the seed of its Monte Carlo sample.
        tame
            For a max-stable model: a cell that is flagged, or has an absurd shape, takes the shape of the
            others, so that it cannot rule a region. ``False`` keeps every margin as it was fitted.
        tail, block, missing
            For the direct way, as in `fit_margins`. The default tail is that of the fit, else the upper.
        min_coverage
            For the direct way: the weight that a time step needs, as a share of that of the best covered
            step. Thinner steps are gaps. The default is a half, or a quarter with at least 12 sites.

        Returns
        -------
        A DataArray in the units of the data, over the regions and the periods.

        Raises
        ------
        ExtremesError
            If the direct way is given each site's block maxima, such as a GEV fit holds. They fall on
            different days.

        Warns
        -----
        ExtremesWarning
            For a max-stable model: if the record contradicts the level, if a small coefficient puts a level
            outside the fitted tails, or if dependence weakens with rarity.

        Examples
        --------
        >>> halves = {"west": {"lon": slice(-30, -27)}, "east": {"lon": slice(-27, -24)}}
        >>> xe.tutorial.precipitation().pr.extremes.aggregate_return_level([10, 100], region=halves).dims
        ('region', 'return_period')
        """
        from xr_extremes._methods.aggregation.direct import DirectOptions
        from xr_extremes._methods.aggregation.levels import aggregate_return_level
        from xr_extremes._methods.aggregation.question import Question

        direct = DirectOptions(tail, block, min_coverage, missing)
        question = Question(functional, region, method, model, n, Streams.from_seed(seed), direct, tame)
        return aggregate_return_level(self._fit(variable, dim, coords), period, question)

    @verb
    def aggregate_return_level_interval(
        self,
        period: Quantities,
        functional: Functional = "mean",
        *,
        region: Regions | None = None,
        level: float = 0.95,
        method: Literal["auto", "direct", "model"] = "auto",
        model: ModelName | Model | None = None,
        n: int | None = None,
        draws: int | None = None,
        seed: Seed = 0,
        tame: bool = True,
        tail: Tail | None = None,
        block: str | None = "auto",
        min_coverage: float | None = None,
        missing: Absent = "auto",
        variable: str | None = None,
        dim: Dims = None,
        coords: Coords = None,
    ) -> xr.DataArray:
        """A confidence interval for `aggregate_return_level`, whose arguments it takes.

        The direct way has the parametric bootstrap of `return_level_interval`. For a model, whole years are
        redrawn, margins and dependence are fitted again as they were, and the model is asked again. A model
        that is passed as an instance stays as it is. The interval does not allow for a wrong model.

        Parameters
        ----------
        level
            The chance that the interval holds the true level.
        n
            The number of replicates: by default 1,000 for the direct way, and 30 for a model, where each
            costs a fit and a level.
        draws
            The size of a model's Monte Carlo sample, which is `n` in `aggregate_return_level`.

        Returns
        -------
        A DataArray with the dimension ``bound`` before those of the level. The ends stay within the range of
        the variable.

        Examples
        --------
        >>> xe.tutorial.precipitation().pr.extremes.aggregate_return_level_interval(100).dims
        ('bound',)
        """
        from xr_extremes._methods.aggregation.direct import DirectOptions
        from xr_extremes._methods.aggregation.intervals import aggregate_return_level_interval
        from xr_extremes._methods.aggregation.question import Question

        direct = DirectOptions(tail, block, min_coverage, missing)
        question = Question(functional, region, method, model, draws, Streams.from_seed(seed), direct, tame)
        return aggregate_return_level_interval(self._fit(variable, dim, coords), period, question, level, n)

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
        tame: bool = True,
    ) -> xr.DataArray:
        """The chance in a year of an event that exceeds the level in every region (Engelke et al. 2019,
        theorem 2).

        Parameters
        ----------
        levels
            One for each region, or one for all: in data units, or unit Frechet without margins.
        how
            ``"any"`` asks for an exceedance in at least one region.
        tame
            As in `aggregate_return_level`.

        Returns
        -------
        The chance, from 0 to 1.

        Warns
        -----
        ExtremesWarning
            For a max-stable model: if the record contradicts the chance, if a small coefficient puts a level
            outside the fitted tails, or if dependence weakens with rarity.

        Examples
        --------
        >>> fit = xe.tutorial.stations(count=5).pr.extremes.fit_margins(shape=0.1)
        >>> both = {"first": fit.station == fit.station[0], "second": fit.station == fit.station[1]}
        >>> chance = fit.extremes.joint_exceedance(70, region=both, model=xe.BrownResnick(100, 1))
        >>> bool(0 < chance < 0.1)
        True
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
            tame=tame,
        )
