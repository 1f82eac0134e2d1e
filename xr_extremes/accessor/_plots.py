"""The ``extremes.plot`` methods."""

from collections.abc import Mapping
from typing import Any, Literal, TypeAlias

import xarray as xr

from xr_extremes._base.random import Streams
from xr_extremes._base.types import Array, Seed
from xr_extremes._cf.types import (
    Absent,
    Coords,
    Data,
    Date,
    Dims,
    Functional,
    Quantities,
    Quantity,
    Regions,
    Tail,
)
from xr_extremes.accessor._base import Base, verb
from xr_extremes.accessor._types import Axes, Model, ModelName, Panels

Coastlines: TypeAlias = bool | Literal["auto"]


class Plots(Base):
    """Each method returns matplotlib axes: one, or an array of them.

    `ax` takes as many as there are panels. Curves can share one: pass the axes of an earlier call, or a
    single one for several cells or regions. Each curve then gets a colour and a name in the legend.
    """

    @verb
    def map(
        self,
        variable: str | None = None,
        *,
        col: str | None = None,
        col_wrap: int | None = None,
        color_scale: Literal["auto", "linear", "log", "ratio", "change"] = "auto",
        significant: xr.DataArray | bool = True,
        ax: Panels | None = None,
        coastlines: Coastlines = "auto",
        coords: Coords = None,
        **style: Any,
    ) -> Axes | Array:
        """A map of a grid or stations, in the data's own projection.

        Parameters
        ----------
        variable
            On a Dataset. The default is ``margin_location`` for a fit, and ``probability_ratio`` for an
            attribution.
        col, col_wrap
            The dimension of the facets, of which the first 12 are drawn, and their number in a row. The
            default is the dimension that is not space, in rows that suit the shape of the maps.
        color_scale
            A ``"change"`` diverges about 0, and a ``"ratio"`` logarithmically about 1.
            ``"auto"`` goes by the name, and takes ``"log"`` for return periods. On a logarithmic scale,
            cells that are 0 or infinite have colours of their own.
        significant
            Cells where this mask is false are dotted. By default they are those of an attribution whose
            interval holds no change. False dots none.
        coastlines
            ``"auto"`` draws them where cartopy has its Natural Earth files on disk. True also tries to
            download them.
        **style
            For ``pcolormesh`` or ``scatter``, such as `cmap`, `vmin` and `vmax`.

        Returns
        -------
        The axes of the panels: one, or an array of them.

        Examples
        --------
        >>> fit = xe.tutorial.stations(count=5).pr.extremes.fit_margins(shape=0.1)
        >>> fit.extremes.return_level(100).extremes.plot.map().get_title()
        '100-year level'
        """
        from xr_extremes._methods.plots.maps import draw_map

        fit = self._fit(coords=coords)
        return draw_map(
            fit, variable, col, col_wrap, ax, coastlines, style, scale=color_scale, significant=significant
        )

    @verb
    def ensemble(
        self,
        *,
        members: int = 4,
        ax: Panels | None = None,
        coastlines: Coastlines = "auto",
        variable: str | None = None,
        coords: Coords = None,
        **style: Any,
    ) -> Axes | Array:
        """Maps of the first `members` realizations, and of the mean and the spread of all.

        The events of an event set count by their ``frequency``.

        Parameters
        ----------
        members
            How many are drawn.
        ax
            Where to draw. The default is a new figure.
        coastlines
            As in `map`.
        **style
            As in `map`.

        Returns
        -------
        The axes of the panels: one, or an array of them.

        Examples
        --------
        >>> plane = xr.Dataset(coords={"y": range(24), "x": range(24)})
        >>> fields = plane.extremes.simulate(2, model=xe.Smith(2), seed=1)
        >>> len(fields.extremes.plot.ensemble(members=2))
        4
        """
        from xr_extremes._methods.plots.maps import draw_ensemble

        return draw_ensemble(self._fit(variable, None, coords).sample, members, ax, coastlines, style)

    @verb
    def qq(self, *, cells: int = 6, ax: Panels | None = None, label: str | None = None) -> Axes | Array:
        """Observed against fitted quantiles with 95% bands, for up to `cells` cells.

        Use ``sel`` first to choose them.

        On a downscaled fit these are the coarse cells, and the bands include the uncertainty of the
        parameters.

        Parameters
        ----------
        cells
            The most panels.
        ax
            Where to draw. The default is a new figure.
        label
            Its name in the legend. The default says how it differs from other curves on `ax`.

        Returns
        -------
        The axes of the panels: one, or an array of them.

        References
        ----------
        - Coles (2001), An introduction to statistical modeling of extreme values.

        Examples
        --------
        >>> fit = xe.tutorial.stations(count=5).pr.extremes.fit_margins(shape=0.1)
        >>> len(fit.extremes.plot.qq(cells=2))
        2
        """
        from xr_extremes._methods.plots.quantiles import draw_quantiles

        return draw_quantiles(self._fit(), cells, ax, label)

    @verb
    def return_levels(
        self,
        *,
        cells: int = 6,
        longest: float = 200,
        at: Mapping[str, Quantities] | None = None,
        event: Quantities | Date | None = None,
        ax: Panels | None = None,
        label: str | None = None,
    ) -> Axes | Array:
        """Return levels up to `longest` years, with their 95% interval and the observations.

        There is no interval where only the bootstrap gives one.

        Parameters
        ----------
        cells
            The most panels. Use ``sel`` first to choose them.
        longest
            The longest period, in years.
        at
            The covariates of a fit with a trend, to which the observations are adjusted. A list, as in
            ``{"gmst": [-1.2, 0]}``, gives a curve for each climate.
        event
            A value, a field or a date of the record, which is drawn as a line. With several climates the
            default is the most extreme value of the record.
        label
            Its name in the legend. The default says how it differs from other curves on `ax`.

        Returns
        -------
        The axes of the panels: one, or an array of them.

        References
        ----------
        - Coles (2001), An introduction to statistical modeling of extreme values.

        Examples
        --------
        >>> fit = xe.tutorial.stations(count=5).pr.extremes.fit_margins(shape=0.1)
        >>> ax = fit.isel(station=0).extremes.plot.return_levels()
        """
        from xr_extremes._methods.plots.levels import draw_return_levels

        return draw_return_levels(self._fit(), cells, longest, at, event, ax, label)

    @verb
    def idf(
        self,
        period: Quantities = (2, 10, 100),
        *,
        at: Mapping[str, Quantities] | None = None,
        ax: Panels | None = None,
        label: str | None = None,
    ) -> Axes:
        """The intensity-duration-frequency curves of one site of a ``"d-gev"`` fit, over its maxima.

        Each `period` in years has a curve with its 95% interval, and rings at the record's own level where
        the record is twice as long. A fit with a trend needs `at`, and its maxima are adjusted to that.

        Parameters
        ----------
        period
            Years.
        at
            The covariates of a fit with a trend.
        ax
            Where to draw. The default is a new figure.
        label
            Its name in the legend. The default says how it differs from other curves on `ax`.

        Returns
        -------
        The axes.

        References
        ----------
        - Koutsoyiannis et al. (1998), A mathematical framework for studying rainfall
          intensity-duration-frequency relationships.

        Examples
        --------
        >>> rain = xe.tutorial.hourly_rain(cells=1)
        >>> fit = rain.extremes.block_maxima(duration=["1h", "6h", "24h"]).extremes.fit_margins("d-gev")
        >>> fit.extremes.plot.idf().get_xscale()
        'log'
        """
        from xr_extremes._methods.plots.idf import draw_idf

        return draw_idf(self._fit(), period, at, ax, label)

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
        label
            Its name in the legend. The default says how it differs from other curves on `ax`.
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
    def threshold(
        self,
        *,
        tail: Tail | None = None,
        ax: Panels | None = None,
        label: str | None = None,
        variable: str | None = None,
        dim: Dims = None,
    ) -> Axes | Array:
        """The mean excess and the GPD shape against the threshold, for one cell.

        Above a good threshold the first is straight and the second level.

        Parameters
        ----------
        tail
            ``"lower"`` shows the deficits below low thresholds. The default is the tail of the fit, and
            ``"upper"`` for plain data.
        label
            Its name in the legend. The default says how it differs from other curves on `ax`.

        Returns
        -------
        The axes of the two panels.

        References
        ----------
        - Davison and Smith (1990), Models for exceedances over high thresholds.
        - Coles (2001), An introduction to statistical modeling of extreme values.

        Examples
        --------
        >>> rain = xe.tutorial.stations(count=5).pr
        >>> axes = rain.isel(station=0).extremes.plot.threshold()
        """
        from xr_extremes._methods.plots.threshold import draw_threshold

        return draw_threshold(self._fit(variable, dim), tail, ax, label)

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
        label
            Its name in the legend. The default says how it differs from other curves on `ax`.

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
    def storms(
        self,
        *,
        storm_size: Quantity | None = None,
        model: Model | None = None,
        ax: Panels | None = None,
        coastlines: Coastlines = "auto",
        variable: str | None = None,
        coords: Coords = None,
    ) -> Axes | Array:
        """One field with the centres of its storms, beside their estimated intensity.

        See `storm_intensity`.

        Parameters
        ----------
        storm_size, model
            As in `storm_intensity`.
        ax
            Where to draw. The default is a new figure.
        coastlines
            As in `map`.

        Returns
        -------
        The axes of the two panels.

        References
        ----------
        - Dirrler, Schlather and Strokorb, Conditionally max-stable random fields based on log Gaussian Cox
          processes.

        Examples
        --------
        >>> plane = xr.Dataset(coords={"y": range(24), "x": range(24)})
        >>> fields = plane.extremes.simulate(2, model=xe.Smith(2), seed=1)
        >>> axes = fields[0].extremes.plot.storms(storm_size=2)
        """
        from xr_extremes._methods.plots.storms import draw_storms

        return draw_storms(self._fit(variable, None, coords), storm_size, model, ax, coastlines)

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
        label
            Its name in the legend. The default says how it differs from other curves on `ax`.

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
