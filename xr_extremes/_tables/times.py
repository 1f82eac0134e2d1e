"""The time of each row, from a column of dates or from columns of their parts."""

import re

import numpy as np
import pandas as pd

from xr_extremes._base.errors import listing
from xr_extremes._base.types import Array
from xr_extremes._cf.calendar import MONTHS
from xr_extremes._tables.dates import dates_of
from xr_extremes._tables.headers import TIME_ROLES
from xr_extremes._tables.notes import at_lines
from xr_extremes._tables.rows import Rows

_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d)?( ?[AP]M)?|\d{1,4}", re.I)
_IN_DATES = re.compile(r"(mon|tues?|wed(nes)?|thu(rs)?|fri|sat(ur)?|sun)(day)?|utc|gmt", re.I)
_LONGEST_FOOTER = 20


def month_number(text: str) -> int | None:
    match = re.fullmatch(r"([A-Z]{3})(UARY|RUARY|CH|IL|E|Y|UST|T|TEMBER|OBER|EMBER)?\.?", text.upper())
    return list(MONTHS).index(match[1]) + 1 if match and match[1] in MONTHS else None


def _is_annual(rows: Rows, year: int) -> bool:
    keys = [year, *rows.having("station"), *rows.having("name"), *rows.having("duration")]
    return not rows.frame[keys].dropna(subset=year).duplicated().any()


def _time_columns(rows: Rows) -> dict[str, int]:
    """A column of dates is called "time", and one of times of day "hour"."""
    for column in rows.having("time"):
        first = [str(text).strip() for text in rows.frame[column].iloc[:100].dropna()[:1]]
        has_other = len(rows.having("time")) > 1 or rows.having("day")
        if has_other and all(map(_CLOCK.fullmatch, first)):
            rows.headers[column].role = "hour"
    found = {role: columns[0] for role in TIME_ROLES if (columns := rows.having(role))}
    if "time" in found and "year" in found and _is_annual(rows, found["year"]):
        # The dates are those of the maxima, and two of them may lie in one calendar year.
        return {"year": found["year"]}
    if "time" in found:
        return {role: found[role] for role in ("time", "hour", "minute") if role in found}
    if "year" in found:
        if "day" in found and "month" not in found:
            message = "It has days and no months. Pass columns={'month': ...}, or add a column of dates."
            raise rows.notes.error(None, message)
        return found
    for column in [*found.values(), *rows.having(None)][:1]:
        rows.headers[column].role = "time"
        return {"time": column}
    raise rows.notes.error(None, "It has no column of dates or years. Pass columns={'time': ...}.")


def _is_words(text: str) -> bool:
    """Such as "Total" and "Source: survey of 2020", but not "Wednesday, September 5, 1990"."""
    if text[:1].isdigit():
        return False
    words = re.findall(r"[^\W\d]{3,}", text)
    return not re.search(r"\d", text) or any(
        not month_number(one) and not _IN_DATES.fullmatch(one) for one in words
    )


def _drop_text_rows(rows: Rows, column: int) -> None:
    """Totals, footnotes and repeated headers."""
    cells = rows.frame[column].astype("category")
    is_words = [_is_words(str(text).strip()) for text in cells.cat.categories.tolist()]
    if not any(is_words) and not cells.hasnans:
        return
    undated = np.array([*is_words, True])[cells.cat.codes.to_numpy()]
    label = rows.headers[column].label
    suspects = rows.frame[undated]
    last = rows.lines[~undated].max(initial=0)
    inside = suspects[(suspects.index < last) | (len(suspects[suspects.index > last]) > _LONGEST_FOOTER)]
    for other in rows.having(None):
        header = rows.headers[other].label
        text = inside[other].dropna().astype(str).str.strip()
        if len(lost := text.index[text.str.fullmatch(r"[-+]?[\d.,]+") & (text != header)]):
            raise rows.notes.error(
                lost[0],
                f"It has a value but no date in {label!r}. Give it one, begin the line with # to leave it "
                "out, or name the column of dates with columns={'time': ...}.",
            )
    rows.notes.warn(f"Text without a date is left out {at_lines(rows.lines[undated])}.")
    rows.drop(undated)


def _parts(labels: Array, role: str) -> list[str]:
    """The cells of a column, as they stand in a date."""
    texts = [re.sub(r"[.,]0+$", "", label) for label in labels]
    if role == "month":
        texts = [str(month_number(text) or text) for text in texts]
    if role == "hour" and any(text.isdigit() and len(text) > 2 for text in texts):
        # Beside 930, 15 is a quarter past midnight.
        texts = [f"{text[:-2]:0>2}:{text[-2:]:0>2}" if text.isdigit() else text for text in texts]
    return [text.zfill(2) if text else "?" for text in texts]


def _joined(rows: Rows, columns: dict[str, int]) -> tuple[Array, Array]:
    """The distinct times as text, and the place of each row among them."""
    (_, first), *rest = columns.items()
    texts, codes = rows.labels(first)
    if "year" in columns and rest:
        texts = np.array(_parts(texts, "year"), object)
    for role, column in rest:
        parts, places = rows.labels(column)
        if role == "hour":
            texts = np.array([text.removesuffix(" 00:00:00") for text in texts], object)
        joint = {"hour": " ", "minute": ":"}.get(role, "-")
        parts = np.array([joint + text for text in _parts(parts, role)], object)
        codes, pairs = pd.factorize(codes.astype(np.int64) * len(parts) + places)
        texts = texts[pairs // len(parts)] + parts[pairs % len(parts)]
    if "month" in columns and "day" not in columns:
        texts = texts + "-01"
    return texts, codes


def times_of(rows: Rows, dayfirst: bool | None) -> tuple[Array, Array]:
    """The sorted times, and the place of each row among them. Rows of text are dropped."""
    columns = _time_columns(rows)
    _drop_text_rows(rows, next(iter(columns.values())))
    rows.notes.say(f"The time is from {listing(rows.headers[one].label for one in columns.values())}.")
    unused = [one for role in TIME_ROLES for one in rows.having(role) if one not in columns.values()]
    if unused:
        rows.notes.warn(f"{listing(rows.headers[one].label for one in unused)} is not used for the time.")
    texts, codes = _joined(rows, columns)
    dates = dates_of(texts, dayfirst, lambda place: rows.lines[np.argmax(codes == place)], rows.notes)
    times, places = np.unique(dates, return_inverse=True)
    return times, places.astype(np.int32)[codes]
