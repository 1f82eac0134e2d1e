"""How a sample lies in time: its step, its season and its blocks, on any calendar."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xr_extremes._base.errors import ExtremesError
from xr_extremes._base.types import Array
from xr_extremes._cf.units import is_quantity, magnitude

_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_DAY = pd.Timedelta(days=1)


def duration_days(argument: str, value: Any) -> float:
    """A pandas duration such as "5D", a quantity, or a number of days."""
    try:
        if isinstance(value, str) and not re.fullmatch(r"[\d. ]*", value):
            days = pd.Timedelta(re.sub(r"(?<=\d)d$", "D", value)) / _DAY
        elif is_quantity(value) or not (isinstance(value, np.timedelta64) or hasattr(value, "days")):
            days = float(magnitude(argument, value, "day"))
        else:
            days = pd.Timedelta(value) / _DAY
    except (ValueError, TypeError):
        days = np.nan
    if not days >= 0:
        raise ExtremesError(f"{argument}={value!r} is not a duration. Pass one such as '5D' or '12h'.")
    return float(days)


def _start_anchored(frequency: str) -> str:
    """The same blocks, labelled by their start."""
    match = re.fullmatch(r"(\d*)(YE|Y|A|AS|QE|Q|ME|M)(?:-([A-Z]{3}))?", frequency)
    if match is None or (match[3] or "DEC") not in _MONTHS:
        return frequency
    count, kind, month = match.groups()
    if kind[0] == "M":
        return f"{count}MS"
    first = (month or "JAN") if kind == "AS" else _MONTHS[(_MONTHS.index(month or "DEC") + 1) % 12]
    return f"{count}{'Q' if kind[0] == 'Q' else 'Y'}S-{first}"


def _slots(dates: Any) -> Array:
    """The place of each date in a year of twelve 31-day months."""
    return (np.asarray(dates.month) - 1) * 31 + np.asarray(dates.day) - 1


def _in_years(length: float) -> float:
    """Whole years, but for lengths that are clearly between."""
    return max(1, round(length)) if abs(length - round(length)) < 0.2 else length


@dataclass(frozen=True)
class Blocks:
    """Consecutive runs of time steps, each with the number of steps that it would have if complete."""

    frequency: str
    labels: Any
    ends: Any
    first: Array
    stop: Array
    expected: Array
    present: Array

    def complete(self, coverage: float) -> tuple[Array, list[tuple[slice, float]]]:
        """The blocks with that share of their steps. For each, its steps and how many values a cell needs."""
        least = np.maximum(coverage * self.expected - 1e-9, 1)
        kept = np.flatnonzero((self.present >= least) & (self.expected > 0))
        return kept, [(slice(self.first[k], self.stop[k]), least[k]) for k in kept]


@dataclass(frozen=True)
class Timeline:
    """Sorted dates, or a sample without dates, which is one value a year."""

    index: Any
    dated: bool
    months_with_data: Array | None = None
    stated_season: Array | None = None  # That of another record, by which this one is to be judged.

    @cached_property
    def calendar(self) -> str:
        return getattr(self.index, "calendar", "standard")

    @cached_property
    def year_days(self) -> float:
        return {"360_day": 360.0, "noleap": 365.0, "all_leap": 366.0}.get(self.calendar, 365.25)

    def _days_to(self, dates: Any) -> Array:
        if isinstance(dates, pd.DatetimeIndex):
            # Nanoseconds overflow after 292 years.
            return (dates.values.astype("M8[us]") - self.index.values[0].astype("M8[us]")) / np.timedelta64(
                1, "D"
            )
        return np.array([(date - self.index[0]).total_seconds() / 86400 for date in dates])

    @cached_property
    def days(self) -> Array:
        return self._days_to(self.index) if self.dated else np.arange(len(self.index)) * self.year_days

    @cached_property
    def _usual_gaps(self) -> Array:
        gaps = np.diff(np.sort(self.days))  # Cases, such as events, come in any order.
        if gaps.size == 0:
            return np.ones(1)
        median = np.quantile(gaps, 0.5, method="lower")
        return gaps[np.abs(gaps - median) <= 0.11 * median]  # Months differ by this much.

    @cached_property
    def step(self) -> float:
        """The usual time step, in days."""
        return float(self._usual_gaps.mean())

    @cached_property
    def accumulation_days(self) -> float:
        """The time over which an amount fell. Annual maxima are taken to be of daily amounts."""
        return self.step if self.regular and self.step <= 31 else 1.0

    @cached_property
    def regular(self) -> bool:
        """False for a list of events, whose gaps are no missing data."""
        return 2 * self._usual_gaps.size >= len(self.index) - 1

    @cached_property
    def annual(self) -> bool:
        return not self.dated or (self.step > 300 and self.regular) or self._one_a_year

    @cached_property
    def _one_a_year(self) -> bool:
        years = np.asarray(self.index.year)
        return years.size > 2 and np.unique(years).size == years.size

    @cached_property
    def years(self) -> Array:
        """Calendar years; with their fraction where there are several values a year."""
        if not self.dated:
            numeric = self.index.dtype.kind in "iuf"
            return np.asarray(self.index, dtype=float) if numeric else np.arange(float(len(self.index)))
        whole = np.asarray(self.index.year, dtype=float)
        return whole if self.annual else whole + _slots(self.index) / 372

    @cached_property
    def months(self) -> Array:
        return np.asarray(self.index.month) - 1 if self.dated else np.zeros(len(self.index), dtype=int)

    @cached_property
    def _slot_days(self) -> Array:
        """How many days a year fall in each slot, on average."""
        days = np.ones((12, 31))
        if self.year_days == 360:
            days[:, 30] = 0
        else:
            days[[3, 5, 8, 10], 30] = 0
            days[1, 28:] = self.year_days - 365, 0, 0
        return days

    @cached_property
    def _stamped(self) -> Array:
        """Which slots have a time step in most years; whole months where steps are longer than days."""
        slots = _slots(self.index)
        if self.step > 1.5 or not self.regular:
            seen = np.repeat(np.bincount(slots // 31, minlength=12), 31)
        else:
            seen = np.bincount(slots, minlength=372)
        season = (seen >= max(1, 0.25 * seen.max() if self.regular else 1)).reshape(12, 31)
        season[1, 28] |= season[1, 27] & season[2, 0]
        return season if self.months_with_data is None else season & self.months_with_data[:, None]

    @cached_property
    def _months_a_step(self) -> int:
        """For steps that fall in the same months of every year. Else 0."""
        months = 12 * self.step / self.year_days
        return next((k for k in (1, 2, 3, 4, 6) if self.regular and abs(months - k) < 0.08), 0)

    @cached_property
    def _season(self) -> Array:
        """Which slots the record covers in most years."""
        if self.stated_season is not None:
            return self.stated_season
        return np.any([np.roll(self._stamped, k, axis=0) for k in range(self._months_a_step or 1)], axis=0)

    @cached_property
    def season(self) -> Array:
        """(month, day). Days that other calendars have go with the last of their month."""
        last = np.minimum(np.arange(31), (self._slot_days == 1).sum(axis=1, keepdims=True) - 1)
        return np.take_along_axis(self._season, last, axis=1)

    def within(self, season: Array) -> Array:
        """Which steps fall in another record's season."""
        return season.ravel()[_slots(self.index)]

    @cached_property
    def steps_by_month(self) -> Array:
        """The number of time steps that a complete year has in each month."""
        if self.annual:
            spanned = _in_years(self.step / self.year_days) if self.regular else 1
            return np.bincount(self.months, minlength=12) / len(self.index) / spanned
        if not self.regular:
            return np.bincount(self.months, minlength=12) / (np.ptp(self.season_years) + 1)
        if self._months_a_step:
            return self._stamped.any(axis=1).astype(float)
        return (self._season * self._slot_days).sum(axis=1) / self.step

    @cached_property
    def steps_per_year(self) -> float:
        return round(float(self.steps_by_month.sum()), 9)

    @cached_property
    def first_month(self) -> int:
        """Where the year begins, from 0: in January, unless that cuts a season in two."""
        active = (self._season * self._slot_days).sum(axis=1) > 0
        if active.all() or not (active[0] and active[11]):
            return 0
        idle_before = [np.argmax(np.roll(active, -month)[::-1]) * active[month] for month in range(12)]
        month = int(np.argmax(idle_before))
        return int(month - (idle_before[month] + 1) // 2) % 12

    @cached_property
    def season_years(self) -> Array:
        """The year, begun in the off-season, to which each step belongs."""
        if self.annual:
            return np.arange(len(self.index))
        return np.asarray(self.index.year) - (self.months < self.first_month)

    def blocks(self, block: object) -> Blocks:
        frequency = f"YS-{_MONTHS[self.first_month]}" if block == "auto" else _start_anchored(str(block))
        dates = xr.DataArray(self.index, dims="time", name="time")
        cftime = not isinstance(self.index, pd.DatetimeIndex)
        try:
            grouper = xr.groupers.TimeResampler(frequency, closed="left", label="left")
            labels = grouper.factorize(dates.assign_coords(time=dates)["time"]).full_index
            edges = xr.date_range(
                labels[0], periods=len(labels) + 1, freq=frequency, calendar=self.calendar, use_cftime=cftime
            )
        except (ValueError, TypeError, KeyError) as error:
            raise ExtremesError(
                f"block={block!r} is not a frequency. Pass 'auto', or a pandas frequency such as 'YS', "
                "'YS-OCT' for water years, 'QS-DEC' for seasons or 'MS'."
            ) from error
        edge_days = self._days_to(edges)
        if len(self.index) > 1 and np.diff(edge_days).max() < 0.9 * self.step:
            raise ExtremesError(
                f"block={block!r} is shorter than the time step of {self.step:g} days. Pass a longer block."
            )
        cuts = np.searchsorted(self.days, edge_days - 1e-9)
        expected = np.diff(cuts).astype(float)
        observed = np.ones(12, bool) if self.months_with_data is None else self.months_with_data
        present = np.diff(np.append(0, np.cumsum(observed[self.months]))[cuts])
        if self.regular and not self.annual:
            daily = xr.date_range(edges[0], edges[-1], freq="D", calendar=self.calendar, use_cftime=cftime)
            covered = np.concatenate([[0], np.cumsum(self._season.ravel()[_slots(daily)])])
            days = np.diff(np.interp(edge_days - edge_days[0], np.arange(covered.size), covered))
            # A block that is shorter than the season is incomplete where the season's edge cuts it.
            within = np.diff(edge_days).mean() <= (self._season * self._slot_days).sum() + 1
            expected = np.where((days > 0) & within, np.diff(edge_days), days) / self.step
        return Blocks(frequency, edges[:-1], edges[1:], cuts[:-1], cuts[1:], np.round(expected), present)

    def blocks_per_year(self, block: object) -> float:
        """Of the blocks that fall in the season."""
        blocks = self.blocks(block)
        length = float(np.mean(self._days_to(blocks.ends) - self._days_to(blocks.labels)))
        if length > 0.95 * self.year_days:
            return 1 / _in_years(length / self.year_days)
        if not self.regular:
            return self.year_days / length
        per_year = self.steps_per_year / blocks.expected[blocks.expected > 0].mean()
        return float(
            round(per_year) if length > 27 and abs(round(per_year) / per_year - 1) < 0.03 else per_year
        )
