"""The extent and area of grid cells, from CF bounds or from the spacing."""

import numpy as np
import xarray as xr

from xr_extremes._base.errors import warn
from xr_extremes._base.types import Array
from xr_extremes._cf.areas import measured_areas, polygon_areas, warn_if_areas_are_absent
from xr_extremes._cf.measures import EARTH_RADIUS
from xr_extremes._cf.sites import Sites


def wrapped(degrees: Array, centre: Array | float) -> Array:
    """Longitudes within half a turn of `centre`."""
    return degrees - 360 * np.round((degrees - centre) / 360)


def is_rectilinear(sites: Sites) -> bool:
    axes = (sites.dataset.variables[name] for name in sites.names)
    return len(sites.dims) == 2 and all(axis.ndim == 1 for axis in axes)


def axis_centres(sites: Sites, name: str) -> Array:
    """Along one axis of a rectilinear grid, without a jump where longitudes start again."""
    centres = sites.native(name).values
    if not (sites.spherical and name == sites.horizontal.x) or centres.size < 2:
        return centres
    around = np.sort(centres % 360)
    gaps = np.diff(around, append=around[0] + 360)
    if gaps.max() < 1.5 * np.median(gaps):
        return np.unwrap(centres, period=360)
    middle = around[np.argmax(gaps)] + gaps.max() / 2 + 180
    return wrapped(centres, wrapped(middle, centres[0]))


def _stated_edges(sites: Sites, name: str, centres: Array) -> Array | None:
    axis = sites.dataset.variables[name]
    bounds = sites.dataset.variables.get({**axis.encoding, **axis.attrs}.get("bounds"))
    if bounds is None or bounds.size != 2 * centres.size or axis.dims[0] not in bounds.dims:
        return None
    edges = bounds.transpose(axis.dims[0], ...).values.reshape(-1, 2).astype(float) * sites.scale(name)
    if sites.spherical and name == sites.horizontal.x:
        edges = wrapped(edges, centres[:, None])
    return np.sort(edges, axis=1)


def axis_edges(sites: Sites, name: str) -> Array:
    """The lower and upper edge of each cell along one axis. NaN for a lone cell without bounds."""
    centres = axis_centres(sites, name)
    order = np.argsort(centres)
    inferred = np.full((centres.size, 2), np.nan)
    if centres.size > 1:
        padded = np.pad(centres[order], 1, mode="reflect", reflect_type="odd")
        middles = (padded[1:] + padded[:-1]) / 2
        inferred[order] = np.stack([middles[:-1], middles[1:]], axis=1)
    edges = _stated_edges(sites, name, centres)
    if edges is not None:
        width = edges[:, 1] - edges[:, 0]
        slack = 1e-3 * np.abs(edges[:, 1] - edges[:, 0])
        inside = (width > 0) & (edges[:, 0] - slack <= centres) & (centres <= edges[:, 1] + slack)
        gaps = edges[order][1:, 0] - edges[order][:-1, 1]
        # coarsen() averages the bounds too, which leaves a gap after every cell.
        shrunk = gaps.size > 0 and (gaps > 0.1 * width[order][1:]).all()
        if not (inside.all() and (gaps > -0.1 * width[order][1:]).all()):
            warn(
                f"The bounds of {name!r} do not fit its values, so cell edges are inferred from the spacing."
            )
            edges = None
        elif shrunk:
            edges = None
    edges = inferred if edges is None else edges
    return np.clip(edges, -90, 90) if sites.spherical and name == sites.horizontal.y else edges


def cell_areas(sites: Sites) -> Array:
    """As the file states them, else as the coordinates imply. In km2 where those allow."""
    measured = measured_areas(sites)
    if measured is None:
        spanned = spanned_areas(sites)
        if len(sites.dims) == 1 and (spanned == 1).all():
            warn_if_areas_are_absent(sites)
        return spanned
    known = np.isfinite(measured)
    if known.all():
        return measured
    spanned = spanned_areas(sites)
    return np.where(known, measured, spanned * measured[known].sum() / spanned[known].sum())


def spanned_areas(sites: Sites) -> Array:
    """Between the edges or the corners of the cells. Stations weigh the same."""
    if len(sites.dims) == 1 and (polygons := polygon_areas(sites)) is not None:
        return polygons
    if len(sites.dims) != 2:
        return np.ones(sites.size)
    if is_rectilinear(sites):
        x, y = (axis_edges(sites, name) for name in sites.names)
        if sites.spherical:
            x = EARTH_RADIUS * np.radians(x)
            y = EARTH_RADIUS * np.sin(np.radians(y))
        width, height = (np.nan_to_num(edges[:, 1] - edges[:, 0], nan=1.0) for edges in (x, y))
        return np.outer(height, width).ravel()
    if min(sites.shape) < 2:
        return np.ones(sites.size)
    positions = sites.frame.positions(sites).reshape(*sites.shape, 3)
    areas = np.linalg.norm(np.cross(*np.gradient(positions, axis=(0, 1))), axis=-1).ravel()
    return np.where(np.isfinite(areas), areas, np.nanmedian(areas))


def on_sites(sites: Sites, values: Array, dims: tuple[str, ...] = ()) -> xr.Variable:
    """The inverse of `Sites.flatten`."""
    return xr.Variable(dims + sites.dims, values.reshape(values.shape[:-1] + sites.shape))
