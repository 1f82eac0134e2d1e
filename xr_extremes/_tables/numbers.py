"""Numbers as people spell them: decimal commas, gaps, codes for gaps and trace amounts."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from xr_extremes._base.errors import listing
from xr_extremes._base.types import Array
from xr_extremes._tables.headers import Header, is_unit, unit_spelling
from xr_extremes._tables.notes import Notes, at_lines

GAP = re.compile(
    r"[-\u2013\u2014.?*/_ ]*|#?n[./]?[ad]\.?|<na>|nan|null|none|nil|m|missing|no ?data|\\n", re.I
)
_TRACE = re.compile(r"t|tr\.?|trace|< ?0?[.,]\d+", re.I)
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.I)
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = {
    ".": re.compile(r"[-+]?\d{1,3}(,\d{2,3})*,\d{3}(\.\d*)?"),
    ",": re.compile(r"[-+]?\d{1,3}(\.\d{3})+(,\d*)?"),
}
_MARKED = re.compile(r"[-+]?(?:\d{1,3}(?:[., ']\d{3})+|\d*)([.,])\d+(?:e[-+]?\d+)?", re.I)
_WITH_UNIT = re.compile(r"(.*?\d) ?([^\d\s.,].*)")
_CODES = [
    -99,
    -99.9,
    -99.99,
    -999,
    -999.9,
    -999.99,
    -9999,
    -9999.9,
    -99999,
    -32768,
    999.9,
    9999,
    9999.9,
    99999,
]


@dataclass(frozen=True)
class Spelling:
    decimal: str | None  # None while nothing tells.
    missing: tuple[str, ...]
    is_given: bool = False
    points_may_group: bool = False

    def for_file(self, mark: str | None, separator: str) -> "Spelling":
        if self.is_given:
            return self
        # Semicolons are the separator of the countries that write a thousand as 1.000.
        return replace(self, decimal=mark, points_may_group=separator == ";" and mark is None)


def _tidy(cell: str) -> str:
    text = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").strip(" \t'=\"")
    return re.sub(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))", "", text)


def decimal_mark(cells: Iterable[str]) -> str | None:
    """None unless the cells show one mark alone. 1,234 shows none."""
    telling = (_MARKED.fullmatch(cell) for cell in map(_tidy, cells) if not _EITHER.fullmatch(cell))
    marks = {match[1] for match in telling if match and match[0].count(match[1]) == 1}
    return marks.pop() if len(marks) == 1 else None


def _number(text: str, mark: str) -> float | None:
    other = "," if mark == "." else "."
    if other in text:
        if not _GROUPED[mark].fullmatch(text):
            return None
        text = text.replace(other, "")
    text = text.replace(",", ".")
    return float(text) if _PLAIN.fullmatch(text) else None


def _ambiguous(text: str, line: int, header: Header, notes: Notes) -> Exception:
    return notes.error(
        line,
        f"{text!r} in {header.label!r} may have a decimal mark or a mark of thousands. "
        "Pass decimal=',' or decimal='.'.",
    )


def _without_unit(text: str, header: Header) -> str:
    """A unit beside a number counts as that of the column, unless the column has another."""
    match = _WITH_UNIT.fullmatch(text)
    # Single letters are likelier flags.
    if match and is_unit(match[2]) and len(match[2]) > 1 and header.units in (None, unit_spelling(match[2])):
        header.units = unit_spelling(match[2])
        return match[1]
    return text


def _from_text(column: pd.Series, header: Header, spelling: Spelling, notes: Notes) -> Array | None:
    codes, distinct = pd.factorize(column)
    cells = distinct.tolist()
    lines = column.index.to_numpy()
    # The C reader works in pieces, and has read those that hold numbers alone.
    values = np.array([cell if type(cell) in (int, float) else np.nan for cell in cells] + [np.nan], float)
    texts = {
        place: _without_unit(_tidy(str(cell)), header)
        for place, cell in enumerate(cells)
        if type(cell) not in (int, float)
    }
    mark = spelling.decimal if spelling.is_given else decimal_mark(texts.values()) or spelling.decimal
    gaps: list[int] = []
    traces: list[int] = []
    unread: list[int] = []
    grouped: list[int] = []
    for place, text in texts.items():
        if text in spelling.missing or GAP.fullmatch(text):
            gaps.append(place)
        elif mark is None and _EITHER.fullmatch(text) and ("," in text or spelling.points_may_group):
            raise _ambiguous(text, lines[codes == place][0], header, notes)
        elif (number := _number(text, mark or ".")) is not None:
            values[place] = number
            if ("." if mark == "," else ",") in text:
                grouped.append(place)
        else:
            (traces if _TRACE.fullmatch(text) else unread).append(place)

    def found(places: list[int]) -> str:
        shown = listing((texts[place] for place in places), 3)
        return f"{header.label!r} holds {shown} {at_lines(lines[np.isin(codes, places)])}"

    if np.isnan(values).all() and (unread or traces) and not any(_MARKED.match(texts[one]) for one in unread):
        return None
    if unread:
        text = texts[unread[0]]
        remedy = "pass the decimal= of the file" if _MARKED.fullmatch(text) else f"pass na_values=[{text!r}]"
        message = f"{text!r} in {header.label!r} is not a number. Correct it, or {remedy}."
        raise notes.error(lines[codes == unread[0]][0], message)
    if gaps:
        notes.say(f"{found(gaps)}, taken as missing.")
    if grouped and not spelling.is_given:
        notes.warn(f"{found(grouped)}, taken to have a mark of thousands; decimal= sets the decimal mark.")
    if traces:
        values[traces] = 0.0
        notes.warn(f"{found(traces)}, taken as a trace amount of 0.")
    return values[codes]


def _without_codes(values: Array, lines: pd.Index, header: Header, spelling: Spelling, notes: Notes) -> Array:
    # A code may be spelled as in the file, or as in Python.
    spelled = (_tidy(text).replace(",", "." if spelling.decimal == "," else "") for text in spelling.missing)
    if given := [float(text) for text in spelled if _PLAIN.fullmatch(text)]:
        values = np.where(np.isin(values, given), np.nan, values)
    if header.role in ("lon", "lat") or not ((values <= -99) | (values > 999)).any():
        return values
    coded = np.isin(values, _CODES) | np.isinf(values)
    others = values[~coded & ~np.isnan(values)]
    # A pressure of 999.9 is no code: a code lies far from the other values.
    lowest, highest = 2 * others.min(initial=0), 2 * others.max(initial=0)
    coded = coded & ((values < lowest) | (values > highest))
    if coded.any():
        shown = listing(f"{code:g}" for code in np.unique(values[coded]))
        notes.warn(f"{header.label!r} holds {shown} {at_lines(lines[coded])}, taken as missing.")
    return np.where(coded, np.nan, values)


def numbers(column: pd.Series, header: Header, spelling: Spelling, notes: Notes) -> Array | None:
    """None for a column of words."""
    lines = column.index
    if column.dtype.kind in "iuf":
        values = column.to_numpy(float)
        if spelling.points_may_group and header.role is None:
            broken = np.abs(values % 1) > 0
            if broken.any() and all(_EITHER.fullmatch(f"{one:.3f}") for one in np.unique(values[broken])):
                raise _ambiguous(f"{values[broken][0]:.3f}", lines[broken][0], header, notes)
    elif (read := _from_text(column, header, spelling, notes)) is None:
        return None
    else:
        values = read
    return _without_codes(values, lines, header, spelling, notes)
