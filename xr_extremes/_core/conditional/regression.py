"""How every site follows one that is extreme, and fields for other values of that one.

Given the Laplace value y of the conditioning site, another site is ``slope * y + y**power * residual``.
A slope of 1 is the dependence of max-stable fields. With less, extremes get more local as they get rarer.
"""

from dataclasses import dataclass

import numpy as np

from xr_extremes._base.threads import batches
from xr_extremes._base.types import Array
from xr_extremes._core.conditional.laplace import UNIT
from xr_extremes._core.jit import kernel

POWERS = np.arange(10) / 10
_BATCH_SITES = 256


@dataclass(frozen=True)
class Regressions:
    """Both are (conditioning site, site). `power` is an index into `POWERS`."""

    slope: Array
    power: Array

    @classmethod
    def empty(cls, conditioning: int, sites: int) -> "Regressions":
        """With these, a field stays as it was observed."""
        return cls(np.zeros((conditioning, sites), np.float32), np.zeros((conditioning, sites), np.uint8))


def regress(y: Array, others: Array) -> tuple[Array, Array]:
    """The slope in [0, 1] and the index of the power, for each column of `others`. Both inputs are in `UNIT`.

    For a given power the working likelihood, which is normal, is that of a weighted linear regression.
    """
    y = y * UNIT
    weight = y ** -POWERS[:, None]
    predictor = weight * y
    predictor -= predictor.mean(axis=1, keepdims=True)
    spread = np.maximum((predictor**2).sum(axis=1, keepdims=True), 1e-12)
    jacobian = 2 * POWERS[:, None] * np.log(y).mean()

    slopes = np.empty(others.shape[1], np.float32)
    powers = np.empty(others.shape[1], np.uint8)
    for batch in batches(others.shape[1], _BATCH_SITES):
        values = others[:, batch] * UNIT
        covariation = (weight * predictor) @ values
        variation = weight**2 @ values**2 - (weight @ values) ** 2 / y.size
        slope = np.clip(covariation / spread, 0, 1)
        left = np.maximum(variation - 2 * slope * covariation + slope**2 * spread, 1e-6)
        powers[batch] = best = (np.log(left) + jacobian).argmin(axis=0)
        slopes[batch] = slope[best, np.arange(best.size)]
    return slopes, powers


@kernel
def _rescale(
    record: Array,
    slopes: Array,
    powers: Array,
    rows: Array,
    steps: Array,
    observed: Array,
    wanted: Array,
    stretches: Array,
    fields: Array,
) -> None:
    for event in range(rows.size):
        seen = record[steps[event]]
        slope = slopes[rows[event]]
        power = powers[rows[event]]
        stretch = stretches[event]
        for site in range(seen.size):
            residual = seen[site] * UNIT - slope[site] * observed[event]
            fields[event, site] = slope[site] * wanted[event] + stretch[power[site]] * residual


def rescaled(
    record: Array, regressions: Regressions, rows: Array, steps: Array, observed: Array, wanted: Array
) -> Array:
    """(event, site): the fields of these `steps`, had the conditioning site been `wanted` and not `observed`.

    Each keeps its residuals whole, and with them its dry areas, mountains and coasts. `rows` are those of
    the regressions.
    """
    stretches = (wanted / observed)[:, None] ** POWERS
    fields = np.empty((rows.size, record.shape[1]), np.float32)
    _rescale(record, regressions.slope, regressions.power, rows, steps, observed, wanted, stretches, fields)
    return fields
