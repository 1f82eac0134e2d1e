"""Location and scale at points: a trend in covariates, plus a smooth residual that honours each cell."""

from dataclasses import dataclass

import numpy as np

from xr_extremes._base.types import Array
from xr_extremes._core.aggregation.kriging import Basis, CellKriging, generalised_trend
from xr_extremes._core.aggregation.quadrature import Quadrature

_EXPONENTS = (0.5, 0.75, 1.0, 1.25, 1.5)
_LEAST_CELLS_FOR_EXPONENT = 10


@dataclass(frozen=True)
class Surfaces:
    """Row 0 is the location and row 1 the scale, or its logarithm where there are `weights` for the residual.

    `coefficients` hold an intercept and a slope for every covariate. `multiple` times
    ``distance ** exponent`` is the semivariogram of the location's residual, and `covariance` is that of its
    slopes.
    """

    coefficients: Array
    weights: Array | None = None
    exponent: float = 1.0
    multiple: float = 0.0
    covariance: Array | None = None

    def at(self, covariates: Array, basis: Basis | None) -> tuple[Array, Array]:
        location, scale = (row[0] + covariates @ row[1:] for row in self.coefficients)
        if self.weights is None or basis is None:
            return location, scale
        return location + basis(self.weights[0]), np.exp(scale + basis(self.weights[1]))


def residual_exponent(quadrature: Quadrature, location: Array, design: Array) -> float:
    """The one of highest restricted likelihood."""
    if len(location) < _LEAST_CELLS_FOR_EXPONENT + design.shape[1]:
        return 1.0
    return max(
        _EXPONENTS, key=lambda exponent: generalised_trend(location, design, quadrature.between(exponent))[3]
    )


def honouring(
    kriging: CellKriging,
    exponent: float,
    covariates: Array,
    terms: tuple[Array, Array],
    location: Array,
    scale: Array,
) -> Surfaces:
    """Slopes come from generalised least squares, which leans on the contrasts between neighbouring cells."""
    design = np.reshape([kriging.means(column) for column in covariates.T], (-1, kriging.count)).T
    among = (kriging.among + kriging.among.T) / 2
    coefficients = np.zeros((2, covariates.shape[1] + 1))
    covariance = np.zeros((covariates.shape[1],) * 2)
    coefficients[0, 1 + terms[0]], covariance[np.ix_(terms[0], terms[0])], multiple, _ = generalised_trend(
        location, design[:, terms[0]], among
    )
    coefficients[1, 1 + terms[1]] = generalised_trend(np.log(scale), design[:, terms[1]], among)[0]
    residuals = np.array([location, np.log(scale)]) - coefficients[:, 1:] @ design.T
    coefficients[:, 0] = residuals.mean(axis=1)
    weights = np.array([kriging.interpolate(row - row.mean())[1] for row in residuals])
    trend = coefficients[1, 0] + covariates @ coefficients[1, 1:]
    for _ in range(12):
        # The mean of the scale is to be honoured, and not that of its logarithm.
        misses = np.log(scale / kriging.means(np.exp(trend + kriging.basis(weights[1]))))
        weights[1] += kriging.solve(misses)
        if np.abs(misses).max() < 1e-4:
            break
    return Surfaces(coefficients, weights, exponent, multiple, covariance)
