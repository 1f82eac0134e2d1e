"""Exact draws of the functions that give the values at a few sites, by weighing every partition.

The sites that one function hits are a block. A partition into blocks has a chance proportional to the product
of their weights, the intensities of `partial.py`, and given the partition the functions are independent
(Dombry, Eyi-Minko and Ribatet 2013).

Each partition of a set S has just one block B that holds the first site of S. So the total weight is
``T(S) = sum over such B of weight(B) T(S - B)``, and the terms of that sum are the odds of B. Drawing B and
going on with ``S - B`` draws a partition without listing any. Sets of sites are bit masks.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from xr_extremes._base.types import Array
from xr_extremes._core.fields.structure import dot
from xr_extremes._core.jit import allocating_kernel, inline, kernel
from xr_extremes._core.maxstable.link import draw_spread_given
from xr_extremes._core.maxstable.partial import Partials, condition_on_hits
from xr_extremes._core.normal import draw_below, factorise, log_cdf

MOST_SITES = 6
_MOST_TRIES = 20_000


class Functions(NamedTuple):
    """The extremal functions of several draws at the given sites. `draw` says whose each one is."""

    values: Array
    spreads: Array
    draw: Array


@inline
def _is_first_block(block: int, subset: int) -> bool:
    """Whether `block` is part of `subset` and holds its first site."""
    first_site = subset & -subset
    return block & subset == block and block & first_site != 0


@allocating_kernel
def _log_totals(log_weights: Array) -> Array:
    """log T of each subset."""
    totals = np.full(log_weights.size, -np.inf)
    totals[0] = 0.0
    for subset in range(1, totals.size):
        for block in range(1, subset + 1):
            if _is_first_block(block, subset):
                totals[subset] = np.logaddexp(totals[subset], log_weights[block] + totals[subset ^ block])
    return totals


@kernel
def _draw_first_block(subset: int, log_weights: Array, totals: Array, generator: np.random.Generator) -> int:
    chance = generator.random()
    chosen = subset
    for block in range(1, subset + 1):
        if _is_first_block(block, subset) and chance > 0.0:
            chance -= math.exp(log_weights[block] + totals[subset ^ block] - totals[subset])
            chosen = block
    return chosen


@allocating_kernel
def _draw_function(
    g: Array, dof: float, w: Array, order: Array, hits: int, out: Array, generator: np.random.Generator
) -> float:
    """Through `w` at the first `hits` sites of `order` and below it at the others. Returns the spread.

    The others are drawn one after another, each truncated. The wanted density over that of this proposal is
    the product of the chances of the truncations, so accepting with that product is exact. The last try is
    kept whatever its chance.
    """
    size = w.size
    matrix = np.zeros((size, size))
    gaps = np.zeros(size)
    noise = np.zeros(size)
    squares = condition_on_hits(g, dof, w, order, hits, matrix, gaps)[1]
    factorise(matrix, gaps, order, hits, size, False, 1.0)
    for i in range(size):
        out[i] = w[i]

    spread = 1.0
    for attempt in range(_MOST_TRIES):
        if dof > 0.0:
            spread = draw_spread_given(squares, hits, dof, generator)
        # Minus the log of the uniform in the acceptance test. Each truncation spends some of it.
        budget = generator.standard_exponential() if attempt + 1 < _MOST_TRIES else np.inf
        i = hits
        while i < size:
            t = (gaps[i] / spread - dot(matrix[i], noise, i)) / matrix[i, i]
            if dof > 0.0 or i > hits:  # For Brown-Resnick the first chance is a constant, and cancels.
                budget += log_cdf(t)
            if budget < 0.0:
                break
            noise[i] = draw_below(t, generator)
            out[order[i]] = w[order[i]] - spread * matrix[i, i] * (t - noise[i])
            i += 1
        if i == size:
            break
    return spread


@allocating_kernel
def _draw(
    g: Array,
    dof: float,
    w: Array,
    log_weights: Array,
    orders: Array,
    hits: Array,
    count: int,
    generator: np.random.Generator,
) -> tuple[Array, Array, Array]:
    size = w.size
    totals = _log_totals(log_weights)
    values = np.empty((count * size, size))
    spreads = np.empty(count * size)
    draws = np.empty(count * size, np.int64)

    made = 0
    for draw in range(count):
        left = 2**size - 1
        while left:
            block = _draw_first_block(left, log_weights, totals, generator)
            row = block - 1  # The empty set has no row.
            spreads[made] = _draw_function(g, dof, w, orders[row], hits[row], values[made], generator)
            draws[made] = draw
            made += 1
            left ^= block
    return values[:made], spreads[:made], draws[:made]


@functools.cache
def _subsets(size: int) -> Array:
    """(bit mask - 1, site): whether the site is in the subset."""
    masks = np.arange(1, 2**size)
    return ((masks[:, None] >> np.arange(size)) & 1).astype(bool)


def enumerated_functions(
    g: Array, dof: float, w: Array, count: int, generator: np.random.Generator
) -> Functions:
    lattice_size = 256 if w.size <= 3 else 1024
    partials = Partials(_subsets(w.size), lattice_size)
    log_weights = np.concatenate([[0.0], partials(g, dof, w)])
    return Functions(*_draw(g, dof, w, log_weights, partials.orders, partials.hits, count, generator))
