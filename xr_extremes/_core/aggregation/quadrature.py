"""Means of a power variogram over cells.

A cell's points are merged into a few clusters. Each keeps its mean squared radius, which corrects the mean
to second order. Where every point is its own cluster the result is exact.
"""

from dataclasses import dataclass

import numpy as np

from xr_extremes._base.threads import batches, map_threads
from xr_extremes._base.types import Array
from xr_extremes._core.jit import allocating_kernel, inline, kernel, summing_kernel
from xr_extremes._core.vector_math import exp, log

_SPREAD = 3  # After x, y and z, the rows of a cell's nodes: the mean squared radius, and the weight.
_WEIGHT = 4


@inline
def _power(square: float, spread: float, exponent: float) -> float:
    """The mean of ``distance ** exponent`` between clusters whose mean squared radii add up to `spread`.

    In a plane, scatter adds ``spread / 4`` times the Laplacian, ``exponent**2 distance**(exponent - 2)``. To
    the same order, so does adding ``spread * exponent / 2`` to the squared distance.
    """
    # Within one cluster the second-order rule fails, and this factor is that of a square.
    factor = 0.5 * exponent if square > 0.0 else 0.6 + 0.2 * exponent
    square += spread * factor
    if exponent == 1.0:
        return np.sqrt(square)
    return exp(0.5 * exponent * log(square + 1e-300)) if square > 0.0 else 0.0


@summing_kernel
def _from_point(nodes: Array, x: float, y: float, z: float, spread: float, exponent: float) -> float:
    total = 0.0
    for k in range(nodes.shape[1]):
        square = (nodes[0, k] - x) ** 2 + (nodes[1, k] - y) ** 2 + (nodes[2, k] - z) ** 2
        total += nodes[_WEIGHT, k] * _power(square, spread + nodes[_SPREAD, k], exponent)
    return total


@allocating_kernel
def _between(nodes: Array, first: Array, second: Array, exponent: float) -> Array:
    result = np.zeros(first.size)
    for pair in range(first.size):
        one = nodes[first[pair]]
        other = nodes[second[pair]]
        for k in range(one.shape[1]):
            if one[_WEIGHT, k] > 0.0:
                mean = _from_point(other, one[0, k], one[1, k], one[2, k], one[_SPREAD, k], exponent)
                result[pair] += one[_WEIGHT, k] * mean
    return result


@inline
def add_node(node: Array, points: Array, exponent: float, row: Array) -> None:
    x = points[0]
    y = points[1]
    z = points[2]
    nx, ny, nz, spread, weight = node
    if weight > 0.0:
        for s in range(row.size):
            square = (x[s] - nx) ** 2 + (y[s] - ny) ** 2 + (z[s] - nz) ** 2
            row[s] += weight * _power(square, spread, exponent)


@kernel
def _to_points(nodes: Array, points: Array, exponent: float, result: Array) -> None:
    for cell in range(nodes.shape[0]):
        for k in range(nodes.shape[2]):
            # The literal gives a loop of its own, with a square root in place of the power.
            if exponent == 1.0:
                add_node(nodes[cell, :, k], points, 1.0, result[cell])
            else:
                add_node(nodes[cell, :, k], points, exponent, result[cell])


@allocating_kernel
def _clusters(positions: Array, cell: Array, count: int, side: int) -> Array:
    """The place of each point in a `side` by `side` grid over the box around its cell."""
    low = np.full((count, 2), np.inf)
    high = np.full((count, 2), -np.inf)
    for s in range(cell.size):
        for axis in range(2):
            low[cell[s], axis] = min(low[cell[s], axis], positions[s, axis])
            high[cell[s], axis] = max(high[cell[s], axis], positions[s, axis])

    clusters = cell.copy()
    for s in range(cell.size):
        for axis in range(2):
            extent = high[cell[s], axis] - low[cell[s], axis]
            share = (positions[s, axis] - low[cell[s], axis]) / (extent + 1e-300)
            clusters[s] = clusters[s] * side + min(int(share * side), side - 1)
    return clusters


