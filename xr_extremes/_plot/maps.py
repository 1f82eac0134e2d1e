"""Maps in the data's own projection."""

from __future__ import annotations

import os
import textwrap
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import ndimage

from xr_extremes._base.errors import warn
from xr_extremes._base.types import Array
from xr_extremes._cf.axes import Roles, find_horizontal
from xr_extremes._cf.cells import axis_centres, is_rectilinear, wrapped
from xr_extremes._cf.sites import Sites, kilometres_per_unit
from xr_extremes._plot.colours import Scale, colours_for, logarithmic_ticks
from xr_extremes._plot.layout import INK, as_plain_text, axis_label, panels

if TYPE_CHECKING:
    from cartopy.crs import Projection
    from cartopy.mpl.geoaxes import GeoAxes
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.collections import Collection
    from shapely import Geometry

_Limits = tuple[float, float]

_COASTLINE_SCALES = ["10m", "50m", "110m"]
_COARSER_FROM_KM = [600, 6000]
_KM_PER_DEGREE = 100  # Near enough to choose a scale.
_GLOBAL_DEGREES = 340
_MOST_STIPPLES = 2500
_BEYOND = {"infinite": "#b565d8", "0": "#00c2b2"}


def _on_own_axes(sites: Sites) -> Sites:
    """A rotated grid is measured by its true longitudes and latitudes, and drawn by its own."""
    coords = sites.coords.to_dataset()
    if (
        sites.kind == "geographic"
        and (pair := Roles(coords).pair("rotated x", "rotated y"))
        and (own := find_horizontal(coords, pair, sites.data))
    ):
        rotated = Sites(sites.dataset, own, sites.role)
        return rotated if rotated.dims == sites.dims and rotated.crs is not None else sites
    return sites


def _projection(sites: Sites, x: Array, y: Array) -> Projection | None:
    """That in which `x` and `y` are coordinates, or None."""
    import cartopy.crs as ccrs

    if sites.kind == "rotated" and sites.crs is not None:
        pole = sites.crs.to_cf()
        return ccrs.RotatedPole(
            pole["grid_north_pole_longitude"],
            pole["grid_north_pole_latitude"],
            pole.get("north_pole_grid_longitude", 0),
        )
    if sites.crs is None:
        return ccrs.PlateCarree() if sites.kind == "geographic" else None
    projection = ccrs.Projection(sites.crs)
    margin = 0.5 * max(np.ptp(x), np.ptp(y), 1)
    projection.bounds = (x.min() - margin, x.max() + margin, y.min() - margin, y.max() + margin)
    return projection


def _coastlines(span_km: float, download: bool | str) -> list[Geometry]:
    """Their geometries.

    Cartopy itself would fetch them only when the figure is saved, and fail there offline.
    """
    import cartopy
    from cartopy.io import Downloader, shapereader

    wanted = _COASTLINE_SCALES[int(np.searchsorted(_COARSER_FROM_KM, span_km)) :]
    for scale in [*wanted, "50m", "10m"]:
        details = {"config": cartopy.config, "category": "physical", "name": "coastline", "resolution": scale}
        downloader = Downloader.from_config(("shapefiles", "natural_earth", scale, "physical", "coastline"))
        for path in (downloader.pre_downloaded_path(details), downloader.target_path(details)):
            if path and os.path.isfile(path):
                return list(shapereader.Reader(path).geometries())
    if download is True:
        try:
            path = shapereader.natural_earth(wanted[0], "physical", "coastline")
            return list(shapereader.Reader(path).geometries())
        except OSError as error:
            warn(f"The coastlines could not be downloaded ({error}), so the map has none.")
    return []


def _positions(sites: Sites, is_grid: bool) -> tuple[Array, Array]:
    """x and y of every site. Longitudes do not jump within the domain."""
    if is_grid and is_rectilinear(sites):
        x, y = np.meshgrid(*(axis_centres(sites, name) for name in sites.names))
        return x.ravel(), y.ravel()
    x, y = sites.xy
    if sites.kind == "geographic":
        x = wrapped(x, sites.frame.origin[0])  # type: ignore[index]
    return x, y


def _aspect(sites: Sites, x: Array, y: Array) -> float:
    """The length of a unit of y in units of x, which keeps the shapes of a region on a sphere."""
    if sites.spherical and np.ptp(x) < 180:
        return 1 / np.cos(np.radians(min(abs(y.mean()), 70)))
    return 1.0


