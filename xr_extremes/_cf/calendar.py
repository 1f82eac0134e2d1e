"""Durations, and the days of a year on any calendar."""

import re

import numpy as np
import pandas as pd

from xr_extremes._base.errors import ExtremesError
from xr_extremes._base.types import Array
from xr_extremes._cf.units import is_quantity, magnitude

MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
SLOTS = 12 * 31
_DAY = pd.Timedelta(days=1)


def duration_days(argument: str, value: object) -> float:
    """A pandas duration such as "5D", a quantity, or a number of days."""
    try:
        if isinstance(value, str) and re.search(r"(?<!day)(?<!days),", value):
            days = np.nan  # pandas drops commas, and so reads "1,5h" as 15 hours and "1h,6h" as 7.
        elif isinstance(value, str) and not re.fullmatch(r"[\d. ]*", value):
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


def year_days(calendar: str) -> float:
    return {"360_day": 360.0, "noleap": 365.0, "all_leap": 366.0}.get(calendar, 365.25)


def slots(dates: pd.Index) -> Array:
    """The place of each date in a year of twelve 31-day months."""
    return (np.asarray(dates.month) - 1) * 31 + np.asarray(dates.day) - 1


def slot_days(calendar: str) -> Array:
    """(month, day): how many days a year fall in each slot, on average."""
    days = np.ones((12, 31))
    if calendar == "360_day":
        days[:, 30] = 0
    else:
        days[[3, 5, 8, 10], 30] = 0
        days[1, 28:] = year_days(calendar) - 365, 0, 0
    return days


def days_since(start: pd.Index, dates: pd.Index) -> Array:
    """From the first date of `start`."""
    if isinstance(dates, pd.DatetimeIndex):
        # Nanoseconds overflow after 292 years.
        return (dates.values.astype("M8[us]") - start.values[0].astype("M8[us]")) / np.timedelta64(1, "D")
    return np.array([(date - start[0]).total_seconds() / 86400 for date in dates])


def whole_years(length: float) -> float:
    """Whole years, but for lengths that are clearly between."""
    return max(1, round(length)) if abs(length - round(length)) < 0.2 else length
