"""Methods that fit the distribution at each site, and test it."""

from typing import Literal

import xarray as xr

from xr_extremes._cf.types import (
    Absent,
    Coords,
    Dims,
    Duration,
    Names,
    Quantity,
    Tail,
)
from xr_extremes.accessor._base import Base, verb
from xr_extremes.accessor._types import Link


class MarginMethods(Base):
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
            ``"mle"`` for maximum likelihood, or ``"l-moments"``. The semi-parametric shape comes from
            ``"mle"``, ``"moments"`` or ``"hill"``.
        block
            The blocks of time whose maxima are fitted, as in `block_maxima`. None fits the values as they
            are. A sample without dates is taken as one value a year.
        min_coverage
            The share of its time steps that a block needs, as in `block_maxima`.
        threshold
            The value, or the map of values, beyond which the tail is fitted.
        quantile
            The threshold as a quantile of each cell: by default 0.95 for ``"gpd"`` and 0.9 for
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
        location
            The names of the covariates that the location follows; ``"year"`` is always available. Those that
            change in time give a trend in each cell. Any that does not gives one surface for all sites, or
            with `smooth` a trend. For ``"gpd"`` and ``"semiparametric"`` they shift the whole distribution,
            threshold and bulk included, by slopes from a quantile regression at the threshold. That needs 5
            years, takes neither `threshold` nor `smooth`, and is refused for rain.
        scale
            The names of the covariates that the scale follows, as for `location`. Over a threshold they
            stretch the tail alone.
        link
            ``"identity"``; ``"log"`` for the logarithms of location and scale (Bechler et al. 2015, equation
            6); or ``"log-scale"`` for that of the scale alone. ``"proportional"`` multiplies both location
            and scale by ``exp(slope * covariate)``, with the covariates in `location`: the scale fit of
            Philip et al. (2020), for amounts such as rain.
        tail
            ``"lower"`` fits minima. Locations and levels stay in the data's own sign.
        pooled
            Fit one distribution to all sites together.
        smooth
            The parameters of each site borrow strength from its neighbours, as far as the data show that
            their differences are noise. Covariates in space then give a trend beside a residual field, and
            the margins hold at any place. The estimates rest on L-moments, whatever `method` is.
        missing
            Whether absent rows and NaN are ``"gaps"`` or ``"dry"``, as in `block_maxima`.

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

        References
        ----------
        - Coles (2001), An introduction to statistical modeling of extreme values.
        - Davison and Smith (1990), Models for exceedances over high thresholds.
        - Hosking (1990), L-moments.
        - Hosking and Wallis (1997), Regional frequency analysis. For `smooth`.
        - Koutsoyiannis et al. (1998), A mathematical framework for studying rainfall
          intensity-duration-frequency relationships.
        - Opitz et al. (2021), Semi-parametric resampling with extremes.
        - Philip et al. (2020), A protocol for probabilistic extreme event attribution analyses.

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
    def goodness_of_fit(self) -> xr.Dataset:
        """Test whether the fitted distribution suits the data of each cell.

        It is the Anderson-Darling test, with a p-value that allows for the parameters having been estimated.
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
