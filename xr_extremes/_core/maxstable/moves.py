"""Markov moves on the functions that give the values at many sites.

The state holds each function's values at all of those sites, so no move needs a multivariate probability.
Site moves hand one site to another function. Pair moves split, merge or redraw whole functions, which is
what lets the chain mix when the field is smooth.
"""

import math
from typing import NamedTuple

import numpy as np

from xr_extremes._base.types import Array
from xr_extremes._core.fields.structure import anchored, dot, factor_row
from xr_extremes._core.jit import allocating_kernel, kernel
from xr_extremes._core.maxstable.link import centre, draw_spread, log_intensity
from xr_extremes._core.normal import LOG_ROOT_2PI, draw_below, hazard, log_cdf

_TRIES = 6  # Proposals for each factorisation.


class Problem(NamedTuple):
    """`w` holds the given values on the link scale, and `nearest` each site's others by distance."""

    g: Array
    dof: float
    w: Array
    precision: Array
    linear: Array
    factor: Array
    nearest: Array


class State(NamedTuple):
    """The first `used[0]` rows of `values` are functions. `owner` names the one that hits each site."""

    values: Array
    spreads: Array
    owner: Array
    used: Array


@kernel
def _copy(source: Array, target: Array) -> None:
    for i in range(source.size):
        target[i] = source[i]


@kernel
def _remove(state: State, function: int) -> None:
    last = state.used[0] = state.used[0] - 1
    _copy(state.values[last], state.values[function])
    state.spreads[function] = state.spreads[last]
    for s in range(state.owner.size):
        if state.owner[s] == last:
            state.owner[s] = function


@kernel
def _try_new_function(
    problem: Problem, state: State, j: int, noise: Array, generator: np.random.Generator
) -> bool:
    """Draw one through site `j` into the first free row. True if it stays below the other values."""
    w = problem.w
    dof = problem.dof
    row = state.values[state.used[0]]
    spread = state.spreads[state.used[0]] = draw_spread(w[j], dof, generator)
    for s in range(w.size):
        noise[s] = generator.standard_normal()
    at_anchor = dot(problem.factor[j], noise, j + 1)
    for s in problem.nearest[j]:
        kept = 1.0 - problem.g[j, s] if dof > 0.0 else 1.0
        row[s] = centre(w[j], problem.g[j, s], dof) + spread * (
            dot(problem.factor[s], noise, s + 1) - kept * at_anchor
        )
        if row[s] >= w[s]:
            return False
    return True


@kernel
def _site_move(problem: Problem, state: State, j: int, work: Array, generator: np.random.Generator) -> None:
    w = problem.w
    row = problem.precision[j]
    count = state.used[0]
    previous = state.owner[j]
    limits = work[0]
    weights = work[1]
    root = math.sqrt(row[j])
    total = 0.0
    owned = 0
    for s in range(w.size):
        owned += state.owner[s] == previous
    for b in range(count):
        mean = state.values[b, j] - (dot(row, state.values[b], w.size) - problem.linear[j]) / row[j]
        limits[b] = (w[j] - mean) * root / state.spreads[b]
        weights[b] = 0.0 if owned == 1 and b == previous else hazard(limits[b]) * root / state.spreads[b]
        total += weights[b]
    own = math.exp(log_intensity(w[j], problem.dof))
    if generator.random() * (total + own) < own and (
        owned == 1 or _try_new_function(problem, state, j, work[2], generator)
    ):
        chosen = previous if owned == 1 else count
        state.used[0] = max(count, chosen + 1)
    else:
        chosen = previous
        chance = generator.random() * total
        for b in range(count):
            if weights[b] > 0.0 and chance >= 0.0:
                chosen = b
                chance = chance - weights[b]
    for b in range(count):
        if b != chosen:
            state.values[b, j] = (
                w[j] - (limits[b] - draw_below(limits[b], generator)) * state.spreads[b] / root
            )
    state.owner[j] = chosen
    state.values[chosen, j] = w[j]
    if owned == 1 and chosen != previous:
        _remove(state, previous)


@kernel
def _weigh(
    problem: Problem,
    order: Array,
    shared: int,
    factor: Array,
    two: bool,
    pair: Array,
    spreads: Array,
    second: Array,
    floor: float,
    noise: Array,
    generator: np.random.Generator,
) -> float:
    """The log of target over proposal for one or two functions that hit the first `shared` sites of `order`.

    The proposal passes through the sites in turn, and gives each shared one to a function by its chance so
    far. With a finite `floor` it is drawn into `pair`, `spreads` and `second`, and abandoned below that
    weight.
    """
    g = problem.g
    w = problem.w
    dof = problem.dof
    i = order[0]
    j = order[1]
    drawing = floor > -np.inf
    total = log_intensity(w[i], dof) + (log_intensity(w[j], dof) if two else 0.0)
    if drawing:
        pair[0, i] = w[i]
        second[i] = False
        spreads[0] = draw_spread(w[i], dof, generator)
        spreads[1] = draw_spread(w[j], dof, generator)
    if two:
        t = (w[i] - centre(w[j], g[i, j], dof)) / (spreads[1] * factor[0, 0])
        total += log_cdf(t)
        if drawing:
            pair[1, i] = w[i] - (t - draw_below(t, generator)) * spreads[1] * factor[0, 0]
    for place in range(1, order.size):
        s = order[place]
        row = factor[place - 1]
        sd_a = spreads[0] * row[place - 1]
        sd_b = spreads[1] * row[place - 1]
        a = (w[s] - centre(w[i], g[i, s], dof) - spreads[0] * dot(row, noise[0], place - 1)) / sd_a
        b = (
            (w[s] - centre(pair[1, i], g[i, s], dof) - spreads[1] * dot(row, noise[1], place - 1)) / sd_b
            if two
            else np.inf
        )
        hit_b = two and place == 1
        if place >= shared or hit_b:
            total += log_cdf(a) + (0.0 if hit_b else log_cdf(b))
            if place >= shared and total < floor:
                return -np.inf
        else:
            by_a = log_cdf(b) - 0.5 * a * a - math.log(sd_a) - LOG_ROOT_2PI
            either = (
                np.logaddexp(by_a, log_cdf(a) - 0.5 * b * b - math.log(sd_b) - LOG_ROOT_2PI) if two else by_a
            )
            total += either
            hit_b = two and (generator.standard_exponential() < either - by_a if drawing else second[s])
        if drawing:
            second[s] = hit_b
            pair[0, s] = (
                w[s] if place < shared and not hit_b else w[s] - (a - draw_below(a, generator)) * sd_a
            )
            if two:
                pair[1, s] = w[s] if hit_b else w[s] - (b - draw_below(b, generator)) * sd_b
        noise[0, place - 1] = a - (w[s] - pair[0, s]) / sd_a
        noise[1, place - 1] = b - (w[s] - pair[1, s]) / sd_b if two else 0.0
    return total


