"""The sites inside a shapely geometry, which on a sphere may cross the date line or Greenwich."""

from collections.abc import Iterator

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from xr_extremes._base.errors import warn
from xr_extremes._base.types import Array
from xr_extremes._cf.sites import Sites

# An edge that spans more than half the globe may be meant the short way round. In degrees:
_LIKELY_JUMP = 270
_LIKELY_JUMP_FROM_SEAM = 330  # Wide boxes often start at the edge of the map.
_ALMOST_ROUND = 355


def _holds(shape: BaseGeometry, lon: Array, lat: Array) -> Array:
    """On whichever turn round the globe the shape is written."""
    west, south, east, north = shape.bounds
    inside = np.zeros(lon.size, bool)
    near = np.flatnonzero((south <= lat) & (lat <= north))
    first_turn = np.ceil((west - lon[near]) / 360)
    for turn in range(int((east - west) // 360) + 1):
        inside[near] |= shapely.intersects_xy(shape, lon[near] + 360 * (first_turn + turn), lat[near])
    return inside


def _polar_cap(lon: Array, lat: Array) -> shapely.Polygon:
    pole = np.copysign(90, lat.mean())
    return shapely.Polygon(np.column_stack([[*lon, lon[-1], lon[0]], [*lat, pole, pole]]))


def _wide_or_crossing(wide: shapely.Polygon, crossing: shapely.Polygon, lon: Array, lat: Array) -> bool:
    """Whether a ring that can be read both ways is the wide one."""
    corners = shapely.get_coordinates(wide)[:, 0]
    jump = np.abs(np.diff(corners)).max()
    on_seam = np.isin(corners, (-180, 180) if corners.min() < 0 else (0, 360)).any()
    likely_jump = jump >= (_LIKELY_JUMP_FROM_SEAM if on_seam else _LIKELY_JUMP)
    if np.unique(corners).size > 2:
        return not likely_jump

    # A box from west to east runs anticlockwise (RFC 7946, section 3.1.6), as shapely.box() writes it.
    eastward = wide.exterior.is_ccw
    if eastward and (on_seam or not likely_jump or jump >= _ALMOST_ROUND):
        return True
    if not eastward and likely_jump and jump < _ALMOST_ROUND:
        return False
    if on_seam and not likely_jump:
        return True

    # Not every source keeps that order, so the data may have to tell.
    in_wide = _holds(wide, lon, lat).any()
    if in_wide != _holds(crossing, lon, lat).any():
        return bool(in_wide)
    west = corners.min()
    east = corners.max()
    reaches_middle = (np.cos(np.radians(lon - (west + east) / 2)) > 0).any()
    is_wide = bool(reaches_middle and (eastward or not likely_jump))
    if reaches_middle:
        warn(
            f"region may run east from {west:g} to {east:g}, or from {east:g} to {west:g}. It is taken as "
            f"the {'first' if is_wide else 'second'}. Write the second from {east:g} to {west + 360:g}, and "
            "the first with shapely.segmentize(region, 90)."
        )
    return is_wide


def _ring_as_meant(ring: shapely.LinearRing, lon: Array, lat: Array) -> shapely.Polygon:
    written = shapely.Polygon(ring)
    ring_lon, ring_lat = shapely.get_coordinates(ring).T
    if np.abs(np.diff(ring_lon)).max() <= 180:
        return written
    unwrapped = np.unwrap(ring_lon, period=360)
    if abs(unwrapped[-1] - unwrapped[0]) > 180:
        is_closed = written.is_valid or np.abs(ring_lat).max() > 89.9
        return written if is_closed else _polar_cap(unwrapped, ring_lat)
    crossing = shapely.Polygon(np.column_stack([unwrapped, ring_lat]))
    if not written.is_valid:
        return crossing
    # A band round the globe has no width the short way.
    if not crossing.is_valid or _wide_or_crossing(written, crossing, lon, lat):
        return written
    return crossing


def _parts(geometry: BaseGeometry) -> Iterator[BaseGeometry]:
    if hasattr(geometry, "geoms"):
        for part in geometry.geoms:
            yield from _parts(part)
    elif not geometry.is_empty:
        yield geometry


def _inside_on_sphere(geometry: BaseGeometry, lon: Array, lat: Array) -> Array:
    inside = np.zeros(lon.size, bool)
    for part in _parts(geometry):
        if not isinstance(part, shapely.Polygon):
            inside |= _holds(part, lon, lat)
            continue
        in_part = _holds(_ring_as_meant(part.exterior, lon, lat), lon, lat)
        for ring in part.interiors:
            hole = _ring_as_meant(ring, lon, lat)
            in_part &= ~_holds(hole, lon, lat) | _holds(hole.exterior, lon, lat)
        inside |= in_part
    return inside


def _could_be_degrees(geometry: BaseGeometry) -> bool:
    west, south, east, north = geometry.bounds
    return bool(west >= -360 and east <= 540 and south >= -90 and north <= 90)


def sites_inside(sites: Sites, geometry: BaseGeometry) -> Array:
    """In longitude and latitude, or in the coordinates of a projected grid, whichever holds sites."""
    if sites.spherical:
        assert sites.lonlat is not None
        return _inside_on_sphere(geometry, *sites.lonlat)

    x, y = (sites.flatten(sites.dataset.variables[name]) for name in sites.names)
    in_plane = shapely.intersects_xy(geometry, x, y)
    if not _could_be_degrees(geometry) or sites.lonlat is None:
        return in_plane
    on_sphere = _inside_on_sphere(geometry, *sites.lonlat)
    if not (on_sphere.any() and in_plane.any()):
        return on_sphere | in_plane

    # Degrees that are read as metres make a speck, which may happen to hold the origin of the grid.
    cell_area = np.ptp(x) * np.ptp(y) / sites.size
    if geometry.area < 0.01 * cell_area:
        return on_sphere
    warn(
        f"region, with the bounds {geometry.bounds}, holds sites both in degrees and in {sites.names[0]!r} "
        f"and {sites.names[1]!r}. It is taken as the latter. Pass a mask, or slices such as "
        "{'lon': slice(5, 10), 'lat': slice(45, 48)}."
    )
    return in_plane
