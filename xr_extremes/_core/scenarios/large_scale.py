"""The large-scale pattern of a field, on which a realization leans."""

import numpy as np
from scipy import ndimage

from xr_extremes._base.types import Array

_WIDTH = 0.12  # Of the moving average, as a share of each side.
_PASSES = 3  # Three moving averages are nearly a Gaussian one, at a cost that does not grow with their width.


def _blurred(values: Array) -> Array:
    """Along the last two axes, with zeros beyond the edges."""
    for axis in (-2, -1):
        width = 2 * max(1, int(_WIDTH * values.shape[axis] / 2)) + 1
        for _ in range(_PASSES):
            values = ndimage.uniform_filter1d(values, width, axis, mode="constant")
    return values


def large_scale(fields: Array, valid: Array) -> Array:
    """Local means of (field, step, row, column) over its `valid` cells, and NaN in the others."""
    valid = valid[:, None]
    sums = _blurred(np.where(valid, fields, 0.0))
    return sums / np.where(valid, _blurred(valid.astype(float)), np.nan)


def bent_to(guide: Array, given: Array) -> Array:
    """`guide`, moved to the `given` values near them. Both are (step, row, column), with gaps."""
    misses = given - guide
    known = np.isfinite(misses)
    if not known.any():
        return guide
    _, rows, columns = guide.shape
    lone = np.zeros((rows, columns))
    lone[rows // 2, columns // 2] = 1
    # A mean of the misses where they are dense, which fades out around a lone one.
    density = np.maximum(_blurred(known.astype(float)), _blurred(lone).max())
    return guide + _blurred(np.where(known, misses, 0.0)) / density
