"""Markov chains from opposite starts, run until they agree.

Half start with one function for all sites, and half with one for each. A chain that mixes too slowly stays
near its start, and R-hat shows it. The rounds of warming up double in length, and the last one also sets the
thinning of the draws.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np

from xr_extremes._base.random import Streams
from xr_extremes._base.threads import batches, map_threads, stop_if_cancelled
from xr_extremes._base.types import Array
from xr_extremes._core.fields.gaussian import cholesky_factor
from xr_extremes._core.fields.structure import JITTER, covariance
from xr_extremes._core.maxstable.exceedances import precision
from xr_extremes._core.maxstable.moves import run
from xr_extremes._core.maxstable.partitions import Functions
from xr_extremes._core.maxstable.state import Problem, State

_Result = TypeVar("_Result")

_CHAINS = 4
_FIRST_ROUND = 50
_LONGEST_ROUND = 12_800
_LONGEST_THINNING = 1000
_FEW_SITES = 24  # Up to here the chains run in one thread.
_WORK_PER_CALL = 10**8  # In cubed sites. Calls are short, so that an interrupt is heard.
_AGREED = 1.03  # The R-hat that ends the warming up.
POOR = 1.1  # The R-hat that deserves a warning.


def potential_scale_reduction(traces: Array) -> float:
    """The split R-hat of Gelman et al. (2013) for (chain, statistic, iteration); the worst statistic."""
    halves = np.concatenate(np.split(traces, 2, axis=2))
    within = halves.var(axis=2).mean(axis=0)
    between = halves.mean(axis=2).var(axis=0, ddof=1)
    # A statistic that all but never moves, and is the same in all chains, shows agreement.
    least_within = 1e-4 * halves.mean(axis=(0, 2)) ** 2
    return float(np.sqrt(1 + between / (within + least_within)).max())


def decorrelation_lag(traces: Array) -> int:
    """The first lag at which no statistic has an autocorrelation above 0.1."""
    centred = traces - traces.mean(axis=(0, 2), keepdims=True)
    length = traces.shape[2]
    spectrum = np.abs(np.fft.rfft(centred, 2 * length)) ** 2
    autocovariance = np.fft.irfft(spectrum)[..., :length].sum(axis=0)
    decorrelated = (autocovariance <= 0.1 * autocovariance[:, :1] + 1e-12).all(axis=0)
    lag = int(np.argmax(decorrelated)) if decorrelated.any() else length
    return max(2, lag)


@dataclass
class _Chain:
    problem: Problem
    state: State
    generator: np.random.Generator

    @classmethod
    def start(cls, problem: Problem, apart: bool, generator: np.random.Generator) -> "_Chain":
        """With one function for all sites, or with one for each."""
        w = problem.w
        size = problem.w.size
        values = np.tile(w, (size + 1, 1))  # The spare row is for the candidate of a site move.
        if apart:
            values[:size] -= np.sqrt(problem.g) * (w if problem.dof > 0 else 1)
        owner = np.arange(size) if apart else np.zeros(size, np.int64)
        state = State(values, spreads=np.ones(size + 1), owner=owner, used=np.array([owner.max() + 1]))
        return cls(problem, state, generator)

    def run(self, iterations: int) -> Array:
        traces = []
        for part in batches(iterations, _WORK_PER_CALL // self.problem.w.size**3):
            stop_if_cancelled()
            traces.append(run(self.problem, self.state, part.stop - part.start, self.generator))
        return np.hstack(traces)

    def take(self, draws: range, thinning: int) -> list[Functions]:
        taken = []
        for draw in draws:
            self.run(thinning)
            count = self.state.used[0]
            values = self.state.values[:count].copy()
            spreads = self.state.spreads[:count].copy()
            taken.append(Functions(values, spreads, np.full(count, draw)))
        return taken


def _problem(g: Array, dof: float, w: Array) -> Problem:
    rough = g + JITTER * np.median(g) * (1 - np.eye(w.size))
    factor = np.ascontiguousarray(cholesky_factor(covariance(rough.copy(), dof)))
    nearest = np.ascontiguousarray(np.argsort(rough, axis=1)[:, 1:])
    matrix, linear, _ = precision(rough, dof)
    return Problem(rough, dof, w, np.ascontiguousarray(matrix), linear, factor, nearest)


def _run_all(tasks: list[Callable[[], _Result]], sites: int, label: str) -> list[_Result]:
    if sites <= _FEW_SITES:
        return [task() for task in tasks]
    return map_threads(lambda task: task(), tasks, label)


def _warm_up(chains: list[_Chain], sites: int) -> tuple[Array, float]:
    """The traces of the last round, and their R-hat."""

    def run_round(length: int) -> Array:
        return np.array(_run_all([partial(chain.run, length) for chain in chains], sites, "warming up"))

    length = _FIRST_ROUND
    run_round(length)
    while True:
        length *= 2
        traces = run_round(length)
        r_hat = potential_scale_reduction(traces)
        if r_hat < _AGREED or length >= _LONGEST_ROUND:
            return traces, r_hat


def chain_functions(g: Array, dof: float, w: Array, count: int, streams: Streams) -> tuple[Functions, Array]:
    """Also returns R-hat and the mean number of functions from each kind of start.

    None of them depends on `count`.
    """
    problem = _problem(g, dof, w)
    chains = [_Chain.start(problem, number % 2 == 1, streams.generator(number)) for number in range(_CHAINS)]
    traces, r_hat = _warm_up(chains, w.size)
    thinning = min(decorrelation_lag(traces), _LONGEST_THINNING)

    # The chains give the draws in turn.
    tasks: list[Callable[[], list[Functions]]] = [
        partial(chain.take, range(number, count, _CHAINS), thinning) for number, chain in enumerate(chains)
    ]
    taken = _run_all(tasks, w.size, "sampling")
    in_order = [taken[draw % _CHAINS][draw // _CHAINS] for draw in range(count)]
    functions = Functions(*(np.concatenate(parts) for parts in zip(*in_order, strict=True)))

    from_together = traces[::2, 0].mean()
    from_apart = traces[1::2, 0].mean()
    return functions, np.array([r_hat, from_together, from_apart])
