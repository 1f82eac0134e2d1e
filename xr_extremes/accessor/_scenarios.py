"""Methods for scenarios beyond the record."""

from collections.abc import Callable
from typing import Literal

import xarray as xr

from xr_extremes._base.random import Streams
from xr_extremes._base.types import Array, Seed
from xr_extremes._cf.types import Coords, Data, Dates, Duration, Functional, Quantities, Region
from xr_extremes.accessor._base import Base, verb


class ScenarioMethods(Base):
    @verb
    def lift(
        self,
        return_period: Quantities,
        *,
        risk: Functional | Region = "median",
        region: Region | None = None,
        events: int | float | Dates | Data | None = None,
        separation: Duration = "5D",
        duration: Duration | None = None,
        n: int | None = None,
        quantile: float = 0.95,
        bulk_quantile: float = 0.5,
        min_coverage: float | None = None,
        seed: Seed = None,
    ) -> xr.Dataset:
        """Make the largest observed events as rare as `return_period` (Opitz et al. 2021).

        Every survival probability in the tail is multiplied by one factor, so that an event keeps its
        pattern. It needs margins for all time steps, as ``fit_margins("semiparametric")`` gives.

        Parameters
        ----------
        return_period
            Years between time steps of this size, or a pair for a range.
        risk, region
            What measures an event on the Pareto scale. See `events` for the choices.
        events
            How many (by default up to 10), a quantile of their sizes, dates, or the result of `events`.
        separation
            Events are more than this far apart.
        duration
            Lift episodes of this length, along the dimension ``step``. Their size is the mean over the steps.
        n
            The number of lifted events. The observed ones are used in turn.
        quantile
            The threshold for estimating the r-extremal coefficient.
        bulk_quantile
            Values below this quantile are only stretched, which keeps the field continuous. Dry cells stay
            dry.
        min_coverage
            The share of the region that must have data at a time step, as in `events`. Other steps are
            gaps: they are not ranked, and take no part in the coefficient.

        Returns
        -------
        A Dataset with the lifted fields over ``event``, their ``source_time``, ``risk_coefficient`` and the
        margins.

        Warns
        -----
        ExtremesWarning
            If the data look asymptotically independent at short range.

        Examples
        --------
        >>> fit = xe.tutorial.temperature().extremes.fit_margins("semiparametric", shape=(-0.4, 0))
        >>> fit.extremes.lift(100, events=6).extremes.resample(20, seed=1).dims
        ('realization', 'lat', 'lon')
        """
        from xr_extremes._methods.scenarios.lift import lift
        from xr_extremes._methods.scenarios.observed import EventChoice

        return lift(
            self._fit(),
            return_period,
            EventChoice(events, separation, duration, n),
            Streams.from_seed(seed),
            risk=risk,
            region=region,
            quantile=quantile,
            bulk_quantile=bulk_quantile,
            min_coverage=min_coverage,
        )

    @verb
    def resample(
        self,
        n: int = 1,
        *,
        method: Literal["direct-sampling", "naive"] = "direct-sampling",
        neighbors: int = 20,
        threshold: float = 0.02,
        scan_fraction: float = 0.5,
        coordinate_weight: float | None = None,
        cleanup: int = 0,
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
        method
            ``"direct-sampling"`` (Mariethoz et al. 2010), or ``"naive"``: an independent sample in the order
            of a training field, which makes maxima too high and too rough.
        neighbors
            The cells in a pattern.
        threshold, scan_fraction
            The search ends at a pattern whose mean difference is under this share of the values' range, or
            after this share of the training fields.
        coordinate_weight
            The weight of position in that distance, which keeps patterns near where they were seen. The
            default is 0.1 with margins and 0 without.
        cleanup
            Further passes, which smooth the seams.
        keep_return_period
            Lift each realization back to the period that was asked for. Either way, the coordinate
            ``return_period`` gives each one's own, if the fields cover the region of the risk.
        risk
            The function that `lift` was given, if any, since a fit cannot store it.
        given
            Values to reproduce exactly: on the grid with NaN elsewhere, or at points.
        at
            Another grid. Each cell takes the margin of the nearest fitted one.
        """
        from xr_extremes._methods.scenarios.resample import Search, resample

        return resample(
            self._fit(variable, None, coords),
            n,
            Search(neighbors, threshold, scan_fraction, coordinate_weight, cleanup),
            Streams.from_seed(seed),
            method=method,
            keep_return_period=keep_return_period,
            risk=risk,
            given=given,
            at=at,
        )
