"""The censored Brown-Resnick likelihood of pairs, from a few sums that do not depend on the parameters.

On the Gumbel scale, with the threshold at 0 and ``a**2`` twice the semivariogram, an event in which both
values exceed has the density of their difference, and one in which only y exceeds has the chance
``Phi(a / 2 - y / a)`` that the other stays below (Huser and Davison 2014). Each is over ``2 Phi(a / 2)``.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from xr_extremes._base.threads import batches, map_threads
from xr_extremes._base.types import Array
from xr_extremes._core.jit import allocating_kernel
from xr_extremes._core.maxstable.empirical import uniform_ranks

# Lone exceedances are shared out among these heights by their square, in which the log-chance is near linear.
_HEIGHTS = np.append(0.0, np.geomspace(0.03, 16, 16))
_SPARE = 2  # So many times the exceedances are kept, which is enough with any block left out.
_VALUES_A_TASK = 2**21


@allocating_kernel
def _sums(y: Array, steps: Array, present: Array, first: Array, second: Array, squares: Array) -> Array:
    """(pair, column): the joint exceedances, their squared differences, and the lone ones at each height."""
    sums = np.zeros((first.size, 2 + squares.size))
    other = np.zeros(present.shape[1])
    for pair in range(first.size):
        for side in range(2):
            i = first[pair] if side == 0 else second[pair]
            j = second[pair] if side == 0 else first[pair]
            for k in range(y.shape[1]):
                other[steps[j, k]] = y[j, k]

            # The values fall, so the node below them only moves down.
            node = squares.size - 2
            for k in range(y.shape[1]):
                step = steps[i, k]
                if y[i, k] > 0.0 and other[step] > 0.0:
                    sums[pair, 0] += 0.5
                    sums[pair, 1] += 0.5 * (y[i, k] - other[step]) ** 2
                elif y[i, k] > 0.0 and present[j, step]:
                    square = y[i, k] ** 2
                    while squares[node] > square:
                        node -= 1
                    upper = (square - squares[node]) / (squares[node + 1] - squares[node])
                    sums[pair, 2 + node] += 1.0 - upper
                    sums[pair, 3 + node] += upper
            for k in range(y.shape[1]):
                other[steps[j, k]] = 0.0
    return sums


def log_likelihoods(sums: Array, semivariogram: Array) -> Array:
    """Of each pair, up to a constant. The last axis of `sums` is that of `Tops.sums`."""
    a = np.sqrt(2 * np.maximum(semivariogram, 1e-12))
    joint = sums[..., 0]
    lone = sums[..., 2:]
    of_joint = -sums[..., 1] / (2 * a**2) - joint * (a**2 / 8 + np.log(a))
    of_lone = (lone * special.log_ndtr(a[..., None] / 2 - _HEIGHTS / a[..., None])).sum(axis=-1)
    return of_joint + of_lone - (joint + lone.sum(axis=-1)) * special.log_ndtr(a / 2)


@dataclass(frozen=True)
class Tops:
    """The largest `values` of each series in falling order, their `steps`, and where it has no gap."""

    values: Array
    steps: Array
    present: Array
    quantile: float

    @classmethod
    def of(cls, series: Array, quantile: float) -> "Tops":
        length = series.shape[1]
        count = min(length, int(_SPARE * (1 - quantile) * length) + 10)

        def largest(rows: slice) -> Array:
            lowered = -series[rows]
            steps = np.argpartition(lowered, count - 1, axis=1)[:, :count]
            order = np.argsort(np.take_along_axis(lowered, steps, axis=1), axis=1)
            return np.take_along_axis(steps, order, axis=1).astype(np.int32)

        steps = np.vstack(map_threads(largest, batches(len(series), _VALUES_A_TASK // length), "ranking"))
        values = np.take_along_axis(series, steps, axis=1)
        if count < length:
            # A tie with the last one, as of dry days, goes on beyond it and has no known rank.
            values[values == values[:, -1:]] = np.nan
        return cls(values, steps, np.isfinite(series), quantile)

    def heights(self, kept: Array) -> Array:
        """Above the threshold on the Gumbel scale, by the ranks among the `kept` steps. Else 0."""
        values = np.where(kept[self.steps], self.values, np.nan)
        among = np.isfinite(values).sum(axis=1, keepdims=True)
        counts = self.present.sum(axis=1, keepdims=True, where=kept)
        survival = (1 - uniform_ranks(values)) * (among + 1) / (counts + 1)
        return np.fmax(np.log((1 - self.quantile) / survival), 0.0)

    def events(self) -> int:
        """The steps at which some series exceeds its threshold."""
        every = np.ones(self.present.shape[1], bool)
        return np.unique(self.steps[self.heights(every) > 0]).size

    def sums(self, first: Array, second: Array, kept: Array) -> Array:
        return _sums(self.heights(kept), self.steps, self.present, first, second, _HEIGHTS**2)
