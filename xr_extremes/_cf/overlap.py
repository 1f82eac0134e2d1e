"""How much of each site a shape covers, in a plane or in longitude and latitude."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from xr_extremes._base.types import Array

_FEW_VERTICES = 100
_FEW_CELLS = 4
_SLIVER = 1e-3  # Of the largest share. Coordinates in single precision put the edge of a cell that far off.


def _pieces(shape: BaseGeometry, cells: Array) -> Array:
    """The part of the shape in each cell.

    An intersection costs as much as the shape has vertices, so the shape is cut down for each half of the
    cells first.
    """
    if len(cells) <= _FEW_CELLS or shapely.get_num_coordinates(shape) <= _FEW_VERTICES:
        return shapely.intersection(shape, cells)
    origins = shapely.bounds(cells)[:, :2]
    longer_side = np.ptp(origins, axis=0).argmax()
    pieces = np.empty(len(cells), object)
    for half in np.array_split(np.argsort(origins[:, longer_side]), 2):
        near = shapely.get_parts(shape.intersection(shapely.box(*shapely.total_bounds(cells[half]))))
        # Where the shape only touches the box, the cut has lines too.
        areas = shapely.MultiPolygon(list(near[shapely.area(near) > 0]))
        pieces[half] = _pieces(areas, cells[half])
    return pieces


@dataclass(frozen=True)
class Cover:
    """The share of each site that a shape covers, and the share of the shape that lies `on_grid`."""

    shares: Array
    on_grid: float = 1.0


@dataclass(frozen=True)
class Cells:
    """Sites without `corners` are points. If `cyclic`, x and y are longitude and latitude."""

    x: Array
    y: Array
    corners: Array | None
    cyclic: bool

    @cached_property
    def _has_extent(self) -> Array:
        if self.corners is None:
            return np.zeros(self.x.size, bool)
        spans = np.ptp(self.corners, axis=1)
        # The cell that holds a pole is no polygon in longitude and latitude.
        round_a_pole = self.cyclic & (spans[:, 0] > 180)
        return (spans > 0).all(axis=1) & ~round_a_pole

    @cached_property
    def _bounds(self) -> Array:
        """West, south, east and north of each site."""
        points = np.array([self.x, self.y, self.x, self.y], float)
        if self.corners is None:
            return points
        boxes = np.vstack([self.corners.min(axis=1).T, self.corners.max(axis=1).T])
        return np.where(self._has_extent, boxes, points)

    def _near(self, shape: BaseGeometry) -> list[tuple[Array, float]]:
        """The sites within its bounds, for each turn round the globe, and what that adds to their x."""
        left, bottom, right, top = shape.bounds
        west, south, east, north = self._bounds
        rows = np.flatnonzero((south <= top) & (north >= bottom) & np.isfinite(west))
        if rows.size == 0:
            return []
        turns = np.zeros(1)
        if self.cyclic:
            turns = np.arange((left - east[rows].max()) // 360, (right - west[rows].min()) // 360 + 1)
        found = [(rows[(west[rows] + x <= right) & (east[rows] + x >= left)], x) for x in 360 * turns]
        return [(sites, shift) for sites, shift in found if sites.size]

    def _areas(self, shapes: Array) -> Array:
        areas = shapely.area(shapes)
        if self.cyclic:
            solid = areas > 0
            areas[solid] *= np.cos(np.radians(shapely.get_y(shapely.centroid(shapes[solid]))))
        return areas

    def _shares(self, shape: BaseGeometry, cells: Array) -> Array:
        touched = shapely.intersects(shape, cells)
        if shape.area == 0:
            return touched.astype(float)
        shares = shapely.contains_properly(shape, cells).astype(float)
        cut = touched & (shares == 0) & (shapely.area(cells) > 0)
        shares[cut] = self._areas(_pieces(shape, cells[cut])) / self._areas(cells[cut])
        return shares

    def _polygons(self, sites: Array, shift: float) -> Array:
        assert self.corners is not None
        cells = shapely.polygons(self.corners[sites] + [shift, 0])
        if (twisted := ~shapely.is_valid(cells)).any():
            cells[twisted] = shapely.convex_hull(cells[twisted])
        return cells

    def cover(self, shape: BaseGeometry) -> Cover:
        """Of a valid shape. One without area covers the cells that it touches."""
        shapely.prepare(shape)
        shares = np.zeros(self.x.size)
        covered = 0.0
        for sites, shift in self._near(shape):
            points = sites[~self._has_extent[sites]]
            shares[points] += shapely.intersects_xy(shape, self.x[points] + shift, self.y[points])
            if (extended := sites[self._has_extent[sites]]).size:
                cells = self._polygons(extended, shift)
                found = self._shares(shape, cells)
                shares[extended] += found
                covered += found @ shapely.area(cells)
        shares[shares < _SLIVER * shares.max()] = 0.0
        on_grid = covered / shape.area if covered and shape.area else 1.0
        return Cover(np.minimum(shares, 1.0), on_grid)
