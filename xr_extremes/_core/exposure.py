"""The rate of events in rows with gaps: their number over the years that the row stands for."""

from dataclasses import dataclass, replace

import numpy as np

from xr_extremes._base.types import Array
from xr_extremes._core.steps import may_have_own_step, own_lengths

_DAYS_BETWEEN_RUNS = 10_000
_EVEN = 1.1  # Months that were observed this equally need no weights.
_LEAST_YEARS = 2.0
_LEAST_SHARE = 0.25
_OWN_DATES = 0.6


@dataclass(frozen=True)
class Schedule:
    """When the values fall: their days, their months from 0, and the days that each stands for.

    `month_days` are the days that a complete year has in each month. In a `listed` record, such as one of
    events, a row's gaps may only be the dates of other rows.
    """

    days: Array
    months: Array
    lengths: Array
    month_days: Array
    annual: bool = False
    listed: bool = False

    def repeated(self, count: int) -> "Schedule":
        """As one long record, in which no cluster runs from one copy into the next."""
        starts = np.ceil(self.days[-1] + _DAYS_BETWEEN_RUNS) * np.arange(count)
        return replace(
            self,
            days=(starts[:, None] + self.days).ravel(),
            months=np.tile(self.months, count),
            lengths=np.tile(self.lengths, count),
        )

    def _by_month(self, flags: Array, weights: Array | float = 1.0) -> Array:
        """From (row, step) to (row, month). Row by row, so that rounding does not depend on the rows."""
        return np.array([np.bincount(self.months, row * weights, 12) for row in flags]).reshape(-1, 12)

    def _observed(self, valid: Array) -> Array:
        """(row, month): the days that each row stands for."""
        complete = valid.all(axis=1)
        observed = np.tile(np.bincount(self.months, self.lengths, 12), (len(valid), 1))
        gappy = np.flatnonzero(~complete & valid.any(axis=1))
        observed[gappy] = self._by_month(valid[gappy], self.lengths)
        if self.annual:
            return observed
        for row in may_have_own_step(valid):
            steps = np.flatnonzero(valid[row])
            span = slice(steps[0], steps[-1] + 1)
            if self.listed and valid[row, span].mean() < _OWN_DATES:
                observed[row] = np.bincount(self.months[span], self.lengths[span], 12)
            else:
                observed[row] = np.bincount(
                    self.months[steps], own_lengths(self.days, self.lengths, valid[row]), 12
                )
        return observed

    def rates(self, valid: Array, events: Array) -> Array:
        """A year, from (row, step) flags.

        Where some months were observed for fewer years than others, each month has its own rate. Months
        that a row has seldom or never are its off-season.
        """
        observed = self._observed(valid)
        counts = events.sum(axis=1)
        with np.errstate(invalid="ignore", divide="ignore"):
            years = np.where(self.month_days > 0, observed / self.month_days, 0.0)
            seen = (years > 0) | self.annual
            rates = counts * (seen * self.month_days).sum(axis=1) / observed.sum(axis=1)
        if self.annual:
            return np.where(valid.any(axis=1), rates, np.nan)

        most = years.max(axis=1, keepdims=True)
        uneven = np.flatnonzero((seen & (_EVEN * years < most)).any(axis=1))
        years = years[uneven]
        in_season = years >= np.minimum(_LEAST_YEARS, _LEAST_SHARE * most[uneven])
        rates[uneven] = (self._by_month(events[uneven]) / np.where(in_season, years, most[uneven])).sum(
            axis=1
        )
        return np.where(valid.any(axis=1), rates, np.nan)
