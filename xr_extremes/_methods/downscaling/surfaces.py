"""Location and scale at points: a trend in covariates, plus a smooth residual that honours each cell."""

from dataclasses import dataclass

import numpy as np

from xr_extremes._base.types import Array
from xr_extremes._core.aggregation.kriging import Basis, CellKriging, generalised_trend
from xr_extremes._core.aggregation.quadrature import Quadrature
from xr_extremes._fit.downscaled import Downscaled
from xr_extremes._methods.downscaling.cell_model import Cells

_EXPONENTS = (0.5, 0.75, 1.0, 1.25, 1.5)
_LEAST_CELLS_FOR_EXPONENT = 10
_MOST_CORRECTIONS = 12
_SCALE_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Residual:
    """Kriging `weights` for the location, and for the logarithm of the scale.

    `multiple` times ``distance ** exponent`` is the semivariogram of the location's residual, and
    `slope_covariance` is that of the location's slopes.
    """

    weights: Array
    exponent: float
    multiple: float
    slope_covariance: Array


@dataclass(frozen=True)
class Surfaces:
    """`trend` holds an intercept, and a slope for every covariate.

    Row 0 is the location and row 1 the scale, or its logarithm where there is a `residual`.
    """

    trend: Array
    residual: Residual | None = None

    @classmethod
    def of(cls, part: Downscaled) -> "Surfaces":
        if part.weights is None or part.slope_covariance is None:
            return cls(part.trend)
        settings = part.settings
        of_slopes = part.slope_covariance[1:, 1:]
        return cls(part.trend, Residual(part.weights, settings.exponent, settings.multiple, of_slopes))

    def at(self, covariates: Array, basis: Basis | None) -> tuple[Array, Array]:
        """The location and the scale."""
        location = self.trend[0, 0] + covariates @ self.trend[0, 1:]
        scale = self.trend[1, 0] + covariates @ self.trend[1, 1:]
        if self.residual is None or basis is None:
            return location, scale
        weights = self.residual.weights
        return location + basis(weights[0]), np.exp(scale + basis(weights[1]))


def residual_exponent(quadrature: Quadrature, location: Array, design: Array) -> float:
    """The one of highest restricted likelihood."""
    if len(location) < _LEAST_CELLS_FOR_EXPONENT + design.shape[1]:
        return 1.0

    def log_likelihood(exponent: float) -> float:
        return generalised_trend(location, design, quadrature.between(exponent))[3]

    return max(_EXPONENTS, key=log_likelihood)


def _honouring_scale(kriging: CellKriging, log_trend: Array, weights: Array, scale: Array) -> Array:
    """Weights with which the mean of the scale is honoured, and not that of its logarithm."""
    for _ in range(_MOST_CORRECTIONS):
        misses = np.log(scale / kriging.means(np.exp(log_trend + kriging.basis(weights))))
        weights = weights + kriging.solve(misses)
        if np.abs(misses).max() < _SCALE_TOLERANCE:
            break
    return weights


def honouring(
    kriging: CellKriging, exponent: float, covariates: Array, terms: tuple[Array, Array], cells: Cells
) -> Surfaces:
    """Slopes come from generalised least squares, which leans on the contrasts between neighbouring cells."""
    of_location, of_scale = terms
    count = covariates.shape[1]
    design = np.reshape([kriging.means(column) for column in covariates.T], (-1, kriging.count)).T
    among = (kriging.among + kriging.among.T) / 2
    log_scale = np.log(cells.scale)

    slopes, covariance, multiple, _ = generalised_trend(cells.location, design[:, of_location], among)
    slope_covariance = np.zeros((count, count))
    slope_covariance[np.ix_(of_location, of_location)] = covariance
    trend = np.zeros((2, count + 1))
    trend[0, 1 + of_location] = slopes
    trend[1, 1 + of_scale] = generalised_trend(log_scale, design[:, of_scale], among)[0]

    residuals = np.array([cells.location, log_scale]) - trend[:, 1:] @ design.T
    trend[:, 0] = residuals.mean(axis=1)
    weights = np.array([kriging.interpolate(row - row.mean())[1] for row in residuals])
    log_trend = trend[1, 0] + covariates @ trend[1, 1:]
    weights[1] = _honouring_scale(kriging, log_trend, weights[1], cells.scale)
    return Surfaces(trend, Residual(weights, exponent, multiple, slope_covariance))
