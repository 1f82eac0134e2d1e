"""The time that each value of a series stands for, from its dates alone.

A gap is missing data unless it is the series' own step at that time. A step shows as a run of equal gaps,
which values that are missing at random hardly ever make.
"""

import numpy as np

from xr_extremes._base.types import Array

ALIKE = 0.11  # Months differ by this share.
_LEAST_GAPS = 12
_LEAST_DAYS = 5
_TICKS_A_DAY = 144  # Times of day are compared to ten minutes.


def starts_of(labels: Array) -> Array:
    """Where each stretch of equal labels begins."""
    return np.flatnonzero(np.diff(labels, prepend=-1))


def _run_means(values: Array, continues: Array, least: int) -> Array:
    """The mean of each value's run, or NaN in a run under `least`. `continues` joins a value to the next."""
    run = np.append(0, np.cumsum(~continues))
    sizes = np.bincount(run)
    return np.where(sizes >= least, np.bincount(run, values) / sizes, np.nan)[run]


def _from_nearest(values: Array) -> Array:
    """Each NaN takes the nearest number, if there is one."""
    known = np.flatnonzero(~np.isnan(values))
    if known.size in (0, values.size):
        return values
    return values[known[np.searchsorted((known[1:] + known[:-1]) / 2, np.arange(values.size))]]


def _by_gaps(days: Array) -> Array:
    gaps = np.diff(days)
    steps = _from_nearest(_run_means(gaps, np.abs(np.diff(gaps)) <= ALIKE * gaps[1:], _LEAST_GAPS))
    # Where the step changes, the nearest run may be the wrong one. No value stands for more than its gaps.
    reach = np.maximum(np.append(gaps, 0), np.append(0, gaps))
    return np.minimum(np.append(steps, steps[-1]), (1 + ALIKE) * reach)


def _by_times_of_day(days: Array) -> Array:
    """Values that come at the same hours day after day stand for those whole days."""
    ticks = np.round(days * _TICKS_A_DAY)
    _, day, counts = np.unique(ticks // _TICKS_A_DAY, return_inverse=True, return_counts=True)
    hours = np.bincount(day, (ticks % _TICKS_A_DAY + 1) ** 2)
    same = (np.diff(counts) == 0) & (np.diff(hours) == 0)
    usual = _from_nearest(_run_means(counts.astype(float), same, _LEAST_DAYS))
    # One value a day may as well be what is left of a gappy day, and only the gaps can tell.
    return np.where(usual > 1, 1 / np.maximum(usual, counts), np.nan)[day]


def steady_lengths(days: Array) -> Array:
    """In days, for sorted dates. NaN throughout if the series never keeps a step."""
    if days.size <= _LEAST_GAPS:
        return np.full(days.size, np.nan)
    lengths = _by_gaps(days)
    several_a_day = np.diff(days).min() < 1 - ALIKE
    return np.fmax(lengths, _by_times_of_day(days)) if several_a_day else lengths


def own_lengths(days: Array, lengths: Array, valid: Array) -> Array:
    """For the `valid` values of one series, which may be rarer than the steps of its time axis."""
    own = steady_lengths(days[valid])
    return np.where(own > (1 + 2 * ALIKE) * lengths[valid], own, lengths[valid])


def may_have_own_step(valid: Array) -> Array:
    """For (row, step) flags: the rows that lack many values, and not in a few long gaps."""
    counts = valid.sum(axis=1)
    candidates = np.flatnonzero((counts > _LEAST_GAPS) & (counts < 0.9 * valid.shape[1]))
    neighbours = (valid[candidates, 1:] & valid[candidates, :-1]).sum(axis=1)
    return candidates[neighbours < 0.98 * counts[candidates]]
