"""Methods for changing the support: from points to regions, and from cells to points."""

from typing import Any

import xarray as xr

from xr_extremes._base.types import Seed
from xr_extremes.accessor._base import Base, Coords, Data, Functional


class AggregationMethods(Base):
    def aggregate_coefficient(
        self,
        functional: Functional = "mean",
        *,
        region: Any = None,
        model: Any = None,
        shape: float | None = None,
        scale: xr.DataArray | None = None,
        method: str = "auto",
        window: Any = None,
        time_range: Any = None,
        quantile: float | None = None,
        n: int | None = None,
        seed: Seed = 0,
        variable: str | None = None,
        dim: str | None = None,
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
        return self._call("dispatch.aggregate_coefficient", locals())

    def aggregate_return_level(
        self,
        period: Any,
        functional: Functional = "mean",
        *,
        region: Any = None,
        model: Any = None,
        n: int | None = None,
        seed: Seed = 0,
    ) -> xr.DataArray:
        """The return level of an aggregate over a region, such as a catchment's mean rainfall in one event.

        It needs margins and a dependence model. The arguments are those of `aggregate_coefficient`.
        """
        return self._call("dispatch.aggregate_return_level", locals())

    def joint_exceedance(
        self,
        levels: Any,
        *,
        region: Any,
        functional: Functional = "mean",
        how: str = "all",
        model: Any = None,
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
        return self._call("dispatch.joint_exceedance", locals())

    def downscale(
        self,
        to: Data,
        *,
        method: str = "aggregate",
        variable: str | None = None,
        dim: str | None = None,
        coords: Coords = None,
        **options: Any,
    ) -> xr.Dataset:
        """Fit a model of the extremes at the points of `to`, from coarse cells.

        With ``method="aggregate"`` the cells are taken as means of a Brown-Resnick field (Engelke et al.
        2019), and `to` needs only covariates. A point where one is NaN is masked, and no part of its cell's
        mean.

        With ``method="hybrid"``, `to` holds past daily observations on a grid or at stations. The coarse
        model is linked to some of those sites, and a max-stable process fills in the rest (Bechler et al.
        2015).

        Parameters
        ----------
        **options
            For "aggregate" the ones from `location` to `jackknife`. For "hybrid" `location`, `scale`,
            `model`, `anisotropy`, `fixed` and `block`, and those from `link` on.

        Other Parameters
        ----------------
        location, scale : list of str
            Covariates in `to`. For "hybrid" the default is the position and the height, and ``()`` gives each
            site its own margin.
        shape : "shared" or float
            Estimated, or fixed. The paper uses 0.
        margins : "residual", "trend" or "paper"
            A trend plus a smooth residual that honours each cell, or a pure trend. ``"paper"`` also ties the
            location to the scale as its equation 16 does, which depends on the zero of the unit.
        estimator : "censored" or "least-squares"
            Least squares merge cells, so they need the cells' values at common times, and not their maxima.
        model, anisotropy, fixed
            As in `fit_dependence`. "aggregate" needs Brown-Resnick. For "hybrid" the default is extremal-t
            with an exponential correlation.
        block : str, int or None
            Cell tails come from the maxima of these blocks, or with None from exceedances. ``"auto"`` takes
            annual maxima where there are 10 years.
        quantile, events, separation
            The threshold, as a quantile or as a number of events, and the least time between events.
        stations : Dataset
            Point records to use with the cells, with their covariates.
        weights : "equal" or "area"
            How points make up a cell's mean. ``"equal"`` is what ``coarsen().mean()`` does.
        jackknife : int
            The number of blocks for the standard errors.
        link : "cdft", "gpd", "regression" or "raw"
            CDF-t; quantile mapping with GPD tails, which extrapolates; regression on the mean of the 9
            surrounding cells, which needs days that match; or none.
        sites : "center", "medoid", "pam", "random", or the result of `select_sites`
            The sites to condition on. ``"random"`` draws one in each cell anew for each realization.
        margin_link, dependence : str
            The `link` of `fit_margins`, and the `method` of `fit_dependence`.
        observed_variable : str
            The name of the observations in `to`.

        Returns
        -------
        A fit that is ready for `return_level`, `simulate` and `conditional_simulate`.

        Examples
        --------
        >>> fine = xe.tutorial.temperature()
        >>> coarse = fine.tasmax.coarsen(lat=3, lon=3).mean()
        >>> fit = coarse.extremes.downscale(fine.orog, location=["orog"])
        >>> fit.extremes.conditional_simulate(coarse.extremes.events(n=2), n=5, seed=1).dims
        ('realization', 'time', 'lat', 'lon')
        """
        return self._call("dispatch.downscale", locals())
