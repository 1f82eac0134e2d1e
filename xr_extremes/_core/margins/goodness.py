"""The Anderson-Darling test of a fitted margin.

The statistic's law depends on the shape and the sample size alone. It is simulated, with refitting, on a
grid of both, so that a map needs no bootstrap of each cell.
"""

import functools
from typing import Literal, TypeAlias

import numpy as np

from xr_extremes._base.types import Array
from xr_extremes._core.margins import law
from xr_extremes._core.margins.estimate import fit_likelihood, fit_lmoments
from xr_extremes._core.margins.sample import Family, Sample

# How a site's parameters came from its own values. They are "known" if they came from many sites.
Fitting: TypeAlias = Literal["mle", "l-moments", "known"]

_REPLICATES = 2000
_REFIT_DECIMALS = 2  # Of the shape, so that sites can be refitted together.
_SHAPE_STEP = 0.05
_SHAPE_RANGE = (-0.6, 1.0)
_SMALLEST_SAMPLE = 10
_LARGEST_SAMPLE = 400
_SAMPLE_RATIO = 1.25  # From one simulated size to the next.


def anderson_darling(variates: Array, excesses: bool) -> tuple[Array, Array]:
    """The statistic and the count of each row of Gumbel variates, or exponential ones for excesses.

    For n sorted values with ranks i from 0, it is
    ``-n - sum((2i + 1) log F + (2(n - i) - 1) log(1 - F)) / n``.
    """
    # A value beyond the support would make it infinite.
    least = 1e-12 if excesses else -4.0
    y = np.sort(np.clip(variates, least, 40.0), axis=1)
    if excesses:
        log_below = np.log(-np.expm1(-y))
        log_above = -y
    else:
        log_below = -np.exp(-y)
        log_above = np.log(law.survival_from_gumbel(y))

    counts = np.isfinite(y).sum(axis=1)
    rank = np.arange(y.shape[1])
    total = np.nansum((2 * rank + 1) * log_below + (2 * (counts[:, None] - rank) - 1) * log_above, axis=1)
    return np.where(counts > 0, -counts - total / np.maximum(counts, 1), np.nan), counts


def statistics_of(variates: Array, family: Family) -> tuple[Array, Array]:
    """`anderson_darling` for the reduced variates of any family."""
    return anderson_darling(law.gumbel_from_normal(variates) if family.normal else variates, family.excesses)


def _own_variates(series: Array, family: Family, fitting: Fitting) -> Array:
    """Of each row under its own fit."""
    fit = fit_likelihood if fitting == "mle" else fit_lmoments
    location, scale, shape = fit(Sample(series, family))["coefficient"].T[..., None]
    return law.variate(series, location, scale, shape)


def refitted_variates(series: Array, shapes: Array, family: Family) -> Array:
    """With the location and scale of each row fitted by likelihood, at its given shape."""
    variates = np.full(series.shape, np.nan)
    rounded = shapes.round(_REFIT_DECIMALS)
    for shape in np.unique(rounded[np.isfinite(rounded)]):
        rows = rounded == shape
        variates[rows] = _own_variates(series[rows], family.with_shape(float(shape)), "mle")
    return variates


def ladder_shapes(shapes: Array) -> Array:
    """The nearest of those that are simulated."""
    return np.round(np.clip(shapes, *_SHAPE_RANGE) / _SHAPE_STEP) * _SHAPE_STEP


@functools.lru_cache(maxsize=4096)
def _null_statistics(family: Family, fitting: Fitting, count: int, shape: float) -> Array:
    """Sorted, for samples that do come from the family, each against its own fit."""
    generator = np.random.default_rng(count)
    of_maxima = generator.normal if family.normal else generator.gumbel
    y = (generator.exponential if family.excesses else of_maxima)(size=(_REPLICATES, count))
    if fitting != "known":
        y = _own_variates(law.growth(y, np.array(shape)), family, fitting)
    statistics, _ = statistics_of(y, family)
    return np.sort(statistics[np.isfinite(statistics)])


def _simulated_sizes(counts: Array) -> Array:
    """The nearest on a geometric ladder."""
    multiple = np.clip(counts, _SMALLEST_SAMPLE, _LARGEST_SAMPLE) / _SMALLEST_SAMPLE
    rung = np.round(np.log(multiple) / np.log(_SAMPLE_RATIO))
    return np.round(_SMALLEST_SAMPLE * _SAMPLE_RATIO**rung)


def p_values(statistics: Array, counts: Array, shapes: Array, family: Family, fitting: Fitting) -> Array:
    result = np.full(statistics.size, np.nan)
    known = np.flatnonzero(np.isfinite(statistics + shapes))
    sizes = _simulated_sizes(counts[known])
    rounded = shapes[known] if family.fixed_shape else ladder_shapes(shapes[known])
    for size, shape in np.unique(np.stack([sizes, rounded], axis=1), axis=0):
        fitted = family.with_shape(shape) if family.fixed_shape else family
        null = _null_statistics(fitted, fitting, int(size), shape)
        rows = known[(sizes == size) & (rounded == shape)]
        as_large = null.size - np.searchsorted(null, statistics[rows])
        # The observed statistic counts as one more replicate, so that no p-value is 0.
        result[rows] = (as_large + 1) / (null.size + 1)
    return result
