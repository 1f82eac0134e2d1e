"""Recovering the centres of storms from a field on a grid, in rows and columns."""

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from xr_extremes._base.types import Array

_BEND_TOLERANCE = 2e-3  # Relative.
_SAME_CENTRE = 0.5  # In cells.
_FIELDS_FOR_CURVATURE = 20
_LEAST_ROUND = 0.02  # The share of cells that curve alike along both axes.
_FEWEST_ROUND = 10
_LEAST_AGREEING = 0.9  # Of those.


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
    around = ndimage.maximum_filter(np.where(tops, -np.inf, filled), 3, mode="constant", cval=np.inf)
    sizes[labels[around >= filled]] = 0
    sizes[0] = 0

    flat = np.flatnonzero(sizes > 1)
    rows, columns = np.nonzero(tops)
    sums = [np.bincount(labels[tops], part, count + 1)[flat] for part in (rows, columns, logged[tops])]
    return sizes[labels] == 1, np.column_stack(sums) / sizes[flat, None]


def _bends_as_storm(bends: Array, sizes: Array) -> Array:
    """The logarithm of a Gaussian storm has the second derivative ``-1 / size**2`` everywhere."""
    return np.abs(bends * sizes**2 + 1) < _BEND_TOLERANCE


def _without_twins(found: Array) -> Array:
    """The first of all the centres at one place."""
    # Every cell of a storm gives its centre. Rounding to a quarter cell drops most before pairs are listed.
    keys = np.round(found[:, :2] * 4).astype(np.int64) @ [2**24, 1]
    firsts = np.unique(keys, return_index=True)[1]
    found = found[np.sort(firsts)]
    twins = KDTree(found[:, :2]).query_pairs(_SAME_CENTRE, output_type="ndarray")
    return np.delete(found, twins[:, 1], axis=0)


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
        peaks |= _bends_as_storm(bends, sizes[:, None, None]).all(axis=0)

    slopes = slopes[:, peaks]
    bends = bends[:, peaks]
    if sizes is not None:
        # Where the size is known it is more precise than the curvature.
        bends = np.where(_bends_as_storm(bends, sizes[:, None]), -1 / sizes[:, None] ** 2, bends)

    offsets = -slopes / bends
    rows, columns = np.nonzero(peaks) + offsets
    heights = logged[peaks] + (offsets * slopes).sum(axis=0) / 2
    nearest_first = np.argsort((offsets**2).sum(axis=0), kind="stable")
    found = np.column_stack([rows, columns, heights])[nearest_first]
    return _without_twins(np.vstack([found, flat_tops]))


def size_by_curvature(fields: Array, steps: Array) -> float | None:
    """The exact size of Gaussian storms, or None if the fields show none.

    Away from the seams between storms, the logarithm has one and the same curvature along both axes.
    """
    some = fields[:: -(-len(fields) // _FIELDS_FOR_CURVATURE)]
    bends = np.hstack([_derivatives(np.log(field))[1].reshape(2, -1) for field in some])
    bends = bends[:, np.isfinite(bends).all(axis=0)] / steps[:, None] ** 2
    round_ones = bends[:, np.abs(bends[0] - bends[1]) <= _BEND_TOLERANCE * np.abs(bends[0])]
    if round_ones.shape[1] < max(_LEAST_ROUND * bends.shape[1], _FEWEST_ROUND):
        return None

    # Rounded values also repeat their curvatures, but several different ones.
    bend = np.median(round_ones)
    agreeing = np.abs(round_ones - bend) < -_BEND_TOLERANCE * bend
    return float((-bend) ** -0.5) if agreeing.mean() > _LEAST_AGREEING else None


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
