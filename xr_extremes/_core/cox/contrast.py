"""The covariance of a log-Gaussian intensity from point patterns (Dirrler, Schlather and Strokorb, section
5).
"""

from collections.abc import Callable

import numpy as np
from scipy import optimize
from scipy.spatial import KDTree

from xr_extremes._base.types import Array

_CIRCLE = np.exp(2j * np.pi * (np.arange(32) + 0.5) / 32)


def as_cox_sample(
    centres: Array, factor: Array, intensity: Array, steps: Array, generator: np.random.Generator
) -> Array:
    """Lemma 15: thin the centres where `factor` is above 1, and add points from `intensity` where it is
    below.
    """
    cells = tuple(np.clip(np.round(centres / steps).astype(int), 0, np.array(factor.shape) - 1).T)
    kept = centres[generator.random(len(centres)) * factor[cells] < 1]
    expected = np.cumsum(np.nan_to_num(np.maximum(1 - factor, 0) * intensity) * steps.prod())
    added = np.searchsorted(expected, generator.random(generator.poisson(expected[-1])) * expected[-1])
    return np.vstack(
        [
            kept,
            (np.column_stack(np.unravel_index(added, factor.shape)) + generator.random((added.size, 2)) - 0.5)
            * steps,
        ]
    )


def ripley_weights(
    points: Array, radii: Array, window: Array, inside: Callable[[Array], Array] | None
) -> Array:
    """One over the share of each circle that is in the rectangle, and `inside` the mask if there is one."""
    gaps = np.column_stack([points - window[0], window[1] - points])
    arcs = np.arccos(np.clip(gaps / radii[:, None], -1, 1))
    share = 1 - (
        2 * arcs.sum(axis=1) - np.maximum(arcs + np.roll(arcs, 1, axis=1) - np.pi / 2, 0).sum(axis=1)
    ) / (2 * np.pi)
    if inside is not None:
        around = points[:, None] + radii[:, None, None] * np.column_stack([_CIRCLE.real, _CIRCLE.imag])
        boxed = ((around >= window[0]) & (around <= window[1])).all(axis=2)
        share = share * np.maximum((boxed & inside(around)).sum(axis=1), 1) / np.maximum(boxed.sum(axis=1), 1)
    return 1 / np.maximum(share, 0.01)


def pair_density(
    points: Array,
    radii: Array,
    half_width: float,
    window: Array,
    inside: Callable[[Array], Array] | None = None,
) -> Array:
    """The pair correlation times ``n (n - 1) / area``, with Ripley's correction."""
    first, second = KDTree(points).query_pairs(radii[-1] + half_width, output_type="ndarray").T
    distances = np.maximum(np.linalg.norm(points[first] - points[second], axis=1), 1e-300)
    order = np.argsort(distances)
    weights = sum(ripley_weights(points[ends], distances, window, inside) for ends in (first, second))
    # The kernel is a parabola, so running sums of three powers give it at every radius.
    sums = np.pad(
        np.cumsum((weights * distances ** np.arange(3)[:, None])[:, order], axis=1), ((0, 0), (1, 0))
    )
    low, high = (np.searchsorted(distances[order], radii + side * half_width) for side in (-1, 1))
    zeroth, linear, square = sums[:, high] - sums[:, low]
    smoothed = (
        0.75 / half_width * (zeroth - (radii**2 * zeroth - 2 * radii * linear + square) / half_width**2)
    )
    return np.maximum(smoothed, 0) / (2 * np.pi * radii)


def minimum_contrast(
    radii: Array, estimate: Array, correlation: Callable[[Array], Array], fixed: dict[str, float]
) -> tuple[float, float]:
    """The variance and the range whose pair correlation is nearest, between fourth roots."""
    start = np.array([max(np.log(max(estimate[:3].mean(), 1e-9)), 0.1), np.log(radii[-1] / 3)])
    free = np.array([name not in fixed for name in ("variance", "range")])
    start = np.where(free, start, [fixed.get("variance", 0), np.log(fixed.get("range", 1))])
    bounds = np.array([[0, np.log(radii[0] / 2)], [25, np.log(10 * radii[-1])]])[:, free]

    def residuals(point: Array) -> Array:
        start[free] = point
        return np.exp(start[0] * correlation(radii / np.exp(start[1])) / 4) - estimate**0.25

    if free.any():
        residuals(
            optimize.least_squares(residuals, np.clip(start[free], *bounds), bounds=bounds, ftol=1e-10).x
        )
    return float(start[0]), float(np.exp(start[1]))
