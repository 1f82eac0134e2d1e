"""The extremal coefficient of a functional.

On the Gumbel scale an event is ``u + y``: a log spectral function y, and a height u with the intensity
``exp(-u) du``. If the aggregate of y passes a level from the height u on, such events come at the rate
``exp(-u)``. So the height is integrated exactly, and only y is sampled.
"""

from collections.abc import Iterator

import numpy as np

from xr_extremes._base.random import Streams
from xr_extremes._base.types import Array
from xr_extremes._core.aggregation.quadrature import Quadrature
from xr_extremes._core.maxstable.pareto import SpectralFunctions
from xr_extremes._core.risk import Risk

_NEAR_ZERO = 1e-7


def mean_variogram(points: Array, weights: Array, exponent: float) -> Array:
    """Between each point and the weighted region, with points in units of the range."""
    used = weights > 0
    side = 70 if len(points) < 10**5 else 24
    quadrature, _ = Quadrature.of(points[used], np.zeros(used.sum(), int), weights[used], side)
    return quadrature.to_points(points, exponent)[0]


def log_mean_coefficient(within: Array | float, shape: Array | float) -> Array:
    """From the mean semivariogram within a cell. It is exact for the shapes 0 and 1.

    The coefficient is the expected power mean of a spectral function. At shape 0 that mean is geometric and
    log-normal, with the expectation ``exp(-within / 2)``. At shape 1 it is arithmetic, with the expectation
    1. Other shapes lie on the line through both logarithms.
    """
    return -(1 - shape) * np.asarray(within) / 2


def spectral_sample(
    functions: SpectralFunctions, to_region: Array | None, streams: Streams, batches: range
) -> Iterator[Array]:
    """Log spectral functions, each with the expectation 1 at every site.

    For Brown-Resnick, half are tilted by their geometric mean: those are the flat functions that make a mean
    extreme, and that are otherwise rare in a large region. `to_region` is the mean semivariogram,
    and the tilt lowers a Gaussian field by just that. The two halves together are tilted by the average of
    both means, each scaled to the expectation 1, so every function is divided by that average.
    """
    sites = functions.sites
    weights = functions.weights
    for batch in batches:
        generator = streams.generator(batch)
        y = functions.of_unit_mean(generator)
        if to_region is not None:
            y = np.vstack([y, functions.gaussian.draw(generator) - to_region])
            y -= y[:, sites].max(axis=1, keepdims=True)
            log_arithmetic = np.log(np.exp(y[:, sites]) @ weights)
            log_geometric = y[:, sites] @ weights + to_region[sites] @ weights / 2
            log_average = np.logaddexp(log_arithmetic, log_geometric) - np.log(2)
            y -= log_average[:, None]
        yield y


def coefficient_terms(y: Array, risk: Risk, scale: Array, shape: float) -> Array:
    """What equations 9 and 11 of Engelke et al. (2019) average.

    A bounded tail is measured down from its end.
    """
    shape = shape if abs(shape) > _NEAR_ZERO else _NEAR_ZERO
    with np.errstate(all="ignore"):
        if risk.linear and shape == _NEAR_ZERO:
            return np.exp(risk(scale * y) / risk(scale[None]))
        signed = np.sign(shape) * scale
        return (risk(signed * np.exp(shape * y)) / risk(signed[None])) ** (1 / shape)
