"""The one conditional sampler (Dombry, Eyi-Minko and Ribatet 2013).

Given the maximum at the known sites, the Poisson process of functions falls into two independent parts:
those that hit a known value, and those that stay below all of them. A draw takes three steps.

1. The functions that hit, at the known sites alone: from `partitions.py`, or for many sites `chains.py`.
2. Each of those at all the other sites. Given its spread it is Gaussian, so a free draw plus the kriged
   misses at the known sites has the right law. The weights are the same for every function.
3. The functions that stay below, from `exact.py`. They are the original process, restricted to those.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from xr_extremes._base.memory import require_memory
from xr_extremes._base.random import Streams
from xr_extremes._base.threads import batches, map_threads
from xr_extremes._base.types import Array
from xr_extremes._core.fields.gaussian import GaussianFields
from xr_extremes._core.fields.structure import JITTER, Structure, anchor_weight, rows
from xr_extremes._core.jit import allocating_kernel
from xr_extremes._core.maxstable import link
from xr_extremes._core.maxstable.chains import chain_functions
from xr_extremes._core.maxstable.exact import ExtremalFunctions
from xr_extremes._core.maxstable.link import centre
from xr_extremes._core.maxstable.partitions import MOST_SITES, Functions, enumerated_functions


class Conditioned(NamedTuple):
    """(draw, site) on the Gumbel scale, the number of functions that hit the data in each draw, and R-hat."""

    y: Array
    functions: Array
    r_hat: float


@allocating_kernel
def _extend(
    functions: Functions, dof: float, to_anchor: Array, weights: Array, fields: Array, maxima: Array
) -> None:
    """Raise `maxima` to each function, kriged from the known sites, of which the first is the anchor."""
    function = np.empty(to_anchor.size)
    for row in range(functions.draw.size):
        known = functions.values[row]
        field = fields[row]
        spread = functions.spreads[row]
        for s in range(function.size):
            anchored_field = field[s] - anchor_weight(to_anchor[s], dof) * field[0]
            function[s] = centre(known[0], to_anchor[s], dof) + spread * anchored_field

        misses = known - function[: known.size]
        for i in range(1, known.size):
            miss = misses[i]
            weight = weights[i - 1]
            for s in range(function.size):
                function[s] += miss * weight[s]

        maximum = maxima[functions.draw[row]]
        for s in range(function.size):
            maximum[s] = max(maximum[s], function[s])


def _kriging_weights(g: Array, dof: float) -> Array:
    """From (known site, site) values of g: the weights of the known sites after the first, the anchor."""
    known = len(g)
    cross = g[1:, :1] + g[:1] - g[1:]  # The anchored covariance of `structure.py`.
    if dof > 0:
        cross -= g[1:, :1] * g[:1]
    if known == 1:
        return cross
    among = cross[:, 1:known] * (1 + JITTER * np.eye(known - 1))
    return linalg.lu_solve(linalg.lu_factor(among), cross)


class ConditionalSampler:
    """For a structure whose first `known` sites have values."""

    def __init__(self, structure: Structure, gaussian: GaussianFields, known: int) -> None:
        require_memory(
            32.0 * known * structure.size, "Kriging to the target", "Use fewer target points, or tiles."
        )
        self.dof = structure.dof
        self.gaussian = gaussian
        self.known = known
        self.below = ExtremalFunctions(structure, gaussian, known)

        g = rows(structure, known)
        self.g = np.ascontiguousarray(g[:, :known])
        self.to_anchor = g[0].copy()
        self.weights = np.ascontiguousarray(_kriging_weights(g, self.dof))

    def _complete(self, functions: Functions, w: Array, draws: slice, streams: Streams) -> Array:
        """Steps 2 and 3, for some of the draws."""
        first, stop = np.searchsorted(functions.draw, [draws.start, draws.stop])
        own = Functions(
            functions.values[first:stop],
            functions.spreads[first:stop],
            functions.draw[first:stop] - draws.start,
        )
        maxima = np.full((draws.stop - draws.start, self.to_anchor.size), -np.inf)
        generator = streams.generator(0)
        for part in batches(stop - first, self.gaussian.batch):
            fields = np.ascontiguousarray(self.gaussian.draw(generator))
            batch = Functions(own.values[part], own.spreads[part], own.draw[part])
            _extend(batch, self.dof, self.to_anchor, self.weights, fields, maxima)

        maxima[:, : self.known] = w
        return self.below.raise_to_maxima(maxima, streams.generator(1))

    def draw(self, y: Array, count: int, streams: Streams) -> Conditioned:
        w = link.from_gumbel(y, self.dof)
        r_hat = 1.0
        if self.known <= MOST_SITES:
            functions = enumerated_functions(self.g, self.dof, w, count, streams.generator(0))
        else:
            functions, diagnostics = chain_functions(self.g, self.dof, w, count, streams.branch(0))
            r_hat = diagnostics[0]

        def complete(draws: slice) -> Array:
            return self._complete(functions, w, draws, streams.branch(1, draws.start))

        maxima = np.concatenate(map_threads(complete, batches(count, self.below.group), "simulating"))
        return Conditioned(link.to_gumbel(maxima, self.dof), np.bincount(functions.draw), r_hat)
