"""The Anderson-Darling test of a fitted margin.

The statistic's law depends on the shape and the sample size alone. It is simulated, with refitting, on a
grid of both, so that a map needs no bootstrap of each cell.
"""

import functools

import numpy as np

from xr_extremes._base.types import Array
from xr_extremes._core.margins import law
from xr_extremes._core.margins.estimate import fit_likelihood, fit_lmoments
from xr_extremes._core.margins.sample import Family, Sample

_REPLICATES = 2000
_SHAPE_STEP = 0.05
_LARGEST_SAMPLE = 400


def anderson_darling(variates: Array, excesses: bool) -> tuple[Array, Array]:
    """The statistic and the count of each row of Gumbel variates, or exponential ones for excesses."""
    y = np.sort(np.clip(variates, 1e-12 if excesses else -4.0, 40.0), axis=1)
    counts = np.isfinite(y).sum(axis=1)
    rank = np.arange(y.shape[1])
    below, above = (
        (np.log(-np.expm1(-y)), -y) if excesses else (-np.exp(-y), np.log(law.survival_from_gumbel(y)))
    )
    total = np.nansum((2 * rank + 1) * below + (2 * (counts[:, None] - rank) - 1) * above, axis=1)
    return np.where(counts > 0, -counts - total / np.maximum(counts, 1), np.nan), counts


@functools.lru_cache(maxsize=4096)
def _null_statistics(family: Family, by_likelihood: bool, count: int, shape: float) -> Array:
    generator = np.random.default_rng(count)
    size = (_REPLICATES, count)
    y = generator.exponential(size=size) if family.excesses else generator.gumbel(size=size)
    series = law.growth(y, np.array(shape))
    estimate = (fit_likelihood if by_likelihood else fit_lmoments)(Sample(series, family))
    statistics = anderson_darling(
        law.variate(series, *estimate["coefficient"].T[..., None]), family.excesses
    )[0]
    return np.sort(statistics[np.isfinite(statistics)])


def p_values(statistics: Array, counts: Array, shapes: Array, family: Family, by_likelihood: bool) -> Array:
    result = np.full(statistics.size, np.nan)
    known = np.flatnonzero(np.isfinite(statistics + shapes))
    sizes = np.round(
        10 * 1.25 ** np.round(np.log(np.clip(counts[known], 10, _LARGEST_SAMPLE) / 10) / np.log(1.25))
    )
    rounded = (
        shapes[known]
        if family.fixed_shape
        else np.round(np.clip(shapes[known], -0.6, 1) / _SHAPE_STEP) * _SHAPE_STEP
    )
    for size, shape in np.unique(np.stack([sizes, rounded], axis=1), axis=0):
        null = _null_statistics(
            family.with_shape(shape) if family.fixed_shape else family, by_likelihood, int(size), shape
        )
        rows = known[(sizes == size) & (rounded == shape)]
        result[rows] = (null.size - np.searchsorted(null, statistics[rows]) + 1) / (null.size + 1)
    return result
