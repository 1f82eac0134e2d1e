"""Lifting that keeps the contrast within an event.

One factor on all survival probabilities keeps the spread of the rarity ``y = -log(survival / wet)`` over a
field. In real events that spread grows with their size, to a power from 0 to 1. So an event whose log size
is to grow k times has y multiplied by ``k**power``, and the factor does the rest.
"""

from dataclasses import dataclass

import numpy as np

from xr_extremes._base.types import Array
from xr_extremes._core.risk import Risk
from xr_extremes._core.scenarios.lifting import scaled

_TOP_SHARE = 0.1
_LEAST_FIELDS = 10
_LEAST_SURVIVAL = 1e-15
_LEAST_LOG_SIZE = 2.0


def rarity(survival: Array, wet: Array) -> Array:
    """0 for a dry value, and standard exponential for the others."""
    return np.maximum(-np.log(np.maximum(survival, _LEAST_SURVIVAL) / wet), 0)


def spread(survival: Array, wet: Array, weights: Array) -> Array:
    """The standard deviation of the rarity in each row, over the sites that have weight and a value."""
    mean = Risk("mean", weights)
    y = rarity(survival, wet)
    return np.sqrt(mean((y - mean(y)[:, None]) ** 2))


def contrast_power(pareto_sizes: Array, spreads: Array) -> float:
    """The slope of the log spread on the log of the log size, over the largest tenth of the fields."""
    usable = (pareto_sizes > 1) & (spreads > 0)
    count = min(max(int(_TOP_SHARE * usable.sum()), _LEAST_FIELDS), usable.sum())
    top = np.flatnonzero(usable)[np.argsort(-pareto_sizes[usable], kind="stable")[:count]]
    x = np.log(np.log(pareto_sizes[top]))
    if count < _LEAST_FIELDS or np.ptp(x) == 0:
        return 0.0
    return float(np.clip(np.polyfit(x, np.log(spreads[top]), 1)[0], 0, 1))


@dataclass(frozen=True)
class Path:
    """The ways up and down of (event, step, site) survivals, whose sizes are known on the Pareto scale."""

    survival: Array
    pareto_sizes: Array
    wet: Array
    bulk: float
    power: float

    @property
    def log_sizes(self) -> Array:
        return np.fmax(np.log(self.pareto_sizes), _LEAST_LOG_SIZE)

    def at(self, gains: Array, events: Array) -> Array:
        """The survivals of these events, with their log sizes raised by about the `gains`."""
        log_size = self.log_sizes[events, None, None]
        growth = 1 + gains[:, None, None] / log_size
        # A factor can lower an event only so far, and a power as far as one likes.
        stretch = np.where(growth > 1, growth**self.power, growth)
        survival = self.survival[events]
        stretched = self.wet * np.exp(-stretch * rarity(survival, self.wet))
        survival = np.where(survival < self.wet, stretched, survival)
        return scaled(survival, np.exp(log_size * (stretch - growth)), self.wet, self.bulk)
