"""The one conditional sampler (Dombry, Eyi-Minko and Ribatet 2013).

It draws the functions that give the known values, extends them by kriging, and adds those that stay below.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from xr_extremes._base.memory import require_memory
from xr_extremes._base.random import Streams
from xr_extremes._base.threads import batches, map_threads
from xr_extremes._base.types import Array
from xr_extremes._core.fields.gaussian import GaussianFields
from xr_extremes._core.fields.structure import JITTER, Structure, rows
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
            kept = 1.0 - to_anchor[s] if dof > 0.0 else 1.0
            function[s] = centre(known[0], to_anchor[s], dof) + spread * (field[s] - kept * field[0])
        misses = known - function[: known.size]
        for i in range(1, known.size):
            miss = misses[i]
            weight = weights[i - 1]
            for s in range(function.size):
                function[s] += miss * weight[s]
        maximum = maxima[functions.draw[row]]
        for s in range(function.size):
            maximum[s] = max(maximum[s], function[s])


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
        cross = g[1:, :1] + g[:1] - g[1:] - (g[1:, :1] * g[:1] if self.dof > 0 else 0)
        among = cross[:, 1:known] * (1 + JITTER * np.eye(known - 1))
        solved = linalg.lu_solve(linalg.lu_factor(among), cross) if known > 1 else cross
        self.weights = np.ascontiguousarray(solved)

    def _complete(self, functions: Functions, w: Array, draws: slice, streams: Streams) -> Array:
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
            _extend(
                Functions(*(a[part] for a in own)), self.dof, self.to_anchor, self.weights, fields, maxima
            )
        maxima[:, : self.known] = w
        return self.below.raise_to_maxima(maxima, streams.generator(1))

    def draw(self, y: Array, count: int, streams: Streams) -> Conditioned:
        w = link.from_gumbel(y, self.dof)
        r_hat = 1.0
        if self.known <= MOST_SITES:
            functions = enumerated_functions(self.g, self.dof, w, count, streams.generator(0))
        else:
            functions, (r_hat, *_) = chain_functions(self.g, self.dof, w, count, streams.branch(0))
        groups = batches(count, self.below.group)
        parts = map_threads(
            lambda d: self._complete(functions, w, d, streams.branch(1, d.start)), groups, "simulating"
        )
        return Conditioned(
            link.to_gumbel(np.concatenate(parts), self.dof), np.bincount(functions.draw), r_hat
        )
