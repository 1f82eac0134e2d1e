"""How the extremes of cells and points move with covariates in time, such as the global temperature.

An amount is multiplied by a factor, which keeps its zeros. Any other quantity is shifted, and stretched about
its location. Slopes come from least squares on block maxima, which is right whatever their shape.
"""

from dataclasses import dataclass

import numpy as np

from xr_extremes._base.types import Array
from xr_extremes._core.margins.trends import slope_weights, smooth_slopes
from xr_extremes._core.quantiles import row_quantiles

_LOCATION_QUANTILE = np.exp(-1)  # That of a GEV of any shape.


@dataclass(frozen=True)
class Change:
    """Of each place: the shift of its location, and the logarithm of the factor of its scale.

    A `proportional` change has that factor on all values, and no shift.
    """

    shift: Array
    stretch: Array
    proportional: bool

    @classmethod
    def of(cls, slopes: Array, differences: Array, proportional: bool) -> "Change":
        """From (place, [shift, stretch], covariate) and (..., covariate), to (..., place)."""
        return cls(differences @ slopes[:, 0].T, differences @ slopes[:, 1].T, proportional)

    def scale(self, scale: Array) -> Array:
        return scale * np.exp(self.stretch)

    def location(self, location: Array) -> Array:
        return self.scale(location) if self.proportional else location + self.shift

    def values(self, values: Array, location: Array) -> Array:
        return self.location(location) + self.scale(values - location)

    def undone(self, values: Array, location: Array) -> Array:
        """`location` is that before the change."""
        return location + (values - self.location(location)) * np.exp(-self.stretch)


@dataclass(frozen=True)
class Drift:
    """`slopes` are (cell, [shift, stretch], covariate), and `location` is that where the covariates are 0."""

    slopes: Array
    covariance: Array
    location: Array


def regression(values: Array, covariates: Array, block: Array) -> tuple[Array, Array]:
    """For (row, step) values with gaps, and (step, covariate): the slopes and the residuals.

    The slopes are (row, covariate, 1 + block), with how far each block of steps moved them.
    """
    present = np.isfinite(values)
    counts = np.maximum(present.sum(axis=1, keepdims=True), 1)
    filled = np.where(present, values, 0.0)
    design = present[:, None] * (covariates.T - (present @ covariates / counts)[..., None])
    leverage = np.linalg.pinv(design @ design.mT) @ design
    slopes = np.einsum("ikt,it->ik", leverage, filled)
    residuals = filled - filled.sum(axis=1, keepdims=True) / counts - np.einsum("ik,ikt->it", slopes, design)

    moves = (leverage * residuals[:, None]) @ np.eye(block.max() + 1)[block]
    # Residuals are smaller than errors, by the coefficients that were fitted to them.
    moves *= np.sqrt(counts / np.maximum(counts - covariates.shape[1] - 1, 1))[..., None]
    return np.concatenate([slopes[..., None], moves], axis=2), np.where(present, residuals, np.nan)


def _smoothed(values: Array, covariates: Array, block: Array, centres: Array) -> tuple[Array, Array]:
    """Slopes that borrow strength from the neighbours, and their covariance."""
    columns = regression(values, covariates, block)[0]
    weights = slope_weights(values, np.broadcast_to(covariates.T, (len(values), *covariates.T.shape)))
    return smooth_slopes(columns, np.ones(columns.shape[:2]), centres, weights + 1e-9 * weights.max())


def fit_drift(
    maxima: Array, covariates: Array, block: Array, centres: Array, moves: Array, proportional: bool
) -> Drift:
    """`moves` is ([shift, stretch], covariate), and true for the slopes that are wanted."""
    cells = len(maxima)
    count = covariates.shape[1]
    slopes = np.zeros((cells, 2, count))
    covariance = np.zeros((cells, 2, count, count))

    def fill(row: int, values: Array, wanted: Array) -> None:
        if (used := np.flatnonzero(wanted)).size:
            found, of_found = _smoothed(values, covariates[:, used], block, centres)
            slopes[:, row, used] = found
            covariance[:, row, used[:, None], used] = of_found

    if proportional:
        fill(1, np.log(np.where(maxima > 0, maxima, np.nan)), moves[0] | moves[1])
        return Drift(slopes, covariance, np.zeros(cells))

    fill(0, maxima, moves[0])
    steady = maxima - slopes[:, 0] @ covariates.T
    mean = np.nanmean(steady, axis=1)
    spread = np.abs(steady - mean[:, None])
    fill(1, spread / np.nanmean(spread, axis=1, keepdims=True), moves[1])
    location = row_quantiles(steady, _LOCATION_QUANTILE)
    # The mean lies above the location, so the stretch has a share in its slope.
    slopes[:, 0] -= moves[0] * slopes[:, 1] * (mean - location)[:, None]
    return Drift(slopes, covariance, location)
