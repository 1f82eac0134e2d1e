"""Rain with given cell means.

Rain is ``pattern * max(y, 0)**2``, where y is an intrinsic Gaussian field with a power variogram. Its
amplitude changes from place to place and from day to day, and is read from how badly each cell follows from
its neighbours. All work is linear in the number of cells.
"""

import numpy as np
from scipy import sparse, special
from scipy.spatial import KDTree

from xr_extremes._base.types import Array
from xr_extremes._core.aggregation.kriging import Kriging
from xr_extremes._core.aggregation.quadrature import Quadrature

CLUSTERS_A_SIDE = 3  # Of the quadratures that are used here.

_NEARBY = 13  # A cell, and those within two steps of it.
_REGIONAL_PASSES = 8  # Of a kernel one cell wide, which so reaches over about three.
_REGIONAL_WEIGHT = 3  # In cells.
_LOG_VARIANCE_ERROR = 0.6  # That of a variance from about six errors.
_KRIGING_STEPS = 6
_MOST_FACTOR = 2.0
_TRACE = 0.01  # Less than this share of a typical annual maximum is dry.
_LEAST_DRY = 0.02
_CELLS_LOOKED_AT = 50

# One day follows the map of the climate only in part, and that map has errors of its own.
PATTERN_POWER = 1 / 3


