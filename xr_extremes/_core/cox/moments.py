"""The covariance of the intensity from the variogram of the logarithm of the fields.

Given the intensity, a field is that intensity smoothed by the storm, times a max-stable unit Frechet field.
The variograms of their logarithms add up. The second field is smoother than Smith's, because its storms crowd
where the intensity is high.

The logarithms of a max-stable pair with Pickands' function A are Gumbel, and their covariance is minus the
integral of ``log A(t) / (t (1 - t))`` over (0, 1) (Tiago de Oliveira 1980).
"""

import functools
from collections.abc import Callable

import numpy as np
from scipy import fft, interpolate, optimize, special

from xr_extremes._base.types import Array
from xr_extremes._core.cox.averaging import Candidates, weighted_estimate
from xr_extremes._core.jit import allocating_kernel
from xr_extremes._core.resampling import jackknife_errors

SHORTEST_RANGE = 0.8  # Storms average out anything finer, and then any variance fits.
LARGEST_VARIANCE = 10.0
_TORUS = 128
_SAMPLES = 24
_LAGS = 14
_INDEPENDENT = 8.0  # The lag beyond which no storm covers both ends.
_GUMBEL_VARIANCE = np.pi**2 / 6
_LARGEST_LOG_FACTOR = 0.5  # How far the storm size may move from its first estimate.
_FIRM_LOG_RANGE = 0.1  # Below this standard error, averaging would move the range by under 2%.
_NO_VARIANCE = 0.05
_LEAST_BLOCKS = 10  # For a covariance of the estimates.


def smith_semivariogram(lags: Array) -> Array:
    """Of the logarithm, at lags in storm sizes, by the midpoint rule."""
    t = (np.arange(400)[:, None] + 0.5) / 400
    shift = np.log(t / (1 - t)) / lags
    pickands = t * special.ndtr(lags / 2 + shift) + (1 - t) * special.ndtr(lags / 2 - shift)
    return _GUMBEL_VARIANCE + (np.log(pickands) / (t * (1 - t))).mean(axis=0)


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

        # A(t) is the sum over nodes of max(t p, (1 - t) q), and the first wins at the nodes before `cut`.
        cut = 0
        before = 0.0
        after = 1.0
        for k in range(count):
            t = (k + 0.5) / count
            while cut < p.size and t * p[cut] >= (1 - t) * q[cut]:
                before += p[cut]
                after -= q[cut]
                cut += 1
            total += np.log(t * before + (1 - t) * after) / (t * (1 - t))
    return _GUMBEL_VARIANCE + total / (count * len(lines))


