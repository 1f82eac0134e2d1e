"""Choosing the observed events that are lifted."""

import datetime
import functools
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, check_count, listing
from xr_extremes._base.types import Array
from xr_extremes._cf.blocks import tail_level
from xr_extremes._cf.calendar import duration_days
from xr_extremes._cf.cellwise import deferred
from xr_extremes._cf.coverage import Coverage
from xr_extremes._cf.sample import Sample
from xr_extremes._cf.timeline import Timeline
from xr_extremes._cf.types import Data, Dates, Duration
from xr_extremes._core.peaks import separated_peaks
from xr_extremes._fit.inputs import read_companion
from xr_extremes._methods.margins.events import largest_steps

_DEFAULT_EVENTS = 10
_STEPS_PER_DEFAULT_EVENT = 15  # So that a short record gives fewer.
_MOSTLY = 0.75


def episode_sizes(sizes: Array, timeline: Timeline, length: int) -> Array:
    """The mean size over `length` steps from each start; NaN where a gap interrupts them."""
    if length == 1:
        return sizes
    count = sizes.size - length + 1
    spans = timeline.days[length - 1 :] - timeline.days[:count]
    unbroken = spans < (length - 0.5) * timeline.step
    totals = sum(sizes[lag : lag + count] for lag in range(length))
    return totals / np.where(unbroken, length, np.nan)


def episode_coverage(coverage: Coverage, length: int) -> Coverage:
    """An episode covers the region if each of its steps does."""

    def throughout(flags: Array) -> Array:
        count = flags.size - length + 1
        return np.stack([flags[lag : lag + count] for lag in range(length)]).min(axis=0)

    return Coverage(throughout(coverage.ranked), throughout(coverage.counted), coverage.settled)


def _up_to(days: Array, separation: float, sizes: Array, ceiling: Array) -> Array:
    """NaN for the whole of each event above the ceiling, unless that would leave little of the record."""
    kept = sizes.copy()
    for peak in separated_peaks(sizes, days, separation, sizes.size, float(ceiling)):
        first, stop = np.searchsorted(days, days[peak] + np.array([-1, 1]) * (separation + 1e-9))
        kept[first:stop] = np.nan
    return kept if np.isfinite(kept).sum() >= _MOSTLY * np.isfinite(sizes).sum() else sizes


def _listed_dates(sample: Sample, dates: Dates | Data) -> list[object]:
    if isinstance(dates, str):
        return [dates]
    # The result of events() holds values, and its dates are a coordinate.
    if isinstance(dates, xr.Dataset) or (isinstance(dates, xr.DataArray) and dates.dtype.kind == "f"):
        chosen = read_companion(dates, "events", sample)
        dates = chosen.raw[chosen.dates or chosen.dim]
    return list(np.ravel(np.asarray(dates)))


def _steps_on(numbers: xr.DataArray, date: object) -> Array:
    """As text, a day matches any time of that day, on any calendar."""
    label = str(date) if isinstance(date, str) or type(date) is datetime.date else date
    try:
        return np.ravel(numbers.sel(date=label).values)
    except (KeyError, ValueError, TypeError):
        return np.empty(0, int)


def _run_labels(sample: Sample, chosen: Dates | Data) -> list[dict[str, object]] | None:
    """For each event that events() chose from pooled runs, the labels of its run."""
    if not sample.runs or not all(run in getattr(chosen, "coords", ()) for run in sample.runs):
        return None
    columns = [np.ravel(chosen[run]) for run in sample.runs]  # type: ignore[index, call-overload]
    return [dict(zip(sample.runs, labels, strict=True)) for labels in zip(*columns, strict=True)]


def _starts_on_dates(sample: Sample, dates: Dates | Data, sizes: Array) -> Array:
    index = sample.timeline.index
    order = np.argsort(index.values, kind="stable")
    numbers = xr.DataArray(order, {"date": index[order].rename("date")})

    def is_whole(start: int) -> bool:
        lazy = not isinstance(sizes, np.ndarray)
        return start < sizes.size and (lazy or not np.isnan(sizes[start]))

    runs = _run_labels(sample, dates)
    starts = []
    for number, date in enumerate(_listed_dates(sample, dates)):
        steps = _steps_on(numbers, date)
        for run, label in (runs[number] if runs else {}).items():
            steps = steps[sample.dataset.variables[run].values[steps] == label]
        if steps.size > 1 and sample.runs:
            raise ExtremesError(
                f"events names {date}, which {steps.size} runs have. Pass the result of events(), or dates "
                f"with the coordinate {listing(sample.runs)}."
            )
        if steps.size != 1 or not is_whole(steps[0]):
            raise ExtremesError(
                f"events names {date}, which is not the start of one whole event in the data. Pass dates of "
                "the record."
            )
        starts.append(steps[0])
    return np.array(starts, dtype=int)


@dataclass(frozen=True)
class EventChoice:
    """The arguments of `lift` that say which events are lifted."""

    events: int | float | Dates | Data | None
    separation: Duration
    duration: Duration | None
    n: int | None

    def length(self, timeline: Timeline) -> int:
        """The time steps of an event. A whole number counts steps, and any other duration is a time."""
        if self.duration is None or isinstance(self.duration, int | np.integer):
            return check_count("duration", self.duration or 1)
        return check_count("duration", round(duration_days("duration", self.duration) / timeline.step))

    @property
    def most(self) -> int:
        """The number of lifted events, as far as it is known."""
        return _DEFAULT_EVENTS if self.n is None else check_count("n", self.n)

    def days_apart(self, timeline: Timeline) -> float:
        # Episodes must not overlap.
        span = (self.length(timeline) - 1) * timeline.step
        return max(duration_days("separation", self.separation), span)

    def _distinct_starts(
        self, sample: Sample, sizes: Array, coverage: Coverage, sign: int, ceiling: Array
    ) -> Array:
        days = sample.timeline.days[: sizes.size]
        separation = self.days_apart(sample.timeline)
        events = self.events
        if events is None:
            sizes = deferred(functools.partial(_up_to, days, separation), sizes.shape, float, sizes, ceiling)
            events = min(_DEFAULT_EVENTS, sizes.size // _STEPS_PER_DEFAULT_EVENT)
        if isinstance(events, float):
            return largest_steps(sizes, days, None, tail_level(events, sign), separation, coverage)
        if not isinstance(events, int | np.integer):
            return _starts_on_dates(sample, events, sizes)
        if events > sizes.size // 2:
            raise ExtremesError(
                f"events={events} is too many: there are too few fields, {sizes.size}. Lift only the "
                "largest few."
            )
        return largest_steps(sizes, days, int(events), None, separation, coverage)

    def starts(self, sample: Sample, sizes: Array, coverage: Coverage, sign: int, ceiling: Array) -> Array:
        """The first step of each event to lift. For `n` of them, the observed ones are used in turn.

        Where the user chose none, they are no larger than the `ceiling`.
        """
        distinct = self._distinct_starts(sample, sizes, coverage, sign, ceiling)
        count = distinct.size if self.n is None else check_count("n", self.n)
        return distinct[np.arange(count) % distinct.size]
