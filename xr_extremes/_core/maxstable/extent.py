"""How often sites are extreme together, by their block maxima and the time steps of those."""

from dataclasses import dataclass

import numpy as np

from xr_extremes._base.types import Array
from xr_extremes._core.jit import allocating_summing_kernel
from xr_extremes._core.maxstable.empirical import uniform_ranks

RARE_SHARE = 0.25  # Of a site's annual maxima.
_ONE_EVENT = 1.0  # Steps apart.
_SHIFTS = (1, 2, 3)
_LEAST_THINNED = 3


@dataclass(frozen=True)
class Contrast:
    """A chance as `observed`, and as `expected` of a max-stable model. `error` is that of the difference."""

    observed: float
    expected: float
    error: float

    @property
    def ratio(self) -> float:
        return self.observed / max(self.expected, 1e-12)


@dataclass(frozen=True)
class Timing:
    """(block, site): the steps of the maxima, and where there are any.

    `thinned` is (phase, block, site), and has those among one in several steps, from each first step.
    """

    steps: Array
    thinned: Array
    present: Array


@allocating_summing_kernel
def _coinciding(first: Array, second: Array, weights: Array, window: float) -> Array:
    """For each row of steps, the weight of the pairs that are at most `window` apart. NaN is near nothing."""
    totals = np.zeros(first.shape[0])
    for row in range(first.shape[0]):
        total = 0.0
        for i in range(first.shape[1]):
            for j in range(first.shape[1]):
                total += weights[i, j] * (abs(first[row, i] - second[row, j]) <= window)
        totals[row] = total
    return totals


def _known(steps: Array, present: Array) -> Array:
    """In the one layout that the kernel is compiled for."""
    return np.ascontiguousarray(np.where(present, steps, np.nan), float)


def extent(maxima: Array, steps: Array | None, chi: Array, weights: Array) -> Contrast | None:
    """The mean chi at a rare level, from (year, site) `maxima` and `steps`. The rest are (site, site).

    Two maxima are of one event if they are at most a step apart. Without steps any two of a year count, and
    the coincidences of separate events are taken off. None if no pair has a rare value in a common year.
    """
    ranks = uniform_ranks(maxima.T).T
    present = np.isfinite(ranks).astype(float)
    rare = (ranks > 1 - RARE_SHARE).astype(float)

    # For each year, the weight of the pairs whose first site is rare, and of those whose second is too.
    cases = ((rare @ weights) * present).sum(axis=1)
    if not cases.any():
        return None
    modelled = float(((rare @ (weights * chi)) * present).sum() / cases.sum())
    if steps is None:
        joint = ((rare @ weights) * rare).sum(axis=1)
    else:
        own = _known(steps, rare > 0)
        joint = _coinciding(own, own, weights, _ONE_EVENT)
    share = joint.sum() / cases.sum()
    # That of a ratio of sums over independent years.
    variance = np.sum((joint - share * cases) ** 2)
    # Where hardly any pair is rare together, that is no less than the variance of a Poisson count.
    least = 2 * ((rare @ (weights**2 * chi * (1 - chi))) * present).sum()
    error = float(np.sqrt(max(variance, least)) / cases.sum())
    if steps is not None:
        return Contrast(share, modelled, error)

    # Both sites stay below with the chance (1 - p) ** (2 - chi).
    p = rare.sum() / present.sum()
    neither = 1 - 2 * p + p * share
    observed = 2 - np.log(neither) / np.log1p(-p)
    return Contrast(max(observed, 0.0), modelled, error * p / neither / -np.log1p(-p))


def _concurrence(steps: Array, weights: Array, window: float) -> tuple[Array, Array]:
    """For each block: the weight of the pairs that peak together, and of all pairs, both beyond chance.

    Chance is what the peaks of different blocks give, which also holds for a short season and for ties.
    """
    present = np.isfinite(steps).astype(float)
    by_chance = 0.0
    compared = 0.0
    for shift in _SHIFTS:
        by_chance += _coinciding(steps, np.roll(steps, shift, axis=0), weights, window).sum()
        compared += ((present @ weights) * np.roll(present, shift, axis=0)).sum()
    chance = by_chance / compared if compared else 1.0
    pairs = ((present @ weights) * present).sum(axis=1)
    return _coinciding(steps, steps, weights, window) - chance * pairs, (1 - chance) * pairs


def concurrence(timing: Timing, weights: Array) -> Contrast | None:
    """The chance that one event gives the maxima of two sites, beside that for the maxima of fewer steps.

    For a max-stable process they are the same. None if steps are too few.
    """
    weights = weights * (1 - np.eye(len(weights)))
    thinned = _known(timing.thinned, timing.present)
    if not (thinned >= _LEAST_THINNED).any():
        return None
    steps = _known(timing.steps, timing.present)
    rare = np.array(_concurrence(steps, weights, _ONE_EVENT))
    common = np.sum([_concurrence(phase, weights, 0.0) for phase in thinned], axis=0)
    if not (rare[1].any() and common[1].any()):
        return None
    shares = [joint.sum() / pairs.sum() for joint, pairs in (rare, common)]
    residuals = [
        (joint - share * pairs) / pairs.sum()
        for (joint, pairs), share in zip((rare, common), shares, strict=True)
    ]
    blocks = int(np.count_nonzero(rare[1]))
    error = np.linalg.norm(residuals[0] - residuals[1]) * np.sqrt(blocks / max(blocks - 1, 1))
    return Contrast(max(shares[0], 0.0), shares[1], float(error))
