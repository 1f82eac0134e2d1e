"""The ``extremes.plot`` methods. Those of many sites together are here."""

from typing import Literal

from xr_extremes._base.random import Streams
from xr_extremes._base.types import Array, Seed
from xr_extremes._cf.types import (
    Absent,
    Coords,
    Data,
    Dims,
    Functional,
    Quantity,
    Regions,
    Tail,
)
from xr_extremes.accessor._base import verb
from xr_extremes.accessor._map_plots import MapPlots
from xr_extremes.accessor._margin_plots import MarginPlots
from xr_extremes.accessor._types import Axes, Model, ModelName, Panels


class Plots(MapPlots, MarginPlots):
    """Each method returns matplotlib axes: one, or an array of them.

    `ax` takes as many as there are panels. Curves can share one: pass the axes of an earlier call, or a
    single one for several cells or regions. Each curve then gets a colour and a name in the legend.
    """

    @verb
    def aggregate_levels(
        self,
        functional: Functional = "mean",
        *,
        region: Regions | None = None,
        data: Data | None = None,
        band: bool = False,
        method: Literal["auto", "direct", "model"] = "auto",
        model: ModelName | Model | None = None,
        longest: float = 200,
        cells: int = 12,
        ax: Panels | None = None,
        label: str | None = None,
        n: int | None = None,
        seed: Seed = 0,
        tail: Tail | None = None,
        block: str | None = "auto",
        min_coverage: float | None = None,
        missing: Absent = "auto",
        variable: str | None = None,
        dim: Dims = None,
        coords: Coords = None,
    ) -> Axes | Array:
        """The levels of `aggregate_return_level` over the record's own annual maxima of the aggregate.

        Parameters
        ----------
        functional
            What is taken over the region, as in `aggregate_coefficient`. The default is the mean by area.
        region
            One region or many, as in `aggregate_coefficient`. The default is all sites.
        data
            The daily or hourly record, for a fit that holds only block maxima.
        band
            Add the 95% interval. For a model it costs 30 fits.
        method
            ``"direct"`` from the record of the aggregate, or from the ``"model"``, as in
            `aggregate_return_level`.
        model
            A model of the dependence in place of that of the fit.
        longest
            The longest period, in years.
        cells
            The first so many regions are drawn, each in a panel. Those without a level are left out.
        n
            The number of random draws, where the model has no formula for the result.
        tail, block, min_coverage, missing
            As in `aggregate_return_level`.

        Returns
        -------
        The axes of the panels: one, or an array of them.

        Examples
        --------
        >>> rain = xe.tutorial.stations(count=5).pr
        >>> ax = rain.extremes.plot.aggregate_levels()
        """
        from xr_extremes._methods.aggregation.direct import DirectOptions
        from xr_extremes._methods.aggregation.question import Question
        from xr_extremes._methods.plots.aggregates import draw_aggregate_levels

        direct = DirectOptions(tail, block, min_coverage, missing)
        question = Question(functional, region, method, model, n, Streams.from_seed(seed), direct)
        return draw_aggregate_levels(
            self._fit(variable, dim, coords), question, data, band, cells, longest, ax, label
        )

    @verb
    def dependence(
        self,
        *,
        quantile: float | None = None,
        ax: Panels | None = None,
        label: str | None = None,
        variable: str | None = None,
        dim: Dims = None,
        coords: Coords = None,
    ) -> Axes:
        """Extremal coefficients by distance and direction, with the fitted model if there is one.

        With `quantile`, and on a downscaled fit, it shows the extremogram.

        Parameters
        ----------
        quantile
            Of each site's own values, for the extremogram.
        ax
            Where to draw. The default is a new figure.

        Returns
        -------
        The axes.

        References
        ----------
        - Cooley et al. (2006), Variograms for spatial max-stable random fields.
        - Davis and Mikosch (2009), The extremogram.

        Examples
        --------
        >>> rain = xe.tutorial.stations(count=5).pr
        >>> ax = rain.extremes.plot.dependence()
        """
        from xr_extremes._methods.plots.dependence import draw_dependence

        return draw_dependence(self._fit(variable, dim, coords), quantile, ax, label)

    @verb
    def rank_histogram(
        self,
        observed: Data | Quantity,
        *,
        bins: int | None = None,
        ax: Panels | None = None,
        label: str | None = None,
        member: str | None = None,
        variable: str | None = None,
        dim: Dims = None,
        coords: Coords = None,
    ) -> Axes:
        """The shares of `rank_histogram` as bars, beside the level of a calibrated ensemble.

        Parameters
        ----------
        observed, bins, member
            As in `rank_histogram`.
        ax
            Where to draw. The default is a new figure.

        Returns
        -------
        The axes.

        References
        ----------
        - Hamill (2001), Interpretation of rank histograms.

        Examples
        --------
        >>> members = xr.DataArray([1.0, 2.0, 4.0], dims="realization")
        >>> ax = members.extremes.plot.rank_histogram(3.0)
        """
        from xr_extremes._methods.plots.ranks import draw_ranks

        return draw_ranks(self._fit(variable, dim, coords).sample, observed, bins, member, ax, label)
