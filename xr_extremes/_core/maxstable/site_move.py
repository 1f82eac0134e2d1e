"""A Gibbs step on the owner of one site j, and on all the functions' values there.

Hold the values at the other sites. A function that owns one of those is then normal at j, with a density f
and a distribution function F. In the target of `state.py` the owner of j contributes f(w_j) and each other
function F(w_j). Dividing by the product of all the F gives each the weight ``f(w_j) / F(w_j)``.

Or j has a function to itself. The weight of that is the intensity at w_j times the chance that a function
through w_j stays below w elsewhere. One candidate stands in for that chance, as in algorithm 8 of Neal
(2000): it has the intensity as its weight if it stays below, and else 0. The candidate is j's present owner
if that owns nothing else, and otherwise a fresh draw.
"""

import math

import numpy as np

from xr_extremes._base.types import Array
from xr_extremes._core.fields.structure import anchor_weight, dot
from xr_extremes._core.jit import kernel
from xr_extremes._core.maxstable.link import centre, draw_spread, log_intensity
from xr_extremes._core.maxstable.state import Problem, State, remove, sites_owned
from xr_extremes._core.normal import draw_below, hazard


@kernel
def _try_new_function(
    problem: Problem, state: State, j: int, noise: Array, generator: np.random.Generator
) -> bool:
    """Draw one through site `j` into the first free row. True if it stays below the other values."""
    w = problem.w
    dof = problem.dof
    free = state.used[0]

    spread = draw_spread(w[j], dof, generator)
    state.spreads[free] = spread
    for s in range(w.size):
        noise[s] = generator.standard_normal()

    at_anchor = dot(problem.factor[j], noise, j + 1)
    for s in problem.nearest[j]:
        g = problem.g[j, s]
        field = dot(problem.factor[s], noise, s + 1)
        state.values[free, s] = centre(w[j], g, dof) + spread * (field - anchor_weight(g, dof) * at_anchor)
        if state.values[free, s] >= w[s]:
            return False
    return True


@kernel
def _pick(weights: Array, count: int, chance: float, default: int) -> int:
    """The place at which the running sum of the first `count` weights passes `chance`."""
    chosen = default
    for b in range(count):
        if weights[b] > 0.0 and chance >= 0.0:
            chosen = b
            chance -= weights[b]
    return chosen


@kernel
def site_move(problem: Problem, state: State, j: int, work: Array, generator: np.random.Generator) -> None:
    """`work` is three rows of scratch space."""
    w = problem.w
    precision = problem.precision[j]
    root = math.sqrt(precision[j])  # A function's deviation at j is its spread over this.
    count = state.used[0]
    previous = state.owner[j]
    alone = sites_owned(state, previous) == 1

    limits = work[0]  # How many deviations w_j is above each function's mean.
    weights = work[1]
    total = 0.0
    for b in range(count):
        pull = dot(precision, state.values[b], w.size) - problem.linear[j]
        mean = state.values[b, j] - pull / precision[j]
        limits[b] = (w[j] - mean) * root / state.spreads[b]
        is_candidate = alone and b == previous
        weights[b] = 0.0 if is_candidate else hazard(limits[b]) * root / state.spreads[b]
        total += weights[b]

    # A fresh candidate matters only if it would win, so it is drawn only then. Whether it loses or fails,
    # the others share the site in proportion to their weights.
    candidate_weight = math.exp(log_intensity(w[j], problem.dof))
    candidate_wins = generator.random() * (total + candidate_weight) < candidate_weight
    if candidate_wins and alone:
        chosen = previous
    elif candidate_wins and _try_new_function(problem, state, j, work[2], generator):
        chosen = count
        state.used[0] += 1
    else:
        chosen = _pick(weights, count, generator.random() * total, previous)

    for b in range(count):
        if b != chosen:
            shortfall = limits[b] - draw_below(limits[b], generator)
            state.values[b, j] = w[j] - shortfall * state.spreads[b] / root
    state.values[chosen, j] = w[j]
    state.owner[j] = chosen
    if alone and chosen != previous:
        remove(state, previous)
