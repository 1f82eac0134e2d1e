"""Cutting a timeline into blocks, such as years, and how complete each is."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from xr_extremes._base.errors import ExtremesError
from xr_extremes._base.types import Array
from xr_extremes._cf.calendar import MONTHS, days_since, slots, whole_years
from xr_extremes._cf.timeline import Timeline


@dataclass(frozen=True)
class Blocks:
    """Consecutive runs of time steps, each with the number of steps that it would have if complete.

    `lengths` are in days, and `in_season` is the part of those that the record can have.
    """

    frequency: str
    edges: pd.Index
    labels: Array
    lengths: Array
    in_season: Array
    first: Array
    stop: Array
    expected: Array
    present: Array

    @property
    def of_steps(self) -> Array:
        """The block of each time step."""
        return np.repeat(np.arange(self.first.size), self.stop - self.first)

    def complete(self, coverage: float) -> tuple[Array, list[tuple[slice, float]]]:
        """The blocks with that share of their steps. For each, its steps and how many values a cell needs."""
        least = np.maximum(coverage * self.expected - 1e-9, 1)
        kept = np.flatnonzero((self.present >= least) & (self.expected > 0))
        return kept, [(slice(self.first[k], self.stop[k]), least[k]) for k in kept]


def _start_anchored(frequency: str) -> str:
    """The same blocks, labelled by their start."""
    match = re.fullmatch(r"(\d*)(YE|Y|A|AS|QE|Q|ME|M)(?:-([A-Z]{3}))?", frequency)
    if match is None or (match[3] or "DEC") not in MONTHS:
        return frequency
    count, kind, month = match.groups()
    if kind[0] == "M":
        return f"{count}MS"
    first = (month or "JAN") if kind == "AS" else MONTHS[(MONTHS.index(month or "DEC") + 1) % 12]
    return f"{count}{'Q' if kind[0] == 'Q' else 'Y'}S-{first}"


def _date_range(
    timeline: Timeline, start: object, frequency: str, end: object = None, periods: int | None = None
) -> pd.Index:
    index = timeline.index
    if isinstance(index, pd.DatetimeIndex):
        # In the unit of the dates, since nanoseconds end in 2262.
        return pd.date_range(start, end, periods, frequency, unit=index.unit)
    return xr.date_range(start, end, periods, frequency, calendar=timeline.calendar, use_cftime=True)


def _edges(timeline: Timeline, block: object, frequency: str) -> pd.Index:
    """Of the blocks from the earliest date of any run to the latest."""
    ends = timeline.index[np.unique([timeline.own_days.argmin(), timeline.own_days.argmax()])].sort_values()
    dates = xr.DataArray(ends.values, {"time": ends.values}, "time")["time"]
    try:
        labels = xr.groupers.TimeResampler(frequency, closed="left", label="left").factorize(dates).full_index
        return _date_range(timeline, labels[0], frequency, periods=len(labels) + 1)
    except (ValueError, TypeError, KeyError) as error:
        raise ExtremesError(
            f"block={block!r} is not a frequency. Pass 'auto', or a pandas frequency such as 'YS', "
            "'YS-OCT' for water years, 'QS-DEC' for seasons or 'MS'."
        ) from error


def _days_flagged(flags: Array, edge_days: Array) -> Array:
    """In each block, from a flag for every day since the first edge."""
    counted = np.append(0, np.cumsum(flags))
    return np.diff(np.interp(edge_days - edge_days[0], np.arange(counted.size), counted))


def _listed_days(timeline: Timeline, run: slice, daily: pd.Index) -> Array:
    """Which days a list stands for."""
    if timeline.listed_months is None:
        return np.ones(len(daily), bool)
    start = timeline.index[run.start]
    since_start = 12 * (np.asarray(daily.year) - start.year) + np.asarray(daily.month) - start.month
    own = timeline.month_numbers[run]
    listed = timeline.listed_months[(timeline.listed_months >= own[0]) & (timeline.listed_months <= own[-1])]
    return np.isin(own[0] + since_start, listed)


def _listed_share(timeline: Timeline, run: slice, daily: pd.Index, edge_days: Array) -> Array:
    """Of each block's season, that a list stands for."""
    if timeline.listed_months is None:
        return np.ones(edge_days.size - 1)
    in_season = timeline.covered_slots.ravel()[slots(daily)]
    covered = _days_flagged(in_season & _listed_days(timeline, run, daily), edge_days)
    return np.maximum(covered, 1e-9) / np.maximum(_days_flagged(in_season, edge_days), 1e-9)


