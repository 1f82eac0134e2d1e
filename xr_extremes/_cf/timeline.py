"""How a sample lies in time: its step, its season, and the years that it stands for."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from xr_extremes._base.types import Array
from xr_extremes._cf import calendar
from xr_extremes._cf.calendar import SLOTS, days_since, slots, whole_years
from xr_extremes._core.exposure import Schedule
from xr_extremes._core.steps import ALIKE, starts_of, steady_lengths

# What a step without a value is: unknown, below every extreme, or no step of this record at all.
Missing: TypeAlias = Literal["gaps", "dry", "irregular"]

_DAYS_BETWEEN_RUNS = 10_000
_SAME_STEP = 0.03
_USUAL_SHARE = 0.25  # A day is in season if the record has it this often, against its commonest day.
_DENSE_YEAR = 12  # With so many values a year, a year without any is no chance.
_DENSE_MONTH = 30


@dataclass(frozen=True)
class Timeline:
    """Sorted dates, or a sample without dates, which is one value a year.

    Independent runs follow each other, and `run` numbers them from 0. A record is `regular`, so that absent
    steps are gaps, or a list, which stands for all the time that it spans.
    """

    index: pd.Index
    dated: bool
    months_with_data: Array | None = None
    stated_season: Array | None = None  # That of another record, by which this one is to be judged.
    run: Array | None = None
    missing: Missing | None = None

    @cached_property
    def calendar(self) -> str:
        return getattr(self.index, "calendar", "standard")

    @cached_property
    def year_days(self) -> float:
        return calendar.year_days(self.calendar)

    def keeping(self, steps: Array) -> "Timeline":
        return replace(self, index=self.index[steps], run=None if self.run is None else self.run[steps])

    # Runs

    @cached_property
    def _run(self) -> Array:
        return np.zeros(len(self.index), int) if self.run is None else self.run

    @cached_property
    def runs(self) -> list[slice]:
        starts = starts_of(self._run).tolist()
        return [slice(*ends) for ends in zip(starts, [*starts[1:], len(self.index)], strict=True)]

    @cached_property
    def own_days(self) -> Array:
        """Since the first date, in each run alike."""
        if self.dated:
            return days_since(self.index, self.index)
        return np.concatenate([np.arange(run.stop - run.start) for run in self.runs]) * self.year_days

    @cached_property
    def days(self) -> Array:
        """Ascending. Runs lie so far apart that no cluster or episode joins them."""
        if self.run is None:
            return self.own_days
        return self.own_days + self.run * np.ceil(np.ptp(self.own_days) + _DAYS_BETWEEN_RUNS)

    # The step

    @cached_property
    def gaps(self) -> Array:
        """Within runs."""
        if self.run is None:
            return np.diff(np.sort(self.days))  # Cases, such as events, come in any order.
        return np.diff(self.days)[np.diff(self.run) == 0]

    @cached_property
    def _usual_gaps(self) -> Array:
        gaps = self.gaps
        if gaps.size == 0:
            return np.ones(1)
        # Where most steps are known to be absent, the shortest gaps are the step.
        rank = int((gaps.size - 1) * (0.05 if self.missing in ("gaps", "dry") else 0.5))
        usual = np.partition(gaps, rank)[rank]
        return gaps[np.abs(gaps - usual) <= ALIKE * usual]

    @cached_property
    def step(self) -> float:
        """The commonest time step, in days."""
        return float(self._usual_gaps.mean())

    @cached_property
    def _steady(self) -> Array | None:
        """The days that each value stands for, if that is not the one step."""
        even = self._usual_gaps.size >= self.gaps.size
        if even or not self.dated or (np.diff(self.days) < 0).any():
            return None
        lengths = steady_lengths(self.days)
        other = np.abs(lengths - self.step) > _SAME_STEP * self.step
        return np.where(other, lengths, self.step) if other.any() else None

    @property
    def even(self) -> bool:
        """Whether every value stands for one `step`."""
        return self._steady is None

    @cached_property
    def regular(self) -> bool:
        """False for a list, whose gaps are no missing data."""
        if self.missing is not None:
            return self.missing == "gaps" or self.absent_share == 0
        if 2 * self._usual_gaps.size >= self.gaps.size:
            return True
        # Steps that change, or that cover part of each day, leave little of the time unaccounted for.
        return self._steady is not None and self.absent_share < 0.1

    @cached_property
    def step_days(self) -> Array:
        """The days that each value stands for, in a regular record."""
        return np.full(len(self.index), self.step) if self._steady is None else self._steady

    @cached_property
    def absent_share(self) -> float:
        """Of the steps, leaving out gaps as long as a season or an outage."""
        gaps = np.diff(self.days)
        lengths = self.step_days[:-1]
        if not self.even:
            # Hours that stand for their whole day are absent only with that day.
            gaps = np.where(gaps < 1, np.minimum(gaps, lengths), gaps)
        steps = np.maximum(np.round(gaps / lengths), 1)
        short = steps[steps <= max(30, 10 * np.median(steps))] if steps.size else np.ones(1)
        return float(1 - short.size / short.sum())

    @cached_property
    def accumulation_days(self) -> float:
        """The time over which an amount fell. Annual maxima are taken to be of daily amounts."""
        stepped = self.regular or self.missing == "dry"
        return self.step if stepped and self.step <= 31 else 1.0

    # Years

    @cached_property
    def annual(self) -> bool:
        return not self.dated or (self.step > 300 and self.regular) or self._one_a_year

    @cached_property
    def _one_a_year(self) -> bool:
        """In calendar years, or in others such as water years."""
        count = len(self.index)
        if count <= 2 or (self.gaps.size and np.median(self.gaps) < 60):
            return False
        serial = self.month_numbers
        # Among few dates, some start of the year would part any list of events.
        starts = range(12 if count >= 10 else 1)
        return any(np.unique((serial - start) // 12).size == count for start in starts)

    @cached_property
    def month_numbers(self) -> Array:
        """Counted through all years and runs."""
        years = np.asarray(self.index.year, np.int64)
        return 12 * (years - years.min() + self._run * (np.ptp(years) + 3)) + self.months

    @cached_property
    def years(self) -> Array:
        """Calendar years; with their fraction where there are several values a year."""
        if not self.dated:
            numeric = self.index.dtype.kind in "iuf"
            return np.asarray(self.index, dtype=float) if numeric else self.own_days / self.year_days
        whole = np.asarray(self.index.year, dtype=float)
        return whole if self.annual else whole + slots(self.index) / SLOTS

    @cached_property
    def months(self) -> Array:
        return np.asarray(self.index.month) - 1 if self.dated else np.zeros(len(self.index), dtype=int)

    @cached_property
    def season_years(self) -> Array:
        """The year, begun in the off-season, to which each step belongs. Each run goes on from the last."""
        if self.annual:
            return np.arange(len(self.index))
        years = np.asarray(self.index.year) - (self.months < self.first_month)
        for before, run in zip(self.runs, self.runs[1:], strict=False):
            years[run] += years[before.stop - 1] + 1 - years[run.start]
        return years

    # The season

    @cached_property
    def slot_days(self) -> Array:
        return calendar.slot_days(self.calendar)

    @cached_property
    def _stamped(self) -> Array:
        """Which slots have a time step in most years; whole months where steps are longer than days."""
        weights = self._steady if self.regular else None
        if not self.regular or self.step_days.max() > 1.5:
            seen = np.repeat(np.bincount(self.months, weights, 12), 31)
        else:
            seen = np.bincount(slots(self.index), weights, SLOTS)
        season = ((seen > 0) & (seen >= _USUAL_SHARE * seen.max() * self.regular)).reshape(12, 31)
        season[1, 28] |= season[1, 27] & season[2, 0]
        return season if self.months_with_data is None else season & self.months_with_data[:, None]

    @cached_property
    def _months_a_step(self) -> int:
        """For steps that fall in the same months of every year. Else 0."""
        months = 12 * self.step / self.year_days
        return next((k for k in (1, 2, 3, 4, 6) if self.regular and self.even and abs(months - k) < 0.08), 0)

    @cached_property
    def covered_slots(self) -> Array:
        """(month, day): those that the record covers in most years."""
        if self.stated_season is not None:
            return self.stated_season
        return np.any([np.roll(self._stamped, k, axis=0) for k in range(self._months_a_step or 1)], axis=0)

    @cached_property
    def season_days(self) -> Array:
        """In each month."""
        return (self.covered_slots * self.slot_days).sum(axis=1)

    @cached_property
    def season(self) -> Array:
        """(month, day). Days that other calendars have go with the last of their month."""
        last = np.minimum(np.arange(31), (self.slot_days == 1).sum(axis=1, keepdims=True) - 1)
        return np.take_along_axis(self.covered_slots, last, axis=1)

    def within(self, season: Array) -> Array:
        """Which steps fall in another record's season."""
        return season.ravel()[slots(self.index)]

    @cached_property
    def first_month(self) -> int:
        """Where the year begins, from 0: in January, unless that cuts a season in two."""
        active = self.season_days > 0
        if active.all() or not (active[0] and active[11]):
            return 0
        idle_before = [np.argmax(np.roll(active, -month)[::-1]) * active[month] for month in range(12)]
        month = int(np.argmax(idle_before))
        return int(month - (idle_before[month] + 1) // 2) % 12

    # The years that it stands for

    @cached_property
    def listed_months(self) -> Array | None:
        """The `month_numbers` that a list stands for. None if it is too sparse to tell."""
        numbers = self.month_numbers
        years = (numbers - self.first_month) // 12
        if numbers.size < _DENSE_YEAR * np.unique(years).size:
            return None
        present = np.unique(numbers)
        if self.missing != "dry" and numbers.size >= _DENSE_MONTH * present.size:
            return present
        spanned = np.concatenate([np.arange(numbers[run][0], numbers[run][-1] + 1) for run in self.runs])
        return spanned[np.isin((spanned - self.first_month) // 12, years)]

    @cached_property
    def steps_by_month(self) -> Array:
        """The number of time steps that a complete year has in each month."""
        counts = np.bincount(self.months, minlength=12)
        if self.annual:
            return counts / len(self.index) / self._years_a_step
        if not self.regular:
            if self.listed_months is None:
                return counts / (np.ptp(self.season_years) + 1)
            return counts / np.maximum(np.bincount(self.listed_months % 12, minlength=12), 1)
        if self._months_a_step:
            return self._stamped.any(axis=1).astype(float)
        return self.season_days / (self.step if self.even else self.step_days.mean())

    @cached_property
    def steps_per_year(self) -> float:
        return round(1 / self._years_a_step if self.annual else float(self.steps_by_month.sum()), 9)

    @property
    def _years_a_step(self) -> float:
        """Of an annual record."""
        return whole_years(self.step / self.year_days) if self.regular and self.step > 300 else 1

    @property
    def _shares_of_a_list(self) -> Array:
        """The weight of each row, 1 on average. In a year with more rows, each stands for less time."""
        if self.annual or self.regular or self.listed_months is None:
            return np.ones(len(self.index))
        year = (self.month_numbers - self.first_month) // 12 + 1
        months = np.bincount((self.listed_months - self.first_month) // 12 + 1)
        shares = months[year] / np.bincount(year)[year]
        return shares / shares.mean()

    @cached_property
    def schedule(self) -> Schedule:
        """For the kernels that count events a year."""
        if self.annual or not self.regular or self._months_a_step:
            lengths = self.step * self._shares_of_a_list
            month_days = self.steps_by_month * self.step
            return Schedule(self.days, self.months, lengths, month_days, self.annual, not self.regular)
        # Months that only some years have count with their whole length.
        month_days = np.where(self.season_days > 0, self.season_days, self.slot_days.sum(axis=1))
        return Schedule(self.days, self.months, self.step_days, month_days)
