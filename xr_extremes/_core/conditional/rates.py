"""How often events pass a level, and the adjustment of that rate to the annual maxima of the record.

Events are the cluster peaks of single sites. An aggregate has clusters of its own, and years have more or
fewer of them than chance would give. Where the model is right, the rate at an annual maximum is standard
exponential (Northrop 2015). So the record can set a factor and a power on the rates that it spans. Beyond it
the model's own tail goes on.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from xr_extremes._base.types import Array

_PIVOT = 0.5  # Events a year, where the factor and the power are about uncorrelated.
_CENSORED_FROM = 2.0  # The maxima of quiet years say nothing about the tail.
_UNCHANGED_FROM = 12.0
# Normal priors on the logarithms, so that a short record changes little.
_FACTOR_SD = 0.5
_POWER_SD = 0.2
_TINY = 1e-300


@dataclass(frozen=True)
class RateCurve:
    """The `sizes` of events in ascending order, and the rate a year of those from each one on."""

    sizes: Array
    rates: Array

    @classmethod
    def of(cls, sizes: Array, frequencies: Array) -> "RateCurve":
        order = np.argsort(sizes)
        order = order[~np.isnan(sizes[order])]
        return cls(sizes[order], np.cumsum(frequencies[order][::-1])[::-1])

    def above(self, levels: Array, *, or_at: bool = False) -> Array:
        first = np.searchsorted(self.sizes, levels, "left" if or_at else "right")
        return np.append(self.rates, 0.0)[first]

    def level(self, rates: Array) -> Array:
        """NaN where all the events together are rarer."""
        if self.sizes.size == 0:
            return np.full(rates.shape, np.nan)
        return np.interp(-rates, -self.rates, self.sizes, left=np.nan)


@dataclass(frozen=True)
class Anchor:
    """A rising map from the model's rates to the record's. Its logarithm is linear between the knots."""

    modelled: Array
    adjusted: Array

    @classmethod
    def fit(cls, curve: RateCurve, maxima: Array) -> "Anchor":
        maxima = maxima[np.isfinite(maxima)]
        years = max(maxima.size, 1)
        above = curve.above(maxima)
        at_or_above = curve.above(maxima, or_at=True)
        # A maximum that many events tie with, such as a loss of 0, says only that nothing passed it.
        seen = (at_or_above < _CENSORED_FROM) & (at_or_above < curve.rates.max(initial=0))
        rates = np.where(seen, (above + at_or_above) / 2, above)
        # One year that the model all but excludes must not rule the rest.
        x = np.log(np.clip(rates, 0.1 / years, _CENSORED_FROM) / _PIVOT)

        def loss(point: Array) -> float:
            log_factor, log_power = point
            log_hazard = log_factor + np.exp(log_power) * x
            likelihood = (log_hazard + log_power)[seen].sum() - _PIVOT * np.exp(log_hazard).sum()
            return float(((log_factor / _FACTOR_SD) ** 2 + (log_power / _POWER_SD) ** 2) / 2 - likelihood)

        log_factor, log_power = optimize.minimize(
            loss, np.zeros(2), method="L-BFGS-B", bounds=[(-4, 4)] * 2
        ).x
        spanned = np.log([min(1 / years, _PIVOT), _CENSORED_FROM])
        shift = log_factor + np.expm1(log_power) * (spanned - np.log(_PIVOT))
        unchanged = max(np.log(_UNCHANGED_FROM), spanned[1] + shift[1] + 1)
        modelled = np.array([np.log(_TINY), *spanned, unchanged, -np.log(_TINY)])
        return cls(modelled, modelled + np.array([shift[0], *shift, 0, 0]))

    def to_record(self, rates: Array) -> Array:
        return np.exp(np.interp(np.log(np.maximum(rates, _TINY)), self.modelled, self.adjusted))

    def to_model(self, rates: Array) -> Array:
        return np.exp(np.interp(np.log(np.maximum(rates, _TINY)), self.adjusted, self.modelled))

    def factor(self, rates: Array) -> Array:
        """The derivative of `to_record`: what an event's frequency is multiplied by, at its rate."""
        rates = np.maximum(rates, 2 * _TINY)
        powers = np.diff(self.adjusted) / np.diff(self.modelled)
        return powers[np.searchsorted(self.modelled, np.log(rates)) - 1] * self.to_record(rates) / rates
