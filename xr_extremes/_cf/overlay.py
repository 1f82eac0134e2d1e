"""Laying shapes of any CRS over the sites."""

import functools
from functools import cached_property

import numpy as np
import pyproj
import shapely
from shapely.geometry.base import BaseGeometry

from xr_extremes._base.errors import ExtremesError, listing, warn
from xr_extremes._base.types import Array
from xr_extremes._cf.cells import wrapped
from xr_extremes._cf.corners import lonlat_corners, plane_corners
from xr_extremes._cf.overlap import Cells, Cover
from xr_extremes._cf.projections import kind_of
from xr_extremes._cf.shapes import as_meant, check_shape, ring_as_meant, ring_the_short_way
from xr_extremes._cf.sites import Sites, kilometres_per_unit

_LONLAT = "EPSG:4326"
_SEGMENTS = 200  # Across a shape, since a straight edge bends in another projection.


@functools.lru_cache(maxsize=8)
def _transformer(source: pyproj.CRS, target: pyproj.CRS | str) -> pyproj.Transformer:
    return pyproj.Transformer.from_crs(source, target, always_xy=True)


def _with_short_edges(shape: BaseGeometry) -> BaseGeometry:
    west, south, east, north = shape.bounds
    across = np.hypot(east - west, north - south)
    return shapely.segmentize(shape, across / _SEGMENTS) if across else shape


def _could_be_degrees(shape: BaseGeometry) -> bool:
    west, south, east, north = shape.bounds
    return bool(west >= -360 and east <= 540 and south >= -90 and north <= 90)


class Overlay:
    """The cells are made once, for all shapes."""

    def __init__(self, sites: Sites, crs: pyproj.CRS | None = None) -> None:
        self.sites = sites
        self.crs = None if crs is None or kind_of(crs) == "bare" else crs
        unplaced = sites.kind == "rotated" and sites.horizontal.lonlat is None and sites.crs is None
        if self.crs is not None and (unplaced or sites.lonlat is None):
            raise ExtremesError(
                f"region is in the CRS {self.crs.name!r}, and {sites.role} has neither a grid mapping nor "
                f"longitude and latitude. Assign one of those. If the shapes are in {listing(sites.names)} "
                "already, pass region.set_crs(None, allow_override=True)."
            )

    @cached_property
    def _sphere(self) -> Cells:
        assert self.sites.lonlat is not None
        return Cells(*self.sites.lonlat, lonlat_corners(self.sites), cyclic=True)

    @cached_property
    def _plane(self) -> Cells:
        sites = self.sites
        x, y = (sites.flatten(sites.dataset.variables[name]).astype(float) for name in sites.names)
        return Cells(x, y, plane_corners(sites), cyclic=False)

    def _of_degrees(self, shape: BaseGeometry) -> Cover:
        cells = self._sphere
        return cells.cover(as_meant(shape, functools.partial(ring_as_meant, lon=cells.x, lat=cells.y)))

    def _of_unknown_crs(self, shape: BaseGeometry) -> Cover:
        """In longitude and latitude, or in the coordinates of a projected grid, whichever holds sites."""
        sites = self.sites
        if sites.spherical:
            return self._of_degrees(shape)
        if not _could_be_degrees(shape) or sites.lonlat is None:
            return self._plane.cover(as_meant(shape))
        on_sphere = self._of_degrees(shape)
        plane = self._plane
        # Degrees that are read as metres make a speck, which may happen to lie on the grid.
        is_speck = shape.area < 0.01 * np.ptp(plane.x) * np.ptp(plane.y) / sites.size
        holds_a_centre = shapely.intersects_xy(shape, plane.x, plane.y).any()
        if is_speck and not holds_a_centre:
            return on_sphere
        if on_sphere.shares.any():
            if is_speck or not holds_a_centre:
                return on_sphere
            warn(
                f"region, with the bounds {shape.bounds}, holds sites both in degrees and in "
                f"{sites.names[0]!r} and {sites.names[1]!r}. It is taken as the latter. Pass a GeoSeries "
                "with its CRS, a mask, or slices such as {'lon': slice(5, 10), 'lat': slice(45, 48)}."
            )
        return self._plane.cover(as_meant(shape))

    def _moved(self, points: Array, target: pyproj.CRS | str) -> Array:
        assert self.crs is not None
        return np.column_stack(_transformer(self.crs, target).transform(*points.T))

    def _in_wgs84(self, points: Array) -> Array:
        """From another datum. Longitudes stay on their turn, which tells how the shape is meant."""
        lon, lat = self._moved(points, _LONLAT).T
        with np.errstate(invalid="ignore"):
            return np.column_stack([wrapped(lon, points[:, 0]), lat])

    def cover(self, given: object) -> Cover:
        shape = check_shape(given)
        if self.crs is None:
            return self._of_unknown_crs(shape)
        if kind_of(self.crs) == "geographic":
            return self._of_degrees(check_shape(shapely.transform(shape, self._in_wgs84)))

        shape = _with_short_edges(as_meant(shape))
        own = self.sites.crs
        if own is not None and own.is_projected and self.crs.is_projected:
            to_given_units = kilometres_per_unit(own) / np.array(self.sites.scales)
            moved = shapely.transform(shape, lambda points: self._moved(points, own) * to_given_units)
            return self._plane.cover(as_meant(check_shape(moved)))
        moved = shapely.transform(shape, lambda points: self._moved(points, _LONLAT))
        return self._sphere.cover(as_meant(check_shape(moved), ring_the_short_way))
