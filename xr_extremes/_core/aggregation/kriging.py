"""Smooth fields with given means over cells.

The field is ``constant + sum_j weight_j g(s, cell j)``, which is kriging in its dual form. Its cell means and
the sum of its weights are linear in the unknowns, with the matrix ``[[g(cell, cell), 1], [1', 0]]``.
"""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from xr_extremes._base.memory import require_memory
from xr_extremes._base.types import Array
from xr_extremes._core.aggregation.local import LocalBasis
from xr_extremes._core.aggregation.quadrature import Quadrature

_DENSE_VALUES = 2**22
_LEAST_NODES = 128**2
_NODES_PER_CELL = 64


def _interpolation(size: int, stride: int) -> tuple[Array, Array]:
    """Every `stride`-th place and the last, and the (place, node) matrix that interpolates between them."""
    places = np.arange(size)
    nodes = np.unique(np.append(places[::stride], size - 1))
    return nodes, np.stack([np.interp(places, nodes, unit) for unit in np.eye(nodes.size)], axis=1)


class Basis:
    """The mean variogram between each cell and each point.

    It is smooth, so on a large grid it is kept on a thinner grid and interpolated. `grid` is (row, column,
    3), and the first points are its places `index`.
    """

    def __init__(
        self, quadrature: Quadrature, exponent: float, points: Array, grid: Array | None, index: Array
    ) -> None:
        cells = len(quadrature.nodes)
        self.index = index
        self.thinned = None
        stride = int(np.sqrt(index.size / max(_LEAST_NODES, _NODES_PER_CELL * cells)))
        worth_thinning = stride > 1 and cells * len(points) > _DENSE_VALUES
        if worth_thinning and grid is not None and np.isfinite(grid).all():
            rows, down = _interpolation(grid.shape[0], stride)
            columns, across = _interpolation(grid.shape[1], stride)
            self.thinned = down, across
            points = np.vstack([grid[np.ix_(rows, columns)].reshape(-1, 3), points[index.size :]])
        require_memory(16.0 * cells * len(points), f"Kriging {cells} cells", "Downscale the domain in tiles.")
        self.matrix = quadrature.to_points(points, exponent)

    def __call__(self, weights: Array) -> Array:
        """At every point, for a weight for each cell and then a constant."""
        values = weights[:-1] @ self.matrix + weights[-1]
        if self.thinned is None:
            return values
        down, across = self.thinned
        nodes = down.shape[1] * across.shape[1]
        grid = (down @ values[:nodes].reshape(down.shape[1], -1) @ across.T).ravel()
        picked = grid if self.index.size == grid.size else grid[self.index]
        return picked if nodes == values.size else np.concatenate([picked, values[nodes:]])


class Kriging:
    """`weights` are each point's share in the mean of its `cell`.

    `basis` makes the field from what `solve` gives, in which it is linear.
    """

    basis: Callable[[Array], Array]
    refinements = 0  # For a system that is only approximate.

    def __init__(self, cell: Array, weights: Array, count: int) -> None:
        self.cell = cell
        self.count = count
        self.weights = weights / np.bincount(cell, weights, count)[cell]

    def means(self, values: Array) -> Array:
        return np.bincount(self.cell, self.weights * values, self.count)

    def solve(self, means: Array, total: float = 0.0) -> Array:
        """For dual weights that sum to `total`. A NaN mean is left free."""
        raise NotImplementedError

    def interpolate(self, means: Array) -> tuple[Array, Array]:
        """The field with these means, and its weights."""
        weights = self.solve(means)
        for _ in range(self.refinements):
            weights += self.solve(means - self.means(self.basis(weights)))
        return self.basis(weights), weights


class LocalKriging(Kriging):
    """Each cell's points from the cells around it."""

    refinements = 2

    def __init__(
        self, quadrature: Quadrature, exponent: float, points: Array, cell: Array, weights: Array
    ) -> None:
        super().__init__(cell, weights, len(quadrature.nodes))
        self.basis = LocalBasis(quadrature, exponent, points, cell)

    def solve(self, means: Array, total: float = 0.0) -> Array:
        return np.append(means, total)


class CellKriging(Kriging):
    """From all cells at once."""

    basis: Basis

    def __init__(
        self,
        quadrature: Quadrature,
        exponent: float,
        points: Array,
        grid: Array | None,
        index: Array,
        cell: Array,
        weights: Array,
    ) -> None:
        super().__init__(cell, weights, len(quadrature.nodes))
        self.basis = Basis(quadrature, exponent, points, grid, index)
        if self.basis.thinned is None:
            # The very means that a field is measured by, so that they are met to rounding.
            self.among = np.stack([self.means(row) for row in self.basis.matrix], axis=1)
        else:
            self.among = quadrature.between(exponent)
            self.refinements = 1
        self._factors: dict[bytes, tuple[Array, Array]] = {}

    def _factorised(self, used: Array) -> tuple[Array, Array]:
        """The system of the `used` cells. The last one is remembered."""
        if (factors := self._factors.get(used.tobytes())) is None:
            system = np.pad(self.among[np.ix_(used, used)], (0, 1), constant_values=1.0)
            system[-1, -1] = 0.0
            # A quadratic variogram spans too few fields, so the system needs a small nugget.
            system[:-1, :-1] -= 1e-11 * system[:-1, :-1].max() * np.eye(used.sum())
            factors = linalg.lu_factor(system)
            self._factors = {used.tobytes(): factors}
        return factors

    def solve(self, means: Array, total: float = 0.0) -> Array:
        """A weight for each cell, and a constant."""
        used = np.isfinite(means)
        triangles, pivots = self._factorised(used)
        weights = np.zeros(self.count + 1)
        targets = np.append(means[used], total)
        weights[np.append(used, True)] = linalg.lu_solve((triangles, pivots.copy()), targets)
        return weights


def whitened(values: Array, design: Array, among: Array) -> tuple[Array, Array, float]:
    """As an ordinary regression, under a residual whose variogram is a multiple of `among`.

    Differences from the first cell have a covariance, and no unknown constant. Also returns half its
    log-determinant.
    """
    covariance = among[1:, :1] + among[:1, 1:] - among[1:, 1:] - among[0, 0]
    factor = linalg.cholesky(covariance + 1e-10 * np.diag(np.diag(covariance)), lower=True)
    y = linalg.solve_triangular(factor, values[1:] - values[0], lower=True)
    x = linalg.solve_triangular(factor, design[1:] - design[0], lower=True)
    return y, x, float(np.log(np.diag(factor)).sum())


def generalised_trend(values: Array, design: Array, among: Array) -> tuple[Array, Array, float, float]:
    """By restricted maximum likelihood: the slopes, their covariance, the multiple and the log-likelihood.

    A covariate that is constant has the slope 0.
    """
    y, x, half_log_det = whitened(values, design, among)
    varies = np.ptp(design, axis=0) > 1e-9 * np.abs(design).max(axis=0)
    x = x * varies
    inverse = np.linalg.inv(x.T @ x + np.diag(np.where(varies, 1e-12 * (x**2).sum(axis=0), 1.0)))
    slopes = inverse @ x.T @ y
    freedom = max(len(y) - x.shape[1], 1)
    multiple = max(float(((y - x @ slopes) ** 2).sum()) / freedom, 1e-300)

    log_likelihood = -freedom / 2 * np.log(multiple) - half_log_det + np.linalg.slogdet(inverse)[1] / 2
    return slopes, multiple * inverse, multiple, float(log_likelihood)
