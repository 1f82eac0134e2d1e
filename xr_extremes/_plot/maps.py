"""Maps in the data's own projection."""

import os
import textwrap
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import ndimage

from xr_extremes._base.errors import warn
from xr_extremes._base.types import Array
from xr_extremes._cf.axes import Roles, find_horizontal
from xr_extremes._cf.cells import axis_centres, is_rectilinear, wrapped
from xr_extremes._cf.output import grid_mapping
from xr_extremes._cf.sites import Sites, kilometres_per_unit
from xr_extremes._plot.layout import INK, axis_label, panels


def _on_own_axes(sites: Sites) -> Sites:
    """A rotated grid is measured by its true longitudes and latitudes, and drawn by its own."""
    coords = sites.coords.to_dataset()
    if (
        sites.kind == "geographic"
        and (pair := Roles(coords).pair("rotated x", "rotated y"))
        and (own := find_horizontal(coords, pair))
    ):
        rotated = Sites(sites.dataset, own, sites.role)
        return rotated if rotated.dims == sites.dims and rotated.crs is not None else sites
    return sites


def _projection(sites: Sites, x: Array, y: Array) -> Any:
    """That in which `x` and `y` are coordinates, or None."""
    import cartopy.crs as ccrs

    if sites.kind == "rotated" and sites.crs is not None:
        pole = sites.dataset.variables[grid_mapping(sites.dataset)].attrs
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


def _coastlines(span_km: float, download: bool | str) -> Any:
    """Their geometries.

    Cartopy itself would fetch them only when the figure is saved, and fail there offline.
    """
    import cartopy
    from cartopy.io import Downloader, shapereader

    wanted = ["10m", "50m", "110m"][int(np.searchsorted([600, 6000], span_km)) :]
    for scale in [*wanted, "50m", "10m"]:
        details = {"config": cartopy.config, "category": "physical", "name": "coastline", "resolution": scale}
        downloader = Downloader.from_config(("shapefiles", "natural_earth", scale, "physical", "coastline"))
        for path in (downloader.pre_downloaded_path(details), downloader.target_path(details)):
            if path and os.path.isfile(path):
                return list(shapereader.Reader(path).geometries())
    if download is True:
        try:
            return list(
                shapereader.Reader(shapereader.natural_earth(wanted[0], "physical", "coastline")).geometries()
            )
        except OSError as error:
            warn(f"The coastlines could not be downloaded ({error}), so the map has none.")
    return []


class MapAxes:
    """Panels for fields on some sites."""

    def __init__(self, sites: Sites, count: int, wrap: int, ax: Any, coastlines: bool | str) -> None:
        import cartopy.crs as ccrs

        sites = _on_own_axes(sites)
        self.sites = sites
        self.is_grid = len(sites.dims) == 2 and min(sites.shape) > 1
        self.unit = kilometres_per_unit(sites.crs) if sites.crs is not None else 1.0
        x, y = sites.xy
        if sites.kind == "geographic":
            x = wrapped(x, sites.frame.origin[0])  # type: ignore[index]
        if self.is_grid and is_rectilinear(sites):
            x, y = (
                axis.ravel() for axis in np.meshgrid(*(axis_centres(sites, name) for name in sites.names))
            )
        self.x = x / self.unit
        self.y = y / self.unit
        known = np.isfinite(x + y)
        x = self.x[known]
        y = self.y[known]
        self.crs = shown = _projection(sites, x, y)
        if sites.kind == "geographic" and (x.max() > 180 or x.min() < -180):
            shown = ccrs.PlateCarree(float(wrapped(np.round((x.min() + x.max()) / 2), 0)))
        stretch = (
            1 / np.cos(np.radians(min(abs(y.mean()), 70))) if sites.spherical and np.ptp(x) < 180 else 1.0
        )
        height = np.clip(stretch * np.ptp(y) / (np.ptp(x) or 1), 0.45, 1.5)
        self.axes = panels(
            count, wrap, ax, (3.7, 3.3 * height + 0.35), **({"projection": shown} if shown else {})
        )
        lines = (
            _coastlines(max(np.ptp(x), np.ptp(y)) * (100 if sites.spherical else self.unit), coastlines)
            if shown and coastlines
            else []
        )
        pads = [
            np.ptp(v) * (0.5 / (size - 1) if self.is_grid else 0.06) or 1.0
            for v, size in zip((x, y), (sites.shape or (1,))[::-1] * 2, strict=False)
        ]
        extent = [x.min() - pads[0], x.max() + pads[0], y.min() - pads[1], y.max() + pads[1]]
        plain = {"units": "°" if sites.spherical else sites.frame.units if self.unit == 1 else None}
        for number, axes in enumerate(self.axes):
            if not self._on_globe(axes):
                axes.set(
                    xlabel=axis_label(plain, sites.names[0]),
                    ylabel=axis_label(plain, sites.names[1]),
                    xlim=extent[:2],
                    ylim=extent[2:],
                    aspect=stretch,
                )
                continue
            if sites.spherical and np.ptp(x) > 340:
                axes.set_global()
            else:
                axes.set_extent(
                    [*extent[:2], *(np.clip(extent[2:], -90, 90) if sites.spherical else extent[2:])],
                    self.crs,
                )
            if ax is None:
                axes.set_aspect(stretch)
            if lines:
                axes.add_geometries(
                    lines, ccrs.PlateCarree(), facecolor="none", edgecolor=INK, linewidth=0.5, zorder=2.5
                )
            sides = ["left"] * (number % wrap == 0) + ["bottom"] * (number + wrap >= count)
            axes.gridlines(
                draw_labels=sides,
                linewidth=0.3,
                alpha=0.5,
                x_inline=False,
                y_inline=False,
                rotate_labels=False,
                xlabel_style={"size": 8},
                ylabel_style={"size": 8},
            )

    def _on_globe(self, ax: Any) -> bool:
        return self.crs is not None and hasattr(ax, "projection")

    def transform(self, ax: Any) -> dict[str, Any]:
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

    def _draw(self, ax: Any, values: Array, style: dict[str, Any]) -> Any:
        style = {**self.transform(ax), **style}
        if not self.is_grid:
            return ax.scatter(
                self.x,
                self.y,
                c=values,
                **{"s": 34, "edgecolors": INK, "linewidths": 0.4, "zorder": 3, **style},
            )
        x, y, values = (part.reshape(self.sites.shape) for part in (self.x, self.y, values))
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
        axes: Sequence[Any],
        fields: Array,
        titles: Sequence[str],
        label: str,
        style: dict[str, Any],
        side: str = "right",
    ) -> None:
        """Fields with one colour bar, which leaves out the most extreme values unless limits are passed."""
        finite = fields[np.isfinite(fields)]
        style = dict(style)
        low, high = (
            np.quantile(finite, [0.002, 0.995] if finite.size > 500 else [0, 1]) if finite.size else (0, 1)
        )
        if "norm" not in style or isinstance(style["norm"], str):
            low = style.setdefault("vmin", low)
            high = style.setdefault("vmax", high)
        for ax, field, title in zip(axes, fields, titles, strict=True):
            image = self._draw(ax, field, style)
            ax.set_title(title, fontsize="medium")
        extend = ["neither", "min", "max", "both"][int((finite < low).any()) + 2 * int((finite > high).any())]
        axes[0].figure.colorbar(
            image, ax=list(axes), label=textwrap.fill(label, 36), extend=extend, shrink=0.85, location=side
        )
