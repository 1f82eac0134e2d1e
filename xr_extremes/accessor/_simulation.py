"""Methods that draw fields from a model."""

from typing import Literal

import xarray as xr

from xr_extremes._base.errors import refuse_unused
from xr_extremes._base.random import Streams
from xr_extremes._base.types import Seed
from xr_extremes._cf.types import At, Coords, Data, Functional, Normalizer, Quantity, Region
from xr_extremes.accessor._base import Base, verb
from xr_extremes.accessor._types import Model, ModelName


class SimulationMethods(Base):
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
        n
            The number of fields.
        at
            Other sites. Fitted margins must then have covariates in space, or be downscaled.
        model
            In place of the stored one. With it, the object may be a bare grid.
        process
            ``"max-stable"`` for fields of maxima, or ``"pareto"`` for single events. With the conditional
            model, ``"events"`` gives an event set: independent events of all sizes, whose coordinate
            ``frequency`` is each one's rate a year. It is lazy where dask is installed. With a `region` it
            holds the events that are extreme there.
        risk
            What measures the size of a Pareto event, on the Frechet scale. See `events` for the choices. The
            default is the mean, and on a downscaled fit the largest cell mean.
        region
            Where events are to be extreme. The default is all sites.
        return_period
            The size of each Pareto event exceeds the level that a point exceeds once in so many years. The
            default is 1.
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

        References
        ----------
        - Dombry et al. (2016), Exact simulation of max-stable processes.
        - de Fondeville and Davison (2018), High-dimensional peaks-over-threshold inference. For pareto
          events.
        - Wadsworth and Tawn (2022), Higher-dimensional spatial extremes via single-site conditioning. For
          event sets.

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
        at
            The sites to draw at, as in `simulate`.
        n
            The number of fields for each case.
        model
            A model in place of the stored one.
        exact
            Never approximate the fields on many sites, as in `simulate`.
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

        References
        ----------
        - Dombry et al. (2013), Conditional simulation of max-stable processes. For draws given points.
        - Engelke et al. (2019), Extremal behaviour of aggregated data. For draws given cell means.
        - Oesting et al. (2017), Statistical post-processing of forecasts for extremes. For draws given a
          forecast.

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
