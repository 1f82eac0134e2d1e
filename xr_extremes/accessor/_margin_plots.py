"""The plots of the distribution at single sites."""

from collections.abc import Mapping

from xr_extremes._base.types import Array
from xr_extremes._cf.types import (
    Date,
    Dims,
    Quantities,
    Tail,
)
from xr_extremes.accessor._base import Base, verb
from xr_extremes.accessor._types import Axes, Panels


class MarginPlots(Base):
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