def blocks_of(timeline: Timeline, block: object) -> Blocks:
    """Each run has its own."""
    frequency = f"YS-{MONTHS[timeline.first_month]}" if block == "auto" else _start_anchored(str(block))
    edges = _edges(timeline, block, frequency)
    edge_days = days_since(timeline.index, edges)
    lengths = np.diff(edge_days)
    if len(timeline.index) > 1 and lengths.max() < 0.9 * timeline.step:
        raise ExtremesError(
            f"block={block!r} is shorter than the time step of {timeline.step:g} days. Pass a longer block. "
            "For a list of events beyond some value, use fit_margins('gpd') with that threshold."
        )

    starts = [run.start + np.searchsorted(timeline.own_days[run], edge_days - 1e-9) for run in timeline.runs]
    first = np.concatenate([cuts[:-1] for cuts in starts])
    stop = np.concatenate([cuts[1:] for cuts in starts])

    def total(values: Array) -> Array:
        summed = np.append(0, np.cumsum(values))
        return summed[stop] - summed[first]

    runs = len(timeline.runs)
    in_season = lengths
    expected = (stop - first).astype(float)
    if not timeline.annual:
        daily = _date_range(timeline, edges[0], "D", end=edges[-1])
        in_season = _days_flagged(timeline.covered_slots.ravel()[slots(daily)], edge_days)
        # A block that is shorter than the season is incomplete where the season's edge cuts it.
        within = lengths.mean() <= timeline.season_days.sum() + 1
        in_season = np.where((in_season > 0) & within, lengths, in_season)
        if not timeline.regular:
            expected /= np.concatenate(
                [_listed_share(timeline, run, daily, edge_days) for run in timeline.runs]
            )
        elif timeline.even:
            expected = np.tile(in_season, runs) / timeline.step
        else:
            expected *= np.tile(in_season, runs) / np.maximum(total(timeline.step_days), 1e-9)

    observed = np.ones(12, bool) if timeline.months_with_data is None else timeline.months_with_data
    return Blocks(
        frequency=frequency,
        edges=edges,
        labels=np.tile(edges[:-1].values, runs),
        lengths=np.tile(lengths, runs),
        in_season=np.tile(in_season, runs),
        first=first,
        stop=stop,
        expected=np.round(expected),
        present=total(observed[timeline.months]),
    )


def month_days(timeline: Timeline, blocks: Blocks) -> tuple[Array, Array]:
    """By (block, month): the days in season, and the share of them that the record has time steps for."""
    daily = _date_range(timeline, blocks.edges[0], "D", end=blocks.edges[-1])
    edge_days = days_since(timeline.index, blocks.edges)
    months = np.asarray(daily.month) - 1
    in_season = timeline.covered_slots.ravel()[slots(daily)]

    def by_month(flags: Array) -> Array:
        return np.stack([_days_flagged(flags & (months == month), edge_days) for month in range(12)], axis=1)

    days = np.tile(by_month(in_season), (len(timeline.runs), 1))
    if timeline.regular:
        stamped = np.bincount(12 * blocks.of_steps + timeline.months, timeline.step_days, days.size)
        absent = days - stamped.reshape(days.shape)
        # Weeks do not fill a month evenly, and less than a step is no gap.
        absent[absent < 0.9 * timeline.step] = 0.0
    else:
        unlisted = [in_season & ~_listed_days(timeline, run, daily) for run in timeline.runs]
        absent = np.concatenate([by_month(flags) for flags in unlisted])
    return days, 1 - absent / np.maximum(days, 1e-9)


def blocks_per_year(timeline: Timeline, block: object) -> float:
    """Of the blocks that fall in the season."""
    blocks = blocks_of(timeline, block)
    length = float(blocks.lengths.mean())
    if length > 0.95 * timeline.year_days:
        return 1 / whole_years(length / timeline.year_days)
    if not timeline.regular:
        return timeline.year_days / length
    if timeline.even:
        per_year = timeline.steps_per_year / blocks.expected[blocks.expected > 0].mean()
    else:
        per_year = timeline.season_days.sum() / blocks.in_season[blocks.in_season > 0].mean()
    whole = length > 27 and abs(round(per_year) / per_year - 1) < 0.03
    return float(round(per_year) if whole else per_year)
