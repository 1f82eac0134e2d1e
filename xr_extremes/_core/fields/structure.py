"""Sites and their variogram in a form that kernels can use, whatever the model.

Brown-Resnick models have a semivariogram g, and extremal-t models a correlation 1 - g. Given its value at an
anchor k, the Gaussian field of either has the covariance ``g_sk + g_tk - g_st - tau g_sk g_tk``, where tau
is 0 for the first and 1 for the second.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from xr_extremes._base.types import Array
from xr_extremes._core.jit import allocating_kernel, inline, kernel, summing_kernel
from xr_extremes._core.vector_math import to_bits

# The table is indexed by the exponent and the first 5 mantissa bits of the squared distance: 32 cubic pieces
# an octave, for 64 octaves. The other 47 bits are the place within a piece. `base` is the first row's index.
_SHIFT = 47
_ROWS = 64 * 32
_NODES = (1 - np.cos(np.pi * (np.arange(4) + 0.5) / 4)) / 2  # Chebyshev's, on [0, 1].
_TO_POWERS = np.linalg.inv(np.vander(_NODES, increasing=True))
_MATRIX_SITES = 1500
JITTER = 1e-7  # Relative. It lets fields that are all but deterministic be factorised.


class Structure(NamedTuple):
    """`points` is (3, site), isotropic.

    `dof` is 0 for Brown-Resnick. `exponent` is NaN unless g is a power.
    """

    points: Array
    component: Array
    table: Array
    base: int
    dof: float
    exponent: float
    matrix: Array

    @property
    def size(self) -> int:
        return self.points.shape[1]

    def with_matrix(self) -> "Structure":
        """Few sites are faster with every g at hand."""
        return self._replace(matrix=rows(self, self.size)) if self.size <= _MATRIX_SITES else self


def tabulate(
    points: Array,
    profiles: Sequence[Callable[[Array], Array]],
    dof: float,
    exponent: float = np.nan,
    component: Array | None = None,
) -> Structure:
    """`profiles` give g by distance, one for each sum of two components. They hold to 16 times the extent."""
    points = np.ascontiguousarray(points.T, dtype=float)
    squared_extent = max(float((np.ptp(points, axis=1) ** 2).sum()), 1e-100)
    largest_square = np.float64(16**2 * squared_extent)
    base = int(largest_square.view(np.int64) >> _SHIFT) + 2 - _ROWS

    edges = ((base + np.arange(_ROWS + 1)) << _SHIFT).view(np.float64)
    distances = np.sqrt(edges[:-1, None] + np.diff(edges)[:, None] * _NODES)
    table = np.stack([profile(distances) @ _TO_POWERS.T for profile in profiles])
    # All that is shorter than the table, and so 0 itself, falls in the first row.
    table[:, 0] = [[profile(np.zeros(1))[0], 0, 0, 0] for profile in profiles]

    component = np.zeros(points.shape[1], np.int64) if component is None else component.astype(np.int64)
    return Structure(points, component, table.ravel(), base, float(dof), float(exponent), np.empty((0, 0)))


@inline
def _lookup(table: Array, base: int, kind: int, square: float) -> float:
    bits = to_bits(square)
    piece = min(max((bits >> _SHIFT) - base, 0), _ROWS - 1)
    x = float(bits & (2**_SHIFT - 1)) * 2.0**-_SHIFT

    row = np.uint64(4 * (kind * _ROWS + piece))  # Unsigned, which spares numba's test for a negative index.
    c0 = table[row]
    c1 = table[row + np.uint64(1)]
    c2 = table[row + np.uint64(2)]
    c3 = table[row + np.uint64(3)]
    return c0 + x * (c1 + x * (c2 + x * c3))


@inline
def between(structure: Structure, i: int, j: int) -> float:
    if structure.matrix.size:
        return structure.matrix[i, j]
    p = structure.points
    square = (p[0, i] - p[0, j]) ** 2 + (p[1, i] - p[1, j]) ** 2 + (p[2, i] - p[2, j]) ** 2
    return _lookup(structure.table, structure.base, structure.component[i] + structure.component[j], square)


@kernel
def add_row(structure: Structure, i: int, weight: float, out: Array) -> None:
    """Add `weight` times g between site `i` and each of the first sites, as many as `out` holds."""
    if structure.matrix.size:
        for s in range(out.size):
            out[s] += weight * structure.matrix[i, s]
        return

    x = structure.points[0]
    y = structure.points[1]
    z = structure.points[2]
    kinds = structure.component
    xi, yi, zi = x[i], y[i], z[i]
    kind = kinds[i]
    table = structure.table
    base = structure.base
    for s in range(out.size):
        square = (x[s] - xi) ** 2 + (y[s] - yi) ** 2 + (z[s] - zi) ** 2
        out[s] += weight * _lookup(table, base, kind + kinds[s], square)


@allocating_kernel
def rows(structure: Structure, count: int) -> Array:
    """g between the first `count` sites and all sites."""
    matrix = np.zeros((count, structure.points.shape[1]))
    for i in range(count):
        add_row(structure, i, 1.0, matrix[i])
    return matrix


@allocating_kernel
def at_squares(structure: Structure, squares: Array) -> Array:
    """g of the first component at squared distances."""
    result = np.empty(squares.size)
    for i in range(squares.size):
        result[i] = _lookup(structure.table, structure.base, 0, squares[i])
    return result


@inline
def anchored(g_sk: float, g_tk: float, g_st: float, dof: float) -> float:
    """The covariance of s and t in the field anchored at k."""
    return g_sk + g_tk - g_st - (g_sk * g_tk if dof > 0.0 else 0.0)


@inline
def anchor_weight(g_sk: float, dof: float) -> float:
    """A field F is anchored at k by ``F(s) - anchor_weight * F(k)``: an increment, or a residual."""
    return 1.0 - g_sk if dof > 0.0 else 1.0


@summing_kernel
def dot(a: Array, b: Array, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += a[i] * b[i]
    return total


@kernel
def factor_row(factor: Array, i: int) -> None:
    """Turn row `i` of a covariance into that of its Cholesky factor, given the rows before it."""
    row = factor[i]
    for j in range(i):
        row[j] = (row[j] - dot(row, factor[j], j)) / factor[j, j]
    variance = row[i] * (1 + JITTER) - dot(row, row, i)
    row[i] = math.sqrt(max(variance, 0.5 * JITTER * row[i], 1e-200))


@kernel
def anchored_row(
    structure: Structure, anchor: int, sites: Array, i: int, to_anchor: Array, factor: Array
) -> None:
    """Extend the factor of the anchored covariance to `sites[i]`."""
    to_anchor[i] = between(structure, anchor, sites[i])
    for j in range(i + 1):
        g = between(structure, sites[i], sites[j])
        factor[i, j] = anchored(to_anchor[i], to_anchor[j], g, structure.dof)
    factor_row(factor, i)


def covariance(g: Array, dof: float) -> Array:
    """Overwrite a full matrix of g with the covariance of a field that has it."""
    if dof > 0:
        return np.subtract(1, g, out=g)
    # Anchored at the most central site, plus a random constant, which makes it regular and leaves g alone.
    centre = g[np.argmin(g.sum(axis=0))].copy()
    np.subtract(centre, g, out=g)
    g += centre[:, None] + (np.median(centre) or 1.0)
    return g
