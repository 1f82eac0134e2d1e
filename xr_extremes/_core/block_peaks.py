"""All that a block of time gives a fit of maxima, in one pass through its values."""

import numpy as np

from xr_extremes._base.types import Array
from xr_extremes._core.jit import kernel


@kernel
def scan_block(values: Array, lower: bool, extremes: Array, counts: Array, steps: Array) -> None:
    """Of (step, cell) values: each cell's extreme, its number of values, and the first step of the extreme.

    The extremes start as infinities, and the others as 0.
    """
    for step in range(values.shape[0]):
        row = values[step]
        for cell in range(row.size):
            value = row[cell]
            so_far = extremes[cell]
            beyond = value < so_far if lower else value > so_far
            extremes[cell] = value if beyond else so_far
            steps[cell] = max(steps[cell], np.int32(step) if beyond else np.int32(0))
            counts[cell] += np.int32(not np.isnan(value))
