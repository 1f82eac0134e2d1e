"""Lifting events on the scale of survival probabilities (Opitz et al. 2021, algorithms 3 and 4).

A survival is minus the paper's uniform scale, and the size of an event is the risk of its reciprocal.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from xr_extremes._base.errors import ExtremesError
from xr_extremes._base.types import Array
from xr_extremes._core.risk import Risk


def pareto_sizes(survival: Array, risk: Risk) -> Array:
    """Of (field, site) rows. A value beyond the end of its margin counts as very rare."""
    return risk(1 / np.maximum(survival, 1e-15))


def risk_coefficient(sizes: Array, quantile: float) -> float:
    """The r-extremal coefficient: sizes exceed x with the chance theta / x."""
    sizes = sizes[np.isfinite(sizes)]
    threshold = np.quantile(sizes, quantile)
    return float((sizes > threshold).mean() * threshold)


@dataclass(frozen=True)
class Lifter:
    """`wet` is each site's chance to be above its atom.

    Values under the `bulk` quantile of those only stretch.
    """

    risk: Risk
    wet: Array
    bulk: float

    def apply(self, survival: Array, factor: float) -> Array:
        threshold = (1 - self.bulk) * self.wet
        with np.errstate(invalid="ignore", divide="ignore"):
            stretched = self.wet - (self.wet - survival) * (self.wet - factor * threshold) / (
                self.wet - threshold
            )
        return np.where(
            survival <= threshold, factor * survival, np.where(survival < self.wet, stretched, survival)
        )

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
        lowest = 1 / (1 - self.bulk)
        ratio = self.size(survival) / target

        def miss(log_factor: float) -> float:
            return float(np.log(self.size(self.apply(survival, np.exp(log_factor))) / target))

        if ratio < lowest and abs(miss(np.log(ratio))) < 1e-12:
            return ratio
        if miss(np.log(lowest) - 1e-9) > 0:
            raise ExtremesError(
                f"That return period would lower an event out of range: it is {ratio:.3g} times shorter "
                f"than the event's own, and {lowest:.3g} times is the limit. Ask for a longer period, "
                "choose lesser events, or raise bulk_quantile."
            )
        if not miss(-28.0) > 0:
            raise ExtremesError(
                "An event cannot be lifted to that return period: too much of it is dry or ordinary for this "
                "risk. Use fewer events, or risk='mean' or 'max'."
            )
        return float(np.exp(optimize.brentq(miss, -28.0, np.log(lowest) - 1e-9, xtol=1e-13)))
