"""Likelihood-ratio tests of slopes, and the reading of many p-values at once."""

import numpy as np
from scipy import special

from xr_extremes._base.types import Array
from xr_extremes._core.margins.estimate import is_interior, search
from xr_extremes._core.margins.sample import Sample


def slope_p_values(sample: Sample) -> Array:
    """(row, slope): each from a fit without that slope, and with all others. NaN where a search fails."""
    full = search(sample)
    p_values = np.empty((sample.size, sample.family.slopes.size))
    for column, slope in enumerate(sample.family.slopes.tolist()):
        without = search(sample, without=slope)
        deviance = np.maximum(2 * (full.value - without.value), 0.0)
        found = is_interior(full) & is_interior(without)
        p_values[:, column] = np.where(found, special.chdtrc(1, deviance), np.nan)
    return sample.scatter(p_values)


def discoveries(p_values: Array, rate: float) -> Array:
    """For each row, the tests that Benjamini and Hochberg (1995) reject. A NaN is no test.

    Of n ascending p-values, those are all up to the last whose rank i has ``p <= rate * i / n``.
    """
    ascending = np.sort(p_values, axis=1)
    counts = np.isfinite(p_values).sum(axis=1, keepdims=True)
    passes = ascending * counts <= rate * np.arange(1, p_values.shape[1] + 1)
    return p_values <= np.where(passes, ascending, -1.0).max(axis=1, keepdims=True, initial=-1.0)
