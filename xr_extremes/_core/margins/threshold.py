"""Margins with a generalised Pareto tail above a threshold, and a kernel estimate below it."""

from functools import cached_property

import numpy as np

from xr_extremes._base.types import Array
from xr_extremes._core.exposure import Schedule
from xr_extremes._core.margins import bulk, clusters, law
from xr_extremes._core.margins.estimate import Estimate, assemble, search, shape_status, summarise
from xr_extremes._core.margins.sample import Sample
from xr_extremes._core.margins.status import Status
from xr_extremes._core.newton import maximize
from xr_extremes._core.peaks import cluster_peaks
from xr_extremes._core.resampling import jackknife_covariance

_CLEARANCE = 1.01  # Of the end of a tail, over the largest excess.
_SHAPE_BIAS = 3.0  # Over the number of excesses, near a shape of 0 (Giles, Feng and Godwin 2016).


def _largest(ascending: Array, counts: Array, most: int) -> Array:
    """The `most` largest values of each row, and NaN where it has fewer."""
    places = counts[:, None] - 1 - np.arange(most)
    return np.where(places >= 0, np.take_along_axis(ascending, np.maximum(places, 0), axis=1), np.nan)


def _between_values(ascending: Array, thresholds: Array) -> Array:
    """Half way between the values on either side, so that no rounding takes a value across."""
    levels = thresholds[:, None]
    below = np.fmax.reduce(np.where(ascending <= levels, ascending, np.nan), axis=1)
    above = np.fmin.reduce(np.where(ascending > levels, ascending, np.nan), axis=1)
    return np.where(np.isnan(above), thresholds, (below + above) / 2)


class Split:
    """Rows divided at their thresholds. `excesses` keeps time order if `in_order`, with NaN between.

    A threshold from the `quantile` is at least the `least_quantile` of all values. With `where_clustered`,
    the separation applies only to the rows that need it and have clusters enough. `between_values` is for
    series that were computed, and will be again with other rounding.
    """

    def __init__(
        self,
        series: Array,
        thresholds: Array | None,
        quantile: float,
        schedule: Schedule,
        separation: float | None,
        in_order: bool,
        *,
        least_quantile: float | None = None,
        where_clustered: bool = False,
        between_values: bool = False,
    ) -> None:
        ascending = np.array(series, dtype=float, order="C")
        ascending.sort(axis=1)
        counts = np.isfinite(ascending).sum(axis=1)
        if thresholds is None:
            thresholds = bulk.quantile_thresholds(ascending, counts, quantile)
            if least_quantile is not None:
                raised = bulk.quantile_thresholds(ascending, counts, least_quantile)
                # Ties at the top, as in rounded data, must not leave the tail empty.
                enough = (ascending > raised[:, None]).sum(axis=1) >= (1 - least_quantile) * counts / 2
                thresholds = np.where(enough, np.maximum(thresholds, raised), thresholds)
        if between_values:
            thresholds = _between_values(ascending, thresholds)
        self.thresholds = np.where(counts > 0, thresholds, np.nan)
        self.knots, self.probabilities, self.density = bulk.fit_bulk(ascending, counts, self.thresholds)

        levels = self.thresholds[:, None]
        above = (ascending > levels).sum(axis=1)
        peaks = series
        self.steepness = np.ones(len(series))
        if separation is not None:
            series = np.array(series, float, order="C")
            peaks = cluster_peaks(series, self.thresholds, schedule.days, separation)
            if where_clustered:
                whole = ~clusters.worth_declustering(np.isfinite(peaks).sum(axis=1), above)
                peaks[whole] = series[whole]
            exceedances, packed_peaks = clusters.packed(series > levels, series, peaks)
            self.steepness = clusters.steepness(exceedances, packed_peaks)
            kept = peaks if in_order else packed_peaks
        elif in_order:
            kept = np.array(series, float, order="C")
        else:
            kept = _largest(ascending, counts, max(1, above.max(initial=0)))
        self.excesses = np.where(kept > levels, kept - levels, np.nan)

        cluster_count = np.isfinite(self.excesses).sum(axis=1)
        with np.errstate(invalid="ignore", divide="ignore"):
            self.probability = above / counts
            self.extremal_index = cluster_count / above
        self._series = series
        self._peaks = peaks
        self._schedule = schedule
        self.has_data = counts > 0
        largest = ascending[np.arange(len(counts)), counts - 1]
        self.constant = (counts > 1) & (ascending[:, 0] == largest)

    @cached_property
    def rate(self) -> Array:
        """Of clusters, a year."""
        return self._schedule.rates(np.isfinite(self._series), self._peaks > self.thresholds[:, None])

    def complete(self, estimate: Estimate) -> Estimate:
        """Add the threshold and the bulk to a fit of the excesses."""
        estimate["coefficient"][:, 0] += self.thresholds
        status = estimate["status"]
        status[(status == Status.EMPTY) & self.has_data] = Status.TOO_SHORT
        status[self.constant] = Status.CONSTANT
        return {
            **estimate,
            "threshold": self.thresholds,
            "probability": self.probability,
            "rate": self.rate,
            "extremal_index": self.extremal_index,
            "steepness": self.steepness,
            "bulk_value": self.knots,
            "bulk_probability": self.probabilities,
        }


