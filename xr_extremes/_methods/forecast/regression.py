"""Observations as a regression on their forecasts, from plain (station, time) arrays.

The centre is linear in a station's own forecast and in those around it. The spread is linear in the centre,
much as in the non-homogeneous regression of Gneiting et al. (2005). The errors keep the distribution that
they had, and are joined in space by a Gaussian copula.
"""

import numpy as np
from scipy import optimize, sparse, special
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from xr_extremes._base.errors import ExtremesError
from xr_extremes._base.memory import require_memory
from xr_extremes._base.random import Streams
from xr_extremes._base.types import Array
from xr_extremes._core.fields.gaussian import cholesky_factor
from xr_extremes._core.fields.neighbours import choose_pairs
from xr_extremes._core.maxstable.empirical import uniform_ranks
from xr_extremes._methods.forecast.margins import LEAST_VALUES

# Stored fits rest on these three.
_NEIGHBORHOODS = (4, 16)
_BEND = 1.0  # In standard deviations of the forecast. Above it, storms have a slope of their own.
_NORMAL_SCORES = np.linspace(-4, 4, 81)

# The slopes that all stations share weigh as much as this many days of a station's own.
_SHARED_CENTER_DAYS = 60.0
_SHARED_SPREAD_DAYS = 200.0
_LEAST_SPREAD = 0.5  # Of the station's usual one.
_FOLDS = 5
_TAIL_VALUES = 5
_PAIRS_PER_STATION = 30
_TINY = 1e-9


def _mean(values: Array) -> Array:
    """Of each row, as a column. NaN for an empty row."""
    counts = np.isfinite(values).sum(axis=-1, keepdims=True)
    return np.nansum(values, axis=-1, keepdims=True) / np.where(counts > 0, counts, np.nan)


def _neighborhoods(positions: Array) -> list[sparse.csr_array]:
    """Each station with its nearest others. Equally near ones all count, so their order does not matter."""
    placed = np.flatnonzero(np.isfinite(positions).all(axis=1))
    tree = KDTree(positions[placed])
    matrices = []
    for count in _NEIGHBORHOODS:
        reach = tree.query(tree.data, [min(count + 1, placed.size)])[0][:, 0]
        near = tree.query_ball_point(tree.data, reach * (1 + 1e-6))
        rows = np.repeat(placed, [len(one) for one in near])
        entries = (np.ones(rows.size), (rows, placed[np.concatenate(near)]))
        matrices.append(sparse.csr_array(entries, shape=(len(positions), len(positions))))
    return matrices


def _design(anomalies: Array, neighborhoods: list[sparse.csr_array]) -> Array:
    """(station, time, term), from standardised forecasts."""
    present = np.isfinite(anomalies).astype(float)
    filled = np.nan_to_num(anomalies)
    around = [near @ filled / np.maximum(near @ present, 1) for near in neighborhoods]
    return np.stack([np.ones_like(anomalies), anomalies, np.maximum(anomalies - _BEND, 0), *around], axis=-1)


def _shrunk_least_squares(design: Array, target: Array, shared_days: float) -> Array:
    """(station, term). The slopes are drawn towards common ones, which steadies a short record."""
    known = np.isfinite(target + design.sum(axis=-1))
    design = np.where(known[..., None], design, 0)
    penalty = np.diag([_TINY, *[shared_days] * (design.shape[-1] - 1)])
    inverse = np.linalg.inv(design.transpose(0, 2, 1) @ design + penalty)
    towards_zero = np.einsum(
        "sij,sj->si", inverse, np.einsum("sti,st->si", design, np.where(known, target, 0))
    )
    pull = inverse @ penalty
    information = (penalty - penalty @ pull).sum(axis=0)[1:, 1:]
    common = np.linalg.lstsq(information, (towards_zero @ penalty).sum(axis=0)[1:], rcond=_TINY)[0]
    coefficients = towards_zero + pull[..., 1:] @ common
    return np.where(known.any(axis=1, keepdims=True), coefficients, np.nan)


def _predicted(design: Array, coefficients: Array) -> Array:
    return np.einsum("sti,si->st", design, coefficients)


def _held_out_errors(design: Array, target: Array) -> Array:
    """Of each run of days, from a fit to the others. Errors within the fit would be too small."""
    days = np.flatnonzero(np.isfinite(target).any(axis=0))
    errors = np.full(target.shape, np.nan)
    for held in np.array_split(days, _FOLDS):
        others = target.copy()
        others[:, held] = np.nan
        coefficients = _shrunk_least_squares(design, others, _SHARED_CENTER_DAYS)
        errors[:, held] = target[:, held] - _predicted(design[:, held], coefficients)
    return errors


def _spread(center: Array, terms: Array) -> Array:
    base, growth, floor = terms.T[..., None]
    return np.maximum(base + growth * center, floor)


def _spread_terms(center: Array, errors: Array) -> Array:
    """The intercept, slope and floor of a line in the centre through the absolute errors."""
    usual = np.maximum(_mean(np.abs(errors)), _TINY)
    design = np.stack([np.ones_like(center), center], axis=-1)
    line = _shrunk_least_squares(design, np.abs(errors) / usual, _SHARED_SPREAD_DAYS)
    return usual * np.column_stack([line, np.full(len(line), _LEAST_SPREAD)])