def _decorate(ax: GeoAxes, coastlines: list[Geometry], left: bool, bottom: bool) -> None:
    """Coastlines and a graticule, which is labelled on the outer sides of the figure."""
    import cartopy.crs as ccrs

    if coastlines:
        ax.add_geometries(
            coastlines, ccrs.PlateCarree(), facecolor="none", edgecolor=INK, linewidth=0.5, zorder=2.5
        )
    ax.gridlines(
        draw_labels=["left"] * left + ["bottom"] * bottom,
        linewidth=0.3,
        alpha=0.5,
        x_inline=False,
        y_inline=False,
        rotate_labels=False,
        xlabel_style={"size": 8},
        ylabel_style={"size": 8},
    )


class MapAxes:
    """Panels for fields on some sites."""

    def __init__(self, sites: Sites, count: int, wrap: int, ax: Any, coastlines: bool | str) -> None:
        import cartopy.crs as ccrs

        sites = _on_own_axes(sites)
        self.sites = sites
        self._keys: list[Artist] = []
        self.is_grid = len(sites.dims) == 2 and min(sites.shape) > 1
        self.unit = kilometres_per_unit(sites.crs) if sites.crs is not None else 1.0

        x, y = _positions(sites, self.is_grid)
        self.x = x / self.unit
        self.y = y / self.unit
        known = np.isfinite(x + y)
        x = self.x[known]
        y = self.y[known]

        self.crs = _projection(sites, x, y)
        shown = self.crs
        if sites.kind == "geographic" and (x.max() > 180 or x.min() < -180):
            middle = np.round((x.min() + x.max()) / 2)
            shown = ccrs.PlateCarree(float(wrapped(middle, 0)))

        aspect = _aspect(sites, x, y)
        height = np.clip(aspect * np.ptp(y) / (np.ptp(x) or 1), 0.45, 1.5)
        subplot = {"projection": shown} if shown else {}
        self.axes = panels(count, wrap, ax, (3.7, 3.3 * height + 0.35), **subplot)

        lines = []
        if shown and coastlines:
            km_per_unit = _KM_PER_DEGREE if sites.spherical else self.unit
            lines = _coastlines(max(np.ptp(x), np.ptp(y)) * km_per_unit, coastlines)

        x_limits = self._limits(x, axis=1)
        y_limits = self._limits(y, axis=0)
        for number, axes in enumerate(self.axes):
            if not self._on_globe(axes):
                self._frame_plain(axes, x_limits, y_limits, aspect)
                continue
            self._frame_globe(axes, x_limits, y_limits, np.ptp(x))
            if ax is None:
                axes.set_aspect(aspect)
            _decorate(axes, lines, left=number % wrap == 0, bottom=number + wrap >= count)

    def _limits(self, values: Array, axis: int) -> _Limits:
        """With half a cell around a grid, and a margin around stations."""
        share = 0.5 / (self.sites.shape[axis] - 1) if self.is_grid else 0.06
        pad = np.ptp(values) * share or 1.0
        return values.min() - pad, values.max() + pad

    def _frame_plain(self, ax: Axes, x_limits: _Limits, y_limits: _Limits, aspect: float) -> None:
        units = None
        if self.sites.spherical:
            units = "°"
        elif self.unit == 1:
            units = self.sites.frame.units
        ax.set(
            xlabel=axis_label({"units": units}, self.sites.names[0]),
            ylabel=axis_label({"units": units}, self.sites.names[1]),
            xlim=x_limits,
            ylim=y_limits,
            aspect=aspect,
        )

    def _frame_globe(self, ax: GeoAxes, x_limits: _Limits, y_limits: _Limits, width: float) -> None:
        if not self.sites.spherical:
            ax.set_extent([*x_limits, *y_limits], self.crs)
        elif width > _GLOBAL_DEGREES:
            ax.set_global()
        else:
            ax.set_extent([*x_limits, *np.clip(y_limits, -90, 90)], self.crs)

    def _on_globe(self, ax: Axes) -> bool:
        return self.crs is not None and hasattr(ax, "projection")

    def transform(self, ax: Axes) -> dict[str, Any]:
        return {"transform": self.crs} if self._on_globe(ax) else {}

    def mark(self, cells: Array) -> None:
        """Dots on every panel, at fractional rows and columns."""
        x, y = (
            ndimage.map_coordinates(axis.reshape(self.sites.shape), cells.T, order=1, mode="nearest")
            for axis in (self.x, self.y)
        )
        for ax in self.axes:
            ax.scatter(
                x, y, s=14, color="white", edgecolors=INK, linewidths=0.8, zorder=4, **self.transform(ax)
            )

    def _draw(self, ax: Axes, values: Array, style: dict[str, Any]) -> Collection:
        style = {**self.transform(ax), **style}
        if not self.is_grid:
            style = {"s": 34, "edgecolors": INK, "linewidths": 0.4, "zorder": 3, **style}
            return ax.scatter(self.x, self.y, c=values, **style)

        x = self.x.reshape(self.sites.shape)
        y = self.y.reshape(self.sites.shape)
        values = values.reshape(self.sites.shape)
        if is_rectilinear(self.sites):
            rows = np.argsort(y[:, 0])
            columns = np.argsort(x[0])
            x = x[0, columns]
            y = y[rows, 0]
            values = values[np.ix_(rows, columns)]
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The input coordinates to pcolormesh")
            return ax.pcolormesh(x, y, values, **{"shading": "nearest", "rasterized": True, **style})

    def show(
        self,
        axes: Sequence[Axes],
        fields: Array,
        titles: Sequence[str],
        label: str,
        style: dict[str, Any],
        side: str = "right",
        scale: Scale = "linear",
    ) -> None:
        """Fields with one colour bar, which leaves out the most extreme values unless limits are passed."""
        finite = fields[np.isfinite(fields)]
        colours = colours_for(scale, finite, style)
        beyond = {"infinite": np.isinf(fields), "0": (fields == 0) & colours.logarithmic}
        ordinary = np.where(beyond["infinite"] | beyond["0"], np.nan, fields)
        for ax, field, title in zip(axes, ordinary, titles, strict=True):
            image = self._draw(ax, field, colours.style)
            ax.set_title(title, fontsize="medium")
        for name, cells in beyond.items():
            self._fill(axes, cells, name)

        below = bool((ordinary < colours.low).any())
        above = bool((ordinary > colours.high).any())
        extend = ["neither", "min", "max", "both"][below + 2 * above]
        bar = axes[0].figure.colorbar(
            image, ax=list(axes), label=textwrap.fill(label, 36), extend=extend, shrink=0.85, location=side
        )
        for ax in (*axes, bar.ax):
            as_plain_text(ax)
        if colours.logarithmic:
            ticks = logarithmic_ticks(colours.low, colours.high)
            bar.set_ticks(ticks.tolist(), labels=[f"{tick:,.10g}" for tick in ticks])
            bar.minorticks_off()

    def _fill(self, axes: Sequence[Axes], cells: Array, name: str) -> None:
        """Cells that no colour bar can hold get a colour of their own."""
        from matplotlib.colors import ListedColormap
        from matplotlib.patches import Patch

        if not cells.any():
            return
        for ax, own in zip(axes, cells, strict=True):
            self._draw(ax, np.where(own, 1.0, np.nan), {"cmap": ListedColormap([_BEYOND[name]])})
        self._keys.append(Patch(color=_BEYOND[name], label=name))

    def stipple(self, cells: Array, name: str) -> None:
        """Dots on the (panel, site) `cells`, or hatching where they are too small for dots."""
        from matplotlib.lines import Line2D
        from matplotlib.patches import Patch

        if not cells.any():
            return
        hatched = self.is_grid and self.sites.size > _MOST_STIPPLES
        for ax, own in zip(self.axes, cells, strict=True):
            if hatched:
                grids = (one.reshape(self.sites.shape) for one in (self.x, self.y, own.astype(float)))
                ax.contourf(*grids, [0.5, 1.5], colors="none", hatches=["////"], **self.transform(ax))
            else:
                x = self.x[own]
                y = self.y[own]
                ax.scatter(x, y, 7, INK, edgecolors="white", linewidths=0.4, zorder=4, **self.transform(ax))
        dot = Line2D([], [], color=INK, marker="o", markersize=2.5, linestyle="", label=name)
        self._keys.append(Patch(fill=False, hatch="////", label=name) if hatched else dot)

    def explain(self) -> None:
        """A legend for what `show` and `stipple` drew beside the colour bar."""
        from matplotlib.transforms import ScaledTranslation

        if self._keys:
            ax = self.axes[0]
            # Under the labels of the ticks, and that of the axis where there is one.
            inches = 0.2 if self._on_globe(ax) else 0.5
            ax.legend(
                handles=self._keys,
                loc="upper left",
                bbox_to_anchor=(0, 0),
                bbox_transform=ax.transAxes + ScaledTranslation(0, -inches, ax.figure.dpi_scale_trans),
                ncols=len(self._keys),
                frameon=False,
                fontsize="small",
                handletextpad=0.4,
                columnspacing=1.0,
            )
