"""Dates from text, and from the many types in which Python, pandas and Arrow hold them."""

import datetime
import re

import numpy as np
import pandas as pd

from xr_extremes._base.types import Array
from xr_extremes._cf.calendar import MONTHS
from xr_extremes._cf.date_numbers import from_labels, from_parts

_OFFSET = r"(?<=\d\d:\d\d)(\.\d+)?\s*(?:Z|[+-]\d\d(?::?\d\d)?)$"
_CLOCK = (
    r"(?:[ T,:]+(?P<hour>\d\d?)(?::(?P<minute>\d\d)(?::(?P<second>\d\d)(?:\.\d+)?)?)? ?(?P<half>[AP]M)?Z?)?"
)
_YEAR = r"(?P<year>\d{4})"
_DAY = r"(?P<day>\d\d?)(?:ST|ND|RD|TH)?"
_MONTH = r"(?P<month>\d\d?)"
_NAME = rf"(?P<month>{'|'.join(MONTHS)})[A-Z]*"
_BREAK = r"[-/., ]+"
_ORDERS = (
    _BREAK.join([_YEAR, _MONTH, _DAY]) + _CLOCK,
    _BREAK.join([_DAY, _MONTH, _YEAR]) + _CLOCK,
    _BREAK.join([_MONTH, _DAY, _YEAR]) + _CLOCK,
    r"[-/., ]*".join([_DAY, _NAME, _YEAR]) + _CLOCK,
    _BREAK.join([_NAME, _DAY, _YEAR]) + _CLOCK,
    _BREAK.join([_YEAR, _NAME, _DAY]) + _CLOCK,
    _YEAR + r"[-/M]" + _MONTH,
    _MONTH + r"[-/.]" + _YEAR,
    r"[-/., ]*".join([_NAME, _YEAR]),
    r"[-/., ]*".join([_YEAR, _NAME]),
)
_LEADING = 100  # Labels, among which one is not missing.
_MONTH_NUMBERS = {name: str(number) for number, name in enumerate(MONTHS, 1)}


def _even_steps(dates: pd.DatetimeIndex) -> int:
    """How often the commonest step occurs."""
    gaps = np.diff(np.unique(dates.dropna().values))
    return int(np.unique(gaps, return_counts=True)[1].max(initial=0))


def _local(clock: pd.DatetimeIndex, utc: pd.DatetimeIndex, standard_offset: pd.Timedelta) -> Array:
    """Local standard time, in which no hour repeats. Readings taken by the clock keep their hour and day."""
    standard = utc + standard_offset
    by_the_clock = clock.nunique() == utc.nunique() and _even_steps(clock) >= _even_steps(standard)
    return (clock if by_the_clock else standard).values


def _without_zone(dates: pd.DatetimeIndex) -> Array:
    if dates.tz is None or dates.isna().all():
        return dates.values
    year = dates.max().year
    # Summer time is ahead of standard time, in either hemisphere.
    offset = min(pd.Timestamp(year, month, 15, 12).tz_localize(dates.tz).utcoffset() for month in (1, 7))
    return _local(dates.tz_localize(None), dates.tz_convert(None), offset)


def _iso(text: pd.Index) -> Array | None:
    utc = pd.to_datetime(text, format="ISO8601", errors="coerce", utc=True).tz_convert(None)
    if utc.hasnans:
        return None
    if not re.search(r"Z|\+|:\d\d(\.\d+)?\s*-", text[0]):
        return utc.values
    bare = text.str.replace(_OFFSET, r"\1", regex=True)
    clock = pd.to_datetime(bare, format="ISO8601", errors="coerce", utc=True).tz_convert(None)
    return _local(clock, utc, (clock - utc).min())


def _in_order(text: pd.Index, order: str) -> Array | None:
    if not re.fullmatch(order, text[0]):
        return None
    parts = text.str.extract(f"^{order}$")
    if parts["year"].hasnans:
        return None

    def number(part: str, default: int) -> Array:
        if part not in parts:
            return np.full(len(parts), default)
        return parts[part].replace(_MONTH_NUMBERS).astype(float).fillna(default).to_numpy()

    hour = number("hour", 0)
    if "half" in parts:
        hour = np.where(parts["half"].isna(), hour, hour % 12 + 12 * parts["half"].isin(["PM"]))
    seconds = 3600 * hour + 60 * number("minute", 0) + number("second", 0)
    return from_parts(number("year", 0), number("month", 1), number("day", 1), seconds)


def _are_winters(text: pd.Index) -> bool:
    """Such as 2000/01 and 2001/02, which are no months."""
    pairs = (re.fullmatch(r"(\d{4})[-/](\d\d)", label) for label in text)
    return len(text) > 1 and all(pair and (int(pair[1]) + 1) % 100 == int(pair[2]) for pair in pairs)


def as_text(labels: Array) -> pd.Index:
    items = (item.decode(errors="replace") if isinstance(item, bytes) else str(item) for item in labels)
    return pd.Index([item.replace("_", " ").strip().upper() for item in items], dtype=object)


def _from_distinct_text(text: pd.Index) -> Array | None:
    if _are_winters(text):
        return None
    if all(re.fullmatch(r"\d{6,14}|\d{4}\.\d+", label) for label in text):
        dates = from_labels(text.to_numpy(float), may_be_years=True)
        return _iso(text) if dates is None and len(text[0]) == 8 else dates
    if (dates := _iso(text)) is not None:
        return dates
    readings = [dates for order in _ORDERS if (dates := _in_order(text, order)) is not None]
    if readings and all(np.array_equal(dates, readings[0]) for dates in readings):
        return readings[0]
    return None


def from_text(labels: Array) -> Array | None:
    """None unless the column as a whole can be read in just one way."""
    position, distinct = pd.factorize(labels)
    if distinct.size == 0 or (dates := _from_distinct_text(as_text(distinct))) is None:
        return None
    if (position >= 0).all():
        return dates[position]
    return np.where(position >= 0, dates[position], np.datetime64("NaT")) if dates.dtype.kind == "M" else None


def from_objects(labels: pd.Index) -> Array | None:
    """Plain dates, if these are dates or periods of any type."""
    first = next((label for label in labels[:_LEADING] if pd.isna(label) is not True), None)
    if not isinstance(first, datetime.date | np.datetime64 | pd.Period):
        return None
    try:
        if isinstance(first, pd.Period):
            return pd.PeriodIndex(labels).to_timestamp(how="start").values
        dates = pd.DatetimeIndex(labels)
        return _without_zone(dates)
    except (ValueError, TypeError):
        # Each date has an offset of its own.
        return from_text(labels.to_numpy(object))
