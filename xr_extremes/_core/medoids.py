"""Partitioning around medoids, and silhouettes (Rousseeuw 1987)."""

import numpy as np

from xr_extremes._base.types import Array


def _build(distances: Array, count: int) -> list[int]:
    medoids: list[int] = []
    nearest = np.full(len(distances), distances.max())
    for _ in range(count):
        totals = np.minimum(distances, nearest).sum(axis=1)
        totals[medoids] = np.inf
        medoids.append(int(np.argmin(totals)))
        nearest = np.minimum(nearest, distances[medoids[-1]])
    return medoids


def partition(distances: Array, count: int) -> Array:
    """The medoids: chosen greedily, then swapped one at a time for as long as that helps."""
    medoids = np.array(_build(distances, count))
    while count > 1:
        owner = distances[medoids].argmin(axis=0)
        nearest, second = np.partition(distances[medoids], 1, axis=0)[:2]
        kept = np.minimum(distances, nearest)
        # Every swap at once: all sites may move to the new medoid, and those of the old one must move.
        cost_of_moving = np.minimum(distances, second) - kept
        totals = kept.sum(axis=1)[:, None] + cost_of_moving @ np.eye(count)[owner]
        new, old = np.unravel_index(np.argmin(totals), totals.shape)
        if totals[new, old] >= nearest.sum() * (1 - 1e-12):
            break
        medoids[old] = new
    return np.sort(medoids)


def silhouettes(distances: Array, labels: Array) -> Array:
    numbers = np.unique(labels, return_inverse=True)[1]
    sizes = np.bincount(numbers)
    sites = np.arange(len(labels))
    means = distances @ np.eye(sizes.size)[numbers] / sizes
    inside = means[sites, numbers] * sizes[numbers] / np.maximum(sizes[numbers] - 1, 1)
    means[sites, numbers] = np.inf
    outside = means.min(axis=1)
    widths = (outside - inside) / np.maximum(np.maximum(inside, outside), 1e-300)
    return np.where(sizes[numbers] > 1, widths, 0.0)
