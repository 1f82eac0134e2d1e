"""The size of an event by its return period, from the independent peaks of the record's own sizes."""

import numpy as np

from xr_extremes._base.errors import ExtremesError
from xr_extremes._base.types import Array
from xr_extremes._core.conditional.rates import Anchor, RateCurve
from xr_extremes._core.margins import law
from xr_extremes._core.peaks import separated_peaks

# Years. A curve has its sizes at these periods, and is linear in their logarithm between them.
PERIODS = 10.0 ** (np.arange(-30, 121) / 10)
_INTERVAL = (0.025, 0.975)

_PEAKS_A_YEAR = 2
_ENOUGH_PEAKS = 30
_LEAST_PEAKS = 4
_MOST_PEAKS = 50  # A year. Only these get a return period of their own.
_SHAPES = np.linspace(-0.6, 0.6, 61)
# A wide normal prior keeps a short record from a wild tail. It lies below 0 because the likelihood is skewed
# towards long tails, which would make a bounded one too rare.
_SHAPE_MEAN = -0.15
_SHAPE_SD = 0.3
_SCALES = 61
_LEAST_ANCHORING_STEPS = 20  # A year. With fewer, the steps are maxima of long blocks already.
_COMPLETE_YEAR = 0.8


def _posterior(excesses: Array) -> tuple[Array, Array, Array]:
    """The scales and shapes of a GPD on a grid, and their weights. The prior of the log scale is flat."""
    reach = min(0.2 + 8 / np.sqrt(excesses.size), 2.5)
    shape = np.tile(_SHAPES, _SCALES)
    log_ratio = np.linspace(-reach, reach, _SCALES).repeat(_SHAPES.size)
    # The mean excess is scale / (1 - shape), so the grid follows the ridge of the likelihood.
    scale = excesses.mean() * (1 - shape) * np.exp(log_ratio)
    y = law.variate(excesses, np.zeros(()), scale[:, None], shape[:, None]).sum(axis=1)
    log_weight = (
        -excesses.size * np.log(scale) - (1 + shape) * y - ((shape - _SHAPE_MEAN) / _SHAPE_SD) ** 2 / 2
    )
    weight = np.exp(log_weight - log_weight.max())
    likely = weight > 1e-6
    return scale[likely], shape[likely], weight[likely] / weight[likely].sum()


def _weighted_quantiles(values: Array, weights: Array, levels: tuple[float, ...]) -> Array:
    order = np.argsort(values)
    return np.interp(levels, np.cumsum(weights[order]) - weights[order] / 2, values[order])


def _curves(peaks: Array, years: float) -> Array:
    """(median, lower, upper) by period. Below the threshold it is read off the descending peaks."""
    count = int(min(max(_PEAKS_A_YEAR * years, _ENOUGH_PEAKS), peaks.size // 2))
    excesses = peaks[:count] - peaks[count] if count >= _LEAST_PEAKS else np.zeros(1)
    if not (excesses > 0).sum() >= _LEAST_PEAKS:
        raise ExtremesError(
            f"The risk has too few distinct peaks to fit their tail: {np.unique(peaks).size}. Use a longer "
            "record or a shorter separation, or a risk that varies more, such as 'mean' or 'max'."
        )
    # Ties with the threshold, such as a loss of 0, are no excesses.
    excesses = excesses[excesses > 0]
    scale, shape, weight = _posterior(excesses)

    curves = np.tile(np.interp(years / PERIODS, np.arange(peaks.size), peaks, right=np.nan), (3, 1))
    variates = np.log(PERIODS * excesses.size / years)
    for knot in np.flatnonzero(variates > 0):
        levels = law.level(variates[knot], peaks[excesses.size], scale, shape)
        curves[:, knot] = _weighted_quantiles(levels, weight, (0.5, *_INTERVAL))
    return curves


def _annual_maxima(sizes: Array, year: Array, per_year: float) -> Array:
    starts = np.flatnonzero(np.diff(year, prepend=year[0] - 1))
    complete = np.add.reduceat(np.isfinite(sizes), starts) >= _COMPLETE_YEAR * per_year
    return np.fmax.reduceat(sizes, starts)[complete]


def size_curves(sizes: Array, days: Array, year: Array, per_year: float, separation: float) -> Array:
    """(median, lower, upper) of the size at each of the `PERIODS`. NaN where events are not that frequent.

    `sizes` has NaN for gaps, and `year` labels the year of each. The ends are those of a 95% interval.
    """
    years = np.isfinite(sizes).sum() / per_year
    most = int(max(_MOST_PEAKS * years, 2 * _ENOUGH_PEAKS + 1))
    curves = _curves(sizes[separated_peaks(sizes, days, separation, most, -np.inf)], years)
    if per_year < _LEAST_ANCHORING_STEPS:
        return curves

    # Peaks of one long spell, or of one hot summer, are not quite independent. The annual maxima tell.
    known = np.isfinite(curves[0])
    fine = np.geomspace(PERIODS[known][0], PERIODS[-1], 20 * known.sum())
    rates = RateCurve(size_at(curves[0], fine), 1 / fine)
    moved = 1 / Anchor.fit(rates, _annual_maxima(sizes, year, per_year)).to_model(1 / PERIODS)
    return np.array([size_at(curve, moved) for curve in curves])


def size_at(curve: Array, years: Array) -> Array:
    known = np.isfinite(curve)
    return np.interp(np.log(years) + 1e-12, np.log(PERIODS[known]), curve[known], left=np.nan)


def period_of(curve: Array, sizes: Array) -> Array:
    """A size beyond either end of the curve gets the period of that end."""
    known = np.isfinite(curve)
    return np.exp(np.interp(sizes, curve[known], np.log(PERIODS[known])))
