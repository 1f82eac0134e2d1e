"""A Metropolis-Hastings step that splits, merges or redraws whole functions.

Two sites i and j are picked without regard to the state. The sites that their owners hit are the *shared*
ones. The move replaces those owners, with even odds, by one function that hits all the shared sites, or by
two that divide them, the first through i and the second through j. Dahl (2003) splits and merges clusters in
the same way.

The proposal depends on the state only through the set of shared sites, which the move keeps. So it is an
independence sampler: with the weight W = target / proposal, accepting with the chance ``W_new / W_old``
leaves the target of `state.py` invariant.

The proposal passes through the sites in turn. Given its earlier values a function is normal at the next site,
with the density f and the distribution function F at w. W is the product of what each step normalises by:

    a function starts at i or j     the intensity there
    a function is drawn below w     F
    one function hits a site        f
    one of two hits a site          f_1 F_2 + F_1 f_2, and the two terms are the odds of which
"""

import math
from typing import NamedTuple

import numpy as np

from xr_extremes._base.types import Array
from xr_extremes._core.fields.structure import anchored, dot, factor_row
from xr_extremes._core.jit import allocating_kernel, inline, kernel
from xr_extremes._core.maxstable.link import centre, draw_spread, log_intensity
from xr_extremes._core.maxstable.state import Problem, State, remove, store
from xr_extremes._core.normal import LOG_ROOT_2PI, draw_below, log_cdf

_TRIES = 6  # Proposals for each factorisation.
_LOWEST_FLOOR = -1e300  # Finite, since a floor of -inf tells `_weigh` not to draw.


class _Route(NamedTuple):
    """The sites in the order of the proposal: i, j, the rest of the `shared` ones, and all others.

    `factor` is the Cholesky factor at ``order[1:]`` of the field anchored at i.
    """

    order: Array
    shared: int
    factor: Array


class _Pair(NamedTuple):
    """Up to two functions: `values` by site, and their standard normal `innovations` along the route."""

    values: Array
    spreads: Array
    innovations: Array
    second_hits: Array


@kernel
def _order_sites(problem: Problem, state: State, i: int, j: int, order: Array, keys: Array) -> int:
    """Fill `order`, and return the number of shared sites.

    The others follow by how little room they leave above a function through the nearest shared site, so that
    a poor proposal is abandoned early.
    """
    g = problem.g
    w = problem.w
    owner = state.owner

    order[0] = i
    order[1] = j
    shared = 2
    for s in problem.nearest[i]:
        if s != j and (owner[s] == owner[i] or owner[s] == owner[j]):
            order[shared] = s
            shared += 1

    filled = shared
    for s in range(order.size):
        if owner[s] == owner[i] or owner[s] == owner[j]:
            continue
        near = i
        for t in order[:shared]:
            if g[s, t] < g[s, near]:
                near = t
        room = (w[s] - centre(w[near], g[s, near], problem.dof)) / math.sqrt(g[s, near])

        place = filled
        while place > shared and keys[place - 1] > room:
            order[place] = order[place - 1]
            keys[place] = keys[place - 1]
            place -= 1
        order[place] = s
        keys[place] = room
        filled += 1
    return shared


@kernel
def _factorise(problem: Problem, order: Array, factor: Array) -> None:
    g = problem.g
    anchor = order[0]
    for p in range(1, order.size):
        s = order[p]
        for q in range(1, p + 1):
            t = order[q]
            factor[p - 1, q - 1] = anchored(g[anchor, s], g[anchor, t], g[s, t], problem.dof)
        factor_row(factor, p - 1)


@inline
def _log_hit(limit: float, deviation: float, other_limit: float) -> float:
    """The log of f F: one function hits the value and the other is below it."""
    return log_cdf(other_limit) - 0.5 * limit * limit - math.log(deviation) - LOG_ROOT_2PI


@kernel
def _start(
    problem: Problem, route: _Route, pair: _Pair, two: bool, drawing: bool, generator: np.random.Generator
) -> float:
    """The part of log W from the starts of the functions and their values at i."""
    w = problem.w
    dof = problem.dof
    i = route.order[0]
    j = route.order[1]

    if drawing:
        pair.values[0, i] = w[i]
        pair.second_hits[i] = False
        pair.spreads[0] = draw_spread(w[i], dof, generator)
        pair.spreads[1] = draw_spread(w[j], dof, generator)
    if not two:
        return log_intensity(w[i], dof)

    # The second function starts at j. Once it has a value at i, that can serve as its anchor too, and one
    # factor does for both functions.
    deviation = pair.spreads[1] * route.factor[0, 0]
    limit = (w[i] - centre(w[j], problem.g[i, j], dof)) / deviation
    if drawing:
        pair.values[1, i] = w[i] - (limit - draw_below(limit, generator)) * deviation
    return log_intensity(w[i], dof) + log_intensity(w[j], dof) + log_cdf(limit)


