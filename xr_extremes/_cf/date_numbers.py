"""Dates from numbers: a count since some date, digits such as 19800131, or decimal years."""

import re
from collections.abc import Mapping

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from xr_extremes._base.types import Array

_DAY = 86400
_SECOND = np.timedelta64(1, "s")
_CALENDAR_YEARS = (1500, 2500)  # What a number without a unit must lie between, to be a year.

# The spellings of UDUNITS (CF 4.4).
_UNITS = {
    "nanoseconds": r"nanosec(ond)?s?|nsecs?|ns",
    "microseconds": r"microsec(ond)?s?|usecs?|us",
    "milliseconds": r"millisec(ond)?s?|msecs?|ms",
    "seconds": r"sec(ond)?s?|s",
    "minutes": r"min(ute)?s?",
    "hours": r"hours?|hrs?|h",
    "days": r"days?|d",
    "weeks": r"weeks?",
    "months": r"(calendar[ _])?months?|mons?",
    "years": r"((calendar|common|julian|gregorian)[ _])?years?|yrs?|a",
}
_COUNT = re.compile(
    r"(?P<factor>\d+\.?\d*)?\s*(?P<unit>[a-z_ ]+?)\s*(\s(since|after|from|ref)\s|@)\s*(?P<origin>.+)", re.I
)
_ABSOLUTE = re.compile(r"(?P<unit>day|month|year) as %Y(%m)?(%d)?(\.%f)?", re.I)  # As CDO writes it.
_CALENDARS = {"360": "360_day", "365": "noleap", "366": "all_leap"}


def time_unit(spelling: object) -> str | None:
    """Such as "hours" for "hr"."""
    text = str(spelling).strip()
    return next((unit for unit, pattern in _UNITS.items() if re.fullmatch(pattern, text, re.I)), None)


def states_dates(units: object) -> bool:
    text = str(units).strip()
    count = _COUNT.fullmatch(text)
    return bool(" since " in text or (count and time_unit(count["unit"])) or _ABSOLUTE.fullmatch(text))


def _month_starts(months: Array) -> Array:
    """Months are counted from the year 0."""
    return (months.astype(np.int64) - 12 * 1970).astype("M8[M]").astype("M8[s]")


def _seconds(values: Array) -> Array:
    return np.round(values).astype(np.int64) * _SECOND


def from_parts(year: Array, month: Array, day: Array, seconds: Array) -> Array | None:
    """None unless all are dates. A 30 February without any 31st tells of the 360-day calendar."""
    valid = (month >= 1) & (month <= 12) & (day >= 1) & (seconds >= 0) & (seconds <= _DAY) & np.isfinite(year)
    if not valid.all():
        return None
    months = 12 * year + month - 1
    days = _month_starts(months) + _seconds((day - 1) * _DAY)
    if (days < _month_starts(months + 1)).all():
        return days + _seconds(seconds)
    if day.max() == 30 and ((month == 2) & (day == 30)).any():
        elapsed = (30 * (months - 12) + day - 1).astype(np.int64) * _DAY + np.round(seconds).astype(np.int64)
        return cftime.num2date(elapsed, "seconds since 0001-01-01", "360_day")
    return None


def _from_months(months: Array) -> Array:
    """Calendar months, which is what files mean, and not the twelfth of a tropical year of UDUNITS."""
    whole = np.floor(months + 1e-6)
    starts = _month_starts(whole)
    lengths = (_month_starts(whole + 1) - starts) / _SECOND
    return starts + _seconds(np.maximum(months - whole, 0) * lengths)


def _on_even_steps(dates: Array) -> Array:
    """Undo the rounding of decimal years, where whole days or hours come within a step of every date."""
    distinct, position = np.unique(dates, return_inverse=True)
    gaps = np.diff(distinct) / _SECOND
    usual = gaps[gaps < 1.75 * np.median(gaps)].mean()
    unit = _DAY if usual > 0.9 * _DAY else 3600
    step = unit * max(round(usual / unit), 1)
    first = distinct[0] + _seconds(np.array(0.25 * unit))
    first = first.astype("M8[D]" if unit == _DAY else "M8[h]")
    even = first + _seconds(step * np.append(0, np.cumsum(np.maximum(np.round(gaps / step), 1))))
    return even[position] if np.abs((even - distinct) / _SECOND).max() < 1.5 * step else dates


