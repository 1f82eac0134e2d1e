"""The method for going from coarse cells to points."""

from typing import Literal

import xarray as xr

from xr_extremes._cf.types import Coords, Data, Dims, Duration, Names
from xr_extremes.accessor._base import Base, verb
from xr_extremes.accessor._types import DependenceMethod, Fixed, Link, Model


class DownscalingMethods(Base):
    @verb
    def downscale(
        self,
        to: Data,
        *,
        method: Literal["aggregate", "hybrid"] = "aggregate",
        location: Names | None = None,
        scale: Names | None = None,
        model: Literal["brown-resnick", "extremal-t", "schlather", "smith"] | Model | None = None,
        anisotropy: bool = False,
        fixed: Fixed | None = None,
        block: str | int | None = "auto",
        shape: Literal["auto", "shared"] | float = "auto",
        margins: Literal["residual", "trend", "paper"] = "residual",
        estimator: Literal["auto", "pairwise", "censored", "least-squares"] = "auto",
        quantile: float | None = None,
        events: int | None = None,
        separation: Duration = "auto",
        stations: Data | None = None,
        weights: Literal["equal", "area"] = "equal",
        jackknife: int = 20,
        conditioning: Literal["auto", "rain", "brown-resnick"] = "auto",
        link: Literal["cdft", "gpd", "regression", "raw"] | None = None,
        sites: Literal["center", "medoid", "pam", "random"] | Data | None = None,
        margin_link: Link | None = None,
        dependence: DependenceMethod = "pairwise",
        observed_variable: str | None = None,
        variable: str | None = None,
        dim: Dims = None,
        coords: Coords = None,
    ) -> xr.Dataset:
        """Fit a model of the extremes at the points of `to`, from coarse cells.

        With ``method="aggregate"`` the cells are taken as means of a Brown-Resnick field (Engelke et al.
        2019), and `to` needs only covariates. A point where one is NaN is masked, and no part of its cell's
        mean.

        With ``method="hybrid"``, `to` holds past daily observations on a grid or at stations. The coarse
        model, on a grid or at points, counts as much as its maxima correlate with the observed ones. A
        max-stable process fills in the rest, and the model's change of climate is added. Passing `link` or
        `sites` selects the method of Bechler et al. (2015), which takes linked values as exact.

        The options from `location` to `block` serve both methods. Those from `shape` to `conditioning` are
        for "aggregate", and those from `link` to `observed_variable` for "hybrid". An option of the other
        method must stay at its default.

        Parameters
        ----------
        to
            The fine grid or the stations, with their covariates, and for "hybrid" their observations.
        method
            ``"aggregate"`` or ``"hybrid"``.
        location, scale
            Names of covariates in `to`. "aggregate" also takes covariates in time from the coarse Dataset,
            such as ``"gmst"``, or ``"year"``. Results are then those of the record's last year, unless
            ``at={"gmst": 2}`` sets another climate. For "aggregate" the default is none. For "hybrid"
            they are those of smooth margins, by default the height. With `link`, `sites` or `margin_link`
            they are those of trend surfaces, by default the position and the height. ``()`` for both gives
            each site its own margin.
        model
            The model of the dependence, as in `fit_dependence`. "aggregate" needs Brown-Resnick. For "hybrid"
            the default is extremal-t. Its correlation is exponential with `link` or `sites`, and for fewer
            than 30 sites.
        anisotropy
            Let the dependence reach further in one direction.
        fixed
            The parameters of the model that are not estimated, as in `fit_dependence`.
        block
            Tails come from the maxima of these blocks, as in `block_maxima`. "aggregate" also takes a number
            of steps, or None for exceedances, and with ``"auto"`` uses exceedances below 10 years.
        shape
            ``"shared"`` estimates one for all points, and a number fixes it. The paper uses 0. ``"auto"``
            shares it among up to 200 cells. Beyond that, with the pairwise estimator, it varies smoothly.
        margins
            A trend plus a smooth ``"residual"`` that honours each cell, or a pure ``"trend"``. ``"paper"``
            also ties the location to the scale as its equation 16 does, which depends on the zero of the
            unit.
        estimator
            The censored likelihood of pairs of cells, ``"pairwise"``, lets the range vary beyond 200 cells.
            The paper has the ``"censored"`` likelihood of groups of cells, and ``"least-squares"``. Those
            merge cells, so they need the cells' values at common times, and not their maxima. ``"auto"`` is
            the first, and with a pure trend or `events` the second.
        quantile
            The threshold, as a quantile.
        events
            The threshold, as the number of events beyond it.
        separation
            The least time between two events. ``"auto"`` is a day for the pairwise estimator, which fits
            the peaks of each cell where years are few, and five days for the others.
        stations
            Point records to use with the cells, with their covariates. For rain they calibrate levels and
            draws everywhere, which then stand for gauges.
        weights
            How points make up a cell's mean: by ``"area"``, or ``"equal"`` as in ``coarsen().mean()``.
        jackknife
            The number of blocks for the standard errors.
        conditioning
            How draws fill the cells: as ``"rain"``, with dry areas and a roughness that follows the day's
            cells, or by the paper's ``"brown-resnick"``. ``"auto"`` takes the first for an amount with dry
            values, unless ``margins="paper"``.
        link
            ``"cdft"`` is CDF-t, and goes with `sites`. ``"gpd"`` is quantile mapping with GPD tails, which
            extrapolates. ``"regression"`` is on the mean of the 9 surrounding cells, and needs days that
            match. ``"raw"`` is no link.
        sites
            The sites to condition on. In each cell: the nearest to its ``"center"``, which goes with `link`,
            its ``"medoid"``, or a ``"random"`` one that is drawn anew for each realization. Else the medoids
            of clusters by ``"pam"``, or the result of `select_sites`.
        margin_link
            The `link` of `fit_margins`. With covariates the default is ``"log"`` for a quantity that cannot
            be negative, and else ``"log-scale"``.
        dependence
            The `method` of `fit_dependence`.
        observed_variable
            The name of the observations in `to`.

        Returns
        -------
        A fit that is ready for `return_level`, `simulate` and `conditional_simulate`.

        References
        ----------
        - Engelke et al. (2019), Extremal behaviour of aggregated data.
        - Bechler et al. (2015), A spatial hybrid approach for downscaling of extreme precipitation fields.
        - Michelangeli et al. (2009), Probabilistic downscaling approaches. For CDF-t.

        Examples
        --------
        >>> fine = xe.tutorial.temperature()
        >>> coarse = fine.tasmax.coarsen(lat=3, lon=3).mean()
        >>> fit = coarse.extremes.downscale(fine.orog, location=["orog"])
        >>> fit.extremes.conditional_simulate(coarse.extremes.events(n=2), n=5, seed=1).dims
        ('realization', 'time', 'lat', 'lon')
        """
        from xr_extremes._methods.downscaling.method import downscale
        from xr_extremes._methods.downscaling.options import AggregateOptions, HybridOptions, SharedOptions

        shared = SharedOptions(
            location=location, scale=scale, model=model, anisotropy=anisotropy, fixed=fixed, block=block
        )
        aggregate = AggregateOptions(
            shape=shape,
            margins=margins,
            estimator=estimator,
            quantile=quantile,
            events=events,
            separation=separation,
            stations=stations,
            weights=weights,
            jackknife=jackknife,
            conditioning=conditioning,
        )
        hybrid = HybridOptions(
            link=link,
            sites=sites,
            margin_link=margin_link,
            dependence=dependence,
            observed_variable=observed_variable,
        )
        return downscale(self._fit(variable, dim, coords), to, method, shared, aggregate, hybrid)
