"""Trends in time at many sites, with slopes that borrow strength from their neighbours.

Each site's slopes come from a fit with the shape 0. Those are right whatever the shape is, since a trend
only shifts and stretches the distribution. Slopes of the scale are smoothed as shares of the scale.
"""

from dataclasses import dataclass

import numpy as np

from xr_extremes._base.types import Array
from xr_extremes._core.margins.sample import Family, proportional_from_centre
from xr_extremes._core.smoothing.pyramid import pyramid
from xr_extremes._core.smoothing.shrink import shrunk

_LEAST_SCALE = 0.05  # Of that at the centre, where a straight line would take it through 0.


@dataclass(frozen=True)
class Trend:
    """By row: the location and the scale at the `centre` of the covariates, and the slopes."""

    family: Family
    centre: Array
    middle: Array
    slopes: Array

    @classmethod
    def of(cls, family: Family, coefficient: Array, covariates: Array) -> "Trend":
        """`covariates` is (row, slope, step)."""
        known = np.isfinite(covariates)
        centre = np.where(known, covariates, 0).sum(axis=2) / np.maximum(known.sum(axis=2), 1)
        slopes = coefficient[:, family.slopes]
        intercepts = coefficient[:, [0, family.scale_index]]
        change = (slopes * centre) @ _owners(family)
        with np.errstate(over="ignore"):
            middle = intercepts * np.exp(change) if family.proportional else intercepts + change
            middle = np.where(family.logged, np.exp(middle), middle)
        if family.excesses:
            middle[:, 0] = 0.0
        return cls(family, centre, middle, slopes / _slope_units(family, middle))

    def through_time(self, covariates: Array) -> tuple[Array, Array]:
        """The location and the scale, each (row, step)."""
        terms = self.slopes[..., None] * (covariates - self.centre[..., None])
        shift, stretch = np.einsum("ikt,kj->jit", terms, _owners(self.family))
        location, scale = self.middle.T[..., None]
        log_location, log_scale = (True, True) if self.family.proportional else self.family.logged
        location = location * np.exp(shift) if log_location else location + shift
        return location, scale * (np.exp(stretch) if log_scale else np.maximum(1 + stretch, _LEAST_SCALE))

    def removed(self, series: Array, covariates: Array) -> Array:
        """The values as they would have been at the centre."""
        location, scale = self.through_time(covariates)
        return self.middle[:, :1] + (series - location) * self.middle[:, 1:] / scale

    def coefficients(self, parameters: Array, covariance: Array, of_slopes: Array) -> tuple[Array, Array]:
        """Those of the covariates as given, and their covariance, from the parameters at the centre."""
        family = self.family
        logged = np.array([*family.logged, False])
        intercepts = np.array([0, family.scale_index, family.owner.size - 1])
        units = _slope_units(family, parameters[:, :2])

        # The derivatives of the coefficients: in the three parameters, and in the slopes.
        by_parameter = np.zeros((len(parameters), family.owner.size, 3))
        by_parameter[:, intercepts, np.arange(3)] = np.where(logged, 1 / np.where(logged, parameters, 1), 1)
        by_slope = np.zeros((len(parameters), family.owner.size, family.slopes.size))
        each = np.arange(family.slopes.size)
        by_slope[:, family.slopes, each] = units
        if not family.proportional:
            by_slope[:, intercepts[family.owner[family.slopes]], each] = -units * self.centre

        coefficient = np.einsum("ijk,ik->ij", by_slope, self.slopes)
        with np.errstate(invalid="ignore", divide="ignore"):
            coefficient[:, intercepts] += np.where(logged, np.log(parameters), parameters)
        covariance = by_parameter @ covariance @ by_parameter.mT + by_slope @ of_slopes @ by_slope.mT
        if family.proportional:
            return proportional_from_centre(family, coefficient, covariance, self.centre)
        return coefficient, covariance


def _owners(family: Family) -> Array:
    """(slope, 2): whether it is in the location, and whether in the scale."""
    return np.ones((family.slopes.size, 2)) if family.proportional else np.eye(2)[family.owner[family.slopes]]


def _slope_units(family: Family, middle: Array) -> Array:
    of_scale = (family.owner[family.slopes] == 1) & (not family.log_link)
    return np.where(of_scale, middle[:, 1:], 1.0)


def _pull(family: Family, z: Array) -> Array:
    """Minus the derivative of the standard log-density."""
    if family.normal:
        return z
    return np.ones_like(z) if family.excesses else -np.expm1(-z)


def _scores(trend: Trend, series: Array, covariates: Array) -> Array:
    """(row, coefficient, step): the derivatives of the log-density at the shape 0, in all but the shape."""
    family = trend.family
    location, scale = trend.through_time(covariates)
    z = (series - location) / scale
    pull = _pull(family, z)
    in_location = pull / scale
    in_log_scale = z * pull - 1

    if family.proportional:
        at_zero = trend.middle[:, 1:] * np.exp(-(trend.slopes * trend.centre).sum(axis=1, keepdims=True))
        in_factor = in_location * location + in_log_scale
        by_predictor = [pull / at_zero, in_log_scale / at_zero, np.zeros_like(z), in_factor]
    else:
        by_predictor = [
            in_location * (location if family.log_location else 1),
            in_log_scale / (1 if family.log_link else scale),
        ]
    scores = np.stack(by_predictor, axis=1)[:, family.predictor[:-1]]
    scores[:, family.slopes] *= covariates
    return scores


def slope_statistics(
    trend: Trend, covariance: Array, series: Array, covariates: Array, block: Array
) -> Array:
    """(row, slope, 1 + block): the slopes, and how far each block of steps moved them."""
    family = trend.family
    scores = _scores(trend, series, covariates)
    by_block = np.nan_to_num(scores) @ np.eye(block.max() + 1)[block]
    moves = covariance[:, family.slopes, :-1] @ by_block / _slope_units(family, trend.middle)[..., None]
    # Residuals are smaller than errors, by the coefficients that were fitted to them.
    counts = np.isfinite(scores[:, -1]).sum(axis=1)
    moves *= np.sqrt(counts / np.maximum(counts - family.owner.size, 1))[:, None, None]
    return np.concatenate([trend.slopes[..., None], moves], axis=2)


def slope_weights(series: Array, covariates: Array) -> Array:
    """What a site knows of its slopes grows with the spread of the covariates over its own record."""
    valid = np.isfinite(series + covariates.sum(axis=1))[:, None]
    counts = np.maximum(valid.sum(axis=2, keepdims=True), 1)
    mean = np.where(valid, covariates, 0).sum(axis=2, keepdims=True) / counts
    squares = (np.where(valid, covariates - mean, 0) ** 2).sum(axis=2)
    return squares.prod(axis=1) ** (1 / covariates.shape[1])


def smooth_slopes(columns: Array, units: Array, points: Array, weights: Array) -> tuple[Array, Array]:
    """The slopes and their covariance. Each is smoothed as a multiple of its (site, slope) `units`."""
    levels = pyramid(points, weights)
    none = np.empty((len(points), 0))
    fields = [shrunk(one, levels, none) for one in np.moveaxis(columns / units[..., None], 1, 0)]
    deviations = np.stack([field.deviations for field in fields], axis=1)
    lost = np.stack([field.lost for field in fields], axis=1)
    covariance = deviations @ deviations.mT + lost[..., None] * np.eye(len(fields))
    slopes = np.stack([field.values for field in fields], axis=1)
    return slopes * units, covariance * units[:, None] * units[..., None]
