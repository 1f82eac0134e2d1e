"""Exact draws of the functions that give the values at a few sites, by weighing every partition."""

import functools
import math
from typing import NamedTuple

import numpy as np

from xr_extremes._base.types import Array
from xr_extremes._core.fields.structure import dot
from xr_extremes._core.jit import allocating_kernel
from xr_extremes._core.maxstable.partial import Partials, condition_on_hits
from xr_extremes._core.normal import draw_below, factorise, log_cdf

MOST_SITES = 6
_MOST_TRIES = 20_000


class Functions(NamedTuple):
    """The extremal functions of several draws at the given sites. `draw` says whose each one is."""

    values: Array
    spreads: Array
    draw: Array


@allocating_kernel
def _log_totals(log_weights: Array) -> Array:
    """For each subset as a bit mask, the weight of all its partitions."""
    totals = np.full(log_weights.size, -np.inf)
    totals[0] = 0.0
    for subset in range(1, totals.size):
        for block in range(1, subset + 1):
            if block & subset == block and block & subset & -subset:
                totals[subset] = np.logaddexp(totals[subset], log_weights[block] + totals[subset ^ block])
    return totals


@allocating_kernel
def _draw_function(
    g: Array, dof: float, w: Array, order: Array, hits: int, out: Array, generator: np.random.Generator
) -> float:
    """Through `w` at the first sites of `order` and below it at the others. Returns the spread."""
    size = w.size
    matrix = np.zeros((size, size))
    gaps = np.zeros(size)
    noise = np.zeros(size)
    squares = condition_on_hits(g, dof, w, order, hits, matrix, gaps)[1]
    factorise(matrix, gaps, order, hits, size, False, 1.0)
    for i in range(size):
        out[i] = w[i]
    # Truncated draws one after another, accepted with the chance of each truncation, are exact. For
    # Brown-Resnick the first chance is the same every time. A last try is kept even so.
    spread = 1.0
    for attempt in range(_MOST_TRIES):
        if dof > 0.0:
            spread = math.sqrt(squares / (2.0 * generator.standard_gamma(0.5 * (dof + hits))))
        budget = generator.standard_exponential() if attempt + 1 < _MOST_TRIES else np.inf
        i = hits
        while i < size:
            t = (gaps[i] / spread - dot(matrix[i], noise, i)) / matrix[i, i]
            budget += log_cdf(t) if dof > 0.0 or i > hits else 0.0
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
    made = 0
    values = np.empty((count * size, size))
    spreads = np.empty(count * size)
    owners = np.empty(count * size, np.int64)
    for draw in range(count):
        left = 2**size - 1
        while left:
            chance = generator.random()
            chosen = left
            for block in range(1, left + 1):
                if block & left == block and block & left & -left and chance > 0.0:
                    chance -= math.exp(log_weights[block] + totals[left ^ block] - totals[left])
                    chosen = block
            spreads[made] = _draw_function(
                g, dof, w, orders[chosen - 1], hits[chosen - 1], values[made], generator
            )
            owners[made] = draw
            made = made + 1
            left = left ^ chosen
    return values[:made], spreads[:made], owners[:made]


@functools.cache
def _subsets(size: int) -> Array:
    return (np.arange(1, 2**size)[:, None] >> np.arange(size) & 1).astype(bool)


def enumerated_functions(
    g: Array, dof: float, w: Array, count: int, generator: np.random.Generator
) -> Functions:
    partials = Partials(_subsets(w.size), 256 if w.size <= 3 else 1024)
    log_weights = np.concatenate([[0.0], partials(g, dof, w)])
    return Functions(*_draw(g, dof, w, log_weights, partials.orders, partials.hits, count, generator))
