"""The covariance of a log-Gaussian intensity from point patterns (Dirrler, Schlather and Strokorb, section
5).
"""

from collections.abc import Callable

import numpy as np
from scipy import optimize

from xr_extremes._base.types import Array
from xr_extremes._core.jit import allocating_kernel, inline, kernel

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


@inline
def _arc(gap: float, radius: float) -> float:
    """Half the angle of a circle that lies beyond a line."""
    return 0.0 if gap >= radius else np.arccos(max(gap / radius, -1.0))


@kernel
def _share_in_rectangle(gaps: Array, radius: float) -> float:
    """Of a circle whose centre is `gaps` from the four sides, taken in turn."""
    outside = 0.0
    previous = _arc(gaps[3], radius)
    for side in range(4):
        arc = _arc(gaps[side], radius)
        outside += 2 * arc - max(arc + previous - np.pi / 2, 0.0)
        previous = arc
    return 1 - outside / (2 * np.pi)


def _shares_in_mask(points: Array, radii: Array, window: Array, inside: Callable[[Array], Array]) -> Array:
    """(point, radius): of the part of each circle that is in the rectangle."""
    shares = np.empty((len(points), len(radii)))
    for k, radius in enumerate(radii):
        around = points[:, None] + radius * np.column_stack([_CIRCLE.real, _CIRCLE.imag])
        boxed = ((around >= window[0]) & (around <= window[1])).all(axis=2)
        shares[:, k] = np.maximum((boxed & inside(around)).sum(axis=1), 1) / np.maximum(boxed.sum(axis=1), 1)
    return shares


@allocating_kernel
def _sum_pairs(
    points: Array, runs: Array, gaps: Array, shares: Array, radii: Array, half_width: float
) -> Array:
    """`runs` is (point, run, [start, stop]), and holds all the points within reach of each."""
    sums = np.zeros(radii.size)
    reach = radii[-1] + half_width
    for i in range(len(points)):
        nearest_side = gaps[i].min()
        for start, stop in runs[i]:
            for j in range(start, stop):
                distance = np.sqrt((points[i, 0] - points[j, 0]) ** 2 + (points[i, 1] - points[j, 1]) ** 2)
                if i == j or distance >= reach:
                    continue
                share = (
                    1.0 if distance <= nearest_side else _share_in_rectangle(gaps[i], max(distance, 1e-300))
                )
                for k in range(np.searchsorted(radii, distance - half_width), radii.size):
                    if radii[k] >= distance + half_width:
                        break
                    weight = max(1 - ((radii[k] - distance) / half_width) ** 2, 0.0)
                    sums[k] += weight / max(share * shares[i, k], 0.01)
    return 0.75 / half_width * sums


def pair_density(
    points: Array,
    radii: Array,
    half_width: float,
    window: Array,
    inside: Callable[[Array], Array] | None = None,
) -> Array:
    """The pair correlation times ``n (n - 1) / area``, with Ripley's correction for the rectangle `window`,
    and for the mask `inside` if there is one.
    """
    # No pair is stored, since a large field has hundreds of millions. In order along bands as high as the
    # reach, the neighbours of a point are three runs.
    reach = radii[-1] + half_width
    band_length = window[1, 1] - window[0, 1] + 3 * reach
    keys = np.floor(points[:, 0] / reach) * band_length + points[:, 1]
    points = points[np.argsort(keys)]
    keys = np.sort(keys)
    runs = np.searchsorted(keys, keys[:, None, None] + band_length * np.c_[-1:2] + [-reach, reach])
    gaps = np.column_stack([points - window[0], window[1] - points])
    shares = (
        np.ones((len(points), len(radii)))
        if inside is None
        else _shares_in_mask(points, radii, window, inside)
    )
    return _sum_pairs(points, runs, gaps, shares, radii, half_width) / (2 * np.pi * radii)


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
