"""The covariance of the intensity from the variogram of the logarithm of the fields.

Given the intensity, a field is that intensity smoothed by the storm, times a max-stable unit Frechet field.
The variograms of their logarithms add up. The second field is smoother than Smith's, because its storms crowd
where the intensity is high.
"""

from collections.abc import Callable

import numpy as np
from scipy import fft, interpolate, optimize, special

from xr_extremes._base.types import Array
from xr_extremes._core.jit import allocating_kernel

SHORTEST_RANGE = 0.8  # Storms average out anything finer, and then any variance fits.
LARGEST_VARIANCE = 10.0
_TORUS = 128
_SAMPLES = 24
_LAGS = 14
_INDEPENDENT = 8.0  # The lag beyond which no storm covers both ends.


def smith_semivariogram(lags: Array) -> Array:
    """Of the logarithm, at lags in storm sizes, from Pickands' function (Tiago de Oliveira 1980)."""
    t = (np.arange(400)[:, None] + 0.5) / 400
    shift = np.log(t / (1 - t)) / lags
    pickands = t * special.ndtr(lags / 2 + shift) + (1 - t) * special.ndtr(lags / 2 - shift)
    return np.pi**2 / 6 + (np.log(pickands) / (t * (1 - t))).mean(axis=0)


@allocating_kernel
def _mean_semivariogram(lines: Array, first: Array, second: Array) -> float:
    """Of the logarithm between two sites, which get `first` and `second` from a storm at each node of a line.

    The storms have the intensities of one of the `lines`. `second / first` must increase.
    """
    total = 0.0
    count = 128
    for line in lines:
        p = line * first
        q = line * second
        p = p / p.sum()
        q = q / q.sum()
        # The nodes before `cut` count through the first site in Pickands' function, and the rest through the
        # second.
        cut = 0
        before = 0.0
        after = 1.0
        for k in range(count):
            t = (k + 0.5) / count
            while cut < p.size and t * p[cut] >= (1 - t) * q[cut]:
                before = before + p[cut]
                after = after - q[cut]
                cut = cut + 1
            total += np.log(t * before + (1 - t) * after) / (t * (1 - t))
    return np.pi**2 / 6 + total / (count * len(lines))


def crowded_semivariogram(lags: Array, rows: Array, step: float) -> Array:
    """Of the logarithm of the unit Frechet field, along `rows` of an intensity that is already smoothed
    across them.

    It is Smith's times a ratio to an even intensity, which cancels the error of having nodes `step` apart.
    """
    half = int(np.ceil(_INDEPENDENT / step))
    nodes = step * (np.arange(-half, half) + 0.5)
    lines = np.concatenate([rows[..., : nodes.size], rows[..., -nodes.size :]]).reshape(-1, nodes.size)
    distinct, which = np.unique(np.minimum(lags, _INDEPENDENT), return_inverse=True)
    ratios = []
    for lag in distinct:
        squares = (nodes + lag / 2) ** 2
        first = np.exp((squares.min() - squares) / 2)
        uneven, even = (
            _mean_semivariogram(one, first, first[::-1].copy()) for one in (lines, np.ones((1, nodes.size)))
        )
        ratios.append(uneven / even)
    return smith_semivariogram(lags) * np.array(ratios)[which]


def field_sums(logged: Array, steps: Array, longest: float) -> tuple[Array, Array]:
    """The lags, and (field, [sum, count], statistic): half the squared differences, then the values and their
    squares.
    """
    wanted = np.geomspace(min(longest / 20, 0.5), longest, _LAGS)
    lags = []
    columns = []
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
        self.lags = lags
        self.correlation = correlation
        axis = np.round(fft.fftfreq(_TORUS) * _TORUS)
        self.nodes_apart = np.hypot(axis[:, None], axis)
        noise = fft.rfft2(np.random.default_rng(0).standard_normal((_SAMPLES, _TORUS, _TORUS)))
        # With only the phases random, every sample has exactly the wanted covariance.
        self.noise = _TORUS * noise / np.abs(noise)

    def implied(self, point: Array) -> Array:
        """For the variance, the log range and the log of a factor on the storm size: the semivariogram at the
        lags, and the total variance.
        """
        lags = self.lags / np.exp(point[2])
        length = np.exp(point[1] - point[2])
        step = max(0.25, length / 8)
        distances = step * self.nodes_apart
        knots = step * np.arange(0, _TORUS, 0.125)
        spectrum = fft.rfft2(np.interp(distances, knots, self.correlation(knots / length))).real
        storm = fft.rfft2(np.exp(-(distances**2) / 2)).real
        storm /= storm[0, 0]
        waves = fft.rfft2(np.exp(fft.irfft2(self.noise * np.sqrt(np.maximum(point[0] * spectrum, 0)))))
        logged = np.log(np.maximum(fft.irfft2(waves * storm), 1e-12))
        covariance = fft.irfft2((np.abs(fft.rfft2(logged - logged.mean())) ** 2).mean(axis=0)) / _TORUS**2
        along = (covariance[0] + covariance[:, 0])[: _TORUS // 2] / 2
        # Straight lines would overstate the shortest lags, which carry much of the weight.
        curve = interpolate.CubicSpline(np.arange(along.size), along[0] - along, bc_type="clamped")
        across = np.maximum(fft.irfft2(waves * storm[:, :1])[:, ::8], 1e-12)
        semivariogram = crowded_semivariogram(lags, across, step) + curve(
            np.minimum(lags / step, along.size - 1)
        )
        return np.append(semivariogram, np.pi**2 / 6 + along[0])

    def __call__(self, sums: Array, start: Array, free: Array) -> Array:
        """The variance, the range and the size; then those without each row of `sums`, by one Newton step."""

        def statistics(total: Array) -> Array:
            *semivariogram, mean, square = total[0] / total[1]
            return np.array([*semivariogram, square - mean**2])

        observed = statistics(sums.sum(axis=0))
        point = np.array([start[0], np.log(start[1]), 0.0])
        errors = np.append(smith_semivariogram(self.lags), np.pi**2 / 12)
        longest = max(0.8 * self.lags.max(), 10)
        bounds = np.array([[0, np.log(SHORTEST_RANGE), -0.5], [LARGEST_VARIANCE, np.log(longest), 0.5]])[
            :, free
        ]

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
