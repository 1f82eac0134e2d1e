"""The map between data and the reduced variate: standard Gumbel for a GEV, standard exponential for a GPD."""

import numpy as np
from scipy import special

from xr_extremes._base.types import Array

_SERIES_BELOW = 1e-3
_FAR_NORMAL = 10.0


def variate(values: Array, location: Array, scale: Array, shape: Array) -> Array:
    """Infinite beyond the ends of the support."""
    z = (values - location) / scale
    with np.errstate(all="ignore"):
        return np.where(shape == 0, z, np.log1p(np.maximum(shape * z, -1)) / shape)


def growth(y: Array, shape: Array) -> Array:
    """The level of a variate at the location 0 and the scale 1: ``(exp(shape y) - 1) / shape``."""
    with np.errstate(all="ignore"):
        return np.where(shape == 0, y, np.expm1(shape * y) / shape)


def level(y: Array, location: Array, scale: Array, shape: Array) -> Array:
    return location + scale * growth(y, shape)


def growth_derivatives(y: Array, shape: Array) -> tuple[Array, Array, Array]:
    """The growth curve, and its first two derivatives in the shape.

    They follow from differentiating ``shape * curve = exp(shape y) - 1`` twice. Near a shape of 0 those
    forms cancel, and the series ``curve = y (1 + w / 2 + w**2 / 6 + ...)`` in ``w = shape y`` is used.
    """
    w = shape * y
    curve = growth(y, shape)
    small = np.abs(w) < _SERIES_BELOW
    with np.errstate(all="ignore"):
        first_series = y**2 * (1 / 2 + w / 3 + w**2 / 8)
        first = np.where(small, first_series, (y * np.exp(w) - curve) / shape)
        second_series = y**3 * (1 / 3 + w / 4 + w**2 / 10)
        second = np.where(small, second_series, (y**2 * np.exp(w) - 2 * first) / shape)
    return curve, first, second


def gumbel_from_survival(survival: Array) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        return -np.log(-np.log1p(-survival))


def survival_from_gumbel(y: Array) -> Array:
    with np.errstate(over="ignore"):
        return -np.expm1(-np.exp(-y))


def gumbel_from_normal(z: Array) -> Array:
    """Far out, minus the logarithm of the distribution function is the survival, and underflows with it."""
    with np.errstate(divide="ignore"):
        return np.where(z > _FAR_NORMAL, -special.log_ndtr(-z), -np.log(-special.log_ndtr(z)))


def normal_from_gumbel(y: Array) -> Array:
    with np.errstate(over="ignore"):
        return np.where(y > _FAR_NORMAL**2 / 2, -special.ndtri_exp(-y), special.ndtri_exp(-np.exp(-y)))
