"""The sweep of Markov moves on the functions that give the values at many sites.

Each move leaves the target of `state.py` invariant. Site moves hand one site to another function. Pair moves
split, merge or redraw whole functions, which is what lets the chain mix when the field is smooth.
"""

import numpy as np

from xr_extremes._base.types import Array
from xr_extremes._core.fields.structure import dot
from xr_extremes._core.jit import allocating_kernel, kernel
from xr_extremes._core.maxstable.link import draw_spread_given
from xr_extremes._core.maxstable.pair_move import pair_move
from xr_extremes._core.maxstable.site_move import site_move
from xr_extremes._core.maxstable.state import Problem, State, sites_owned

_MANY_SITES = 64  # A pair move costs the cube of the number of sites, so beyond this a sweep has just one.


@kernel
def _redraw_spreads(problem: Problem, state: State, generator: np.random.Generator) -> None:
    """A Gibbs step for extremal-t: each function's spread given its values."""
    size = problem.w.size
    for b in range(state.used[0]):
        values = state.values[b]
        squares = 0.0
        for s in range(size):
            squares += values[s] * dot(problem.precision[s], values, size)
        state.spreads[b] = draw_spread_given(squares, size, problem.dof, generator)


@allocating_kernel
def run(problem: Problem, state: State, iterations: int, generator: np.random.Generator) -> Array:
    """For each iteration: the number of functions, and the sum of their squared shares of sites."""
    size = problem.w.size
    pair_moves = 1 if size > _MANY_SITES else 2
    work = np.zeros((5, size))
    factor = np.empty((size, size))
    trace = np.zeros((2, iterations))

    for iteration in range(iterations):
        if problem.dof > 0.0:
            _redraw_spreads(problem, state, generator)
        for j in range(size):
            site_move(problem, state, j, work, generator)
        for _ in range(pair_moves):
            pair_move(problem, state, work, factor, generator)

        trace[0, iteration] = state.used[0]
        for b in range(state.used[0]):
            trace[1, iteration] += (sites_owned(state, b) / size) ** 2
    return trace
