"""Markov chains from opposite starts, run until they agree."""

from dataclasses import dataclass

import numpy as np

from xr_extremes._base.random import Streams
from xr_extremes._base.threads import batches, map_threads, stop_if_cancelled
from xr_extremes._base.types import Array
from xr_extremes._core.fields.gaussian import cholesky_factor
from xr_extremes._core.fields.structure import JITTER, covariance
from xr_extremes._core.maxstable.exceedances import precision
from xr_extremes._core.maxstable.moves import Problem, State, run
from xr_extremes._core.maxstable.partitions import Functions

_CHAINS = 4
_FIRST_ROUND = 50
_LONGEST_ROUND = 12_800
_LONGEST_THINNING = 1000
_AGREED = 1.03
POOR = 1.1


def potential_scale_reduction(traces: Array) -> float:
    """The split R-hat of Gelman et al. (2013) for (chain, statistic, iteration); the worst statistic."""
    halves = np.concatenate(np.split(traces, 2, axis=2))
    within = halves.var(axis=2).mean(axis=0)
    between = halves.mean(axis=2).var(axis=0, ddof=1)
    # A statistic that all but never moves, and is the same in all chains, shows agreement.
    return float(np.sqrt(1 + between / (within + 1e-4 * halves.mean(axis=(0, 2)) ** 2)).max())


def decorrelation_lag(traces: Array) -> int:
    """The first lag at which no statistic has an autocorrelation above 0.1."""
    centred = traces - traces.mean(axis=(0, 2), keepdims=True)
    length = traces.shape[2]
    products = np.fft.irfft(np.abs(np.fft.rfft(centred, 2 * length)) ** 2)[..., :length].sum(axis=0)
    return max(2, int(np.argmax(np.append((products <= 0.1 * products[:, :1] + 1e-12).all(axis=0), True))))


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
        values = np.tile(w, (size + 1, 1))
        if apart:
            values[:size] -= np.sqrt(problem.g) * (w if problem.dof > 0 else 1)
        owner = np.arange(size) if apart else np.zeros(size, np.int64)
        return cls(problem, State(values, np.ones(size + 1), owner, np.array([owner.max() + 1])), generator)

    def run(self, iterations: int) -> Array:
        # In short calls, so that an interrupt is heard.
        traces = []
        for part in batches(iterations, 10**8 // self.problem.w.size**3):
            stop_if_cancelled()
            traces.append(run(self.problem, self.state, part.stop - part.start, self.generator))
        return np.hstack(traces)

    def take(self, draws: range, thinning: int) -> list[Functions]:
        taken = []
        for draw in draws:
            self.run(thinning)
            count = self.state.used[0]
            taken.append(
                Functions(
                    self.state.values[:count].copy(), self.state.spreads[:count].copy(), np.full(count, draw)
                )
            )
        return taken


def chain_functions(g: Array, dof: float, w: Array, count: int, streams: Streams) -> tuple[Functions, Array]:
    """Also returns R-hat and the mean number of functions from each kind of start.

    None of them depends on `count`.
    """
    rough = g + JITTER * np.median(g) * (1 - np.eye(w.size))
    factor = np.ascontiguousarray(cholesky_factor(covariance(rough.copy(), dof)))
    nearest = np.ascontiguousarray(np.argsort(rough, axis=1)[:, 1:])
    matrix, linear, _ = precision(rough, dof)
    problem = Problem(rough, dof, w, np.ascontiguousarray(matrix), linear, factor, nearest)
    chains = [_Chain.start(problem, number % 2 == 1, streams.generator(number)) for number in range(_CHAINS)]

    def each(task: object, label: str) -> list:
        return map_threads(task, range(_CHAINS), label) if w.size > 24 else list(map(task, range(_CHAINS)))  # type: ignore[arg-type, call-overload]

    length = _FIRST_ROUND
    each(lambda number: chains[number].run(length), "warming up")
    while True:
        length *= 2
        traces = np.array(each(lambda number, length=length: chains[number].run(length), "warming up"))
        if (r_hat := potential_scale_reduction(traces)) < _AGREED or length >= _LONGEST_ROUND:
            break
    thinning = min(decorrelation_lag(traces), _LONGEST_THINNING)
    taken = each(lambda number: chains[number].take(range(number, count, _CHAINS), thinning), "sampling")
    in_order = [taken[draw % _CHAINS][draw // _CHAINS] for draw in range(count)]
    functions = Functions(*(np.concatenate(parts) for parts in zip(*in_order, strict=True)))
    return functions, np.array([r_hat, traces[::2, 0].mean(), traces[1::2, 0].mean()])
