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
        """How much more or less often an aggregate, such as an area's mean, is extreme than a point.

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
        model
            A model of the dependence in place of that of the fit.
        shape
            The shape of the tail. The default comes from the margins, and is 0 without them.
        scale
            A map of the scale of the tail. The default comes from the margins, and is 1 without them. Maxima,
            minima and quantiles use none unless it is passed.
        method
            ``"analytic"``, ``"monte-carlo"``, or ``"empirical"``, which needs no model. ``"auto"`` takes the
            closed form where there is one.
        window
            Aggregate over this many time steps too, or over this length of time.
        time_range
            For a model with a `window`: the lag in time that counts as much as the model's range in space.
        quantile
            The threshold of the empirical method, as a quantile of each site's values.
        n
            The number of random draws, where the model has no formula for the result.

        Returns
        -------
        A DataArray with the coordinate ``standard_error``, which leaves out the uncertainty of the model.

        References
        ----------
        - Engelke et al. (2019), Extremal behaviour of aggregated data. Theorem 1.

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
            The return period in years. A list gives the dimension ``return_period``.
        functional
            What is taken over the region, as in `aggregate_coefficient`. The default is the mean by area.
        region
            One region or many, as in `aggregate_coefficient`. The default is all sites. One bad region among
            several is NaN, and is named in a warning.
        method
            ``"direct"`` fits a GEV by L-moments to the annual maxima of the aggregate's own series. It needs
            no fit, but daily or hourly fields, which a threshold fit holds too. ``"model"`` needs margins
            and a dependence model. ``"auto"`` takes the model if the fit has one or `model` is passed.
        model
            A model of the dependence in place of that of the fit.
        n
            The number of random draws, where the model has no formula for the result.
        tame
            For a max-stable model: a cell that is flagged, or has an absurd shape, takes the shape of the
            others, so that it cannot rule a region. ``False`` keeps every margin as it was fitted.
        tail
            For the direct way: ``"lower"`` gives the levels of minima. The default is the tail of the fit,
            else the upper.
        block
            For the direct way: the blocks of time whose maxima are fitted, as in `block_maxima`.
        min_coverage
            For the direct way: the weight that a time step needs, as a share of that of the best covered
            step. Thinner steps are gaps. The default is a half, or a quarter with at least 12 sites.
        missing
            For the direct way: whether absent rows and NaN are ``"gaps"`` or ``"dry"``, as in `block_maxima`.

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

        References
        ----------
        - Hosking (1990), L-moments. For the direct way.
        - Engelke et al. (2019), Extremal behaviour of aggregated data. For max-stable models.
        - Heffernan and Tawn (2004), A conditional approach for multivariate extreme values. For the
          conditional model.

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
        period
            The return period in years. A list gives the dimension ``return_period``.
        functional
            What is taken over the region, as in `aggregate_coefficient`. The default is the mean by area.
        region
            One region or many, as in `aggregate_coefficient`. The default is all sites. One bad region among
            several is NaN, and is named in a warning.
        level
            The chance that the interval holds the true value.
        method
            ``"direct"`` from the record of the aggregate, or from the ``"model"``, as in
            `aggregate_return_level`.
        model
            A model of the dependence in place of that of the fit.
        n
            The number of replicates: by default 1,000 for the direct way, and 30 for a model, where each
            costs a fit and a level.
        draws
            The size of a model's Monte Carlo sample, which is `n` in `aggregate_return_level`.
        tame
            Keep a cell with an absurd tail from ruling a region, as in `aggregate_return_level`.
        tail
            For the direct way: ``"lower"`` gives the levels of minima. The default is the tail of the fit,
            else the upper.
        block
            For the direct way: the blocks of time whose maxima are fitted, as in `block_maxima`.
        min_coverage
            For the direct way: the share of the region that a time step needs, as in
            `aggregate_return_level`.
        missing
            For the direct way: whether absent rows and NaN are ``"gaps"`` or ``"dry"``, as in `block_maxima`.

        Returns
        -------
        A DataArray with the dimension ``bound`` before those of the level. The ends stay within the range of
        the variable.

        References
        ----------
        - Weerahandi (1993), Generalized confidence intervals. For the direct way.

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
        """The chance in a year of one event that exceeds the level in every region.

        Parameters
        ----------
        levels
            One for each region, or one for all: in data units, or unit Frechet without margins.
        region
            The regions, as in `aggregate_coefficient`.
        functional
            What is taken over the region, as in `aggregate_coefficient`. The default is the mean by area.
        how
            ``"all"`` asks for an exceedance in every region, and ``"any"`` in at least one.
        model
            A model of the dependence in place of that of the fit.
        n
            The number of random draws, where the model has no formula for the result.
        tame
            Keep a cell with an absurd tail from ruling a region, as in `aggregate_return_level`.

        Returns
        -------
        The chance, from 0 to 1.

        Warns
        -----
        ExtremesWarning
            For a max-stable model: if the record contradicts the chance, if a small coefficient puts a level
            outside the fitted tails, or if dependence weakens with rarity.

        References
        ----------
        - Engelke et al. (2019), Extremal behaviour of aggregated data. Theorem 2.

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