def _single_points(cell: Array, sizes: Array, width: int) -> Array:
    """A cluster for each point, with `width` places for each cell."""
    order = np.argsort(cell, kind="stable")
    place_in_cell = np.arange(cell.size) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    clusters = np.empty(cell.size, int)
    clusters[order] = cell[order] * width + place_in_cell
    return clusters


@dataclass(frozen=True)
class Quadrature:
    """`nodes` is (cell, [x, y, z, squared radius, weight], cluster). The weights of a cell sum to 1."""

    nodes: Array

    @classmethod
    def of(
        cls, positions: Array, cell: Array, weights: Array, side: int, values: Array | None = None
    ) -> tuple["Quadrature", Array]:
        """Also the (cell, column, cluster) means of the columns of `values`."""
        count = int(cell.max()) + 1
        sizes = np.bincount(cell, minlength=count)
        if sizes.max() <= side**2:
            width = int(sizes.max())
            clusters = _single_points(cell, sizes, width)
        else:
            width = side**2
            clusters = _clusters(np.ascontiguousarray(positions), cell.astype(np.int64), count, side)
        mass = np.bincount(clusters, weights, count * width)

        def mean(column: Array | float) -> Array:
            return np.bincount(clusters, weights * column, mass.size) / np.where(mass > 0, mass, 1)

        centres = [mean(axis) for axis in positions.T]
        offsets = (axis - centre[clusters] for axis, centre in zip(positions.T, centres, strict=True))
        spreads = mean(sum(offset**2 for offset in offsets))
        spreads = np.where(spreads > 1e-18, spreads, 0)  # A single point has none, whatever the rounding.
        extra = [] if values is None else [mean(column) for column in values.T]

        columns = np.stack([*centres, spreads, mass, *extra]).reshape(-1, count, width).swapaxes(0, 1)
        nodes, means = np.split(columns, [_WEIGHT + 1], axis=1)
        return cls(nodes).weighted(1.0), means

    @property
    def weights(self) -> Array:
        return self.nodes[:, _WEIGHT]

    @property
    def centres(self) -> Array:
        return self.mean(self.nodes[:, :3])

    def mean(self, values: Array) -> Array:
        """Of (cell, column, cluster) values."""
        return (values * self.weights[:, None]).sum(axis=2)

    def weighted(self, factors: Array | float) -> "Quadrature":
        nodes = np.array(self.nodes, order="C")
        nodes[:, _WEIGHT] *= factors
        nodes[:, _WEIGHT] /= np.maximum(nodes[:, _WEIGHT].sum(axis=1, keepdims=True), 1e-300)
        return Quadrature(nodes)

    def transformed(self, matrix: Array) -> "Quadrature":
        """With positions times `matrix`."""
        nodes = self.nodes.copy()
        nodes[:, :3] = matrix.T @ self.nodes[:, :3]
        nodes[:, _SPREAD] *= (matrix[:2, :2] ** 2).sum() / 2  # The squared stretch, over all directions.
        return Quadrature(nodes)

    def of_pairs(self, exponent: float, first: Array, second: Array) -> Array:
        """The mean of ``distance ** exponent`` between the cells of each pair."""
        parts = batches(first.size, 2**24 // self.nodes.shape[2] ** 2)
        means = map_threads(
            lambda part: _between(self.nodes, first[part], second[part], exponent), parts, "averaging"
        )
        return np.concatenate(means)

    def within(self, exponent: float) -> Array:
        """Of each cell with itself."""
        every = np.arange(len(self.nodes))
        return self.of_pairs(exponent, every, every)

    def between(self, exponent: float, pairs: tuple[Array, Array] | None = None) -> Array:
        """As a matrix that is filled for `pairs`, or for all."""
        count = len(self.nodes)
        first, second = np.triu_indices(count) if pairs is None else pairs
        matrix = np.zeros((count, count))
        matrix[first, second] = matrix[second, first] = self.of_pairs(exponent, first, second)
        return matrix

    def to_points(self, points: Array, exponent: float) -> Array:
        """(cell, point)."""

        def run(part: slice) -> Array:
            result = np.zeros((len(self.nodes), part.stop - part.start))
            _to_points(self.nodes, np.ascontiguousarray(points[part].T), exponent, result)
            return result

        return np.hstack(map_threads(run, batches(len(points), 1024), "averaging"))
