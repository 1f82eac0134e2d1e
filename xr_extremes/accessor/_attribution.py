"""Methods for the rarity of an event, and for its change with the climate."""

from typing import Literal

import xarray as xr

from xr_extremes._base.random import Streams
from xr_extremes._base.types import Seed
from xr_extremes._cf.types import At, Date, Quantities
from xr_extremes.accessor._base import Base, verb


class AttributionMethods(Base):
    @verb
    def return_period_interval(
        self,
        values: Quantities | xr.Dataset,
        *,
        level: float = 0.95,
        method: Literal["profile", "delta", "bootstrap"] = "profile",
        at: At | None = None,
        n: int = 500,
        seed: Seed = 0,
    ) -> xr.DataArray:
        """A confidence interval for `return_period`.

        Parameters
        ----------
        values
            The values whose rarity is asked for, as in `return_period`.
        level
            The chance that the interval holds the true value.
        method
            As in `return_level_interval`. ``"delta"`` takes the fitted parameters as normal with their
            covariance, and not the period itself.
        at
            The sites or the climate at which the fit is evaluated, as in `return_level`.
        n
            The number of refits of the bootstrap.

        Returns
        -------
        Years, along the dimension ``bound``. An end is infinite where the tail may end below the value. Both
        are NaN for a value below the threshold of a fit.

        References
        ----------
        - Coles (2001), An introduction to statistical modeling of extreme values.

        Examples
        --------
        >>> fit = xe.tutorial.stations(count=3).extremes.fit_margins()
        >>> fit.extremes.return_period_interval("80 mm/day").dims
        ('bound', 'station')
        """
        from xr_extremes._methods.attribution.periods import return_period_interval

        return return_period_interval(self._fit(), values, at, level, method, n, Streams.from_seed(seed))

    @verb
    def attribute(
        self,
        event: Quantities | xr.Dataset | Date,
        *,
        at: At | Date | int | None = None,
        reference: At | Date | int | None = None,
        level: float | None = 0.95,
        method: Literal["profile", "delta"] = "profile",
    ) -> xr.Dataset:
        """How much likelier and more intense an event is in its own climate than in a reference climate.

        The margins need a covariate that follows the climate, such as the global mean temperature.

        Parameters
        ----------
        event
            A value, a field, or a date or year of the record, such as ``"2019-07-25"`` or ``2019``. A date
            stands for the most extreme fitted value within it, or for the maximum of the block that holds it.
        at
            The climate of the event: covariates such as ``{"gmst": 1.3}``, or a date or year of the record.
            Those that are left out are the ones of the event's date.
        reference
            The climate to compare with, given in the same way. Covariates that are left out stay as in `at`.
            A list of values gives a dimension such as ``reference_gmst``.
        level
            The chance that an interval holds the truth. None leaves the intervals out.
        method
            ``"profile"`` likelihood, or ``"delta"`` for the profile of its normal approximation, which needs
            no sample. Fits that join cells or durations, or move a threshold, always take the second.

        Returns
        -------
        A Dataset. Each of the first four has an ``..._interval`` along ``bound``, which may reach 0 or
        infinity.

        ``probability_ratio``
            The yearly chance of an event at least as extreme, over that in the reference climate.
        ``intensity_change``
            The event minus the one that is as rare in the reference climate. For ``link="proportional"`` it
            is in percent of the latter.
        ``return_period``, ``reference_return_period``
            In years.
        ``event``
            Its value.
        ``status``
            0 is good. The fit makes the event impossible in the reference climate (1), in its own (2) or in
            both (3), so that the ratio is infinite, 0 or NaN. The event is below the threshold in a climate
            (4), where periods have no interval. The fit is unsound (5), or there are no data (6).

        References
        ----------
        - Philip et al. (2020), A protocol for probabilistic extreme event attribution analyses.
        - Venzon and Moolgavkar (1988), A method for computing profile-likelihood-based confidence intervals.

        Examples
        --------
        >>> summers = xe.tutorial.temperature(warming=0.04)
        >>> fit = summers.extremes.fit_margins(location=["year"], shape="shared")
        >>> found = fit.extremes.attribute(2019, reference={"year": 1985})
        >>> bool(found.intensity_change.median() > 0), found.intensity_change.units
        (True, 'K')
        """
        from xr_extremes._methods.attribution.attribute import attribute

        return attribute(self._fit(), event, at, reference, level, method)
