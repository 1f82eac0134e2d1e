"""The factor between the margins of gauges and those that the cells give, at any place."""

from dataclasses import dataclass

import numpy as np

from xr_extremes._base.types import Array
from xr_extremes._core.smoothing.kriging import krige
from xr_extremes._fit.downscaled import Downscaled

_LEAST_FOR_A_FIELD = 8
_GAUGES_FOR_A_SLOPE = 15
_TYPICAL_SCATTER = 0.15  # Of the log ratio among gauges. It counts as one more gauge where they are few.


@dataclass(frozen=True)
class GaugeGap:
    """The `ratio` of the typical annual maxima, and the `variance` of its logarithm, at some points.

    The scale grows by `spread` times that ratio.
    """

    ratio: Array
    variance: Array
    spread: float

    @classmethod
    def at(cls, part: Downscaled, positions: Array, covariates: Array) -> "GaugeGap":
        assert part.gauges is not None and part.settings.gauge_spread is not None
        places, logs, own = np.split(part.gauges, [3, 4], axis=1)
        count = len(logs)
        if count < _LEAST_FOR_A_FIELD:
            scatter = (count * logs.var() + _TYPICAL_SCATTER**2) / count
            mean = np.full((len(positions), 1), logs.mean())
            variance = np.full_like(mean, scatter * (1 + 1 / count))
        else:
            slopes = slice(None if count >= _GAUGES_FOR_A_SLOPE * own.shape[1] else 0)
            # A slope of the ratio is not followed beyond the gauges.
            wanted = np.clip(covariates, own.min(axis=0), own.max(axis=0))
            mean, variance = krige(places, logs, own[:, slopes], positions, wanted[:, slopes])
        return cls(np.exp(mean[:, 0]), variance[:, 0], part.settings.gauge_spread)

    def closed(self, location: Array, scale: Array) -> tuple[Array, Array]:
        """The location and the scale of gauges."""
        shift = np.euler_gamma * scale * (1 - self.spread)
        return self.ratio * (location + shift), self.ratio * self.spread * scale

    def opened(self, location: Array, scale: Array) -> tuple[Array, Array]:
        """The inverse of `closed`."""
        return GaugeGap(1 / self.ratio, self.variance, 1 / self.spread).closed(location, scale)


def as_gauges(
    part: Downscaled, positions: Array, covariates: Array, location: Array, scale: Array
) -> tuple[Array, Array]:
    """The location and the scale of the surfaces at these points, calibrated if the fit has gauges."""
    if part.gauges is None:
        return location, scale
    return GaugeGap.at(part, positions, covariates).closed(location, scale)
