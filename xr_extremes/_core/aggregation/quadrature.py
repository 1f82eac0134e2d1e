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


@inline
def _power(square: float, spread: float, exponent: float) -> float:
    # Within one cluster the second-order rule fails, and this factor is that of a square.
    square += spread * (0.5 * exponent if square > 0.0 else 0.6 + 0.2 * exponent)
    if exponent == 1.0:
        return np.sqrt(square)
    return exp(0.5 * exponent * log(square + 1e-300)) if square > 0.0 else 0.0


@summing_kernel
def _from_point(nodes: Array, x: float, y: float, z: float, spread: float, exponent: float) -> float:
    total = 0.0
    for k in range(nodes.shape[1]):
        square = (nodes[0, k] - x) ** 2 + (nodes[1, k] - y) ** 2 + (nodes[2, k] - z) ** 2
        total += nodes[4, k] * _power(square, spread + nodes[3, k], exponent)
    return total


@allocating_kernel
def _between(nodes: Array, first: Array, second: Array, exponent: float) -> Array:
    result = np.zeros(first.size)
    for pair in range(first.size):
        one = nodes[first[pair]]
        other = nodes[second[pair]]
        for k in range(one.shape[1]):
            if one[4, k] > 0.0:
                result[pair] += one[4, k] * _from_point(
                    other, one[0, k], one[1, k], one[2, k], one[3, k], exponent
                )
    return result


@inline
def _add_node(node: Array, points: Array, exponent: float, row: Array) -> None:
    x = points[0]
    y = points[1]
    z = points[2]
    nx, ny, nz, spread, weight = node
    for s in range(row.size if weight > 0.0 else 0):
        row[s] += weight * _power((x[s] - nx) ** 2 + (y[s] - ny) ** 2 + (z[s] - nz) ** 2, spread, exponent)


@kernel
def _to_points(nodes: Array, points: Array, exponent: float, result: Array) -> None:
    for cell in range(nodes.shape[0]):
        for k in range(nodes.shape[2]):
            # The literal gives a loop of its own, with a square root in place of the power.
            if exponent == 1.0:
                _add_node(nodes[cell, :, k], points, 1.0, result[cell])
            else:
                _add_node(nodes[cell, :, k], points, exponent, result[cell])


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
            share = (positions[s, axis] - low[cell[s], axis]) / (
                high[cell[s], axis] - low[cell[s], axis] + 1e-300
            )
            clusters[s] = clusters[s] * side + min(int(share * side), side - 1)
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
            order = np.argsort(cell, kind="stable")
            width = int(sizes.max())
            clusters = np.empty(cell.size, int)
            clusters[order] = (
                cell[order] * width + np.arange(cell.size) - np.repeat(np.cumsum(sizes) - sizes, sizes)
            )
        else:
            clusters = _clusters(np.ascontiguousarray(positions), cell.astype(np.int64), count, side)
            width = side**2
        mass = np.bincount(clusters, weights, count * width)

        def mean(column: Array | float) -> Array:
            return np.bincount(clusters, weights * column, mass.size) / np.where(mass > 0, mass, 1)

        centres = [mean(axis) for axis in positions.T]
        radii = mean(
            sum((axis - centre[clusters]) ** 2 for axis, centre in zip(positions.T, centres, strict=True))
        )
        extra = [] if values is None else [mean(column) for column in values.T]
        columns = (
            np.stack([*centres, np.where(radii > 1e-18, radii, 0), mass, *extra])
            .reshape(-1, count, width)
            .swapaxes(0, 1)
        )
        return cls(columns[:, :5]).weighted(1.0), columns[:, 5:]

    @property
    def weights(self) -> Array:
        return self.nodes[:, 4]

    @property
    def centres(self) -> Array:
        return self.mean(self.nodes[:, :3])

    def mean(self, values: Array) -> Array:
        """Of (cell, column, cluster) values."""
        return (values * self.nodes[:, 4:]).sum(axis=2)

    def weighted(self, factors: Array | float) -> "Quadrature":
        nodes = np.array(self.nodes, order="C")
        nodes[:, 4] *= factors
        nodes[:, 4] /= np.maximum(nodes[:, 4].sum(axis=1, keepdims=True), 1e-300)
        return Quadrature(nodes)

    def transformed(self, matrix: Array) -> "Quadrature":
        """With positions times `matrix`."""
        nodes = self.nodes.copy()
        nodes[:, :3] = matrix.T @ self.nodes[:, :3]
        nodes[:, 3] *= (matrix[:2, :2] ** 2).sum() / 2
        return Quadrature(nodes)

    def between(self, exponent: float, pairs: tuple[Array, Array] | None = None) -> Array:
        """The mean of ``distance ** exponent`` between cells, as a matrix that is filled for `pairs`."""
        count = len(self.nodes)
        first, second = np.triu_indices(count) if pairs is None else pairs
        parts = batches(first.size, 2**24 // self.nodes.shape[2] ** 2)
        means = map_threads(
            lambda part: _between(self.nodes, first[part], second[part], exponent), parts, "averaging"
        )
        matrix = np.zeros((count, count))
        matrix[first, second] = matrix[second, first] = np.concatenate(means)
        return matrix

    def to_points(self, points: Array, exponent: float) -> Array:
        """(cell, point)."""

        def run(part: slice) -> Array:
            result = np.zeros((len(self.nodes), part.stop - part.start))
            _to_points(self.nodes, np.ascontiguousarray(points[part].T), exponent, result)
            return result

        return np.hstack(map_threads(run, batches(len(points), 1024), "averaging"))
