"""Lifting that keeps the contrast within an event.

One factor on all survival probabilities keeps the spread of the rarity ``y = -log(survival / wet)`` over a
field. In real events that spread grows with the mean, to a power from 0 to 1. So an event whose mean rarity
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


def rarity(survival: Array, wet: Array) -> Array:
    """0 for a dry value, and standard exponential for the others."""
    return np.maximum(-np.log(np.maximum(survival, _LEAST_SURVIVAL) / wet), 0)


def mean_rarity(survival: Array, wet: Array, weights: Array) -> Array:
    """Of each row, over the sites that have weight and a value."""
    return Risk("mean", weights)(rarity(survival, wet))


def spread(survival: Array, wet: Array, weights: Array) -> Array:
    """The standard deviation round `mean_rarity`."""
    deviations = rarity(survival, wet) - mean_rarity(survival, wet, weights)[:, None]
    return np.sqrt(Risk("mean", weights)(deviations**2))


def contrast_power(sizes: Array, means: Array, spreads: Array) -> float:
    """How fast the log spread grows with the rank of the size, over how fast the log mean does.

    A regression of one on the other would also see how they vary together among fields of one size.
    """
    usable = np.flatnonzero(np.isfinite(sizes) & (spreads > 0))
    count = max(int(_TOP_SHARE * usable.size), _LEAST_FIELDS)
    top = usable[np.argsort(-sizes[usable], kind="stable")[:count]]
    if top.size < count:
        return 0.0
    rareness = -np.log(np.arange(count) + 0.5)
    of_mean, of_spread = np.log([means[top], spreads[top]]) @ (rareness - rareness.mean())
    return float(np.clip(of_spread / of_mean, 0, 1)) if of_mean > 0 else 1.0


@dataclass(frozen=True)
class Path:
    """The ways up and down of (event, step, site) survivals, whose mean rarities are the `means`."""

    survival: Array
    means: Array
    wet: Array
    bulk: float
    power: float

    def at(self, gains: Array, events: Array) -> Array:
        """The survivals of these events, with their mean rarity raised by about the `gains`."""
        mean = self.means[events, None, None]
        growth = 1 + gains[:, None, None] / mean
        # A factor can lower an event only so far, and a power as far as one likes.
        stretch = np.where(growth > 1, growth**self.power, growth)
        survival = self.survival[events]
        stretched = self.wet * np.exp(-stretch * rarity(survival, self.wet))
        survival = np.where(survival < self.wet, stretched, survival)
        return scaled(survival, np.exp(mean * (stretch - growth)), self.wet, self.bulk)