def fit_free_tail(sample: Sample) -> Estimate:
    """Maximum likelihood, less its bias: too low a shape, and a scale that is too large by as much."""
    lower, upper = sample.family.bounds()
    best = search(sample)
    room = upper[-1] - best.point[:, -1]
    correction = np.where(best.converged, np.minimum(_SHAPE_BIAS / sample.counts, room), 0.0)
    if sample.family.log_link:
        best.point[:, 1] -= correction
    else:
        best.point[:, 1:-1] *= np.exp(-correction)[:, None]
    best.point[:, -1] = np.minimum(best.point[:, -1] + correction, upper[-1])
    best.value[:] = sample.objective(np.arange(sample.size), best.point)[0]
    return summarise(sample, best, lower < upper)


def _log_moment_shape(first: Array, second: Array, method: str) -> Array:
    """Hill's estimator, or that of Dekkers, Einmahl and de Haan (1989)."""
    return first if method == "hill" else first + 1 - 0.5 / (1 - first**2 / second)


def _shape_by_log_moments(sample: Sample, split: Split, method: str) -> tuple[Array, Array]:
    """From the moments of log(value / threshold). Also the shape without each excess, NaN in the padding."""
    counts = sample.counts[:, None]
    thresholds = split.thresholds[sample.usable, None]
    with np.errstate(all="ignore"):
        logs = np.where(thresholds > 0, np.log1p(sample.values * sample.unit[:, None] / thresholds), np.nan)
        first = logs.sum(axis=1, keepdims=True)
        second = (logs**2).sum(axis=1, keepdims=True)
        shape = _log_moment_shape(first / counts, second / counts, method)[:, 0]
        without = _log_moment_shape((first - logs) / (counts - 1), (second - logs**2) / (counts - 1), method)
    used = np.arange(sample.values.shape[1]) < counts
    return shape, np.where(used, without, np.nan)


def fit_continuous_tail(sample: Sample, split: Split, method: str) -> Estimate:
    """The scale that makes the density continuous at the threshold, and the shape that goes with it.

    Just above the threshold the density is the probability of an exceedance over the scale.
    """
    family = sample.family
    least_shape, most_shape = family.shape_bounds
    scale = (split.probability / split.density)[sample.usable] / sample.unit
    # The tail ends at -scale / shape, which must be past the largest value. Only an upper bound on the
    # shape that forbids this widens the scale.
    shortest = -scale / sample.values[:, 0]
    point = np.zeros((sample.size, 3))
    point[:, 1] = scale * np.maximum(1.0, _CLEARANCE * most_shape / shortest)

    if method == "mle":
        lower = point.copy()
        upper = point.copy()
        lower[:, 2] = least_shape
        upper[:, 2] = most_shape
        best = maximize(sample.objective, point, lower, upper, reach=0.3)
        return summarise(sample, best, np.array([False, False, not family.fixed_shape]))

    shape, replicates = _shape_by_log_moments(sample, split, method)
    point[:, 2] = np.clip(np.maximum(shape, shortest / _CLEARANCE), least_shape, most_shape)
    covariance = np.zeros((sample.size, 3, 3))
    if not family.fixed_shape:
        covariance[:, 2:, 2:] = jackknife_covariance(replicates[:, None])
    value = sample.objective(np.arange(sample.size), point)[0]
    valid = np.isfinite(value)
    return assemble(sample, point, covariance, value, valid, shape_status(point[:, 2], valid))


def _tables(*arrays: Array) -> list[Array]:
    """Copies in the one layout that the kernel is compiled for."""
    return [np.array(array, dtype=float, order="C") for array in arrays]


def _where(mask: Array, *arrays: Array) -> list[Array]:
    return [np.broadcast_to(array, mask.shape)[mask] for array in arrays]


def survival(
    values: Array,
    location: Array,
    scale: Array,
    shape: Array,
    probability: Array,
    knots: Array,
    levels: Array,
) -> Array:
    """One minus the distribution function. An atom gets the middle of its jump."""
    values, knots, levels = _tables(values, knots, levels)
    result = 1 - bulk.interpolate(values, knots, levels, levels[:, 0] / 2)
    tail = ~(values <= location)  # With the NaN, which stay NaN there.
    y = law.variate(*_where(tail, values, location, scale, shape))
    (share,) = _where(tail, probability)
    result[tail] = share * np.exp(-y)
    return result


def quantile(
    survivals: Array,
    location: Array,
    scale: Array,
    shape: Array,
    probability: Array,
    knots: Array,
    levels: Array,
) -> Array:
    """The inverse of `survival`. An atom comes back exactly."""
    survivals, knots, levels = _tables(survivals, knots, levels)
    result = bulk.interpolate(1 - survivals, levels, knots, knots[:, 0].copy())
    tail = ~(survivals >= probability) | np.isnan(location)
    (share,) = _where(tail, probability)
    with np.errstate(divide="ignore", invalid="ignore"):
        y = np.log(share / survivals[tail])
        result[tail] = law.level(y, *_where(tail, location, scale, shape))
    return result
