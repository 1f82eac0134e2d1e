"""The map between data and the reduced variate: standard Gumbel for a GEV, standard exponential for a GPD."""

import numpy as np

from xr_extremes._base.types import Array


def variate(values: Array, location: Array, scale: Array, shape: Array) -> Array:
    """Infinite beyond the ends of the support."""
    z = (values - location) / scale
    with np.errstate(all="ignore"):
        return np.where(shape == 0, z, np.log1p(np.maximum(shape * z, -1)) / shape)


def growth(y: Array, shape: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.where(shape == 0, y, np.expm1(shape * y) / shape)


def level(y: Array, location: Array, scale: Array, shape: Array) -> Array:
    return location + scale * growth(y, shape)


def growth_derivatives(y: Array, shape: Array) -> tuple[Array, Array, Array]:
    """The growth curve, and its first two derivatives in the shape."""
    w = shape * y
    curve = growth(y, shape)
    small = np.abs(w) < 1e-3
    with np.errstate(all="ignore"):
        first = np.where(small, y**2 * (1 / 2 + w / 3 + w**2 / 8), (y * np.exp(w) - curve) / shape)
        second = np.where(small, y**3 * (1 / 3 + w / 4 + w**2 / 10), (y**2 * np.exp(w) - 2 * first) / shape)
    return curve, first, second


def gumbel_from_survival(survival: Array) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        return -np.log(-np.log1p(-survival))


def survival_from_gumbel(y: Array) -> Array:
    with np.errstate(over="ignore"):
        return -np.expm1(-np.exp(-y))