def _continued(x: Array, knots: Array, values: Array) -> Array:
    """Linear between the knots, and beyond them with the slope of the last unit."""
    first, last = knots[[0, -1]]
    after_first, before_last = np.interp([first + 1, last - 1], knots, values)
    below = np.minimum(x - first, 0) * (after_first - values[0])
    above = np.maximum(x - last, 0) * (values[-1] - before_last)
    return np.interp(x, knots, values) + below + above


def _error_quantiles(errors: Array) -> Array:
    """At the normal scores. The last few errors are too noisy to shape the tails."""
    errors = errors[np.isfinite(errors)]
    knots = _NORMAL_SCORES[special.ndtr(-np.abs(_NORMAL_SCORES)) * errors.size >= _TAIL_VALUES]
    return _continued(_NORMAL_SCORES, knots, np.quantile(errors, special.ndtr(knots)))


def _correlation(distances: Array, parameters: Array) -> Array:
    """Of two stations. `shared` is its value side by side, and the part `everywhere` of that never fades."""
    shared, everywhere, reach = parameters
    return shared * (everywhere + (1 - everywhere) * np.exp(-distances / reach))


def _fit_correlation(errors: Array, positions: Array) -> Array:
    used = np.isfinite(errors).any(axis=1)
    scores = special.ndtri(uniform_ranks(errors[used]))
    positions = positions[used]
    i, j = choose_pairs(positions, _PAIRS_PER_STATION if len(positions) > 2 * _PAIRS_PER_STATION else None)
    products = np.array([_mean(scores[one] * scores[other])[0] for one, other in zip(i, j, strict=True)])
    distances = np.linalg.norm(positions[i] - positions[j], axis=1)
    known = np.isfinite(products) & (distances > 0)
    if not known.any():
        return np.array([0.0, 0.0, 1.0])
    typical = np.median(distances[known])
    correlations = products[known] / np.nanmean(scores**2)
    found = optimize.least_squares(
        lambda point: _correlation(distances[known] / typical, point) - correlations,
        [0.5, 0.2, 0.5],
        bounds=([0, 0, 0.02], [0.999, 1, 20]),
    )
    return found.x * [1, 1, typical]


def fit_calibration(observed: Array, forecast: Array, positions: Array) -> tuple[Array, Array, Array]:
    """The (station, term) coefficients, the quantiles of the errors, and the parameters of their correlation.

    The terms are the forecast's mean and standard deviation, which are the origin and the unit of the others,
    five of the centre and three of the spread.
    """
    forecast = np.where(np.isfinite(positions).all(axis=1, keepdims=True), forecast, np.nan)
    mean = _mean(forecast)
    deviation = np.sqrt(_mean((forecast - mean) ** 2))
    enough = np.isfinite(forecast).sum(axis=1, keepdims=True) >= LEAST_VALUES
    deviation = np.where(enough & (deviation > _TINY * np.abs(mean)), deviation, np.nan)
    design = _design((forecast - mean) / deviation, _neighborhoods(positions))

    paired = np.isfinite(observed + forecast + deviation)
    paired &= paired.sum(axis=1, keepdims=True) >= LEAST_VALUES
    if not paired.any():
        raise ExtremesError(
            f"No station has {LEAST_VALUES} observations that have a forecast. Use a longer record."
        )
    target = np.where(paired, (observed - mean) / deviation, np.nan)
    of_center = _shrunk_least_squares(design, target, _SHARED_CENTER_DAYS)
    center = _predicted(design, of_center)
    errors = _held_out_errors(design, target)
    of_spread = _spread_terms(center, errors)
    errors /= _spread(center, of_spread)
    terms = np.hstack([mean, deviation, of_center, of_spread])
    return terms, _error_quantiles(errors), _fit_correlation(errors, positions)


class RegressionSampler:
    """Draws the observations of one case from its forecasts. Both are in the units of the data."""

    def __init__(
        self, terms: Array, quantiles: Array, correlation: Array | None, positions: Array, streams: Streams
    ) -> None:
        self.terms = terms
        self.quantiles = quantiles
        self.streams = streams
        self.neighborhoods = _neighborhoods(positions)
        self.factor = None
        if correlation is not None:
            count = len(positions)
            require_memory(32.0 * count**2, f"Joint members at {count:,} stations", "Pass neighbors=3.")
            placed = np.nan_to_num(positions)
            matrix = _correlation(cdist(placed, placed), correlation)
            np.fill_diagonal(matrix, 1)
            self.factor = cholesky_factor(matrix)

    def __call__(self, case: int, forecast: Array, draws: slice) -> Array:
        mean, deviation = self.terms[:, :2].T
        design = _design(((forecast - mean) / deviation)[:, None], self.neighborhoods)
        center = _predicted(design, self.terms[:, 2:-3])
        spread = _spread(center, self.terms[:, -3:])
        scores = self.streams.generator(case).standard_normal((draws.stop, forecast.size))[draws]
        if self.factor is not None:
            scores = scores @ self.factor.T
        errors = _continued(scores, _NORMAL_SCORES, self.quantiles)
        return mean + deviation * (center.T + spread.T * errors)
