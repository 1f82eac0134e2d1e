"""The plots that are maps."""

from typing import Any, Literal, TypeAlias

import xarray as xr

from xr_extremes._base.types import Array
from xr_extremes._cf.types import (
    Coords,
    Quantity,
)
from xr_extremes.accessor._base import Base, verb
from xr_extremes.accessor._types import Axes, Model, Panels

Coastlines: TypeAlias = bool | Literal["auto"]


class MapPlots(Base):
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
