"""The extremal coefficient of a functional, and the rate at which aggregates exceed a level."""

from collections.abc import Iterator

import numpy as np
from scipy import optimize

from xr_extremes._base.random import Streams
from xr_extremes._base.types import Array
from xr_extremes._core.aggregation.quadrature import Quadrature
from xr_extremes._core.maxstable.pareto import SpectralFunctions
from xr_extremes._core.risk import Risk

_NEAR_ZERO = 1e-7


def mean_variogram(points: Array, weights: Array, exponent: float) -> Array:
    """Between each point and the weighted region, with points in units of the range."""
    used = weights > 0
    quadrature = Quadrature.of(
        points[used], np.zeros(used.sum(), int), weights[used], 70 if len(points) < 10**5 else 24
    )[0]
    return quadrature.to_points(points, exponent)[0]


def log_mean_coefficient(within: Array | float, shape: float) -> Array:
    """From the mean semivariogram within a cell. It is exact for the shapes 0 and 1."""
    return -(1 - shape) * np.asarray(within) / 2


def spectral_sample(
    functions: SpectralFunctions, to_region: Array | None, streams: Streams, batches: range
) -> Iterator[Array]:
    """Log spectral functions, each with the expectation 1 at every site.

    For Brown-Resnick, half are tilted by their geometric mean: those are the flat functions that make a mean
    extreme, and that are otherwise rare in a large region. `to_region` is the mean semivariogram.
    """
    sites = functions.sites
    weights = functions.weights
    for batch in batches:
        generator = streams.generator(batch)
        y = functions.of_unit_mean(generator)
        if to_region is not None:
            y = np.vstack([y, functions.gaussian.draw(generator) - to_region])
            y -= y[:, sites].max(axis=1, keepdims=True)
            geometric = y[:, sites] @ weights + to_region[sites] @ weights / 2
            y -= (np.logaddexp(np.log(np.exp(y[:, sites]) @ weights), geometric) - np.log(2))[:, None]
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


def variates_reaching(curves: Array, grid: Array, level: float) -> Array:
    """For each row of aggregates along `grid`, where it passes the level for good; infinite if never."""
    last_below = np.where(curves < level, np.arange(grid.size), -1).max(axis=1)
    after = np.clip(last_below + 1, 1, grid.size - 1)
    low, high = (curves[np.arange(len(curves)), after + shift] for shift in (-1, 0))
    with np.errstate(all="ignore"):
        share = np.nan_to_num(np.clip((level - low) / (high - low), 0, 1), nan=1.0)
    return np.where(high >= level, grid[after - 1] + share * (grid[after] - grid[after - 1]), np.inf)


def level_at_rate(curves: Array, grid: Array, rate: float) -> float:
    """The level that events exceed at this rate, or NaN if the grid does not reach it."""
    finite = curves[np.isfinite(curves)]

    def excess(level: float) -> float:
        return float(np.exp(-variates_reaching(curves, grid, level)).mean() - rate)

    if finite.size == 0:
        return np.nan
    low = finite.min()
    high = finite.max()
    low = np.nextafter(low, high)
    return (
        optimize.brentq(excess, low, high, xtol=1e-300, rtol=1e-10, maxiter=500)
        if excess(low) > 0 > excess(high)
        else np.nan
    )
