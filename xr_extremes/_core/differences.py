"""Derivatives by central differences, for objectives with a few parameters."""

import itertools
from collections.abc import Callable

import numpy as np

from xr_extremes._base.types import Array

STEP = 1e-3


def jacobian(function: Callable[[Array], Array], point: Array) -> Array:
    """With the parameters along the last axis."""
    steps = STEP * np.eye(point.size)
    return np.stack(
        [(function(point + step) - function(point - step)) / (2 * STEP) for step in steps], axis=-1
    )


def rough_gradient(function: Callable[[Array], Array], point: Array) -> Array:
    """Of a sum of terms, by forward differences. Their bias cancels between the replicates of a jackknife."""
    value = np.sum(function(point))
    return np.array([np.sum(function(point + step)) - value for step in STEP * np.eye(point.size)]) / STEP


def expand(
    function: Callable[[Array], Array], point: Array, step: float = STEP
) -> tuple[float, Array, Array]:
    """For a sum of terms: its value, the gradient of each term, and its Hessian."""
    steps = step * np.eye(point.size)
    terms = function(point)
    value = float(np.sum(terms))
    if not np.isfinite(value):
        return -np.inf, np.zeros((np.size(terms), point.size)), np.zeros((point.size, point.size))

    up = np.stack([np.ravel(function(point + s)) for s in steps], axis=-1)
    down = np.stack([np.ravel(function(point - s)) for s in steps], axis=-1)
    bend = up.sum(axis=0) + down.sum(axis=0) - 2 * value
    if not np.isfinite(bend).all():
        return -np.inf, np.zeros_like(up), np.zeros((point.size, point.size))
    hessian = np.diag(bend)
    for i, j in itertools.combinations(range(point.size), 2):
        # The second difference along a diagonal is those along both axes plus twice the mixed one.
        diagonal = steps[i] + steps[j]
        both = np.sum(function(point + diagonal)) + np.sum(function(point - diagonal)) - 2 * value
        with np.errstate(invalid="ignore"):  # A step may leave the region where the terms are finite.
            hessian[i, j] = hessian[j, i] = (both - bend[i] - bend[j]) / 2
    if not np.isfinite(hessian).all():
        return -np.inf, np.zeros_like(up), np.zeros_like(hessian)
    return value, (up - down) / (2 * step), hessian / step**2
