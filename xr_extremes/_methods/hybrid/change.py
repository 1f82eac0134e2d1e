"""The model's change of climate since the calibration: a shift, or for an amount the log of a factor.

Two periods also differ by chance, and a free-running model's chance is not that of the real world. So a
change counts in full where it is more than chance, or where decades have passed. Less proof is asked of a
model that follows the real weather. The rest is left to the correlation of the link, like any other weather.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from xr_extremes._base.types import Array
from xr_extremes._methods.hybrid.scores import mean_of_present

# Each pair is where a reason starts to count, and where it counts in full.
_REGIONAL_ERRORS = (2.5, 3.0)
_FOLLOWED_ERRORS = (1.5, 2.0)
_PATTERN_ERRORS = (2.0, 2.5)
_LINK_ERRORS = (2.0, 2.75)
_YEARS_PASSED = (20.0, 40.0)

_LONGEST_GAP = 10  # In years, within one period.
_LONGEST_STEADY = 25  # A longer period has a trend of its own.
_HALF_WINDOW = 15
_LEAST_FACTOR = 0.01
_LEAST_SHARED = 3


def _ramp(values: Array | float, ends: tuple[float, float]) -> Array:
    return np.asarray(np.interp(values, ends, (0.0, 1.0)))


def years_of(dates: Array) -> Array:
    """Of dates as the numbers yyyymmdd."""
    return dates // 10_000


def _periods(years: Array) -> Array:
    """The number of each block's period, for a record such as 1981-2000 joined to 2081-2100."""
    distinct = np.unique(years)
    return np.searchsorted(distinct[1:][np.diff(distinct) > _LONGEST_GAP], years, side="right")


def climate_weights(years: Array) -> Array:
    """(block, block): the climate of each is the mean of a short period, or a local line in a long one."""
    periods = _periods(years)
    weights = np.zeros((years.size, years.size))
    for block, year in enumerate(years):
        used = periods == periods[block]
        if np.unique(years[used]).size <= _LONGEST_STEADY:
            weights[block, used] = 1 / used.sum()
            continue
        used &= np.abs(years - year) <= _HALF_WINDOW
        design = np.vander(years[used] - year, 2, increasing=True)
        weights[block, used] = np.linalg.pinv(design.astype(float))[0]
    return weights


def remote_years(dates: Array, past_dates: Array) -> int | None:
    """The length of the shortest period whose change counts because decades have passed."""
    years = years_of(dates)
    periods = _periods(years)
    each = [years[periods == period] for period in np.unique(periods)]
    middle = years_of(past_dates).mean()
    remote = [np.unique(own).size for own in each if abs(own.mean() - middle) > _YEARS_PASSED[0]]
    return min(remote, default=None)


@dataclass(frozen=True)
class Past:
    """The model's (block, cell) `maxima` of the calibration, with each cell's `share` in the region."""

    maxima: Array
    dates: Array
    share: Array
    amounts: bool
    link_significance: float

    def _anomalies(self, maxima: Array, dates: Array) -> Array:
        """Ratios or differences. Blocks shorter than a year are held against those of their own month."""
        months = dates // 100 % 100
        past_months = self.dates // 100 % 100
        usual = np.empty_like(maxima)
        for month in np.unique(months):
            alike = past_months == month
            usual[months == month] = mean_of_present(self.maxima[alike] if alike.any() else self.maxima)
        return maxima / np.where(usual > 0, usual, np.nan) if self.amounts else maxima - usual

    def _regional(self, values: Array) -> Array:
        total = np.isfinite(values) @ self.share
        return np.nan_to_num(values) @ self.share / np.where(total > 0, total, np.nan)

    def _additive(self, anomalies: Array) -> Array:
        return np.log(np.maximum(anomalies, _LEAST_FACTOR)) if self.amounts else anomalies

    def _weather(self, anomalies: Array, climate: Array) -> Array:
        return anomalies / np.maximum(climate, _LEAST_FACTOR) - 1 if self.amounts else anomalies - climate

    def _chance(self, weights: Array, dates: Array, weather: Array, past_weather: Array) -> Array:
        """The variance of each block's change, over that of one block's regional weather.

        Where the calibration's own years are given again, their weather cancels.
        """
        count = self.dates.size
        variance = (weights**2).sum(axis=1) + 1 / count
        shared, here, there = np.intersect1d(dates, self.dates, return_indices=True)
        if shared.size >= _LEAST_SHARED:
            x, y = (one - one.mean() for one in (weather[here], past_weather[there]))
            alike = max(x @ y / np.sqrt((x @ x) * (y @ y) + 1e-300), 0)
            variance -= 2 * alike * weights[:, here].sum(axis=1) / count
        return np.maximum(variance, 1e-12)

    def change(self, maxima: Array, dates: Array) -> tuple[Array, Array]:
        """The (block, cell) change that counts, and for each block the share of the regional one in it."""
        change = np.full(maxima.shape, np.nan)
        counted = np.full(len(maxima), np.nan)
        anomalies = self._anomalies(maxima, dates)
        known = np.isfinite(self._regional(anomalies))
        if known.any():
            change[known], counted[known] = self._change(anomalies[known], dates[known])
        # A block in which the model is always dry has no factor.
        dry = ~known & np.isfinite(maxima).any(axis=1)
        change[dry] = 0
        counted[dry] = 0
        return change, counted

    def _change(self, anomalies: Array, dates: Array) -> tuple[Array, Array]:
        years = years_of(dates)
        weights = climate_weights(years)
        climate = weights @ self._filled(anomalies)
        regional = self._additive(self._regional(climate))
        pattern = self._additive(climate) - regional[:, None]

        # The weather of both periods shows how much chance can do.
        past = self._anomalies(self.maxima, self.dates) - self.amounts
        weather = np.concatenate([self._weather(anomalies, climate), past])
        of_region = np.nan_to_num(self._regional(weather))
        freedom = max(len(weather) - np.trace(weights) - 1, 1)
        chance = self._chance(weights, dates, *np.split(of_region, [dates.size])) / freedom
        regional_error = np.sqrt(chance * (of_region @ of_region)) + 1e-12
        local_squares = np.nansum(self._regional((weather - of_region[:, None]) ** 2))
        pattern_errors = np.sqrt(self._regional(pattern**2) / (chance * local_squares + 1e-24))
        # Student's t as a normal score, since few years tell the error badly.
        regional_errors = -special.ndtri(special.stdtr(freedom, -np.abs(regional) / regional_error))

        remote = _ramp(np.abs(weights @ years - years_of(self.dates).mean()), _YEARS_PASSED)
        followed = _ramp(self.link_significance, _LINK_ERRORS) * _ramp(regional_errors, _FOLLOWED_ERRORS)
        counted = np.max([_ramp(regional_errors, _REGIONAL_ERRORS), remote, followed], axis=0)
        of_pattern = np.maximum(_ramp(pattern_errors, _PATTERN_ERRORS), remote)
        return (counted * regional)[:, None] + of_pattern[:, None] * np.nan_to_num(pattern), counted

    def _filled(self, anomalies: Array) -> Array:
        """A gap takes the region's value, plus the cell's usual departure from that."""
        regional = self._regional(anomalies)[:, None]
        return np.where(np.isnan(anomalies), regional + mean_of_present(anomalies - regional), anomalies)

    def without(self, maxima: Array, change: Array) -> Array:
        """The maxima as they would be in the climate of the calibration."""
        return maxima / np.exp(change) if self.amounts else maxima - change