def has_dry_values(series: Array) -> bool:
    """Whether the (cell, time) amounts pile up at 0, or at the drizzle that a model has in its place."""
    some = series[:: max(len(series) // _CELLS_LOOKED_AT, 1)]
    heavy = np.nanquantile(some, 0.99, axis=1, keepdims=True)
    return bool((some <= _TRACE * heavy).sum() >= _LEAST_DRY * np.isfinite(some).sum())


def typical_maximum(location: Array, scale: Array) -> Array:
    """About the mean of the annual maximum, and always positive."""
    return np.maximum(location, 0) + np.euler_gamma * scale


def nugget_variance(amount: Array, typical: Array) -> Array:
    """That of the root at a gauge for a nugget of 1, where the smooth field has this `amount`.

    It lies between a constant, which would make drizzle too noisy, and a multiple of the amount.
    """
    return np.sqrt(typical * amount)


def root_centre(amount: Array, deviation: Array) -> Array:
    """The mean of a normal y with this `deviation`, for which ``max(y, 0)**2`` has the mean `amount`."""
    t = np.sinh(np.linspace(-2.2, 8, 400))
    moment = (1 + t**2) * special.ndtr(t) + t * np.exp(-(t**2) / 2) / np.sqrt(2 * np.pi)
    root = np.sqrt(amount)
    return root + deviation * np.interp(root / np.maximum(deviation, 1e-150), moment**0.5, t - moment**0.5)


def bordered(among: Array) -> Array:
    """The systems of ordinary kriging, for (..., cell, cell) semivariograms."""
    count = among.shape[-1]
    system = np.ones((*among.shape[:-2], count + 1, count + 1))
    system[..., :-1, :-1] = among
    system[..., -1, -1] = 0.0
    return system


class Amplitudes:
    """The local multiple of the variogram ``distance ** exponent``, from the errors of leaving a cell out."""

    def __init__(self, quadrature: Quadrature, exponent: float) -> None:
        centres = quadrature.centres
        count = len(centres)
        size = min(_NEARBY, count)
        distances, near = KDTree(centres).query(centres, np.arange(1, size + 1))

        def by_neighbour(values: Array) -> sparse.csr_array:
            rows = np.repeat(np.arange(count), size)
            return sparse.csr_array((values.ravel(), (rows, near.ravel())), (count, count))

        first = np.minimum(near[:, :, None], near[:, None])
        second = np.maximum(near[:, :, None], near[:, None])
        pairs, place = np.unique((first * count + second).ravel(), return_inverse=True)
        among = quadrature.of_pairs(exponent, pairs // count, pairs % count)[place].reshape(first.shape)

        # The first row of the inverse gives the error at the first cell, and its precision.
        row = np.linalg.solve(bordered(among), np.eye(size + 1)[None, :, :1])[:, :-1, 0]
        self.deviation = 1 / np.sqrt(np.maximum(-row[:, 0], 1e-300))
        self.errors = by_neighbour(row * self.deviation[:, None])

        step = np.maximum(distances[:, min(3, size - 1), None], 1e-300)
        self.kernel = by_neighbour(np.exp(-0.5 * (distances / step) ** 2))
        self.kernel_norm = np.sqrt(self.kernel.power(2).sum(axis=1))

    def variances(self, roots: Array, wet: Array) -> Array:
        """For (cell, ...) `roots` without gaps. Only `wet` cells tell, since a dry one hides its root."""
        squares = self.kernel @ (wet * (self.errors @ roots) ** 2)
        counts = self.kernel @ wet.astype(float)
        regional_squares = squares
        regional_counts = counts
        for _ in range(_REGIONAL_PASSES):
            regional_squares = self.kernel @ regional_squares
            regional_counts = self.kernel @ regional_counts
        regional = regional_squares / np.maximum(regional_counts, 1e-300)
        return (squares + _REGIONAL_WEIGHT * regional) / (counts + _REGIONAL_WEIGHT)

    def plausible(self, variances: Array, generator: np.random.Generator) -> Array:
        """With a smooth error, since few cells tell each variance."""
        noise = self.kernel @ generator.standard_normal(variances.size) / self.kernel_norm
        return variances * np.exp(_LOG_VARIANCE_ERROR * noise - _LOG_VARIANCE_ERROR**2 / 2)


class RainConditioner:
    """`kriging` weighs points by `weights` times the pattern, which is ``typical ** PATTERN_POWER``.

    `typical` is each point's annual maximum. With a `nugget` the points are gauges, with noise of their own.
    """

    def __init__(
        self, kriging: Kriging, amplitudes: Amplitudes, weights: Array, typical: Array, nugget: float
    ) -> None:
        self.kriging = kriging
        self.amplitudes = amplitudes
        self.typical = typical
        self.nugget = nugget
        self.cell = kriging.cell
        self.weights = weights / np.bincount(self.cell, weights)[self.cell]
        self.pattern = typical**PATTERN_POWER
        self.cell_pattern = self._means(self.pattern)

    def _means(self, values: Array) -> Array:
        return np.bincount(self.cell, self.weights * values)

    def _kriged(self, means: Array) -> Array:
        return self.kriging.basis(self.kriging.solve(means))

    def _first_guess(self, gaussian: Array, roots: Array, generator: np.random.Generator) -> Array:
        known = np.isfinite(roots)
        filled = roots if known.all() else np.where(known, roots, self.kriging.means(self._kriged(roots)))
        variances = self.amplitudes.variances(filled, roots > 0)
        # Under a dry cell the field lies below 0, by about as much as a cell differs from its neighbours.
        smooth = self._kriged(np.where(roots == 0, -np.sqrt(variances) * self.amplitudes.deviation, roots))

        amplitude = self._kriged(np.sqrt(self.amplitudes.plausible(variances, generator)))
        detail = gaussian - self._kriged(np.where(known, self.kriging.means(gaussian), np.nan))
        y = smooth + np.maximum(amplitude, 0) * detail
        if self.nugget:
            variance = nugget_variance(self.pattern * np.maximum(smooth, 0) ** 2, self.typical)
            y += self.nugget * np.sqrt(variance / self.pattern) * generator.standard_normal(y.size)
        return y

    def __call__(self, gaussian: Array, given: Array, generator: np.random.Generator) -> Array:
        """A field with the `given` cell means, from a free Gaussian one. A NaN mean is left free."""
        given = np.maximum(given, 0)
        roots = np.sqrt(given / self.cell_pattern)
        y = self._first_guess(gaussian, roots, generator)
        for _ in range(_KRIGING_STEPS):
            y += self._kriged(roots - np.sqrt(self.kriging.means(np.maximum(y, 0) ** 2)))

        values = self.pattern * np.maximum(y, 0) ** 2
        # No more than the mean is cut, so that a cell with little rain keeps some.
        values[values < np.minimum(_TRACE * self.typical, self._means(values)[self.cell])] = 0.0
        return self._with_exact_means(values, given)

    def _with_exact_means(self, values: Array, given: Array) -> Array:
        """By a factor, which keeps the dry points. A wet cell that has no wet point is filled evenly."""
        means = self._means(values)
        free = np.isnan(given)
        empty = ~free & (means == 0)
        factors = np.where(free, 1.0, given / np.where(means > 0, means, 1.0))[self.cell]
        # A station is no part of its cell's mean, so that mean does not bound it.
        factors = np.where(self.weights > 0, factors, np.minimum(factors, _MOST_FACTOR))
        return np.where(empty[self.cell], given[self.cell], values * factors)
