"""The ``extremes.plot`` methods."""

from collections.abc import Mapping
from typing import Any

from xr_extremes.accessor._base import Base, Coords


class Plots(Base):
    """Each method returns matplotlib axes: one, or an array of them.

    `ax` takes as many as there are panels.
    """

    def map(
        self,
        variable: str | None = None,
        *,
        col: str | None = None,
        col_wrap: int = 3,
        ax: Any = None,
        coastlines: bool | str = "auto",
        coords: Coords = None,
        **style: Any,
    ) -> Any:
        """A map of a grid or stations, in the data's own projection.

        Parameters
        ----------
        variable
            On a Dataset. The default for a fit is ``margin_location``.
        col, col_wrap
            The dimension of the facets, of which the first 12 are drawn, and their number in a row. The
            default is the one that is not space.
        coastlines
            ``"auto"`` draws them where cartopy has its Natural Earth files on disk. True also tries to
            download them.
        **style
            For ``pcolormesh`` or ``scatter``, such as `cmap`, `vmin` and `vmax`.
        """
        return self._call("plots.maps.draw_map", {**locals(), "name": variable, "variable": None})

    def ensemble(
        self,
        *,
        members: int = 4,
        ax: Any = None,
        coastlines: bool | str = "auto",
        variable: str | None = None,
        coords: Coords = None,
        **style: Any,
    ) -> Any:
        """Maps of the first `members` realizations, and of the mean and the spread of all."""
        return self._call("plots.maps.draw_ensemble", locals())

    def qq(self, *, cells: int = 6, ax: Any = None) -> Any:
        """Observed against fitted quantiles with 95% bands, for up to `cells` cells.

        Use ``sel`` first to choose them.

        On a downscaled fit these are the coarse cells, and the bands include the uncertainty of the
        parameters.
        """
        return self._call("plots.diagnostics.draw_quantiles", locals())

    def return_levels(
        self, *, cells: int = 6, longest: float = 200, at: Mapping[str, Any] | None = None, ax: Any = None
    ) -> Any:
        """Return levels up to `longest` years, with their 95% interval and the observations.

        A fit with a trend needs `at`, and its observations are adjusted to those covariates.
        """
        return self._call("plots.diagnostics.draw_return_levels", locals())

    def threshold(self, *, ax: Any = None, variable: str | None = None, dim: str | None = None) -> Any:
        """The mean excess and the GPD shape against the threshold, for one cell.

        Above a good threshold the first is straight and the second level.
        """
        return self._call("plots.diagnostics.draw_threshold", locals())

    def dependence(
        self,
        *,
        quantile: float | None = None,
        ax: Any = None,
        variable: str | None = None,
        dim: str | None = None,
        coords: Coords = None,
    ) -> Any:
        """Extremal coefficients by distance and direction, with the fitted model if there is one.

        With `quantile`, and on a downscaled fit, it shows the extremogram.
        """
        return self._call("plots.diagnostics.draw_dependence", locals())

    def storms(
        self,
        *,
        storm_size: Any = None,
        model: Any = None,
        ax: Any = None,
        coastlines: bool | str = "auto",
        variable: str | None = None,
        coords: Coords = None,
    ) -> Any:
        """One field with the centres of its storms, beside their estimated intensity.

        See `storm_intensity`.
        """
        return self._call("plots.storms.draw_storms", locals())
