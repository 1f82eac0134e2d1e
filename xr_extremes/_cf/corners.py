"""The corners of cells, as (site, corner, 2). None for sites that have no extent, such as stations."""

import numpy as np

from xr_extremes._base.types import Array
from xr_extremes._cf.cells import axis_edges, is_rectilinear, wrapped
from xr_extremes._cf.pointers import stated
from xr_extremes._cf.sites import Frame, Sites


def _of_axes(sites: Sites) -> Array | None:
    columns = []
    for name, round_the_cell in zip(sites.names, ([0, 1, 1, 0], [0, 0, 1, 1]), strict=True):
        edges = axis_edges(sites, name)
        if np.isnan(edges).any():
            return None
        along = sites.dims.index(str(sites.dataset.variables[name].dims[0]))
        spread = np.expand_dims(edges[:, round_the_cell], 1 - along)
        columns.append(np.broadcast_to(spread, (*sites.shape, 4)).reshape(-1, 4))
    return np.stack(columns, axis=-1)


def _stated(sites: Sites) -> Array | None:
    """Of a mesh or a curvilinear grid (CF 7.1)."""
    columns = []
    for name, scale in zip(sites.names, sites.scales, strict=True):
        named = stated([sites.dataset.variables[name]], "bounds")
        bounds = sites.dataset.variables.get(named[0]) if named else None
        if bounds is None or bounds.ndim != len(sites.dims) + 1 or not set(sites.dims) < set(bounds.dims):
            return None
        columns.append(scale * sites.flatten(bounds).astype(float).T)
    corners = np.stack(columns, axis=-1)
    # A cell with fewer corners leaves the last ones missing.
    return np.where(np.isnan(corners), corners[:, :1], corners) if corners.shape[1] >= 3 else None


def _between_centres(centres: Array, shape: tuple[int, ...]) -> Array | None:
    """Each corner is the mean of the four centres around it, in any number of coordinates."""
    if len(shape) != 2 or min(shape) < 2:
        return None
    padded = np.pad(centres.reshape(*shape, -1), [(1, 1), (1, 1), (0, 0)], "reflect", reflect_type="odd")
    nodes = (padded[:-1, :-1] + padded[:-1, 1:] + padded[1:, 1:] + padded[1:, :-1]) / 4
    corners = np.stack([nodes[:-1, :-1], nodes[:-1, 1:], nodes[1:, 1:], nodes[1:, :-1]], axis=2)
    return corners.reshape(len(centres), 4, -1)


def _given(sites: Sites) -> Array | None:
    return _of_axes(sites) if is_rectilinear(sites) else _stated(sites)


def plane_corners(sites: Sites) -> Array | None:
    """In the units in which the coordinates were given."""
    corners = _given(sites)
    if corners is None:
        corners = _between_centres(np.column_stack(sites.xy), sites.shape)
    return None if corners is None else corners / sites.scales


def _between_on_sphere(lon: Array, lat: Array, shape: tuple[int, ...]) -> Array | None:
    sphere = Frame((0.0, 0.0), None, True)
    antipode = sphere.embed(np.array(180.0), np.array(0.0))
    corners = _between_centres(sphere.embed(lon, lat) - antipode / 2, shape)
    if corners is None:
        return None
    east, north, up = np.moveaxis(corners, -1, 0)
    return np.degrees(np.stack([np.arctan2(east, up), np.arctan2(north, np.hypot(east, up))], axis=-1))


def lonlat_corners(sites: Sites) -> Array | None:
    """In degrees. No cell is torn where longitudes start again."""
    assert sites.lonlat is not None
    lon, lat = sites.lonlat
    corners = _given(sites) if sites.kind == "geographic" else None
    if corners is None:
        corners = _between_on_sphere(lon, lat, sites.shape)
    if corners is not None:
        corners[..., 0] = wrapped(corners[..., 0], lon[:, None])
    return corners
