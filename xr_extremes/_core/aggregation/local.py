"""Kriging from the nearest cell means alone, at a cost that is linear in the number of cells.

Near cells screen off the far ones, so the field is all but that of the whole system. A point's value is a
weighted sum of the means around its cell, and those weights are kept.
"""

import numpy as np
from scipy.spatial import KDTree

from xr_extremes._base.memory import require_memory
from xr_extremes._base.threads import batches, map_threads
from xr_extremes._base.types import Array
from xr_extremes._core.aggregation.quadrature import Quadrature, add_node
from xr_extremes._core.jit import allocating_kernel, allocating_summing_kernel

_NEIGHBOURS = 31
_CELLS_A_TASK = 1024
_NUGGET = 1e-6  # Relative. Without it a nearly quadratic variogram gives huge weights.


@allocating_kernel
def _fill_shares(
    nodes: Array,
    near: Array,
    inverses: Array,
    points: Array,
    order: Array,
    starts: Array,
    exponent: float,
    shares: Array,
) -> None:
    """For each row of `near`, whose points are those between two `starts` of `order`."""
    count = near.shape[1]
    for row in range(near.shape[0]):
        members = order[starts[row] : starts[row + 1]]
        own = np.empty((3, members.size))
        for s in range(members.size):
            for axis in range(3):
                own[axis, s] = points[members[s], axis]

        # The last row belongs to the constant.
        variogram = np.zeros((count + 1, members.size))
        for s in range(members.size):
            variogram[count, s] = 1.0
        for j in range(count):
            for k in range(nodes.shape[2]):
                add_node(nodes[near[row, j], :, k], own, exponent, variogram[j])

        for i in range(count + 1):
            total = np.zeros(members.size)
            for j in range(count + 1):
                for s in range(members.size):
                    total[s] += inverses[row, j, i] * variogram[j, s]
            for s in range(members.size):
                shares[members[s], i] = total[s]


@allocating_summing_kernel
def _weighted_sums(shares: Array, around: Array, cell: Array) -> Array:
    values = np.empty(cell.size)
    for s in range(cell.size):
        total = 0.0
        for j in range(shares.shape[1]):
            total += shares[s, j] * around[cell[s], j]
        values[s] = total
    return values


def _inverse_systems(quadrature: Quadrature, exponent: float, near: Array) -> Array:
    """For each row of cells. Neighbouring rows share most of their pairs."""
    cells = len(quadrature.nodes)
    count = near.shape[1]
    rows, columns = np.triu_indices(count)
    first = np.minimum(near[:, rows], near[:, columns])
    second = np.maximum(near[:, rows], near[:, columns])
    codes, which = np.unique(first * cells + second, return_inverse=True)
    among = quadrature.of_pairs(exponent, *np.divmod(codes, cells))[which.reshape(first.shape)]

    systems = np.ones((len(near), count + 1, count + 1))
    systems[:, rows, columns] = systems[:, columns, rows] = among
    systems[:, :count, :count] -= _NUGGET * among.max(axis=1)[:, None, None] * np.eye(count)
    systems[:, count, count] = 0.0
    return np.linalg.inv(systems)


class LocalBasis:
    """The field at `points`, each of which belongs to a `cell`."""

    def __init__(self, quadrature: Quadrature, exponent: float, points: Array, cell: Array) -> None:
        require_memory(
            6.0 * _NEIGHBOURS * len(points), f"Kriging {len(points):,} points", "Use a coarser target."
        )
        self.quadrature = quadrature
        self.exponent = exponent
        self.points = np.ascontiguousarray(points)
        self.cell = cell.astype(np.int64, copy=False)
        self._tables: dict[bytes, tuple[Array, Array]] = {}

    def _table(self, used: Array) -> tuple[Array, Array]:
        """The `used` cells around each cell, and each point's shares of them. The last two are kept."""
        if (table := self._tables.get(used.tobytes())) is not None:
            return table
        kept = dict(list(self._tables.items())[-1:])
        self._tables = kept
        centres = self.quadrature.centres
        count = min(_NEIGHBOURS, int(used.sum()))
        found = KDTree(centres[used]).query(centres, k=count)[1]
        near = np.flatnonzero(used)[found].reshape(len(centres), count)

        order = np.argsort(self.cell, kind="stable")
        starts = np.append(0, np.cumsum(np.bincount(self.cell, minlength=len(centres))))
        shares = np.empty((self.cell.size, count + 1), np.float32)

        def fill(part: slice) -> None:
            inverses = _inverse_systems(self.quadrature, self.exponent, near[part])
            own = starts[part.start : part.stop + 1]
            nodes = self.quadrature.nodes
            _fill_shares(nodes, near[part], inverses, self.points, order, own, self.exponent, shares)

        map_threads(fill, batches(len(centres), _CELLS_A_TASK), "kriging")
        self._tables = kept | {used.tobytes(): (near, shares)}
        return near, shares

    def __call__(self, weights: Array) -> Array:
        """For the mean of each cell, which is NaN where it is free, and then the sum of the dual weights."""
        means = weights[:-1]
        used = np.isfinite(means)
        near, shares = self._table(used)
        # Single precision holds the shares, so they act on departures from the nearest mean.
        nearest = means[near[:, 0]]
        around = np.column_stack([means[near] - nearest[:, None], np.full(len(near), weights[-1])])
        return nearest[self.cell] + _weighted_sums(shares, around, self.cell)
