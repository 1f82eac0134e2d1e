"""Ever coarser copies of a field on any sites, at a cost that is linear in their number.

This is the Laplacian pyramid of Burt and Adelson (1983), on scattered points.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from xr_extremes._base.threads import batches, map_threads
from xr_extremes._base.types import Array

_NEIGHBOURS = 7
_WIDTH = 0.6  # Of the kernel, in spacings of the coarser nodes.
_FEWEST_NODES = 4
_PROBES = 2000
_POINTS_A_TASK = 2**18
_OFFSET = 0.2357  # Keeps the edges of the boxes off the lines of a regular grid.


@dataclass(frozen=True)
class Level:
    """The step from nodes with these `weights` to coarser ones. Each row of either matrix sums to 1."""

    weights: Array
    coarsen: sparse.csr_array
    refine: sparse.csr_array


def _spacing(points: Array) -> float:
    """The usual distance from a site to the next place."""
    probes = points[:: max(1, len(points) // _PROBES)]
    tree = KDTree(points, balanced_tree=False, compact_nodes=False)
    distances = tree.query(probes, k=min(3, len(points)))[0].reshape(len(probes), -1)[:, -1]
    extent = float(np.ptp(points, axis=0).max())
    return max(float(np.median(distances)), 1e-4 * extent) or 1.0


def _centres(points: Array, weights: Array, origin: Array, size: float) -> Array:
    """Of the points in each box of this size."""
    boxes = np.floor((points - origin) / size + _OFFSET).astype(np.int64)
    box = np.unique(np.ravel_multi_index(tuple(boxes.T), boxes.max(axis=0) + 1), return_inverse=True)[1]
    sums = np.stack([np.bincount(box, weights * axis) for axis in points.T], axis=1)
    return sums / np.bincount(box, weights)[:, None]


def _interpolation(points: Array, nodes: Array, size: float) -> sparse.csr_array:
    """A Gaussian kernel that falls to 0 at the first node left out, so that ties do not matter."""
    asked = min(_NEIGHBOURS + 1, len(nodes))
    found = KDTree(nodes, balanced_tree=False).query(points, k=asked)
    distances, nearest = (part.reshape(len(points), asked) for part in found)
    # Relative to the nearest node, so that the kernel of a far point does not vanish.
    kernel = np.exp(-0.5 * (distances**2 - distances[:, :1] ** 2) / (_WIDTH * size) ** 2)
    if asked > _NEIGHBOURS:
        kernel = kernel[:, :-1] - (1 - 1e-9) * kernel[:, -1:]
        nearest = nearest[:, :-1]
    kernel /= kernel.sum(axis=1, keepdims=True)
    starts = kernel.shape[1] * np.arange(len(points) + 1)
    return sparse.csr_array((kernel.ravel(), nearest.ravel(), starts), shape=(len(points), len(nodes)))


def interpolated(nodes: Array, values: Array, points: Array) -> Array:
    """A smooth field at the `points`, from its `values` along the first axis at evenly spread `nodes`."""
    size = _spacing(nodes)
    columns = values.reshape(len(nodes), -1)

    def of_part(part: slice) -> Array:
        return _interpolation(points[part], nodes, size) @ columns

    parts = map_threads(of_part, batches(len(points), _POINTS_A_TASK), "interpolating")
    return np.vstack(parts).reshape(len(points), *values.shape[1:])


def _level(refine: sparse.csr_array, weights: Array) -> tuple[Level, Array]:
    """Also the weights of the coarser nodes."""
    coarse_weights = np.maximum(refine.T @ weights, 1e-300)
    coarsen = refine.T.tocsr()
    coarsen.data *= weights[coarsen.indices] / np.repeat(coarse_weights, np.diff(coarsen.indptr))
    return Level(weights, coarsen, refine), coarse_weights


def pyramid(points: Array, weights: Array) -> list[Level]:
    """From the sites to their one weighted mean. The spacing doubles from level to level."""
    origin = points.min(axis=0)
    size = _spacing(points)
    levels = []
    while len(points) > 1:
        size *= 2
        nodes = _centres(points, weights, origin, size)
        if len(nodes) == len(points):
            continue
        if len(nodes) < _FEWEST_NODES:
            nodes = np.average(points, axis=0, weights=weights)[None]
            refine = sparse.csr_array(np.ones((len(points), 1)))
        else:
            refine = _interpolation(points, nodes, size)
        level, weights = _level(refine, weights)
        levels.append(level)
        points = nodes
    return levels
