"""The covariance of the intensity from the variogram of the logarithm of the fields.

A field is the intensity smoothed by the storm, times a unit Frechet field. For Gaussian storms that is
Smith's to first order, so the variogram of the logarithm is Smith's plus that of the smoothed intensity's
logarithm.
"""

from collections.abc import Callable

import numpy as np
from scipy import fft, optimize, special

from xr_extremes._base.types import Array

SHORTEST_RANGE = 0.8  # Storms average out anything finer, and then any variance fits.
LARGEST_VARIANCE = 10.0
_TORUS, _SAMPLES, _LAGS = 128, 24, 14


def smith_semivariogram(lags: Array) -> Array:
    """Of the logarithm, at lags in storm sizes, from Pickands' function (Tiago de Oliveira 1980)."""
    t = (np.arange(400)[:, None] + 0.5) / 400
    shift = np.log(t / (1 - t)) / lags
    pickands = t * special.ndtr(lags / 2 + shift) + (1 - t) * special.ndtr(lags / 2 - shift)
    return np.pi**2 / 6 + (np.log(pickands) / (t * (1 - t))).mean(axis=0)


def field_sums(logged: Array, steps: Array, longest: float) -> tuple[Array, Array]:
    """The lags, and (field, [sum, count], statistic): half the squared differences, then the values and their
    squares.
    """
    wanted, lags, columns = np.geomspace(longest / 20, longest, _LAGS), [], []
    for axis, step in enumerate(steps):
        along = np.moveaxis(logged, axis + 1, 1)[:, :, :: max(1, int(longest / 20 / step))]
        for shift in np.unique(np.clip(np.round(wanted / step).astype(int), 1, along.shape[1] - 1)):
            lags.append(shift * step)
            columns.append((along[:, shift:] - along[:, :-shift]) ** 2 / 2)
            columns[-1] = [np.nansum(columns[-1], axis=(1, 2)), np.isfinite(columns[-1]).sum(axis=(1, 2))]
    columns += [
        [np.nansum(logged**power, axis=(1, 2)), np.isfinite(logged).sum(axis=(1, 2))] for power in (1, 2)
    ]
    return np.array(lags), np.transpose(columns)


class MomentFit:
    """Lags and ranges are in storm sizes.

    The smoothed intensity is simulated on a torus, always from the same noise.
    """

    def __init__(self, lags: Array, correlation: Callable[[Array], Array]) -> None:
        self.lags, self.correlation, self.step = lags, correlation, max(0.4, 4 * lags.max() / _TORUS)
        axis = self.step * np.round(fft.fftfreq(_TORUS) * _TORUS)
        self.distances = np.hypot(axis[:, None], axis)
        self.storm = fft.rfft2(np.exp(-(self.distances**2) / 2) / np.exp(-(self.distances**2) / 2).sum()).real
        self.noise = fft.rfft2(np.random.default_rng(0).standard_normal((_SAMPLES, _TORUS, _TORUS)))

    def implied(self, point: Array) -> Array:
        """For the variance, the log range and the log of a factor on the storm size: the semivariogram at the
        lags, and the total variance.
        """
        knots = np.linspace(0, self.distances.max(), 512)
        spectrum = fft.rfft2(
            np.interp(self.distances, knots, self.correlation(knots / np.exp(point[1] - point[2])))
        ).real
        intensity = np.exp(fft.irfft2(self.noise * np.sqrt(np.maximum(max(point[0], 0) * spectrum, 0))))
        logged = np.log(np.maximum(fft.irfft2(fft.rfft2(intensity) * self.storm), 1e-12))
        covariance = fft.irfft2((np.abs(fft.rfft2(logged - logged.mean())) ** 2).mean(axis=0)) / _TORUS**2
        along = (covariance[0] + covariance[:, 0]) / 2
        lags = self.lags / np.exp(point[2])
        semivariogram = (
            smith_semivariogram(lags) + along[0] - np.interp(lags, self.step * np.arange(_TORUS), along)
        )
        return np.append(semivariogram, np.pi**2 / 6 + along[0])

    def __call__(self, sums: Array, start: Array, free: Array) -> Array:
        """The variance, the range and the size; then those without each row of `sums`, by one Newton step."""

        def statistics(total: Array) -> Array:
            *semivariogram, mean, square = total[0] / total[1]
            return np.array([*semivariogram, square - mean**2])

        observed, point = statistics(sums.sum(axis=0)), np.array([start[0], np.log(start[1]), 0.0])
        errors = np.append(smith_semivariogram(self.lags), np.pi**2 / 12)
        bounds = np.array(
            [[0, np.log(SHORTEST_RANGE), -0.5], [LARGEST_VARIANCE, np.log(self.step * _TORUS / 5), 0.5]]
        )[:, free]

        def residuals(values: Array) -> Array:
            point[free] = values
            return (self.implied(point) - observed) / errors

        best = optimize.least_squares(
            residuals,
            np.clip(point[free], bounds[0] + 0.1, bounds[1] - 0.1),
            bounds=bounds,
            ftol=1e-4,
            xtol=1e-3,
            diff_step=None,
        )
        points = np.tile(point, (len(sums) + 1, 1))
        points[:, free] = best.x
        if len(sums) > 1:
            shifts = np.array([statistics(sums.sum(axis=0) - row) - observed for row in sums]) / errors
            points[1:, free] = np.clip(best.x + shifts @ np.linalg.pinv(best.jac).T, *bounds)
        return np.column_stack([points[:, 0], np.exp(points[:, 1:])])
