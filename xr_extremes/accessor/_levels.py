"""Methods that turn rarities into values and back, by the fitted margins."""

from typing import Literal

import xarray as xr

from xr_extremes._base.random import Streams
from xr_extremes._base.types import Seed
from xr_extremes._cf.types import (
    At,
    Quantities,
)
from xr_extremes.accessor._base import Base, verb
from xr_extremes.accessor._types import StandardScale


class LevelMethods(Base):
    @verb
    def return_level(self, period: Quantities, *, at: At | None = None) -> xr.DataArray:
        """The level that is exceeded once in `period` years.

        An annual maximum exceeds it with the chance ``1 / period``. Over a threshold, clusters exceed it at
        the rate ``1 / period``.

        Parameters
        ----------
        period
            The return period in years. A list gives the dimension ``return_period``.
        at
            Where to evaluate a fit with covariates, or a downscaled one: a Dataset or DataArray that holds
            them, or values such as ``{"year": [1960, 2020]}``. A ``"d-gev"`` fit takes any duration, as
            in ``{"duration": ["30min", "4h"]}``.

        Returns
        -------
        The levels at each site, in the units of the data.

        References
        ----------
        - Coles (2001), An introduction to statistical modeling of extreme values.

        Examples
        --------
        >>> fit = xe.tutorial.stations(count=5).pr.extremes.fit_margins(shape=0.1)
        >>> fit.extremes.return_level([10, 100]).dims
        ('return_period', 'station')
        """
        from xr_extremes._methods.margins.levels import return_level

        return return_level(self._fit(), period, at)

    @verb
    def return_level_interval(
        self,
        period: Quantities,
        *,
        level: float = 0.95,
        method: Literal["profile", "delta", "bootstrap"] = "profile",
        at: At | None = None,
        n: int = 500,
        seed: Seed = 0,
    ) -> xr.DataArray:
        """A confidence interval for `return_level`, along the dimension ``bound``.

        That of a surface is for the level of a site, and includes how far the sites truly lie from it.

        Parameters
        ----------
        period
            The return period in years. A list gives the dimension ``return_period``.
        level
            The chance that the interval holds the true value.
        method
            ``"profile"`` likelihood, the ``"delta"`` method, or the ``"bootstrap"``. A fit that has no
            such interval uses another method and warns. A downscaled or smooth fit has only the delta method,
            and takes that in place of the default without a warning. So does a fit over a threshold with
            covariates in ``location``, which has the bootstrap too.
        at
            The sites or the climate at which the fit is evaluated, as in `return_level`.
        n
            The number of refits of the bootstrap. It simulates from the fit for maxima that were fitted cell
            by cell, and else redraws whole years. It turns the errors of the refitted parameters round, which
            corrects their bias.

        Returns
        -------
        The ``"lower"`` and the ``"upper"`` end, in the units of the data.

        Notes
        -----
        The ends stay within the range of the variable: at or above 0 for amounts and speeds, and within
        the whole for percentages and fractions.

        References
        ----------
        - Coles (2001), An introduction to statistical modeling of extreme values.
        - Weerahandi (1993), Generalized confidence intervals. For the bootstrap.

        Examples
        --------
        >>> fit = xe.tutorial.stations(count=5).pr.extremes.fit_margins(shape=0.1)
        >>> ends = fit.extremes.return_level_interval(100)
        >>> bool((ends.sel(bound="upper") > fit.extremes.return_level(100)).all())
        True
        """
        from xr_extremes._methods.margins.intervals import return_level_interval

        return return_level_interval(self._fit(), period, at, level, method, n, Streams.from_seed(seed))

    @verb
    def return_period(self, values: Quantities | xr.Dataset, *, at: At | None = None) -> xr.DataArray:
        """The return period of `values`, in years. It is infinite beyond the end of a bounded tail.

        Parameters
        ----------
        values
            A number in the units of the data, a quantity such as ``"40 degC"``, a list of those, or a field.
        at
            The sites or the climate at which the fit is evaluated, as in `return_level`.

        Returns
        -------
        The periods at each site. A list gives the dimension ``value``.

        References
        ----------
        - Coles (2001), An introduction to statistical modeling of extreme values.

        Examples
        --------
        How much likelier a 40 degC day has become:

        >>> summers = xe.tutorial.temperature(warming=0.04)
        >>> fit = summers.extremes.fit_margins(location=["year"], shape="shared")
        >>> then, now = (fit.extremes.return_period("40 degC", at={"year": year}) for year in (1985, 2020))
        >>> bool((then / now).median() > 1)
        True
        """
        from xr_extremes._methods.margins.levels import return_period

        return return_period(self._fit(), values, at)

    @verb
    def to_standard(
        self,
        scale: StandardScale = "frechet",
        *,
        values: Quantities | xr.Dataset | None = None,
        at: At | None = None,
    ) -> xr.DataArray:
        """Replace each value of the fitted sample, or of `values`, by how rare it is at its own site.

        Extremes are large on every scale, also for a lower tail. A value that many steps share, such as the 0
        of dry days, gets the middle of their ranks. The uniform scale rounds to 1 in the far tail, and the
        others keep their precision.

        Parameters
        ----------
        scale
            ``"uniform"`` is the chance of a milder value, p. ``"frechet"`` is ``-1 / log(p)``, ``"gumbel"``
            is the logarithm of that, and ``"pareto"`` is ``1 / (1 - p)``.
        values
            Other values than the fitted ones, as in `return_period`.
        at
            The sites or the climate at which the fit is evaluated, as in `return_level`.

        Returns
        -------
        Values without a unit.

        Examples
        --------
        >>> fit = xe.tutorial.stations(count=5).pr.extremes.fit_margins(shape=0.1)
        >>> round(float(fit.extremes.to_standard("uniform").mean()), 1)
        0.5
        """
        from xr_extremes._methods.margins.levels import to_standard

        return to_standard(self._fit(), scale, values, at)

    @verb
    def from_standard(
        self, values: Quantities | xr.Dataset, scale: StandardScale = "frechet", *, at: At | None = None
    ) -> xr.DataArray:
        """Turn values on a standard scale into the units of the data: the inverse of `to_standard`.

        Parameters
        ----------
        values
            A number, a list or a field on the standard scale.
        scale
            The scale that they are on, as in `to_standard`.
        at
            The sites or the climate at which the fit is evaluated, as in `return_level`.

        Returns
        -------
        The values in the units of the data.

        Examples
        --------
        >>> fit = xe.tutorial.stations(count=5).pr.extremes.fit_margins(shape=0.1)
        >>> medians = fit.extremes.from_standard(0.5, "uniform")
        >>> round(float(fit.extremes.return_period(medians).mean()))
        2
        """
        from xr_extremes._methods.margins.levels import from_standard

        return from_standard(self._fit(), values, scale, at)
