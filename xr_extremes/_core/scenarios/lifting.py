"""Lifting events on the scale of survival probabilities (Opitz et al. 2021, algorithms 3 and 4).

A survival is minus the paper's uniform scale, and the size of an event is the risk of its reciprocal. Far
in the tail an event's size is independent of its profile, so multiplying the survivals by one factor gives
another plausible event. That holds only for high values: the bulk is stretched linearly, to join the scaled
tail to an unmoved lower end.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from xr_extremes._base.errors import ExtremesError
from xr_extremes._base.types import Array
from xr_extremes._core.risk import Risk

_LEAST_LOG_FACTOR = -28.0  # A lift by about 1e12.


def pareto_sizes(survival: Array, risk: Risk) -> Array:
    """Of (field, site) rows. A value beyond the end of its margin counts as very rare."""
    return risk(1 / np.maximum(survival, 1e-15))


def risk_coefficient(sizes: Array, quantile: float) -> float:
    """The r-extremal coefficient: sizes exceed x with the chance theta / x."""
    sizes = sizes[np.isfinite(sizes)]
    threshold = np.quantile(sizes, quantile)
    return float((sizes > threshold).mean() * threshold)


def scaled(survival: Array, factor: Array | float, wet: Array, bulk: float) -> Array:
    """`wet` is each site's chance to be above its atom.

    Values under the `bulk` quantile of those only stretch.
    """
    threshold = (1 - bulk) * wet
    old_width = wet - threshold
    new_width = wet - factor * threshold
    with np.errstate(invalid="ignore", divide="ignore"):
        stretched = wet - (wet - survival) * new_width / old_width
    below = np.where(survival < wet, stretched, survival)
    return np.where(survival <= threshold, factor * survival, below)


@dataclass(frozen=True)
class Lifter:
    """The paper's: one factor brings an event to a size on the Pareto scale."""

    risk: Risk
    wet: Array
    bulk: float

    def apply(self, survival: Array, factor: float) -> Array:
        return scaled(survival, factor, self.wet, self.bulk)

    def size(self, survival: Array) -> float:
        """Of one event, whose rows are its time steps."""
        return float(pareto_sizes(survival, self.risk).mean())

    def to_size(self, survival: Array, target: float) -> Array:
        """With a higher bulk where the event could not be lowered that far otherwise."""
        lifter = replace(self, bulk=max(self.bulk, 1 - 0.5 * target / self.size(survival)))
        return lifter.apply(survival, lifter.factor(survival, target))

    def factor(self, survival: Array, target: float) -> float:
        """Below 1 it lifts up.

        It is the ratio of sizes, but for values in the bulk that take part in the risk.
        """
        limit = 1 / (1 - self.bulk)  # This factor would squeeze the bulk to nothing.
        largest_log_factor = np.log(limit) - 1e-9
        ratio = self.size(survival) / target

        def miss(log_factor: float) -> float:
            return float(np.log(self.size(self.apply(survival, np.exp(log_factor))) / target))

        if ratio < limit and abs(miss(np.log(ratio))) < 1e-12:
            return ratio
        if miss(largest_log_factor) > 0:
            raise ExtremesError(
                f"That return period would lower an event out of range: it is {ratio:.3g} times shorter "
                f"than the event's own, and {limit:.3g} times is the limit. Ask for a longer period, "
                "choose lesser events, or raise bulk_quantile."
            )
        if not miss(_LEAST_LOG_FACTOR) > 0:
            raise ExtremesError(
                "An event cannot be lifted to that return period: too much of it is dry or ordinary for this "
                "risk. Use fewer events, or risk='mean' or 'max'."
            )
        return float(np.exp(optimize.brentq(miss, _LEAST_LOG_FACTOR, largest_log_factor, xtol=1e-13)))
