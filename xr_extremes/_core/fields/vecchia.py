"""Gaussian fields on many scattered sites, each drawn given its nearest earlier ones (Vecchia 1988).

A Brown-Resnick field has increments but no covariance of its own. So each site's field is anchored at its
nearest earlier neighbour, and the anchored value is regressed on those at the other neighbours.
"""

import numpy as np

from xr_extremes._base.memory import require_memory
from xr_extremes._base.threads import batches, map_threads
from xr_extremes._base.types import Array
from xr_extremes._core.fields.neighbours import earlier_neighbours, scattered_order
from xr_extremes._core.fields.structure import Structure, anchor_weight, anchored_row
from xr_extremes._core.jit import allocating_kernel, kernel
from xr_extremes._core.linalg import solve_upper

_NEIGHBOURS = 32
# On millions of sites the time and the memory count, and the nearest neighbours carry the fine structure.
_MANY_SITES = 2**21
_NEIGHBOURS_OF_MANY = 12


@allocating_kernel
def _regress(
    structure: Structure, order: Array, neighbours: Array, weights: Array, deviations: Array
) -> None:
    """Fill the `weights` of each site's neighbours, and the `deviations` of what those leave open."""
    most = neighbours.shape[1]
    factor = np.empty((most, most))
    to_anchor = np.empty(most)
    sites = np.empty(most, np.int32)
    for place in range(order.size):
        anchor = neighbours[place, 0]
        if anchor < 0:
            deviations[place] = 1.0
            continue

        count = 0
        while count + 1 < most and neighbours[place, count + 1] >= 0:
            sites[count] = neighbours[place, count + 1]
            count += 1
        sites[count] = order[place]

        # With the site itself last, its row of the factor is [l, deviation], and the slopes are L'^-1 l.
        for i in range(count + 1):
            anchored_row(structure, anchor, sites, i, to_anchor, factor)
        slopes = factor[count]
        solve_upper(factor, slopes, count)
        deviations[place] = factor[count, count]

        # Undoing the anchoring gives the anchor its weight.
        weights[place, 0] = anchor_weight(to_anchor[count], structure.dof)
        for i in range(count):
            weights[place, i + 1] = slopes[i]
            weights[place, 0] -= slopes[i] * anchor_weight(to_anchor[i], structure.dof)


@kernel
def _unroll(order: Array, neighbours: Array, weights: Array, deviations: Array, noise: Array) -> None:
    """Overwrite (site, field) noise with the fields."""
    for place in range(order.size):
        own = noise[order[place]]
        for b in range(own.size):
            own[b] *= deviations[place]
        for i in range(neighbours.shape[1]):
            other = noise[max(neighbours[place, i], 0)]  # Padding has the weight 0.
            weight = weights[place, i]
            for b in range(own.size):
                own[b] += weight * other[b]


class Vecchia:
    exact = False

    def __init__(self, structure: Structure) -> None:
        count = structure.size
        most = _NEIGHBOURS if count < _MANY_SITES else _NEIGHBOURS_OF_MANY
        require_memory(16.0 * most * count, "The Gaussian field", "Use a regular projected grid, or tiles.")
        self.batch = 8 if count < 2**17 else 1
        self.order = scattered_order(count)
        self.neighbours = earlier_neighbours(structure.points.T, self.order, most)
        self.weights = np.zeros(self.neighbours.shape)
        self.deviations = np.empty(count)

        def regress(part: slice) -> None:
            _regress(
                structure, self.order[part], self.neighbours[part], self.weights[part], self.deviations[part]
            )

        map_threads(regress, batches(count, 2**14), "preparing")

    def draw(self, generator: np.random.Generator) -> Array:
        noise = generator.standard_normal((self.order.size, self.batch))
        _unroll(self.order, self.neighbours, self.weights, self.deviations, noise)
        return np.ascontiguousarray(noise.T)
