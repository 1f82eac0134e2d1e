"""Quantiles of many series with gaps."""

import numpy as np

from xr_extremes._base.threads import batches
from xr_extremes._base.types import Array

_VALUES_A_BATCH = 2**22


def row_quantiles(series: Array, chance: float) -> Array:
    """As `numpy.nanquantile` along the rows, which loops over them in Python. NaN for an empty row."""
    quantiles = np.empty(len(series))
    for rows in batches(len(series), _VALUES_A_BATCH // series.shape[1]):
        ascending = np.sort(series[rows], axis=1)
        place = chance * np.maximum(np.isfinite(ascending).sum(axis=1, keepdims=True) - 1, 0)
        below = np.take_along_axis(ascending, np.floor(place).astype(int), axis=1)
        above = np.take_along_axis(ascending, np.ceil(place).astype(int), axis=1)
        quantiles[rows] = (below + place % 1 * (above - below))[:, 0]
    return quantiles
