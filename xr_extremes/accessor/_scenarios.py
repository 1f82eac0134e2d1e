"""Methods for scenarios beyond the record."""

from collections.abc import Callable, Mapping
from typing import Literal

import xarray as xr

from xr_extremes._base.random import Streams
from xr_extremes._base.types import Array, Seed
from xr_extremes._cf.types import Coords, Data, Dates, Duration, Functional, Quantities, Quantity, Region
from xr_extremes.accessor._base import Base, verb


class ScenarioMethods(Base):
    @verb
    def lift(
        self,
        return_period: Quantities | None,
        *,
        risk: Functional | Region = "median",
        region: Region | None = None,
        events: int | float | Dates | Data | None = None,
        separation: Duration = "5D",
        duration: Duration | None = None,
        n: int | None = None,
        at: Mapping[str, Quantity] | None = None,
        risk_scale: Literal["data", "pareto"] | None = None,
        extrapolation: Literal["record", "paper"] = "record",
        contrast: bool | None = None,
        quantile: float = 0.95,
        bulk_quantile: float = 0.5,
        min_coverage: float | None = None,
        seed: Seed = None,
    ) -> xr.Dataset:
        """Make the largest observed events as rare as `return_period`.

        The level of that period comes from the record's own series of the risk. Each event then gets rarer
        at every site until its risk has that level. It needs margins for all time steps, as
        ``fit_margins("semiparametric")`` gives.

        Parameters
        ----------
        return_period
            Years between independent events of this size, or a pair for a range. With None, events keep
            their own period in the climate of `at`.
        risk
            What measures the size of an event. See `events` for the choices.
        region
            Where it is measured. The default is all sites.
        events
            How many, a quantile of their sizes, dates, or the result of `events`. The default is the 10
            largest that are not rarer than `return_period` already.
        separation
            Events are more than this far apart.
        duration
            Lift episodes of this length, along the dimension ``step``. Their size is the mean over the steps.
        n
            The number of lifted events. The observed ones are used in turn.
        at
            The climate, for margins with a trend, such as ``{"gmst": 2}``.
        risk_scale
            ``"data"``, the default, measures the values themselves. ``"pareto"`` measures their rarity, so
            that every site counts alike whatever its climate.
        extrapolation
            ``"paper"`` takes the period from the r-extremal coefficient on the Pareto scale, counts time
            steps, and lifts by one factor. Its events are mostly far rarer than their label.
        contrast
            ``False`` multiplies all survival probabilities by one factor, which flattens an event.
        quantile
            The threshold for estimating the r-extremal coefficient.
        bulk_quantile
            Values below this quantile are only stretched, which keeps the field continuous. Dry cells stay
            dry.
        min_coverage
            The share of the region that must have data at a time step, as in `events`. Other steps are
            gaps: they are not ranked, and take no part in the return periods.

        Returns
        -------
        A Dataset with the lifted fields over ``event``, and the margins. Each event has its ``source_time``
        and ``source_return_period``, and the ``target_level`` of its risk with a 95% interval from
        ``target_lower`` to ``target_upper``.

        Warns
        -----
        ExtremesWarning
            If some lifted values lie far beyond the record.

        References
        ----------
        - Opitz et al. (2021), Semi-parametric resampling with extremes.

        Examples
        --------
        >>> fit = xe.tutorial.temperature().extremes.fit_margins("semiparametric", shape=(-0.4, 0))
        >>> fit.extremes.lift(100, events=6).extremes.resample(20, seed=1).dims
        ('realization', 'lat', 'lon')
        """
        from xr_extremes._methods.scenarios.lift import LiftOptions, lift
        from xr_extremes._methods.scenarios.observed import EventChoice

        options = LiftOptions(
            risk, region, risk_scale, extrapolation, contrast, quantile, bulk_quantile, min_coverage
        )
        choice = EventChoice(events, separation, duration, n)
        return lift(self._fit(), return_period, at, choice, options, Streams.from_seed(seed))

    @verb
    def resample(
        self,
        n: int = 1,
        *,
        method: Literal["direct-sampling", "naive"] = "direct-sampling",
        neighbors: int = 20,
        threshold: float = 0.02,
        scan_fraction: float | None = None,
        coordinate_weight: float | None = None,
        event_weight: float | None = None,
        cleanup: int = 1,
        keep_return_period: bool = False,
        risk: Callable[[Array], float] | None = None,
        given: Data | None = None,
        at: Data | None = None,
        seed: Seed = None,
        variable: str | None = None,
        coords: Coords = None,
    ) -> xr.DataArray:
        """New fields with the patterns of these ones: lifted events, or any fields on a grid.

        Parameters
        ----------
        n
            The number of new fields.
        method
            ``"direct-sampling"`` (Mariethoz et al. 2010), or ``"naive"``: an independent sample in the order
            of a training field, which makes maxima too high and too rough.
        neighbors
            The cells in a pattern.
        threshold
            The search ends at a pattern whose mean difference is under this share of the values' range.
        scan_fraction
            The search also ends after this share of the training fields. Without a share, a cell first tries
            to continue the pieces that its neighbours came from, and then about a thousand places, so that
            the time grows only with the number of cells. With a share it grows with their square.
        coordinate_weight
            The weight of position in that distance, which keeps patterns near where they were seen. The
            default is 0.1 with margins and 0 without.
        event_weight
            How much each realization leans on one of several training fields, in turn, for its large-scale
            pattern. Its detail comes from other places and fields. The default is 0.3 where position has a
            weight, and else 0, which mixes the fields freely.
        cleanup
            Further passes, which smooth the seams and remove isolated wet or dry cells.
        keep_return_period
            Lift each realization back to the period that was asked for. Either way, the coordinate
            ``return_period`` gives each one's own, if the fields cover the region of the risk.
        risk
            The function that `lift` was given, if any, since a fit cannot store it.
        given
            Values to reproduce exactly: on the grid with NaN elsewhere, or at points.
        at
            Another grid. Each cell takes the margin of the nearest fitted one.

        Returns
        -------
        Fields over ``realization``, in the units of the data.

        References
        ----------
        - Mariethoz et al. (2010), The Direct Sampling method.
        - Opitz et al. (2021), Semi-parametric resampling with extremes.

        Examples
        --------
        >>> days = xe.tutorial.temperature().tasmax[:, 6:12, 9:15]
        >>> lifted = days.extremes.fit_margins("semiparametric", shape=-0.2).extremes.lift(100)
        >>> lifted.extremes.resample(3, seed=1).shape
        (3, 6, 6)
        """
        from xr_extremes._methods.scenarios.resample import Search, resample

        return resample(
            self._fit(variable, None, coords),
            n,
            Search(neighbors, threshold, scan_fraction, coordinate_weight, event_weight, cleanup),
            Streams.from_seed(seed),
            method=method,
            keep_return_period=keep_return_period,
            risk=risk,
            given=given,
            at=at,
        )