def crowded_semivariogram(lags: Array, rows: Array, step: float) -> Array:
    """Of the log of the unit Frechet field, along `rows` of an intensity that is smoothed across them.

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
        second = first[::-1].copy()
        uneven = _mean_semivariogram(lines, first, second)
        even = _mean_semivariogram(np.ones((1, nodes.size)), first, second)
        ratios.append(uneven / even)
    return smith_semivariogram(lags) * np.array(ratios)[which]


def _sum_and_count(values: Array) -> list[Array]:
    return [np.nansum(values, axis=(1, 2)), np.isfinite(values).sum(axis=(1, 2))]


def field_sums(logged: Array, steps: Array, longest: float) -> tuple[Array, Array]:
    """The lags, and (field, [sum, count], statistic).

    The statistics are half the squared differences at each lag, then the values and their squares.
    """
    wanted = np.geomspace(min(longest / 20, 0.5), longest, _LAGS)
    lags = []
    columns = []
    for axis, step in enumerate(steps):
        stride = max(1, int(longest / 20 / step))  # Lines that are closer add little.
        along = np.moveaxis(logged, axis + 1, 1)[:, :, ::stride]
        shifts = np.clip(np.round(wanted / step).astype(int), 1, along.shape[1] - 1)
        for shift in np.unique(shifts):
            lags.append(shift * step)
            columns.append(_sum_and_count((along[:, shift:] - along[:, :-shift]) ** 2 / 2))
    columns += [_sum_and_count(logged), _sum_and_count(logged**2)]
    return np.array(lags), np.transpose(columns)


def _statistics(total: Array) -> Array:
    """From sums and counts: the semivariogram at the lags, and the variance."""
    *semivariogram, mean, square = total[0] / total[1]
    return np.array([*semivariogram, square - mean**2])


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

    def _intensity_transform(self, variance: float, length: float, step: float) -> Array:
        """The Fourier transforms of log-Gaussian intensities on nodes `step` apart."""
        knots = step * np.arange(0, _TORUS, 0.125)
        correlation = np.interp(step * self.nodes_apart, knots, self.correlation(knots / length))
        spectrum = np.maximum(variance * fft.rfft2(correlation).real, 0)
        gaussian = fft.irfft2(self.noise * np.sqrt(spectrum))
        return fft.rfft2(np.exp(gaussian))

    def implied(self, point: Array) -> Array:
        """The semivariogram at the lags, and the total variance.

        `point` is the variance, the log range and the log of a factor on the storm size.
        """
        variance, log_range, log_factor = point
        lags = self.lags / np.exp(log_factor)
        length = np.exp(log_range - log_factor)
        step = max(0.25, length / 8)
        waves = self._intensity_transform(variance, length, step)
        storm = fft.rfft2(np.exp(-((step * self.nodes_apart) ** 2) / 2)).real
        storm /= storm[0, 0]

        # The part of the smoothed intensity.
        logged = np.log(np.maximum(fft.irfft2(waves * storm), 1e-12))
        power = np.abs(fft.rfft2(logged - logged.mean())) ** 2
        covariance = fft.irfft2(power.mean(axis=0)) / _TORUS**2
        along = (covariance[0] + covariance[:, 0])[: _TORUS // 2] / 2
        # Straight lines would overstate the shortest lags, which carry much of the weight.
        curve = interpolate.CubicSpline(np.arange(along.size), along[0] - along, bc_type="clamped")
        of_intensity = curve(np.minimum(lags / step, along.size - 1))

        # The part of the max-stable field. A Gaussian storm is a product over the axes, so for two sites on
        # a row the other axis integrates out.
        rows = np.maximum(fft.irfft2(waves * storm[:, :1])[:, ::8], 1e-12)
        of_storms = crowded_semivariogram(lags, rows, step)
        return np.append(of_storms + of_intensity, _GUMBEL_VARIANCE + along[0])

    def __call__(self, sums: Array, start: Array, free: Array) -> tuple[Array, Array]:
        """The variance, the range and the size, and their standard errors over the rows of `sums`.

        A range that the data leave vague is an average over all that fit, and not the best.
        """
        total = sums.sum(axis=0)
        observed = _statistics(total)
        errors = np.append(smith_semivariogram(self.lags), _GUMBEL_VARIANCE / 2)

        point = np.array([start[0], np.log(start[1]), 0.0])
        longest = max(0.8 * self.lags.max(), 10)
        lower = np.array([0, np.log(SHORTEST_RANGE), -_LARGEST_LOG_FACTOR])[free]
        upper = np.array([LARGEST_VARIANCE, np.log(longest), _LARGEST_LOG_FACTOR])[free]

        def residuals(values: Array) -> Array:
            point[free] = values
            return (self.implied(point) - observed) / errors

        def search(first: Array) -> optimize.OptimizeResult:
            inside = np.clip(first[free], lower + 0.1, upper - 0.1)
            return optimize.least_squares(residuals, inside, bounds=(lower, upper), ftol=1e-4, xtol=1e-3)

        best = search(point)
        has_both = free[:2].all()
        if has_both and best.x[0] < _NO_VARIANCE:
            # Without variance the range has no slope, so the search can miss a short one.
            best = min(best, search(np.array([1, np.log(SHORTEST_RANGE), 0])), key=lambda one: one.cost)

        points = np.tile(point, (len(sums) + 1, 1))
        points[:, free] = best.x
        if len(sums) == 1:
            return _natural(points[0]), np.full(3, np.nan)

        # The fit without each row of the sums, by one Newton step.
        response = np.linalg.pinv(best.jac) / errors
        steps = np.array([_statistics(total - row) - observed for row in sums]) @ response.T
        points[1:, free] = np.clip(best.x + steps, lower, upper)
        estimate = _natural(points[0])
        spread = jackknife_errors(_natural(points[1:]))

        # Without variance the misfits cannot tell one range from another, and there is none to average.
        is_vague = has_both and best.x[0] >= _NO_VARIANCE and jackknife_errors(steps)[1] > _FIRM_LOG_RANGE
        if is_vague and len(sums) >= _LEAST_BLOCKS:
            at_best = best.fun * errors + observed
            candidates = self._candidates(points[0], at_best, longest)
            misfits = (candidates.statistics - observed) @ response[:2].T
            estimate[:2], spread[:2] = weighted_estimate(candidates, misfits, steps[:, :2])
        return estimate, spread

    def _candidates(self, best: Array, at_best: Array, longest: float) -> Candidates:
        """At the storm size of the `best` fit, whose statistics are `at_best`."""
        lags = tuple(np.round(self.lags / np.exp(best[2]), 4))
        largest = LARGEST_VARIANCE if best[0] > LARGEST_VARIANCE / 4 else LARGEST_VARIANCE / 2
        nodes = _coarse_candidates(lags, self.correlation, largest, round(longest, 3))
        in_first_sizes = nodes._replace(log_ranges=nodes.log_ranges + best[2])
        return in_first_sizes.interpolated(best[:2], at_best)


def _natural(points: Array) -> Array:
    return np.concatenate([points[..., :1], np.exp(points[..., 1:])], axis=-1)


@functools.lru_cache(maxsize=8)
def _coarse_candidates(
    lags: tuple[float, ...], correlation: Callable[[Array], Array], largest: float, longest: float
) -> Candidates:
    """They do not depend on the data, so fits on one grid share them."""
    fit = MomentFit(np.array(lags), correlation)
    variances = largest * np.array([0, 0.2, 0.5, 1])
    log_ranges = np.linspace(np.log(SHORTEST_RANGE), np.log(longest), 6)
    table = [[fit.implied(np.array([variance, one, 0])) for one in log_ranges] for variance in variances]
    return Candidates(variances, log_ranges, np.array(table))
