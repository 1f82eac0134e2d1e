"""Location and scale at points: a trend in covariates, plus a smooth residual that honours each cell."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from xr_extremes._base.types import Array
from xr_extremes._core.aggregation.kriging import CellKriging, Kriging, generalised_trend
from xr_extremes._core.aggregation.quadrature import Quadrature
from xr_extremes._core.smoothing.pyramid import interpolated
from xr_extremes._fit.downscaled import Downscaled
from xr_extremes._methods.downscaling.cell_model import Cells
from xr_extremes._methods.downscaling.slopes import Slopes, by_tiles
from xr_extremes._methods.downscaling.support import Support

_MOST_CORRECTIONS = 12
_LOG_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Residual:
    """Kriging `weights` for the location, and for the logarithm of the scale.

    `multiple` times ``distance ** exponent`` is the semivariogram of the location's residual, and
    `slope_covariance` is that of the location's slopes. In a large domain each cell has its own `multiples`.
    """

    weights: Array
    exponent: float
    multiple: float
    slope_covariance: Array
    multiples: Array | None = None


@dataclass(frozen=True)
class Surfaces:
    """`trend` holds an intercept, and a slope for every covariate.

    Row 0 is the location and row 1 the scale, or its logarithm where there is a `residual`. In a large
    domain the slopes have (cell, row, covariate) `departures`.
    """

    trend: Array
    residual: Residual | None = None
    log_location: bool = False
    departures: Array | None = None

    @classmethod
    def of(cls, part: Downscaled) -> "Surfaces":
        if part.weights is None or part.slope_covariance is None:
            return cls(part.trend)
        settings = part.settings
        of_slopes = part.slope_covariance[1:, 1:]
        residual = Residual(part.weights, settings.exponent, settings.multiple, of_slopes, part.multiples)
        departures = None if part.slopes is None else part.slopes[..., 1:]
        return cls(part.trend, residual, settings.log_location, departures)

    def trends(self, covariates: Array, positions: Array, centres: Array) -> Array:
        """(row, point). `centres` are those of the cells."""
        trends = self.trend[:, :1] + self.trend[:, 1:] @ covariates.T
        if self.departures is not None and covariates.size:
            trends += np.einsum("pik,pk->ip", interpolated(centres, self.departures, positions), covariates)
        return trends

    def at(self, trends: Array, basis: Callable[[Array], Array] | None) -> tuple[Array, Array]:
        """The location and the scale."""
        if self.residual is None or basis is None:
            return trends[0], trends[1]
        weights = self.residual.weights
        location = trends[0] + basis(weights[0])
        return np.exp(location) if self.log_location else location, np.exp(trends[1] + basis(weights[1]))


def _honouring_logarithm(kriging: Kriging, log_trend: Array, wanted: Array) -> Array:
    """Weights with which the mean of a quantity is honoured, and not that of its logarithm."""
    weights = kriging.solve(np.log(wanted) - kriging.means(log_trend))
    for _ in range(_MOST_CORRECTIONS):
        misses = np.log(wanted / kriging.means(np.exp(log_trend + kriging.basis(weights))))
        weights = weights + kriging.solve(misses)
        if np.abs(misses).max() < _LOG_TOLERANCE:
            break
    return weights


def honouring(
    kriging: Kriging,
    quadrature: Quadrature,
    exponent: float,
    support: Support,
    terms: tuple[Array, Array],
    cells: Cells,
    log_location: bool,
) -> tuple[Surfaces, Array]:
    """Also their `trends` at the points of the support."""
    covariates = support.covariates
    count = covariates.shape[1]
    design = np.reshape([kriging.means(column) for column in covariates.T], (-1, kriging.count)).T
    values = np.array([np.log(cells.location) if log_location else cells.location, np.log(cells.scale)])

    def slopes_of(row: int) -> Slopes:
        columns = design[:, terms[row]]
        if not isinstance(kriging, CellKriging):
            return by_tiles(quadrature, exponent, values[row], columns)
        return Slopes(*generalised_trend(values[row], columns, (kriging.among + kriging.among.T) / 2)[:3])

    both = [slopes_of(0), slopes_of(1)]
    trend = np.zeros((2, count + 1))
    departures = None if both[0].departures is None else np.zeros((kriging.count, 2, count))
    for row, slopes in enumerate(both):
        trend[row, 1 + terms[row]] = slopes.values
        if departures is not None:
            departures[:, row, terms[row]] = slopes.departures
    trend[:, 0] = (values - trend[:, 1:] @ design.T).mean(axis=1)
    surfaces = Surfaces(trend, None, log_location, departures)

    trends = surfaces.trends(covariates, support.positions, quadrature.centres)
    if log_location:
        of_location = _honouring_logarithm(kriging, trends[0], cells.location)
    else:
        of_location = kriging.interpolate(cells.location - kriging.means(trends[0]))[1]
    weights = np.array([of_location, _honouring_logarithm(kriging, trends[1], cells.scale)])

    slope_covariance = np.zeros((count, count))
    slope_covariance[np.ix_(terms[0], terms[0])] = both[0].covariance
    residual = Residual(weights, exponent, both[0].multiple, slope_covariance, both[0].multiples)
    return replace(surfaces, residual=residual), trends
