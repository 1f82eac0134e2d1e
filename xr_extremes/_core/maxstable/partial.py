"""The intensity of the functions that hit given values at some sites and stay below them at the others.

These are the partial derivatives of the exponent measure, on the link scale. They make up the censored
likelihood, the exponent measure itself, and the weights of partitions.

With the first hit as the anchor, each is a product of three: the intensity at the anchor, the density of the
other hits given that, and the chance that the rest stay below given all hits. For Brown-Resnick the last two
are normal (Wadsworth and Tawn 2014). For extremal-t the spread is integrated out, which makes them Student's
(Thibaud and Opitz 2015).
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
        squares += innovation**2
        for j in range(i + 1, size):
            gaps[j] -= matrix[j, i] * innovation
    if dof == 0.0:
        return total - 0.5 * squares, squares

    # The mean of the normal density over the spread given the anchor, which is a gamma integral.
    squares += w[anchor] ** 2
    half_dof = 0.5 * (dof + hits)
    total += math.lgamma(half_dof) - math.lgamma(0.5 * (dof + 1)) + 0.5 * (hits - 1) * math.log(2.0)
    return total + (dof + 1) * math.log(w[anchor]) - half_dof * math.log(squares), squares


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
        count = hits[row]
        result[row], squares = condition_on_hits(g, dof, w[row], orders[row], count, matrix, gaps)
        if count == size:
            continue

        radius = radii[0]
        typical_radius = 1.0
        if dof > 0.0:
            # The limits are gaps / spread, and 1 / spread is a chi radius over the root of the squares.
            for i in range(size):
                gaps[i] /= math.sqrt(squares)
            radius = radii[count]
            typical_radius = math.sqrt(dof + count)
        factorise(matrix, gaps, orders[row], count, size, reorder, typical_radius)
        result[row] += log_probability(matrix, gaps, count, size, points, shifts[row], radius)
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

    def _radii(self, sites: int, dof: float) -> Array:
        """(number of hits, lattice point). Brown-Resnick has one row of ones."""
        if not dof > 0:
            return np.ones((1, self.points.shape[1]))
        radii = np.ones((sites + 1, self.points.shape[1]))
        for hits in np.unique(self.hits):
            radii[hits] = chi_radii(dof + hits, self.count)
        return radii

    def __call__(self, g: Array, dof: float, w: Array) -> Array:
        """The log-intensity of each row."""
        radii = self._radii(len(g), dof)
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
    """The expected number of functions that exceed the link-scale values somewhere.

    On the Frechet scale this V is homogeneous of degree -1, so by Euler's theorem it is the sum of
    ``-z_j dV/dz_j``: the intensity of hitting site j alone, per unit of log z.
    """

    def __init__(self, size: int, count: int, seed: int = 0) -> None:
        self.partials = Partials(np.eye(size, dtype=bool), count, seed)

    def __call__(self, g: Array, dof: float, w: Array) -> float:
        jacobian = w / dof if dof > 0 else 1  # dw / dlog z
        return float((np.exp(self.partials(g, dof, w)) * jacobian).sum())
