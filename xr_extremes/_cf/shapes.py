"""Shapely geometries as they were meant: valid, and in one piece across the date line or Greenwich."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
import shapely
from shapely import affinity
from shapely.geometry.base import BaseGeometry

from xr_extremes._base.errors import warn
from xr_extremes._base.types import Array
from xr_extremes._cf.region_shares import BadRegionError

# An edge that spans more than half the globe may be meant the short way round. In degrees:
_LIKELY_JUMP = 270
_LIKELY_JUMP_FROM_SEAM = 330  # Wide boxes often start at the edge of the map.
_ALMOST_ROUND = 355
_SAME_AREA = 0.01

RingReader = Callable[[shapely.LinearRing], shapely.Polygon]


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


def ring_the_short_way(ring: shapely.LinearRing) -> shapely.Polygon:
    """For a ring in longitude and latitude whose edges are known to be short."""
    lon, lat = shapely.get_coordinates(ring).T
    lon = np.unwrap(lon, period=360)
    round_a_pole = abs(lon[-1] - lon[0]) > 180
    return _polar_cap(lon, lat) if round_a_pole else shapely.Polygon(np.column_stack([lon, lat]))


def ring_as_meant(ring: shapely.LinearRing, lon: Array, lat: Array) -> shapely.Polygon:
    """For a ring in longitude and latitude. The sites at `lon` and `lat` may have to settle a doubt."""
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


def _valid(polygon: shapely.Polygon) -> BaseGeometry:
    """Outlines that were traced on a raster touch themselves, and mending them keeps their area."""
    if polygon.is_valid:
        return polygon
    mended = shapely.union_all([part for part in _parts(shapely.make_valid(polygon)) if part.area > 0])
    if mended.is_empty or abs(mended.area - polygon.area) > _SAME_AREA * mended.area:
        raise BadRegionError(
            "has an invalid outline, which crosses itself or encloses nothing",
            "Correct it, as with shapely.make_valid().",
        )
    return mended


def _polygon(written: shapely.Polygon, read_ring: RingReader | None) -> BaseGeometry:
    area = _valid((read_ring or shapely.Polygon)(written.exterior))
    holes = [_valid((read_ring or shapely.Polygon)(ring)) for ring in written.interiors]
    if not holes:
        return area
    # A hole may have come to lie on another turn round the globe than its polygon.
    shifts = (-360, 0, 360) if read_ring else (0,)
    return area.difference(shapely.union_all([affinity.translate(one, x) for one in holes for x in shifts]))


def check_shape(shape: object) -> BaseGeometry:
    if not isinstance(shape, BaseGeometry) or shape.is_empty:
        raise BadRegionError("has no shape", "Pass a polygon that is not empty.")
    if not np.isfinite(shapely.get_coordinates(shape)).all():
        raise BadRegionError("has coordinates that are not finite", "Correct them, or its CRS.")
    return shape


def joined(shapes: Sequence[object]) -> BaseGeometry:
    return shapely.GeometryCollection(list(shapes))


def as_meant(geometry: BaseGeometry, read_ring: RingReader | None = None) -> BaseGeometry:
    """A new, valid geometry. `read_ring` is for longitude and latitude, and None for a plane."""
    parts = list(_parts(shapely.force_2d(geometry)))
    areas = [_polygon(part, read_ring) for part in parts if isinstance(part, shapely.Polygon)]
    return shapely.union_all(areas or parts)