@kernel
def _arrange(problem: Problem, state: State, i: int, j: int, order: Array, keys: Array, factor: Array) -> int:
    """Order the sites of both functions first, then the others by how soon they bind, and factorise."""
    g = problem.g
    w = problem.w
    size = order.size
    shared = 2
    order[0] = i
    order[1] = j
    for s in problem.nearest[i]:
        if s != j and (state.owner[s] == state.owner[i] or state.owner[s] == state.owner[j]):
            order[shared] = s
            shared = shared + 1
    filled = shared
    for s in range(size):
        if state.owner[s] == state.owner[i] or state.owner[s] == state.owner[j]:
            continue
        near = i
        for t in order[:shared]:
            near = t if g[s, t] < g[s, near] else near
        key = (w[s] - centre(w[near], g[s, near], problem.dof)) / math.sqrt(g[s, near])
        place = filled
        while place > shared and keys[place - 1] > key:
            order[place] = order[place - 1]
            keys[place] = keys[place - 1]
            place = place - 1
        order[place] = s
        keys[place] = key
        filled = filled + 1
    for p in range(1, size):
        for q in range(1, p + 1):
            factor[p - 1, q - 1] = anchored(
                g[i, order[p]], g[i, order[q]], g[order[p], order[q]], problem.dof
            )
        factor_row(factor, p - 1)
    return shared


@allocating_kernel
def _pair_move(
    problem: Problem, state: State, work: Array, factor: Array, generator: np.random.Generator
) -> None:
    size = problem.w.size
    i = int(generator.random() * size)
    j = problem.nearest[i, int(size ** generator.random()) - 1]
    order = np.empty(size, np.int64)
    second = np.empty(size, np.bool_)
    pair = work[:2]
    noise = work[2:4]
    spreads = work[4]
    shared = _arrange(problem, state, i, j, order, work[0], factor)
    a = state.owner[i]
    b = state.owner[j]
    for s in range(size):
        pair[0, s] = state.values[a, s]
        pair[1, s] = state.values[b, s]
        second[s] = state.owner[s] == b
    spreads[0] = state.spreads[a]
    spreads[1] = state.spreads[b]
    current = _weigh(problem, order, shared, factor, a != b, pair, spreads, second, -np.inf, noise, generator)
    for _ in range(_TRIES):
        two = generator.random() < 0.5
        floor = max(current - generator.standard_exponential(), -1e300)
        proposed = _weigh(problem, order, shared, factor, two, pair, spreads, second, floor, noise, generator)
        if not proposed > floor:
            continue
        current = proposed
        a = state.owner[i]
        b = state.owner[j]
        if two and a == b:
            b = state.used[0]
            state.used[0] = state.used[0] + 1
        for s in order[:shared]:
            state.owner[s] = b if second[s] else a
        for which in range(1 + two):
            _copy(pair[which], state.values[b if which else a])
            state.spreads[b if which else a] = spreads[which]
        if not two and a != b:
            _remove(state, b)


@allocating_kernel
def run(problem: Problem, state: State, iterations: int, generator: np.random.Generator) -> Array:
    """For each iteration: the number of functions, and the sum of their squared shares of sites."""
    size = problem.w.size
    work = np.zeros((5, size))
    factor = np.empty((size, size))
    trace = np.zeros((2, iterations))
    for iteration in range(iterations):
        for b in range(state.used[0] if problem.dof > 0.0 else 0):
            squares = 0.0
            for s in range(size):
                squares += state.values[b, s] * dot(problem.precision[s], state.values[b], size)
            state.spreads[b] = math.sqrt(
                squares / (2.0 * generator.standard_gamma(0.5 * (size + problem.dof)))
            )
        for j in range(size):
            _site_move(problem, state, j, work, generator)
        for _ in range(1 if size > 64 else 2):
            _pair_move(problem, state, work, factor, generator)
        trace[0, iteration] = state.used[0]
        for b in range(state.used[0]):
            owned = 0
            for s in range(size):
                owned += state.owner[s] == b
            trace[1, iteration] += (owned / size) ** 2
    return trace