@kernel
def _weigh(
    problem: Problem, route: _Route, pair: _Pair, two: bool, floor: float, generator: np.random.Generator
) -> float:
    """log W of the one or `two` functions in `pair`.

    With a finite `floor` they are drawn on the way, and abandoned once they cannot end above it.
    """
    w = problem.w
    dof = problem.dof
    values, spreads, innovations, second_hits = pair
    i = route.order[0]
    drawing = floor > -np.inf

    total = _start(problem, route, pair, two, drawing, generator)
    for place in range(1, route.order.size):
        s = route.order[place]
        g = problem.g[i, s]
        step = place - 1
        row = route.factor[step]
        is_shared = place < route.shared

        # How many deviations w is above the mean of the first function, a, and of the second, b.
        deviation_a = spreads[0] * row[step]
        deviation_b = spreads[1] * row[step]
        kriged = spreads[0] * dot(row, innovations[0], step)
        limit_a = (w[s] - centre(w[i], g, dof) - kriged) / deviation_a
        limit_b = np.inf
        if two:
            kriged = spreads[1] * dot(row, innovations[1], step)
            limit_b = (w[s] - centre(values[1, i], g, dof) - kriged) / deviation_b

        b_hits = False
        if not is_shared:
            total += log_cdf(limit_a) + log_cdf(limit_b)
            if total < floor:  # Only probabilities are left, so the weight can only fall.
                return -np.inf
        elif not two:
            total += _log_hit(limit_a, deviation_a, limit_b)
        elif place == 1:  # This is j, whose hit `_start` has counted.
            total += log_cdf(limit_a)
            b_hits = True
        else:
            by_a = _log_hit(limit_a, deviation_a, limit_b)
            by_either = np.logaddexp(by_a, _log_hit(limit_b, deviation_b, limit_a))
            total += by_either
            b_hits = generator.standard_exponential() < by_either - by_a if drawing else second_hits[s]

        if drawing:
            second_hits[s] = b_hits
            values[0, s] = w[s]
            if b_hits or not is_shared:
                values[0, s] -= (limit_a - draw_below(limit_a, generator)) * deviation_a
            values[1, s] = w[s]
            if two and not b_hits:
                values[1, s] -= (limit_b - draw_below(limit_b, generator)) * deviation_b

        innovations[0, step] = limit_a - (w[s] - values[0, s]) / deviation_a
        if two:
            innovations[1, step] = limit_b - (w[s] - values[1, s]) / deviation_b
    return total


@kernel
def _load(state: State, first: int, second: int, pair: _Pair) -> None:
    for s in range(state.owner.size):
        pair.values[0, s] = state.values[first, s]
        pair.values[1, s] = state.values[second, s]
        pair.second_hits[s] = state.owner[s] == second
    pair.spreads[0] = state.spreads[first]
    pair.spreads[1] = state.spreads[second]


@kernel
def _accept(state: State, route: _Route, pair: _Pair, two: bool) -> None:
    """Put `pair` in the place of the owners of the shared sites."""
    first = state.owner[route.order[0]]
    second = state.owner[route.order[1]]
    if two and first == second:
        second = state.used[0]
        state.used[0] += 1

    for s in route.order[: route.shared]:
        state.owner[s] = second if pair.second_hits[s] else first
    store(state, first, pair.values[0], pair.spreads[0])
    if two:
        store(state, second, pair.values[1], pair.spreads[1])
    elif first != second:
        remove(state, second)


@allocating_kernel
def pair_move(
    problem: Problem, state: State, work: Array, factor: Array, generator: np.random.Generator
) -> None:
    """`work` is five rows of scratch space, and `factor` a square of it."""
    size = problem.w.size
    i = int(generator.random() * size)
    rank = int(size ** generator.random()) - 1  # Log-uniform: mostly a neighbour, but any site can be.
    j = problem.nearest[i, rank]

    order = np.empty(size, np.int64)
    shared = _order_sites(problem, state, i, j, order, work[0])
    _factorise(problem, order, factor)
    route = _Route(order, shared, factor)

    pair = _Pair(work[:2], work[4], work[2:4], np.empty(size, np.bool_))
    _load(state, state.owner[i], state.owner[j], pair)
    current = _weigh(problem, route, pair, state.owner[i] != state.owner[j], -np.inf, generator)

    for _ in range(_TRIES):
        two = generator.random() < 0.5
        # The uniform of the acceptance test is drawn first, so that the weight to beat is known.
        floor = max(current - generator.standard_exponential(), _LOWEST_FLOOR)
        proposed = _weigh(problem, route, pair, two, floor, generator)
        if proposed > floor:
            current = proposed
            _accept(state, route, pair, two)
