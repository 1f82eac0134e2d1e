"""The intensity of the functions that hit given values at some sites and stay below them at the others.

These are the partial derivatives of the exponent measure, on the link scale. They make up the censored
likelihood, the exponent measure itself, and the weights of partitions.
"""

import math

import numpy as np

from xr_extremes._base.types import Array
from xr_extremes._core.fields.structure import JITTER, anchored
from xr_extremes._core.jit import allocating_kernel, kernel
from xr_extremes._core.maxstable.link import centre, log_intensity
from xr_extremes._core.normal import (
    LOG_ROOT_2PI,
    chi_radii,
    eliminate,
    factorise,
    lattice_points,
    log_probability,
)


@kernel
def condition_on_hits(
    g: Array, dof: float, w: Array, order: Array, hits: int, matrix: Array, gaps: Array
) -> tuple[float, float]:
    """`order` starts with the sites that are hit. Returns their log-intensity and their sum of squares.

    Leaves the covariance of the other sites in `matrix`, and their values less their mean in `gaps`.
    Both are indexed by the place in `order`.
    """
    size = order.size
    anchor = order[0]
    for i in range(1, size):
        gaps[i] = w[order[i]] - centre(w[anchor], g[anchor, order[i]], dof)
        for j in range(1, size):
            matrix[i, j] = anchored(g[anchor, order[i]], g[anchor, order[j]], g[order[i], order[j]], dof)
        matrix[i, i] *= 1 + JITTER
    total = log_intensity(w[anchor], dof)
    squares = 0.0
    for i in range(1, hits):
        eliminate(matrix, i, size)
        innovation = gaps[i] / matrix[i, i]
        total = total - math.log(matrix[i, i]) - LOG_ROOT_2PI
        squares = squares + innovation**2
        for j in range(i + 1, size):
            gaps[j] -= matrix[j, i] * innovation
    if dof == 0.0:
        return total - 0.5 * squares, squares
    squares += w[anchor] ** 2
    total += math.lgamma(0.5 * (dof + hits)) - math.lgamma(0.5 * (dof + 1)) + 0.5 * (hits - 1) * math.log(2.0)
    return total + (dof + 1) * math.log(w[anchor]) - 0.5 * (dof + hits) * math.log(squares), squares


@allocating_kernel
def _log_partials(
    g: Array,
    dof: float,
    w: Array,
    orders: Array,
    hits: Array,
    reorder: bool,
    points: Array,
    shifts: Array,
    radii: Array,
) -> Array:
    size = g.shape[0]
    result = np.empty(hits.size)
    matrix = np.zeros((size, size))
    gaps = np.zeros(size)
    for row in range(hits.size):
        result[row], squares = condition_on_hits(g, dof, w[row], orders[row], hits[row], matrix, gaps)
        if hits[row] < size:
            for i in range(size if dof > 0.0 else 0):
                gaps[i] /= math.sqrt(squares)
            typical = math.sqrt(dof + hits[row]) if dof > 0.0 else 1.0
            factorise(matrix, gaps, orders[row], hits[row], size, reorder, typical)
            result[row] += log_probability(
                matrix, gaps, hits[row], size, points, shifts[row], radii[hits[row] if dof > 0.0 else 0]
            )
    return result


class Partials:
    """For rows of which sites are hit.

    The first call fixes the order of integration, so later ones are smooth.
    """

    def __init__(self, hit: Array, count: int, seed: int = 0) -> None:
        self.hits = hit.sum(axis=1)
        self.orders = np.ascontiguousarray(np.argsort(~hit, axis=1, kind="stable"))
        self.count = count
        self.ordered = False
        # Each row shifts the lattice in its own way, so that the errors of a sum cancel.
        self.points = lattice_points(hit.shape[1], count)
        self.shifts = np.random.default_rng(seed).random(hit.shape)

    def __call__(self, g: Array, dof: float, w: Array) -> Array:
        radii = np.ones((len(g) + 1 if dof > 0 else 1, self.points.shape[1]))
        for hits in np.unique(self.hits) if dof > 0 else ():
            radii[hits] = chi_radii(dof + hits, self.count)
        w = np.array(np.broadcast_to(w, self.orders.shape), float, order="C")
        reorder = not self.ordered
        self.ordered = True
        return _log_partials(
            np.ascontiguousarray(g),
            float(dof),
            w,
            self.orders,
            self.hits,
            reorder,
            self.points,
            self.shifts,
            radii,
        )


class ExponentMeasure:
    """The expected number of functions that exceed the link-scale values somewhere."""

    def __init__(self, size: int, count: int, seed: int = 0) -> None:
        self.partials = Partials(np.eye(size, dtype=bool), count, seed)

    def __call__(self, g: Array, dof: float, w: Array) -> float:
        return float((np.exp(self.partials(g, dof, w)) * (w / dof if dof > 0 else 1)).sum())
