"""A coarse model that is given at points, such as its cells nearest to some stations."""

import numpy as np
from scipy.spatial import KDTree

from xr_extremes._base.types import Array
from xr_extremes._cf.places import spacing
from xr_extremes._cf.sites import Sites
from xr_extremes._methods.downscaling.grid import FAR, CoarseGrid

_WIDEST_CELL = 400.0  # In km. Points that lie farther apart are no neighbours on any model's grid.
_AROUND = 9


class CoarsePoints:
    """Stands in for a `CoarseGrid`. Each point serves the sites that it is nearest to, within its reach."""

    def __init__(self, sites: Sites) -> None:
        self.frame = sites.frame
        self.centres = self.frame.positions(sites)
        self.reach = min(spacing(self.centres), _WIDEST_CELL)
        self.tree = KDTree(np.nan_to_num(self.centres, nan=FAR))

    def locate(self, points: Sites, positions: Array) -> Array:
        distances, nearest = self.tree.query(np.nan_to_num(positions, nan=-FAR))
        return np.where(distances <= self.reach, nearest, -1)

    def radii(self, cells: Array) -> Array:
        return np.full(len(cells), self.reach / 2)

    def around(self, cells: Array) -> Array:
        """(cell, 9): the point itself, then its neighbours or -1."""
        distances, nearest = self.tree.query(self.centres[cells], _AROUND)
        return np.where(distances <= 1.5 * self.reach, nearest, -1)


Cells = CoarseGrid | CoarsePoints


def model_cells(sites: Sites) -> Cells:
    return CoarseGrid(sites) if len(sites.dims) == 2 else CoarsePoints(sites)
