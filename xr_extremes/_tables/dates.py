"""The dates that the distinct texts of a column spell."""

import collections
import contextlib
import datetime
import re
from collections.abc import Callable

import numpy as np

from xr_extremes._base.types import Array
from xr_extremes._cf.calendar import MONTHS
from xr_extremes._cf.date_text import from_text
from xr_extremes._tables.notes import Notes

LineOf = Callable[[int], int]

_YEAR = re.compile(r"(\d{3,4})(?:[.,]0+)?")
_ISO = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d)?)?")
_WINTER = re.compile(r"(\d{4})[-/](?:\d\d)?(\d\d)")
_SERIAL = re.compile(r"\d{5}([.,]\d+)?|\d{3,4}([.,]\d+)?")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*[,. ]+", re.I)
_YEAR_LAST = re.compile(r"(\d\d?)[-/. ]+(\d\d?)[-/. ]+(\d{4}|\d\d)(?!\d)(.*)")
_NAMED_SHORT = re.compile(rf"(\d\d?)[-/. ]*((?:{'|'.join(MONTHS)})[a-z]*)[-/., ]*(\d\d)(?!\d)(.*)", re.I)
_SHAPE = str.maketrans("123456789", "0" * 9)


def _full_year(digits: str) -> int:
    """Two digits stand for the latest such year that is not in the future."""
    if len(digits) == 4:
        return int(digits)
    now = datetime.date.today().year
    return now - (now - int(digits)) % 100


def _is_day_first(matches: dict[int, re.Match[str]], line_of: LineOf, notes: Notes) -> bool:
    day_first = next((place for place, match in matches.items() if int(match[1]) > 12), None)
    month_first = next((place for place, match in matches.items() if int(match[2]) > 12), None)
    if day_first is not None and month_first is not None:
        raise notes.error(
            line_of(month_first),
            f"{matches[month_first][0]!r} has the month first, but {matches[day_first][0]!r} on line "
            f"{line_of(day_first)} has the day first. Write all dates in one order.",
        )
    if day_first is None and month_first is None:
        for place, match in matches.items():
            if int(match[1]) != int(match[2]):
                raise notes.error(
                    line_of(place),
                    f"{match[0]!r} may have the day or the month first, and no other date tells. "
                    "Pass dayfirst=True or dayfirst=False.",
                )
    return month_first is None


def _year_first(texts: list[str], dayfirst: bool | None, line_of: LineOf, notes: Notes) -> list[str]:
    """The same dates in the order that leaves no doubt."""
    texts = list(texts)
    numeric = {place: match for place, text in enumerate(texts) if (match := _YEAR_LAST.fullmatch(text))}
    others = ((place, text) for place, text in enumerate(texts) if place not in numeric)
    named = {place: match for place, text in others if (match := _NAMED_SHORT.fullmatch(text))}
    if numeric:
        dayfirst = _is_day_first(numeric, line_of, notes) if dayfirst is None else dayfirst
        notes.say(f"The dates are read with the {'day' if dayfirst else 'month'} first.")
    for place, match in numeric.items():
        day, month = (match[1], match[2]) if dayfirst else (match[2], match[1])
        texts[place] = f"{_full_year(match[3])}-{month:0>2}-{day:0>2}{match[4]}"
    for place, match in named.items():
        texts[place] = f"{_full_year(match[3])} {match[2]} {match[1]}{match[4]}"
    if short := [_full_year(match[3]) for match in (numeric | named).values() if len(match[3]) == 2]:
        notes.warn(f"The dates are taken to end in a year of two digits, from {min(short)} to {max(short)}.")
    return texts


def _plain(texts: Array) -> Array | None:
    """The quick way, for the commonest spelling."""
    if all(map(_ISO.fullmatch, texts)):
        with contextlib.suppress(ValueError):
            return texts.astype("M8[s]")
    return None


def _real(texts: Array) -> Array | None:
    dates = from_text(texts)
    return dates if dates is not None and dates.dtype.kind == "M" else None


def _by_spelling(texts: Array, refuse: Callable[[int], Exception]) -> Array:
    """For a column that mixes spellings, or holds something that is no date."""
    groups = collections.defaultdict(list)
    for place, text in enumerate(texts):
        groups[re.sub("[A-Za-z]+", "a", text.translate(_SHAPE))].append(place)
    dates = np.empty(len(texts), "M8[s]")
    for places in groups.values():
        read = None if _YEAR.fullmatch(texts[places[0]]) else _real(texts[places])
        if read is None:
            while len(places) > 1:
                half = len(places) // 2
                places = places[:half] if _real(texts[places[:half]]) is None else places[half:]
            raise refuse(places[0])
        dates[places] = read
    return dates


def _of_years(texts: list[str], notes: Notes) -> Array | None:
    winters = map(_WINTER.fullmatch, texts)
    if all(match and (int(match[1]) + 1) % 100 == int(match[2]) for match in winters):
        notes.say(f"A year such as {texts[0]} counts as the first of the two.")
    elif not all(_YEAR.fullmatch(text) and int(text[:4].rstrip(".,")) < 3000 for text in texts):
        return None
    notes.say("Each year is dated by its 1 January.")
    return (np.array([int(text[:4].rstrip(".,")) for text in texts]) - 1970).astype("M8[Y]").astype("M8[s]")


def dates_of(labels: Array, dayfirst: bool | None, line_of: LineOf, notes: Notes) -> Array:
    if (dates := _plain(labels)) is not None:
        return dates
    texts = [_WEEKDAY.sub("", label.strip("'")).removesuffix(" UTC") for label in labels]
    if (dates := _of_years(texts, notes)) is not None:
        return dates
    if all(map(_SERIAL.fullmatch, texts)):
        days = np.array([float(text.replace(",", ".")) for text in texts])
        if np.median(days) > 10_000:
            dates = np.datetime64("1899-12-30", "s") + np.round(days * 1440).astype("m8[m]")
            notes.warn(f"The dates are taken as a spreadsheet's day numbers: {texts[0]} is {dates[0]}.")
            return dates

    def refuse(place: int) -> Exception:
        order = "" if dayfirst is None else f" with dayfirst={dayfirst}"
        return notes.error(
            line_of(place),
            f"{labels[place]!r} is not a date{order}. Write it as 1990-04-30, or name the column of dates "
            "with columns={'time': ...}.",
        )

    ordered = np.array(_year_first(texts, dayfirst, line_of, notes), object)
    if (dates := _plain(ordered)) is not None:
        return dates
    # pandas would take a lone year among dates for its 1 January.
    dates = None if any(len(text) < 5 for text in ordered) else from_text(ordered)
    if dates is not None and dates.dtype.kind != "M":
        # One 30 February is a slip, unless the table has every day of such a year.
        if max(collections.Counter(date.year for date in dates).values()) >= 360:
            notes.say("The dates are of a calendar of 360 days.")
            return dates
        dates = None
    if dates is None:
        dates = _by_spelling(ordered, refuse)
    return dates.astype("M8[s]")