def from_decimal_years(years: Array) -> Array:
    """Values that lie whole months apart are dated by the start of their month."""
    months = 12 * years
    phase = (months.flat[0] + 0.15) % 1 - 0.15
    whole = np.round(months - phase)
    if np.abs(months - phase - whole).max() < 0.2:
        return _month_starts(whole)
    starts = _month_starts(12 * np.floor(years))
    lengths = (_month_starts(12 * np.floor(years) + 12) - starts) / _SECOND
    return _on_even_steps(starts + _seconds(years % 1 * lengths))


def _from_digits(values: Array, digits: int) -> Array | None:
    """YYYYMM, and so on to YYYYMMDDHHMMSS. A fraction is one of a day."""
    padded = np.floor(values).astype(np.int64) * 10 ** (14 - digits)
    month, day, hour, minute, second = (padded // 100**place % 100 for place in (4, 3, 2, 1, 0))
    if (minute > 59).any() or (second > 59).any():
        return None
    seconds = 3600 * hour + 60 * minute + second + (digits == 8) * 60 * np.round(values % 1 * 1440)
    return from_parts(padded // 10**10, month, day + (digits == 6), seconds)


def _from_day_of_year(values: Array) -> Array | None:
    """YYYYDDD."""
    starts = _month_starts(12 * (values // 1000))
    dates = starts + _seconds((values % 1000 - 1) * _DAY)
    return dates if (dates.astype("M8[Y]") == starts).all() else None


def from_labels(labels: Array, *, may_be_years: bool) -> Array | None:
    """The dates that numbers without a unit spell. None for whole years, and for anything else."""
    values = labels.astype(float)
    if not np.isfinite(values).all():
        return None
    earliest, latest = _CALENDAR_YEARS
    if may_be_years and earliest <= values.min() and values.max() < latest:
        several_a_year = np.unique(values).size > 1.1 * np.unique(np.floor(values)).size
        return from_decimal_years(values) if several_a_year else None
    for digits in (6, 7, 8, 10, 12, 14):
        years = values // 10 ** (digits - 4)
        if years.min() < earliest or years.max() >= latest:
            continue
        if digits == 7:
            # Within one year, these could as well be Julian days.
            return _from_day_of_year(values) if np.ptp(years) > 0 else None
        return _from_digits(values, digits)
    return None


def _from_count(values: Array, count: re.Match[str], calendar: str) -> Array | None:
    unit = time_unit(count["unit"])
    origin = re.sub(r"^(\d{4})(\d\d)(\d\d)(?!\d)", r"\1-\2-\3", count["origin"].upper())
    start = re.match(r"(-?\d+)(?:-(\d+))?(?:-(\d+))?(.*)", origin)
    if unit is None or start is None:
        return None
    year = int(start[1])
    month = max(int(start[2] or 1), 1)
    day = max(int(start[3] or 1), 1)
    if count["factor"]:
        values = values * float(count["factor"])

    if unit in ("months", "years"):
        known = np.isfinite(values)
        months = 12 * year + month - 1 + values[known].astype(float) * (12 if unit == "years" else 1)
        dates = np.full(values.shape, np.datetime64("NaT", "s"))
        dates[known] = _from_months(months) if unit == "months" else from_decimal_years(months / 12)
        return dates
    if unit == "weeks":
        values = 7.0 * values
        unit = "days"
    attrs = {"units": f"{unit} since {year:04}-{month:02}-{day:02}{start[4]}", "calendar": calendar}
    return xr.coders.CFDatetimeCoder().decode(xr.Variable("time", values, attrs)).values


def from_units(values: Array, attrs: Mapping[str, object]) -> Array | None:
    """The dates that the attributes state. None if they cannot be read."""
    units = str(attrs.get("units")).strip()
    calendar = str(attrs.get("calendar", "standard")).lower()
    flat = values.ravel()
    for key in ("_FillValue", "missing_value"):
        if key in attrs and (absent := np.isin(flat, np.asarray(attrs[key]))).any():
            flat = np.where(absent, np.nan, flat)

    dates = None
    try:
        if count := _COUNT.fullmatch(units):
            dates = _from_count(flat, count, _CALENDARS.get(calendar, calendar))
        elif (absolute := _ABSOLUTE.fullmatch(units)) and not pd.isna(flat).any():
            digits = {"day": 8, "month": 6}.get(absolute["unit"].lower())
            dates = _from_digits(flat.astype(float), digits) if digits else from_decimal_years(flat)
    except (ValueError, OverflowError, IndexError):
        return None
    return None if dates is None else dates.reshape(values.shape)
