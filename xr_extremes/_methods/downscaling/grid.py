"""The cells of a coarse grid, and the points that lie in them."""

import numpy as np
from scipy.spatial import KDTree

from xr_extremes._base.errors import ExtremesError, listing
from xr_extremes._base.types import Array
from xr_extremes._cf.cells import axis_edges, is_rectilinear, wrapped
from xr_extremes._cf.sites import Sites

FILL_SIDE = 8  # A cell is filled with this many points along each side.
FAR = 1e9  # Stands in for a missing coordinate, which a tree cannot take.
_REACH = 0.55  # In steps of a curvilinear grid. Parallelograms of half a step would leave gaps.


def _interval_of(values: Array, edges: Array) -> Array:
    """The row of the (cell, 2) edges that holds each value, or -1."""
    order = np.argsort(edges[:, 0])
    slack = 1e-6 * np.ptp(edges, axis=1).min()
    passed = np.searchsorted(edges[order, 0] - slack, values, side="right")
    index = order[np.maximum(passed - 1, 0)]
    inside = (values >= edges[index, 0] - slack) & (values <= edges[index, 1] + slack)
    return np.where(inside, index, -1)


def _between(edges: Array, shares: Array) -> Array:
    """(cell, share): the values that lie these shares of the way across each cell."""
    return edges[:, :1] + shares * np.ptp(edges, axis=1)[:, None]


class CoarseGrid:
    """Cells as boxes between their edges. A curvilinear cell is the parallelogram of its grid's steps."""

    def __init__(self, sites: Sites) -> None:
        if len(sites.dims) != 2:
            raise ExtremesError(
                "Downscaling from cell means needs a grid, and the data are points along "
                f"{listing(sites.dims)}. For stations use fit_margins() with covariates and "
                "fit_dependence()."
            )
        self.sites = sites
        self.frame = sites.frame
        self.centres = self.frame.positions(sites)
        self.edges = [axis_edges(sites, name) for name in sites.names] if is_rectilinear(sites) else None
        if self.edges is None and min(sites.shape) > 1:
            along_axes = np.gradient(self.centres.reshape(*sites.shape, 3), axis=(0, 1))
            self.steps = np.stack(list(along_axes), axis=2).reshape(-1, 2, 3)
        elif self.edges is None or any(np.isnan(edges).any() for edges in self.edges):
            raise ExtremesError(
                "The coarse grid is one cell wide and has no bounds, so its cells have no size. Add CF "
                "bounds."
            )

    def _locate_curvilinear(self, positions: Array) -> Array:
        tree = KDTree(np.nan_to_num(self.centres, nan=FAR))
        cells = tree.query(np.nan_to_num(positions, nan=-FAR))[1]
        to_steps = np.linalg.pinv(np.nan_to_num(self.steps))
        in_steps = np.einsum("pk,pkj->pj", positions - self.centres[cells], to_steps[cells])
        return np.where((np.abs(in_steps) <= _REACH).all(axis=1), cells, -1)

    def locate(self, points: Sites, positions: Array) -> Array:
        """The flat number of the cell that holds each point, or -1."""
        if self.edges is None:
            return self._locate_curvilinear(positions)
        x_edges, y_edges = self.edges
        x, y = self.frame.reading(points).located_in(self.sites.crs, self.sites.spherical)
        if self.sites.spherical:
            x = wrapped(x, (x_edges.min() + x_edges.max()) / 2)
        column = _interval_of(x, x_edges)
        row = _interval_of(y, y_edges)
        return np.where((column >= 0) & (row >= 0), row * len(x_edges) + column, -1)

    def radii(self, cells: Array) -> Array:
        """From the centre of each of these cells to its farthest corner."""
        farthest = np.linalg.norm(self.fill(cells) - self.centres[cells, None], axis=2).max(axis=1)
        # The outermost points lie half of their spacing inside the cell.
        return farthest / (1 - 1 / FILL_SIDE)

    def fill(self, cells: Array) -> Array:
        """(cell, point, 3): points that are spread evenly over each of these cells."""
        down, across = (np.indices((FILL_SIDE, FILL_SIDE)).reshape(2, -1) + 0.5) / FILL_SIDE
        if self.edges is None:
            return self.centres[cells, None] + (np.stack([down, across], axis=1) - 0.5) @ self.steps[cells]
        x_edges, y_edges = self.edges
        rows, columns = np.unravel_index(cells, self.sites.shape)
        x = _between(x_edges[columns], across)
        y = _between(y_edges[rows], down)
        lonlat = self.sites.to_lonlat(x, y) if self.sites.spherical else None
        return self.frame.embed(*(lonlat or (x, y)))

    def around(self, cells: Array) -> Array:
        """(cell, 9): the cell itself, then those around it or -1, also where longitudes start again."""
        numbers = np.arange(self.sites.size).reshape(self.sites.shape)
        if self.edges is not None:
            numbers = numbers[:, np.argsort(self.edges[0][:, 0])]
        padded = np.pad(numbers, 1, constant_values=-1)
        if self.edges is not None and self.sites.spherical and np.ptp(self.edges[0]) > 359.9:
            padded[:, [0, -1]] = padded[:, [-2, 1]]
        rows, columns = np.unravel_index(np.argsort(numbers, axis=None)[cells], numbers.shape)
        shifts = (0, -1, 1)
        return np.stack([padded[rows + 1 + i, columns + 1 + j] for i in shifts for j in shifts], axis=1)
