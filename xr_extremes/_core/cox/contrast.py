"""The covariance of a log-Gaussian intensity from point patterns.

The pair correlation of such a Cox process is ``exp(covariance)``. It is estimated by a kernel over the
distances of pairs, and the parameters are fitted to that (Dirrler, Schlather and Strokorb, section 5).
"""

from collections.abc import Callable

import numpy as np
from scipy import optimize

from xr_extremes._base.types import Array
from xr_extremes._core.jit import allocating_kernel, inline, kernel

_CIRCLE = np.exp(2j * np.pi * (np.arange(32) + 0.5) / 32)
_LEAST_SHARE = 0.01  # Caps the weight of a pair whose circle is all but outside.
_LARGEST_VARIANCE = 25


def as_cox_sample(
    centres: Array, factor: Array, intensity: Array, steps: Array, generator: np.random.Generator
) -> Array:
    """Lemma 15: from centres whose intensity is `factor` times `intensity`, a sample of `intensity` itself.

    Where the factor is above 1 they are thinned by it, and where it is below 1 the missing share is added.
    """
    cells = np.clip(np.round(centres / steps).astype(int), 0, np.array(factor.shape) - 1)
    kept = centres[generator.random(len(centres)) * factor[tuple(cells.T)] < 1]

    missing = np.nan_to_num(np.maximum(1 - factor, 0) * intensity)
    expected = np.cumsum(missing * steps.prod())
    count = generator.poisson(expected[-1])
    flat_cells = np.searchsorted(expected, generator.random(count) * expected[-1])
    added = np.column_stack(np.unravel_index(flat_cells, factor.shape)) + generator.random((count, 2)) - 0.5
    return np.vstack([kept, added * steps])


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
        beyond_both = max(arc + previous - np.pi / 2, 0.0)  # At the corner with the previous side.
        outside += 2 * arc - beyond_both
        previous = arc
    return 1 - outside / (2 * np.pi)


def _shares_in_mask(points: Array, radii: Array, window: Array, inside: Callable[[Array], Array]) -> Array:
    """(point, radius): of the part of each circle that is in the rectangle."""
    shares = np.empty((len(points), len(radii)))
    for k, radius in enumerate(radii):
        around = points[:, None] + radius * np.column_stack([_CIRCLE.real, _CIRCLE.imag])
        boxed = ((around >= window[0]) & (around <= window[1])).all(axis=2)
        in_mask = boxed & inside(around)
        shares[:, k] = np.maximum(in_mask.sum(axis=1), 1) / np.maximum(boxed.sum(axis=1), 1)
    return shares


@allocating_kernel
def _sum_pairs(
    points: Array, runs: Array, gaps: Array, shares: Array, radii: Array, half_width: float
) -> Array:
    """Epanechnikov's kernel at each radius, summed over pairs, each over the share of its circle in view.

    `runs` is (point, run, [start, stop]), and holds all the points within reach of each.
    """
    sums = np.zeros(radii.size)
    reach = radii[-1] + half_width
    for i in range(len(points)):
        nearest_side = gaps[i].min()
        for start, stop in runs[i]:
            for j in range(start, stop):
                distance = np.sqrt((points[i, 0] - points[j, 0]) ** 2 + (points[i, 1] - points[j, 1]) ** 2)
                if i == j or distance >= reach:
                    continue
                share = 1.0
                if distance > nearest_side:
                    share = _share_in_rectangle(gaps[i], max(distance, 1e-300))
                for k in range(np.searchsorted(radii, distance - half_width), radii.size):
                    if radii[k] >= distance + half_width:
                        break
                    weight = max(1 - ((radii[k] - distance) / half_width) ** 2, 0.0)
                    sums[k] += weight / max(share * shares[i, k], _LEAST_SHARE)
    return 0.75 / half_width * sums


def pair_density(
    points: Array,
    radii: Array,
    half_width: float,
    window: Array,
    inside: Callable[[Array], Array] | None = None,
) -> Array:
    """The pair correlation times ``n (n - 1) / area``.

    It has Ripley's correction for the rectangle `window`, and for the mask `inside` if there is one.
    """
    # No pair is stored, since a large field has hundreds of millions. In order along bands as high as the
    # reach, the neighbours of a point are three runs.
    reach = radii[-1] + half_width
    band_length = window[1, 1] - window[0, 1] + 3 * reach
    keys = np.floor(points[:, 0] / reach) * band_length + points[:, 1]
    points = points[np.argsort(keys)]
    keys = np.sort(keys)
    bands = band_length * np.array([[-1], [0], [1]])
    runs = np.searchsorted(keys, keys[:, None, None] + bands + [-reach, reach])

    gaps = np.column_stack([points - window[0], window[1] - points])
    if inside is None:
        shares = np.ones((len(points), len(radii)))
    else:
        shares = _shares_in_mask(points, radii, window, inside)
    return _sum_pairs(points, runs, gaps, shares, radii, half_width) / (2 * np.pi * radii)


def minimum_contrast(
    radii: Array, estimate: Array, correlation: Callable[[Array], Array], fixed: dict[str, float]
) -> tuple[float, float]:
    """The variance and the range whose pair correlation is nearest, between fourth roots."""
    rough_variance = max(np.log(max(estimate[:3].mean(), 1e-9)), 0.1)
    guess = {"variance": rough_variance, "range": radii[-1] / 3, **fixed}
    point = np.array([guess["variance"], np.log(guess["range"])], float)
    free = np.array([name not in fixed for name in ("variance", "range")])
    lower = np.array([0, np.log(radii[0] / 2)])[free]
    upper = np.array([_LARGEST_VARIANCE, np.log(10 * radii[-1])])[free]

    def residuals(values: Array) -> Array:
        point[free] = values
        variance, log_range = point
        return np.exp(variance * correlation(radii / np.exp(log_range)) / 4) - estimate**0.25

    if free.any():
        start = np.clip(point[free], lower, upper)
        point[free] = optimize.least_squares(residuals, start, bounds=(lower, upper), ftol=1e-10).x
    return float(point[0]), float(np.exp(point[1]))
