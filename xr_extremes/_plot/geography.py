"""Where the sites of a map lie: projections, coastlines and graticules."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

import numpy as np

from xr_extremes._base.errors import warn
from xr_extremes._base.types import Array
from xr_extremes._cf.axes import Roles, find_horizontal
from xr_extremes._cf.cells import axis_centres, is_rectilinear, wrapped
from xr_extremes._cf.sites import Sites
from xr_extremes._plot.layout import INK

if TYPE_CHECKING:
    from cartopy.crs import Projection
    from cartopy.mpl.geoaxes import GeoAxes
    from matplotlib.ticker import Locator
    from shapely import Geometry

_COASTLINE_SCALES = ["10m", "50m", "110m"]
_COARSER_FROM_KM = [600, 6000]
_CONTINENT_KM = 8000


def on_own_axes(sites: Sites) -> Sites:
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


def projection_of(sites: Sites, x: Array, y: Array) -> Projection | None:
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


def coastlines_for(span_km: float, download: bool | str) -> list[Geometry]:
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


def positions(sites: Sites, is_grid: bool) -> tuple[Array, Array]:
    """x and y of every site. Longitudes do not jump within the domain."""
    if is_grid and is_rectilinear(sites):
        x, y = np.meshgrid(*(axis_centres(sites, name) for name in sites.names))
        return x.ravel(), y.ravel()
    x, y = sites.xy
    if sites.kind == "geographic":
        x = wrapped(x, sites.frame.origin[0])  # type: ignore[index]
    return x, y


def aspect_of(sites: Sites, x: Array, y: Array) -> float:
    """The length of a unit of y in units of x, which keeps the shapes of a region on a sphere."""
    if sites.spherical and np.ptp(x) < 180:
        return 1 / np.cos(np.radians(min(abs(y.mean()), 70)))
    return 1.0


def _graticule(span_km: float, room: float) -> Locator:
    """Round degrees, with `room` for so many labels."""
    from matplotlib.ticker import MaxNLocator

    steps = [1, 2, 5, 10] if span_km < _CONTINENT_KM else [1, 1.5, 2, 3, 6, 9, 10]
    return MaxNLocator(int(np.clip(room, 2, 7)), steps=steps, min_n_ticks=2 if room > 3 else 1)


def decorate(
    ax: GeoAxes, coastlines: list[Geometry], sides: list[str], span_km: float, size: tuple[float, float]
) -> None:
    """Coastlines and a graticule, which is labelled on those `sides`. `size` is the map's, in inches."""
    import cartopy.crs as ccrs

    if coastlines:
        ax.add_geometries(
            coastlines, ccrs.PlateCarree(), facecolor="none", edgecolor=INK, linewidth=0.5, zorder=2.5
        )
    ax.gridlines(
        draw_labels=sides,
        xlocs=_graticule(span_km, size[0] / 0.45),
        ylocs=_graticule(span_km, size[1] / 0.35),
        linewidth=0.3,
        alpha=0.5,
        x_inline=False,
        y_inline=False,
        rotate_labels=False,
        xlabel_style={"size": 8},
        ylabel_style={"size": 8},
    )
