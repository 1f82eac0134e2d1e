"""Methods that measure and fit spatial dependence."""

from typing import Literal

import xarray as xr

from xr_extremes._base.random import Streams
from xr_extremes._base.types import Seed
from xr_extremes._cf.types import Coords, Dims
from xr_extremes.accessor._base import Base, verb
from xr_extremes.accessor._types import DependenceMethod, Fixed, Model, ModelName, Pairs


class DependenceMethods(Base):
    @verb
    def extremal_coefficient(
        self,
        *,
        block: str | None = "auto",
        pairs: Pairs = "auto",
        variable: str | None = None,
        dim: Dims = None,
        coords: Coords = None,
    ) -> xr.Dataset:
        """How far each pair of sites has its extremes together: from 1 for always to 2 for never.

        The estimate is from the F-madogram of block maxima. Noise can put it outside that range.

        Parameters
        ----------
        block
            The blocks of time whose maxima are compared, as in `block_maxima`. None takes every time step as
            a maximum.
        pairs
            ``"all"`` pairs of sites, or about how many to keep for each site, as in `fit_dependence`.

        Returns
        -------
        A Dataset over ``pair`` with ``distance``, ``direction``, ``empirical`` and, with a model, ``fitted``.

        References
        ----------
        - Schlather and Tawn (2003), A dependence measure for multivariate and spatial extreme values.
        - Cooley et al. (2006), Variograms for spatial max-stable random fields.

        Examples
        --------
        >>> rain = xe.tutorial.stations(count=5).pr
        >>> rain.extremes.extremal_coefficient().sizes["pair"]
        10
        """
        from xr_extremes._methods.dependence.empirical import extremal_coefficient

        return extremal_coefficient(self._fit(variable, dim, coords), block, pairs)

    @verb
    def extremogram(
        self,
        quantile: float = 0.95,
        *,
        pairs: Pairs = "auto",
        variable: str | None = None,
        dim: Dims = None,
        coords: Coords = None,
    ) -> xr.Dataset:
        """The chance that a site exceeds its `quantile` when another does.

        The ``fitted`` value of a conditional model follows the quantile, also beyond the record.

        Parameters
        ----------
        quantile
            The quantile of each site's own values above which it counts as extreme.
        pairs
            ``"all"`` pairs of sites, or about how many to keep for each site, as in `fit_dependence`.

        Returns
        -------
        A Dataset over ``pair`` with the distance and the chance of each, laid out as that of
        `extremal_coefficient` is.

        References
        ----------
        - Davis and Mikosch (2009), The extremogram.

        Examples
        --------
        >>> rain = xe.tutorial.stations(count=5).pr
        >>> rain.extremes.extremogram(0.99).sizes["pair"]
        10
        """
        from xr_extremes._methods.dependence.empirical import extremogram

        return extremogram(self._fit(variable, dim, coords), quantile, pairs)

    @verb
    def fit_dependence(
        self,
        model: ModelName | Model = "brown-resnick",
        *,
        method: DependenceMethod | Literal["refined", "contrast"] = "pairwise",
        anisotropy: bool = False,
        fixed: Fixed = (),
        nugget: bool = False,
        block: str | None = "auto",
        quantile: float | None = None,
        pairs: Pairs = "auto",
        jackknife: int | None = None,
        standardize: Literal["auto", "median-ranks", "ranks", "margins"] = "auto",
        sandwich: bool = False,
        seed: Seed = 0,
        variable: str | None = None,
        dim: Dims = None,
        coords: Coords = None,
    ) -> xr.Dataset:
        """Fit a model of spatial dependence to the ranks of each site, once any fitted trend is taken out.

        Parameters
        ----------
        model
            ``"brown-resnick"``, ``"extremal-t"``, ``"schlather"``, ``"smith"`` or ``"cox"``; or an instance,
            which is the start of the search and sets the correlation family. ``"conditional"`` is for
            daily or hourly fields with threshold margins, and the one to use for areal levels and event
            sets: its dependence may weaken with rarity. Of the options it takes `quantile` alone.
        method
            On block maxima: ``"pairwise"`` likelihood, or weighted least squares on the ``"madogram"``. On
            exceedances, always through ranks: ``"censored"`` likelihood, or the ``"gradient"`` score.
        anisotropy
            Let the dependence reach further in one direction: estimate ``angle`` and ``ratio`` too.
        fixed
            Names of parameters that keep the instance's values, or a dict such as ``{"smoothness": 1}``.
        nugget
            Estimate a share of noise that each site has by itself. For ``"extremal-t"`` and ``"schlather"``.
        block
            As in `block_maxima`; ``None`` takes every time step as a maximum.
        quantile
            The threshold for exceedances. The default leaves about a hundred a site, and lies in 0.8 to 0.98.
        pairs
            ``"all"``, or about how many to keep for each site: near ones, and others on a ladder of
            distances. ``"auto"`` keeps all up to 500 sites and 60 a site beyond, but at most 400,000
            in all.
        jackknife
            Take the standard errors from this many refits, each without a block of years.
        standardize
            How maxima reach the Gumbel scale. ``"ranks"`` over n + 1 are the default without margins, and
            ``"median-ranks"``, which are less biased, with them. Through fitted GEV ``"margins"``, a
            misfit at some sites passes for weak dependence.
        sandwich
            Give the pairwise likelihood the classical errors. They take the margins as known, and can
            understate the error of the range by half.
        seed
            For the random steps of the ``"cox"`` fit. The same seed gives the same fit.

        Returns
        -------
        The input with ``dependence`` and ``dependence_se`` over ``parameter``, ``dependence_log_likelihood``
        and, for likelihoods, ``dependence_tic``. Standard errors come from a jackknife over years, which
        ranks anew.

        Warns
        -----
        ExtremesWarning
            If an estimate is on a bound or the search fails.

        Notes
        -----
        The variance and the range of ``"cox"`` are fitted to fields on a grid by thinning, superposition and
        minimum ``"contrast"``. That estimate is biased, so the default method, ``"refined"``, goes on from it
        to match the variogram of the fields' logarithm. The smoothness is 1 and the storm size is estimated,
        unless an instance or `fixed` gives them.

        References
        ----------
        - Davison et al. (2012), Statistical modeling of spatial extremes.
        - Padoan et al. (2010), Likelihood-based inference for max-stable processes. For the pairwise
          likelihood.
        - Wadsworth and Tawn (2014), Efficient inference for spatial extreme value processes. For the censored
          likelihood.
        - de Fondeville and Davison (2018), High-dimensional peaks-over-threshold inference. For the gradient
          score.
        - Heffernan and Tawn (2004), A conditional approach for multivariate extreme values.
        - Dirrler, Schlather and Strokorb, Conditionally max-stable random fields based on log Gaussian Cox
          processes.

        Examples
        --------
        >>> fit = xe.tutorial.stations().extremes.fit_dependence(variable="pr")
        >>> fit.extremes.dependence.name
        'brown-resnick'
        """
        from xr_extremes._methods.dependence.fit import fit_dependence, held
        from xr_extremes._models.protocol import DependenceSettings

        settings = DependenceSettings(
            method, anisotropy, held(fixed), nugget, block, quantile, pairs, jackknife, standardize, sandwich
        )
        return fit_dependence(self._fit(variable, dim, coords), model, settings, Streams.from_seed(seed))

    @property
    @verb
    def dependence(self) -> Model:
        """The fitted model of the dependence, as an object that can be passed as ``model=``.

        Returns
        -------
        A model such as `xr_extremes.BrownResnick`.

        Examples
        --------
        >>> rain = xe.tutorial.stations(count=5).pr
        >>> type(rain.extremes.fit_dependence().extremes.dependence).__name__
        'BrownResnick'
        """
        return self._fit().dependence.model
