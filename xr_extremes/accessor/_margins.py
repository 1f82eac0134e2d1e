"""Methods for the distribution at each site."""

from collections.abc import Sequence
from typing import Literal

import xarray as xr

from xr_extremes._base.random import Streams
from xr_extremes._base.types import Seed
from xr_extremes._cf.types import (
    Absent,
    At,
    Coords,
    Data,
    Dims,
    Duration,
    Functional,
    Names,
    Quantities,
    Quantity,
    Region,
    Tail,
)
from xr_extremes.accessor._base import Base, verb
from xr_extremes.accessor._types import Link, StandardScale


class MarginMethods(Base):
    @verb
    def block_maxima(
        self,
        block: str = "auto",
        *,
        duration: Duration | Sequence[Duration] | None = None,
        statistic: Literal["auto", "sum", "mean"] = "auto",
        fixed_interval_correction: bool = False,
        min_coverage: float = 0.8,
        tail: Tail = "upper",
        missing: Absent = "auto",
        variable: str | None = None,
        dim: Dims = None,
        coords: Coords = None,
    ) -> Data:
        """The maximum of each block of time, labelled by the block's start.

        Parameters
        ----------
        block
            ``"auto"`` is a year, begun in the off-season if the record has one. Else a pandas frequency, such
            as ``"YS-OCT"`` for water years or ``"QS-DEC"`` for seasons.
        duration
            The lengths of running windows, such as ``["1h", "6h", "1D"]``, whose maxima lie along a new
            dimension ``duration``. Each is a multiple of the time step. A window counts in the block where it
            ends. A window of rain with gaps holds what was measured. Any other needs 90% of its steps.
        statistic
            Of a window. ``"auto"`` is the ``"sum"`` of amounts, such as mm, and the ``"mean"`` of all else,
            such as mm/h or a temperature. The units stay as they are.
        fixed_interval_correction
            Raise maxima of rain to those of windows that may begin at any moment, by n / (n - 1/8) for a
            window of n steps (Weiss 1964). A daily gauge so gives the wettest 24 hours.
        min_coverage
            The share of its time steps that a block needs. A block with fewer is left out, and a cell with
            fewer values is NaN there. Only the season that the record covers counts. A cell needs that share
            also with each month weighted by how often its extremes fall there, so that a year without its
            summer gives no maximum of heat.
        tail
            ``"lower"`` gives minima.
        missing
            What absent rows and NaN are: ``"gaps"``, of which nothing is known, or ``"dry"``, below every
            extreme, as in a table of wet days only. ``"auto"`` takes the likelier, and warns if in doubt.

        Returns
        -------
        A DataArray or a Dataset, as the input is. A Dataset keeps the variables that have no time.

        Examples
        --------
        >>> xe.tutorial.temperature().tasmax.extremes.block_maxima().sizes["time"]
        40
        >>> xe.tutorial.precipitation().pr.extremes.block_maxima(duration=["1D", "5D"]).dims
        ('duration', 'time', 'lat', 'lon')
        """
        from xr_extremes._methods.margins.blocks import block_maxima

        return block_maxima(
            self._fit(variable, dim, coords).sample,
            block,
            min_coverage,
            tail,
            missing,
            duration=duration,
            statistic=statistic,
            corrected=fixed_interval_correction,
        )

    @verb
    def events(
        self,
        risk: Functional | Region = "mean",
        *,
        n: int | None = None,
        quantile: float | None = None,
        separation: Duration = "5D",
        region: Region | None = None,
        tail: Tail = "upper",
        min_coverage: float | None = None,
        variable: str | None = None,
        dim: Dims = None,
        coords: Coords = None,
    ) -> Data:
        """The declustered extreme time steps, largest first, with their size as the coordinate ``risk``.

        Parameters
        ----------
        risk
            What measures a field: ``"mean"`` (by area), ``"sum"``, ``"median"``, ``"max"``, ``"min"``,
            ``"energy"`` (root mean square), a quantile such as 0.9, a function of a one-dimensional array, or
            a region, which means the mean over it.
        n, quantile
            Keep the `n` largest, or those above this quantile of the sizes. The default is the quantile 0.95.
            Dask input stays lazy if `n` alone is given, and the result then has no time index.
        separation
            Events are more than this far apart.
        region
            A mask or weights, a shapely geometry, or labels such as ``{"lat": 40, "lon": -4}``. A
            numbered mask means all its regions together.
        tail
            ``"lower"`` gives the smallest.
        min_coverage
            The share of the region's weight that must have data for a time step to be ranked. Sites that
            never have data do not count. By default a step needs half the weight of the best covered one,
            or a quarter with at least 12 sites, and the maximum is ranked at every step.

        Returns
        -------
        The data at those time steps, as a DataArray or a Dataset like the input.

        Examples
        --------
        >>> rain = xe.tutorial.stations(count=5).pr
        >>> rain.extremes.events(n=3).sizes["time"]
        3
        """
        from xr_extremes._methods.margins.events import events

        sample = self._fit(variable, dim, coords).sample
        return events(sample, risk, n, quantile, separation, region, tail, min_coverage)

    @verb
    def fit_margins(
        self,
        distribution: Literal["gev", "gumbel", "gpd", "semiparametric", "normal", "d-gev"] = "gev",
        *,
        method: Literal["mle", "l-moments", "moments", "hill"] = "mle",
        block: str | None = "auto",
        min_coverage: float = 0.8,
        threshold: Quantity | xr.DataArray | None = None,
        quantile: float | None = None,
        separation: Duration | None = "auto",
        continuous: bool = False,
        shape: Literal["free", "shared"] | float | tuple[float | None, float | None] = "free",
        location: Names = (),
        scale: Names = (),
        link: Link = "identity",
        tail: Tail = "upper",
        pooled: bool = False,
        smooth: bool = False,
        missing: Absent = "auto",
        variable: str | None = None,
        dim: Dims = None,
        coords: Coords = None,
    ) -> xr.Dataset:
        """Fit the distribution of the extremes at each site.

        The GEV is ``exp(-(1 + shape * (x - location) / scale) ** (-1 / shape))``, so a positive shape is a
        heavy tail (Coles 2001).

        Parameters
        ----------
        distribution
            ``"gev"`` or ``"gumbel"`` for block maxima. ``"gpd"`` for excesses over a threshold.
            ``"semiparametric"`` for a kernel density joined to a GPD (Opitz et al. 2021). ``"normal"`` for
            one mean or total a year, such as a season's: it takes no maxima, and fits more values a year
            only with ``block=None``.
            ``"d-gev"`` for maxima of rain over a dimension ``duration``, all at once and as intensities:
            location and scale fall as ``(duration + offset) ** -exponent`` (Koutsoyiannis et al. 1998).
        method
            ``"mle"`` or ``"l-moments"``. The semi-parametric shape comes from ``"mle"``, ``"moments"`` or
            ``"hill"``.
        block, min_coverage, missing
            As in `block_maxima`. ``block=None`` fits the values as they are. A sample without dates is taken
            as one value a year.
        threshold, quantile
            The threshold as a value, or as a quantile of each cell: by default 0.95 for ``"gpd"`` and 0.9 for
            ``"semiparametric"``. Where many values are tied at the minimum, as dry days are, the default
            counts only the others. With ``separation="auto"`` it rises until about 7 days a year are beyond
            it, as long as 100 values are.
        separation
            Exceedances at most this far apart form one cluster, of which only the peak is fitted.
            ``"auto"`` is about a day, in the cells whose exceedances cluster and form at least 20 clusters.
            Single time steps then keep their own distribution, through ``margin_steepness``. None takes all
            exceedances as independent.
        continuous
            Tie the semi-parametric scale to the density at the threshold, and fit every exceedance, as Opitz
            et al. do. ``"moments"`` and ``"hill"`` imply it. The tail is then too short for temperature.
            Without it the scale is fitted, and a free shape is at least -0.5, and for temperature at
            most 0.
        shape
            ``"free"``, ``"shared"`` by all sites, a number, or bounds such as ``(-0.5, 0)``.
        location, scale
            Names of covariates; ``"year"`` is always available. Those that change in time give a trend in
            each cell. Any that does not gives one surface for all sites, or with `smooth` a trend.
            For ``"gpd"`` and ``"semiparametric"``, `location` shifts the whole distribution, threshold and
            bulk included, by slopes from a quantile regression at the threshold. That needs 5 years, takes
            neither `threshold` nor `smooth`, and is refused for rain. `scale` stretches the tail alone.
        link
            ``"identity"``; ``"log"`` for the logarithms of location and scale (Bechler et al. 2015, equation
            6); or ``"log-scale"`` for that of the scale alone. ``"proportional"`` multiplies both location
            and scale by ``exp(slope * covariate)``, with the covariates in `location`: the scale fit of
            Philip et al. (2020), for amounts such as rain.
        tail
            ``"lower"`` fits minima. Locations and levels stay in the data's own sign.
        pooled
            One margin for all sites.
        smooth
            The parameters of each site borrow strength from its neighbours, as far as the data show that
            their differences are noise. Covariates in space then give a trend beside a residual field, and
            the margins hold at any place. The estimates rest on L-moments, whatever `method` is.

        Returns
        -------
        A Dataset with the fitted sample, ``margin_location``, ``margin_scale`` and ``margin_shape``, each
        with its ``_se``, and ``margin_log_likelihood``, ``margin_count`` and ``margin_status`` (0 is good).
        Where it took block maxima, ``margin_peak_step`` says when in its block each one fell.
        Covariates add ``margin_coefficient`` with its ``_se``, and for each slope its ``_p_value``: see
        `significant`. Where each site has the maximum of its own likelihood, there is also ``margin_aic``.

        Raises
        ------
        ExtremesError
            If there is no time dimension, the record is too short, the threshold is beyond all the data, or
            `location` would shift values that pile up at a bound.

        Examples
        --------
        >>> fit = xe.tutorial.temperature().extremes.fit_margins(shape="shared")
        >>> fit.extremes.return_level([10, 100]).dims
        ('return_period', 'lat', 'lon')
        """
        from xr_extremes._methods.margins.fit import with_margins, written

        given = self._fit(variable, dim, coords)
        fit = with_margins(
            given,
            distribution,
            method=method,
            block=block,
            min_coverage=min_coverage,
            threshold=threshold,
            quantile=quantile,
            separation=separation,
            continuous=continuous,
            shape=shape,
            location=location,
            scale=scale,
            link=link,
            tail=tail,
            pooled=pooled,
            smooth=smooth,
            missing=missing,
        )
        return written(fit, given)

    @verb
    def return_level(self, period: Quantities, *, at: At | None = None) -> xr.DataArray:
        """The level that is exceeded once in `period` years.

        An annual maximum exceeds it with the chance ``1 / period``. Over a threshold, clusters exceed it at
        the rate ``1 / period``.

        Parameters
        ----------
        period
            Years. A list gives the dimension ``return_period``.
        at
            Where to evaluate a fit with covariates, or a downscaled one: a Dataset or DataArray that holds
            them, or values such as ``{"year": [1960, 2020]}``. A ``"d-gev"`` fit takes any duration, as
            in ``{"duration": ["30min", "4h"]}``.

        Returns
        -------
        The levels at each site, in the units of the data.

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
        method
            ``"profile"`` likelihood, the ``"delta"`` method, or the ``"bootstrap"``. A fit that has no
            such interval uses another method and warns. A downscaled or smooth fit has only the delta method,
            and takes that in place of the default without a warning. So does a fit over a threshold with
            covariates in ``location``, which has the bootstrap too.
        n, seed
            For the bootstrap, which is parametric for maxima fitted cell by cell and else redraws whole
            years. It turns the errors of the refitted parameters round, which corrects their bias.

        Returns
        -------
        The ``"lower"`` and the ``"upper"`` end, in the units of the data.

        Notes
        -----
        The ends stay within the range of the variable: at or above 0 for amounts and speeds, and within
        the whole for percentages and fractions.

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
            As in `return_level`.

        Returns
        -------
        The periods at each site. A list gives the dimension ``value``.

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
        """The fitted sample, or `values`, on the ``"uniform"``, ``"frechet"``, ``"gumbel"`` or ``"pareto"``
        scale.

        Extremes are large on every scale, also for a lower tail. An atom, such as dry days, maps to the
        middle of its jump. The uniform scale rounds to 1 in the far tail, and the others keep their
        precision.

        Parameters
        ----------
        scale
            The standard scale.
        values
            Other values than the fitted ones, as in `return_period`.
        at
            As in `return_level`.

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
        """The inverse of `to_standard`.

        Parameters
        ----------
        values, scale
            Values, and the standard scale that they are on.
        at
            As in `return_level`.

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

    @verb
    def goodness_of_fit(self) -> xr.Dataset:
        """The Anderson-Darling ``statistic`` of each cell, and its ``p_value``, which allows for the
        estimation.

        A surface or a pooled fit is tested as it stands at each site, which errs towards accepting it if the
        sites are few or move together. A smooth fit is tested at each site's shape, with the location and
        scale refitted.

        Returns
        -------
        A Dataset of ``statistic`` and ``p_value``. Chance alone puts one sound fit in 20 below 0.05.

        Examples
        --------
        >>> fit = xe.tutorial.stations(count=5).pr.extremes.fit_margins(shape=0.1)
        >>> fit.extremes.goodness_of_fit().p_value.dims
        ('station',)
        """
        from xr_extremes._methods.margins.goodness import goodness_of_fit

        return goodness_of_fit(self._fit())
