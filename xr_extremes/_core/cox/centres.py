"""Recovering the centres of storms from a field on a grid, in rows and columns."""

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from xr_extremes._base.types import Array


def _derivatives(logged: Array) -> tuple[Array, Array]:
    """The first and second differences along both axes. NaN on the edge."""
    padded = np.pad(logged, 1, constant_values=np.nan)
    after = np.array([padded[2:, 1:-1], padded[1:-1, 2:]])
    before = np.array([padded[:-2, 1:-1], padded[1:-1, :-2]])
    return (after - before) / 2, after + before - 2 * logged


def _summits(logged: Array) -> tuple[Array, Array]:
    """The cells above all their neighbours, and the centres of the flat tops that rounded values have."""
    filled = np.nan_to_num(logged, nan=-np.inf)
    tops = (filled == ndimage.maximum_filter(filled, 3, mode="nearest")) & np.isfinite(logged)
    labels, count = ndimage.label(tops, np.ones((3, 3)))
    sizes = np.bincount(labels.ravel(), minlength=count + 1)
    # A level stretch that goes on to higher ground, or off the grid, is no top.
    level = ndimage.maximum_filter(np.where(tops, -np.inf, filled), 3, mode="constant", cval=np.inf) >= filled
    sizes[labels[level]] = sizes[0] = 0
    flat = np.flatnonzero(sizes > 1)
    cells = np.nonzero(tops)
    sums = [np.bincount(labels[tops], part, count + 1)[flat] for part in (*cells, logged[tops])]
    return sizes[labels] == 1, np.column_stack(sums) / sizes[flat, None]


def find_centres(logged: Array, sizes: Array | None) -> Array:
    """(centre, [row, column, log height]) for the logarithm of a field.

    A local maximum is refined by a parabola along each axis, which is exact for a Gaussian storm. With the
    storm's `sizes` in rows and columns, any cell that curves as one storm does points to its centre, even if
    another storm hides that.
    """
    slopes, bends = _derivatives(logged)
    peaks, flat_tops = _summits(logged)
    peaks &= (bends < 0).all(axis=0)
    if sizes is not None:
        peaks |= (np.abs(bends * sizes[:, None, None] ** 2 + 1) < 2e-3).all(axis=0)
    # Where the size is known it is more precise than the curvature.
    bends = (
        bends[:, peaks]
        if sizes is None
        else np.where(
            np.abs(bends[:, peaks] * sizes[:, None] ** 2 + 1) < 2e-3,
            -1 / sizes[:, None] ** 2,
            bends[:, peaks],
        )
    )
    offsets = -slopes[:, peaks] / bends
    found = np.column_stack(
        [*(np.nonzero(peaks) + offsets), logged[peaks] + (offsets * slopes[:, peaks]).sum(axis=0) / 2]
    )
    found = np.vstack([found[np.argsort((offsets**2).sum(axis=0), kind="stable")], flat_tops])
    found = found[
        np.sort(np.unique(np.round(found[:, :2] * 4).astype(np.int64) @ [2**24, 1], return_index=True)[1])
    ]
    twins = KDTree(found[:, :2]).query_pairs(0.5, output_type="ndarray")
    return np.delete(found, twins[:, 1], axis=0)


def storm_size(fields: Array, steps: Array, group: int = 20) -> float:
    """From the Smith limit, where the mean squared gradient of the logarithm is ``2 / size**2``.

    Maxima of groups of fields are closer to that limit than single fields are.
    """
    squares = []
    for part in np.array_split(fields, -(-len(fields) // group)):
        logged = np.log(np.fmax.reduce(part, axis=0))
        slopes = (np.diff(logged, axis=axis) / step for axis, step in enumerate(steps))
        squares.append(sum(np.nansum(slope**2) / np.isfinite(slope).sum() for slope in slopes))
    return float(np.sqrt(2 / np.mean(squares)))
