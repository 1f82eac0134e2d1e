"""An intensity from few centres, and its bandwidth.

A kernel that is narrow enough to show the intensity holds only a few centres. So it only corrects an estimate
that is twice as wide, by the centres seen over those expected (Jones, Linton and Nielsen 1995). Some centres
are added to both numbers, which shrinks the correction towards 1.

`counts` and `exposures` are (field, row, column): the centres in each cell, and the number that an intensity
of 1 would show there.
"""

import numpy as np
from scipy import signal

from xr_extremes._base.types import Array
from xr_extremes._core.cox.intensity import kernel_weights

_ADDED_CENTRES = 3
_CELLS_IN_SPACING = 6  # Enough to compare bandwidths. The spacing is the root of the area for each centre.
_BANDWIDTHS = np.geomspace(0.6, 10, 13)  # In spacings.
_TINY = 1e-100


def cell_counts(centres: Array, steps: Array, shape: tuple[int, ...]) -> Array:
    cells = np.clip(np.round(centres / steps).astype(int), 0, np.array(shape) - 1)
    return np.bincount(cells @ [shape[1], 1], minlength=shape[0] * shape[1]).reshape(shape).astype(float)


def shrunken_intensity(
    counts: Array, exposures: Array, steps: Array, bandwidth: float, gaussian: bool = False
) -> tuple[Array, Array]:
    """The estimate, and what it would be with one centre fewer in the cell itself."""

    def nearby(values: Array, width: float) -> Array:
        weights = kernel_weights(values.shape[1:], steps, width, gaussian)
        return np.maximum(signal.fftconvolve(values, weights[None], "same", axes=(1, 2)), 0)

    # The wide estimate leans on the whole field, by one centre.
    total = np.maximum(counts.sum(axis=(1, 2), keepdims=True), 1)
    for_one_centre = np.maximum(exposures.sum(axis=(1, 2), keepdims=True) / total, _TINY)
    widely_seen = nearby(counts, 2 * bandwidth) + 1
    wide = widely_seen / (nearby(exposures, 2 * bandwidth) + for_one_centre)

    seen = nearby(counts, bandwidth) + _ADDED_CENTRES
    estimate = wide * seen / (nearby(exposures * wide, bandwidth) + _ADDED_CENTRES)
    return estimate, estimate * (1 - 1 / seen) * np.maximum(widely_seen - 1, 1) / widely_seen


def _block_sums(values: Array, sides: Array) -> Array:
    for axis, side in enumerate(sides, 1):
        values = np.add.reduceat(values, np.arange(0, values.shape[axis], side), axis)
    return values


def cross_validated_bandwidth(counts: Array, exposures: Array, steps: Array, least: float) -> float:
    """The one whose map best predicts each centre from the others, by Poisson likelihood (Loader 1999)."""
    spacing = np.sqrt((exposures > 0).sum() * steps.prod() / max(counts.sum(), 1))
    sides = np.maximum(spacing / _CELLS_IN_SPACING / steps, 1).astype(int)
    counts = _block_sums(counts, sides)
    exposures = _block_sums(exposures, sides)

    def likelihood(bandwidth: float) -> float:
        estimate, left_out = shrunken_intensity(counts, exposures, steps * sides, bandwidth)
        return float((counts * np.log(left_out) - estimate * exposures).sum())

    return float(max(np.unique(np.maximum(spacing * _BANDWIDTHS, least)), key=likelihood))
