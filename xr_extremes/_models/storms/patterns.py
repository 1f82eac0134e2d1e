"""Minimum contrast: the variance and the range of the intensity, from the pattern of storm centres."""

import functools

import numpy as np

from xr_extremes._base.random import Streams
from xr_extremes._base.threads import map_threads
from xr_extremes._base.types import Array
from xr_extremes._core.cox import contrast
from xr_extremes._models.base import matern
from xr_extremes._models.storms.centres import Storms
from xr_extremes._models.storms.plane import Fields

_POINTS_PER_STORM_AREA = 1.65  # The density of the completed pattern, as in the paper's study.
_HALF_WIDTH = 0.15  # Of the kernel for the pair density, over the root of the density of points.
_RADII = 48
_LONGEST_RADIUS = 20  # In storm sizes.


def completed_patterns(storms: Storms, streams: Streams) -> list[Array]:
    """Lemma 15, at a density that does not depend on the unit of length or of the values."""
    numbers = range(storms.fields.count)
    bandwidth = storms.bandwidth_by_count
    maps = map_threads(
        lambda number: storms.intensity(number, bandwidth, smooth_factor=False), numbers, "smoothing"
    )
    mean_intensity = np.nanmean([intensity for intensity, _ in maps])
    unit = _POINTS_PER_STORM_AREA / storms.model.storm_size**2 / mean_intensity

    def completed(number: int) -> Array:
        intensity, factor = maps[number]
        generator = streams.generator(number)
        centres = storms.centres[number]
        return contrast.as_cox_sample(
            centres, factor / unit, intensity * unit, storms.fields.steps, generator
        )

    return [completed(number) for number in numbers]


def contrast_radii(fields: Fields, size: float) -> Array:
    """From a quarter of a storm's size, and up to a quarter of the grid's shorter side."""
    shorter_side = np.ptp(fields.window, axis=0).min()
    longest = min(shorter_side / 4, _LONGEST_RADIUS * size)
    shortest = min(size / 4, longest / 8)
    return np.linspace(shortest, longest, _RADII)


def _on_valid_cells(valid: Array, steps: Array, places: Array) -> Array:
    cells = np.clip(np.round(places / steps).astype(int), 0, np.array(valid.shape) - 1)
    return valid[cells[..., 0], cells[..., 1]]


def pair_sums(patterns: list[Array], fields: Fields, radii: Array) -> Array:
    """For each pattern: its number of points, its area, and its pair density at the radii."""
    valid = np.isfinite(fields.values)
    areas = valid.sum(axis=(1, 2)) * fields.steps.prod()
    area_per_point = areas.sum() / max(sum(map(len, patterns)), 1)
    half_width = _HALF_WIDTH * np.sqrt(area_per_point)

    def sums(number: int) -> Array:
        masked = not valid[number].all()
        inside = functools.partial(_on_valid_cells, valid[number], fields.steps) if masked else None
        density = contrast.pair_density(patterns[number], radii, half_width, fields.window, inside)
        return np.array([len(patterns[number]), areas[number], *density])

    return np.array(map_threads(sums, range(len(patterns)), "pairing storms"))


def fit_patterns(
    sums: Array, radii: Array, smoothness: float, fixed: dict[str, float]
) -> tuple[float, float]:
    """The variance and the range, from rows of `pair_sums`.

    The patterns share one mean density, so that differences between whole fields count as variance too.
    """
    count, area, *density = sums.sum(axis=0)
    pair_correlation = np.array(density) * area / max(count, 1) ** 2
    return contrast.minimum_contrast(radii, pair_correlation, lambda u: matern(u, smoothness), fixed)
