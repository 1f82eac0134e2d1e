"""Methods for spatial dependence and simulation."""

from typing import Literal

import xarray as xr

from xr_extremes._base.errors import refuse_unused
from xr_extremes._base.random import Streams
from xr_extremes._base.types import Seed
from xr_extremes._cf.types import At, Coords, Data, Dims, Functional, Normalizer, Quantity, Region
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
        """Pair extremal coefficients of block maxima, from the F-madogram (Cooley et al. 2006).

        They run from 1 for complete dependence to 2 for none; estimates are not clipped.

        Parameters
        ----------
        block, pairs
            As in `fit_dependence`.

        Returns
        -------
        A Dataset over ``pair`` with ``distance``, ``direction``, ``empirical`` and, with a model, ``fitted``.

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
        """The chance that a site exceeds its `quantile` when another does, laid out as `extremal_coefficient`
        is.

        The ``fitted`` value of a conditional model follows the quantile, also beyond the record.

        Parameters
        ----------
        quantile
            Of each site's own values.
        pairs
            As in `extremal_coefficient`.

        Returns
        -------
        A Dataset over ``pair``, with the distance and the chance of each.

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
        anisotropy, nugget
            Estimate these too.
        fixed
            Names of parameters that keep the instance's values, or a dict such as ``{"smoothness": 1}``.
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
            For ``"cox"``, whose variance and range are fitted to fields on a grid by thinning, superposition
            and minimum ``"contrast"``. That estimate is biased, so the default method, ``"refined"``, goes on
            from it to match the variogram of the fields' logarithm. The smoothness is 1 and the storm size is
            estimated, unless an instance or `fixed` gives them.

        Returns
        -------
        The input with ``dependence`` and ``dependence_se`` over ``parameter``, ``dependence_log_likelihood``
        and, for likelihoods, ``dependence_tic``. Standard errors come from a jackknife over years, which
        ranks anew.

        Warns
        -----
        ExtremesWarning
            If an estimate is on a bound or the search fails.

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
        """The stored model as an object.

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

    @verb
    def simulate(
        self,
        n: int = 1,
        *,
        at: At | None = None,
        model: ModelName | Model | None = None,
        process: Literal["max-stable", "pareto", "events"] = "max-stable",
        risk: Functional | Region | None = None,
        region: Region | None = None,
        return_period: Quantity | None = None,
        tame: bool | None = None,
        annual: bool | None = None,
        exact: bool | None = None,
        storms: bool = False,
        seed: Seed = None,
        variable: str | None = None,
        coords: Coords = None,
    ) -> Data:
        """Draw `n` fields, in data units where there are margins and else on the unit Frechet scale.

        Parameters
        ----------
        at
            Other sites. Fitted margins must then have covariates in space, or be downscaled.
        model
            In place of the stored one. With it, the object may be a bare grid.
        process
            ``"max-stable"`` for fields of maxima, or ``"pareto"`` for single events. With the conditional
            model, ``"events"`` gives an event set: independent events of all sizes, whose coordinate
            ``frequency`` is each one's rate a year. It is lazy where dask is installed. With a `region` it
            holds the events that are extreme there.
        risk, region, return_period
            An event's risk on the Frechet scale exceeds the level that a point exceeds once in
            `return_period` years, by default 1. See `events` for the choices. The default is the mean, and on
            a downscaled fit the largest cell mean. The coordinate ``frequency`` is each event's rate a year.
        tame
            Far from its centre an event has ordinary weather, and a cell with a wild shape takes that of the
            others. ``False`` follows every fitted margin without limit.
        annual
            By default maxima are those of the fitted blocks, and of years with threshold margins. ``True``
            always gives years, and ``False`` the fitted blocks or single time steps.
        exact
            Fields are exact on regular projected grids and on up to 6,000 other sites. Beyond that their
            Gaussian part is approximated (Vecchia 1988), unless this is True. The attribute
            ``gaussian_fields`` says which.
        storms
            For a `CoxExtremal` model: return a Dataset that also holds the ``intensity`` and the storms that
            show.

        Returns
        -------
        Fields over ``realization``. Events have their rate a year as the coordinate ``frequency``.

        Examples
        --------
        >>> grid = xr.Dataset(coords={"x": range(30), "y": range(20)})
        >>> grid.extremes.simulate(4, model=xe.BrownResnick(range=10, smoothness=1), seed=1).shape
        (4, 20, 30)
        """
        from xr_extremes._methods.simulation.unconditional import Events, events_of, simulate

        fit = self._fit(variable, None, coords)
        if process == "events":
            from xr_extremes._methods.simulation.events import simulate_event_set

            unused = {"risk": risk, "return_period": return_period, "exact": exact, "storms": storms or None}
            unused |= {"tame": tame, "annual": annual}
            refuse_unused("An event set", **{name: value is not None for name, value in unused.items()})
            return simulate_event_set(fit, n, Streams.from_seed(seed), at=at, model=model, region=region)
        events = events_of(process, Events(risk, region, return_period, tame))
        streams = Streams.from_seed(seed)
        return simulate(
            fit, n, streams, at=at, model=model, events=events, exact=exact, storms=storms, annual=annual
        )

    @verb
    def conditional_simulate(
        self,
        given: Data | None = None,
        *,
        at: Data | None = None,
        n: int = 1,
        model: ModelName | Model | None = None,
        exact: bool | None = None,
        center: Normalizer | None = None,
        spread: Normalizer | None = None,
        neighbors: int | None = None,
        annual: bool | None = None,
        seed: Seed = None,
        variable: str | None = None,
        coords: Coords = None,
    ) -> xr.DataArray:
        """Draw `n` fields that agree with what is given.

        Parameters
        ----------
        given
            What the fit was driven by: values at points, the coarse cells, or a forecast. NaN leaves a site
            out. Each time step is a case of its own. On plain values with `model`, the default is those
            values, as unit Frechet. The conditional model takes the value at one of its sites.
        at, model, exact
            As in `simulate`.
        center, spread
            Those of a new forecast, if the fit had them and `given` is no Dataset that holds them.
        neighbors
            Draw each station on its own, given this many forecasts; the paper uses 3. The default draws the
            stations jointly, so that members are coherent in space; the paper's method does so up to 150.
        annual
            Whether the given points, and so the draws, are annual maxima. With threshold margins they are
            single time steps by default, unless they come from `block_maxima` or `simulate`, or are yearly.

        Returns
        -------
        A DataArray over ``realization``. Given more than six points, partitions come from Markov chains, and
        the coordinate ``r_hat`` measures their disagreement.

        Warns
        -----
        ExtremesWarning
            If ``r_hat`` exceeds 1.1, or given cell means are not extreme.

        Examples
        --------
        >>> gusts = xe.tutorial.gusts(count=5, days=150)
        >>> fit = gusts.observed.extremes.fit_forecast(gusts.forecast)
        >>> fit.extremes.conditional_simulate(gusts.forecast[:2], n=10, seed=1).shape
        (10, 2, 5)
        """
        from xr_extremes._methods.simulation.given import conditional_simulate

        return conditional_simulate(
            self._fit(variable, None, coords),
            given,
            n,
            Streams.from_seed(seed),
            at=at,
            model=model,
            exact=exact,
            center=center,
            spread=spread,
            neighbors=neighbors,
            annual=annual,
        )
