"""Maps in the data's own projection."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import ndimage

from xr_extremes._base.types import Array
from xr_extremes._cf.cells import is_rectilinear, wrapped
from xr_extremes._cf.sites import Sites, kilometres_per_unit
from xr_extremes._plot import geography
from xr_extremes._plot.bars import Extend, colour_bar, name_bar
from xr_extremes._plot.colours import Scale, colours_for, logarithmic_ticks
from xr_extremes._plot.layout import BAND, INK, PALETTE, as_plain_text, axis_label, wrapped_text
from xr_extremes._plot.sheet import Sheet, columns_for

if TYPE_CHECKING:
    from cartopy.mpl.geoaxes import GeoAxes
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.collections import Collection

_Limits = tuple[float, float]

_KM_PER_DEGREE = 100  # Near enough to choose a scale.
_GLOBAL_DEGREES = 340
_MOST_STIPPLES = 2500
_STATIONS_COVER = 0.08  # Of the map
_INCHES_A_TICK = 0.33
_EXTENDS: list[Extend] = ["neither", "min", "max", "both"]
_BEYOND = {"infinite": "#b565d8", "0": "#00c2b2"}


class MapAxes:
    """Panels for fields on some sites."""

    def __init__(
        self,
        sites: Sites,
        count: int,
        wrap: int | None,
        ax: Any,
        coastlines: bool | str,
        *,
        bars_below: bool = False,
    ) -> None:
        """With `bars_below`, the last panel can have a colour bar of its own beside that of the others."""
        import cartopy.crs as ccrs

        sites = geography.on_own_axes(sites)
        self.sites = sites
        self._keys: list[Artist] = []
        self.is_grid = len(sites.dims) == 2 and min(sites.shape) > 1
        self.unit = kilometres_per_unit(sites.crs) if sites.crs is not None else 1.0

        x, y = geography.positions(sites, self.is_grid)
        self.x = x / self.unit
        self.y = y / self.unit
        known = np.isfinite(x + y)
        x = self.x[known]
        y = self.y[known]

        self.crs = geography.projection_of(sites, x, y)
        shown = self.crs
        if sites.kind == "geographic" and (x.max() > 180 or x.min() < -180):
            middle = np.round((x.min() + x.max()) / 2)
            shown = ccrs.PlateCarree(float(wrapped(middle, 0)))

        aspect = geography.aspect_of(sites, x, y)
        x_limits = self._limits(x, axis=1)
        y_limits = self._limits(y, axis=0)
        is_global = sites.spherical and np.ptp(x) > _GLOBAL_DEGREES
        tallness = 0.5 if is_global else aspect * np.ptp(y_limits) / np.ptp(x_limits)
        if wrap is None:
            wrap = columns_for(count, tallness, least_in_last_row=2 if bars_below else 1)
        self._bars_below = bars_below
        self._sheet = Sheet(count, wrap, ax, tallness, {"projection": shown} if shown else {})
        self.axes = self._sheet.axes

        span_km = max(np.ptp(x), np.ptp(y)) * (_KM_PER_DEGREE if sites.spherical else self.unit)
        lines = geography.coastlines_for(span_km, coastlines) if shown and coastlines else []
        for axes in self.axes:
            sides = self._sheet.outer_sides(axes)
            if not self._on_globe(axes):
                self._frame_plain(axes, x_limits, y_limits, aspect, sides)
                continue
            self._frame_globe(axes, x_limits, y_limits, is_global)
            if ax is None:
                axes.set_aspect(aspect)
            geography.decorate(axes, lines, sides, span_km, self._sheet.size_of([axes]))

    def _limits(self, values: Array, axis: int) -> _Limits:
        """With half a cell around a grid, and a margin around stations."""
        share = 0.5 / (self.sites.shape[axis] - 1) if self.is_grid else 0.06
        pad = np.ptp(values) * share or 1.0
        return values.min() - pad, values.max() + pad

    def _frame_plain(
        self, ax: Axes, x_limits: _Limits, y_limits: _Limits, aspect: float, sides: list[str]
    ) -> None:
        units = None
        if self.sites.spherical:
            units = "°"
        elif self.unit == 1:
            units = self.sites.frame.units
        ax.set(
            xlabel=axis_label({"units": units}, self.sites.names[0]) if "bottom" in sides else "",
            ylabel=axis_label({"units": units}, self.sites.names[1]) if "left" in sides else "",
            xlim=x_limits,
            ylim=y_limits,
            aspect=aspect,
        )
        ax.tick_params(labelsize="small", labelleft="left" in sides, labelbottom="bottom" in sides)

    def _frame_globe(self, ax: GeoAxes, x_limits: _Limits, y_limits: _Limits, is_global: bool) -> None:
        if not self.sites.spherical:
            ax.set_extent([*x_limits, *y_limits], self.crs)
        elif is_global:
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

    def _in_order(self, values: Array) -> tuple[Array, Array, Array]:
        """x, y and the values of a grid, such that neighbours in the arrays are neighbours on the map."""
        x = self.x.reshape(self.sites.shape)
        y = self.y.reshape(self.sites.shape)
        values = values.reshape(self.sites.shape)
        if not is_rectilinear(self.sites):
            return x, y, values
        rows = np.argsort(y[:, 0])
        columns = np.argsort(x[0])
        return x[0, columns], y[rows, 0], values[np.ix_(rows, columns)]

    def _draw(self, ax: Axes, values: Array, style: dict[str, Any]) -> Collection:
        style = {**self.transform(ax), **style}
        if not self.is_grid:
            width, height = self._sheet.size_of([ax])
            area = np.clip(_STATIONS_COVER * width * height * 72**2 / self.sites.size, 10, 70)
            style = {"s": area, "edgecolors": INK, "linewidths": 0.4, "zorder": 3, **style}
            return ax.scatter(self.x, self.y, c=values, **style)

        x, y, values = self._in_order(values)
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
        *,
        scale: Scale = "linear",
    ) -> None:
        """Fields with one colour bar, which leaves out the most extreme values unless limits are passed."""
        finite = fields[np.isfinite(fields)]
        colours = colours_for(scale, finite, style)
        beyond = {"infinite": np.isinf(fields), "0": (fields == 0) & colours.logarithmic}
        ordinary = np.where(beyond["infinite"] | beyond["0"], np.nan, fields)
        image = self._draw_all(axes, ordinary, titles, colours.style)
        for name, cells in beyond.items():
            self._fill(axes, cells, name)

        below = bool((ordinary < colours.low).any())
        above = bool((ordinary > colours.high).any())
        extend = _EXTENDS[below + 2 * above]
        last_row = self._sheet.last_row()
        if self._bars_below and len(last_row) > 1:
            bar_under = [ax for ax in last_row if ax in axes]
            bar = colour_bar(image, bar_under, extend, self._under_labels(axes[0]) + 0.1)
            length = self._sheet.size_of(bar_under)[0]
        else:
            bar = colour_bar(image, axes, extend)
            length = self._sheet.size_of(axes)[1]
        name_bar(bar, label, length)
        if colours.logarithmic:
            ticks = logarithmic_ticks(colours.low, colours.high, max(int(length / _INCHES_A_TICK), 3))
            bar.set_ticks(ticks.tolist(), labels=[f"{tick:,.10g}" for tick in ticks])
            bar.minorticks_off()

    def show_classes(
        self, fields: Array, titles: Sequence[str], label: str, names: Mapping[int, str]
    ) -> None:
        """Fields of codes, with a colour and the name of each that occurs."""
        from matplotlib.colors import ListedColormap

        codes = np.unique(fields[np.isfinite(fields)])
        classes = np.where(np.isfinite(fields), np.searchsorted(codes, fields), np.nan)
        palette = ListedColormap([BAND if code == 0 else PALETTE[int(code) % len(PALETTE)] for code in codes])
        style = {"cmap": palette, "vmin": -0.5, "vmax": codes.size - 0.5}
        bar = colour_bar(self._draw_all(self.axes, classes, titles, style), self.axes, "neither")
        words = [wrapped_text(names.get(int(code), f"{code:g}"), 1.2) for code in codes]
        bar.set_ticks(range(codes.size), labels=words)
        name_bar(bar, label, self._sheet.size_of(self.axes)[1])

    def _draw_all(
        self, axes: Sequence[Axes], fields: Array, titles: Sequence[str], style: Mapping[str, object]
    ) -> Collection:
        for ax, field, title in zip(axes, fields, titles, strict=True):
            image = self._draw(ax, field, dict(style))
            ax.set_title(wrapped_text(title, self._sheet.size_of([ax])[0]), fontsize="medium")
            as_plain_text(ax)
        return image

    def _under_labels(self, ax: Axes) -> float:
        """The inches that the labels of the ticks take, with that of the axis where there is one."""
        return 0.2 if self._on_globe(ax) else 0.45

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
                grids = self._in_order(own.astype(float))
                ax.contourf(*grids, [0.5, 1.5], colors="none", hatches=["////"], **self.transform(ax))
            else:
                x = self.x[own]
                y = self.y[own]
                ax.scatter(x, y, 7, INK, edgecolors="white", linewidths=0.4, zorder=4, **self.transform(ax))
        dot = Line2D([], [], color=INK, marker="o", markersize=2.5, linestyle="", label=name)
        self._keys.append(Patch(fill=False, hatch="////", label=name) if hatched else dot)

    def finish(self) -> None:
        """Add a legend for what has no place on the colour bar, and cut a new figure to its content."""
        from matplotlib.transforms import ScaledTranslation

        if self._keys:
            ax = self._sheet.last_row()[0]
            inches = self._under_labels(ax)
            ax.legend(
                handles=self._keys,
                loc="upper left",
                bbox_to_anchor=(0, 0),
                bbox_transform=ax.transAxes + ScaledTranslation(0, -inches, ax.figure.dpi_scale_trans),
                ncols=len(self._keys) if self._sheet.size_of([ax])[0] > 2.5 else 1,
                frameon=False,
                fontsize="small",
                handletextpad=0.4,
                columnspacing=1.0,
            )
        self._sheet.trim()
