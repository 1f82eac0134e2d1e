"""The state of a chain on the functions that give the values at many sites, and its target law.

The functions of a max-stable process are a Poisson process. Given their maximum w at some sites, those that
hit w somewhere have a density proportional to

    the product over the functions of intensity(values at all the sites),

wherever each site is hit by one function, its owner, and all the others are below w there (Dombry, Eyi-Minko
and Ribatet 2013). That paper integrates out the values that are below, which takes multivariate
probabilities. Here they stay in the state, as does the spread of an extremal-t function. Given its spread a
function is Gaussian, so every move needs only normal laws in one dimension.
"""

from typing import NamedTuple

from xr_extremes._base.types import Array
from xr_extremes._core.jit import kernel


class Problem(NamedTuple):
    """`w` holds the given values on the link scale, and `nearest` each site's others by distance.

    `precision` and `linear` are Q and l of `exceedances.precision`. `factor` is the Cholesky factor of a
    Gaussian field with this `g`.
    """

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
def sites_owned(state: State, function: int) -> int:
    count = 0
    for s in range(state.owner.size):
        count += state.owner[s] == function
    return count


@kernel
def store(state: State, function: int, values: Array, spread: float) -> None:
    for s in range(values.size):
        state.values[function, s] = values[s]
    state.spreads[function] = spread


@kernel
def remove(state: State, function: int) -> None:
    """Drop a function that owns no site. The last one takes its row."""
    state.used[0] -= 1
    last = state.used[0]
    store(state, function, state.values[last], state.spreads[last])
    for s in range(state.owner.size):
        if state.owner[s] == last:
            state.owner[s] = function
