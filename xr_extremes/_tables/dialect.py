"""The separator, the header and the first row of data, from the head of a file."""

import collections
import csv
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from xr_extremes._cf.calendar import MONTHS
from xr_extremes._tables.headers import Header, header, is_unit, unit_spelling
from xr_extremes._tables.notes import Notes

SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_HEAD_BYTES = 2**20
_HEAD_LINES = 500
_LAST_LINES = 30
_DATE = re.compile(
    r"[12]\d{3}(\d\d){0,5}([.,]\d+)?|\d{4}[-/]\d+|(\w+,? )?\d+[-/. ]+\d+[-/.]+ ?\d+.*"
    rf"|(?=.*\d\d)(\w+,? )?[\w ]{{0,4}}[-/., ]*({'|'.join(MONTHS)})[a-z]*[-/., ]*\d.*",
    re.IGNORECASE,
)
_NUMBER = re.compile(r"[-+−]?[\d.,]*\d(e[-+]?\d+)?", re.IGNORECASE)  # noqa: RUF001

Row = list[str]
IsKey = Callable[[Header], bool]


@dataclass
class Dialect:
    separator: str
    headers: list[Header]
    skipped: int  # Lines before the data.
    sample: list[Row]


def _cells(line: str, separator: str) -> Row:
    if separator == " ":
        # A unit in brackets belongs to the word before it.
        line = re.sub(r"(?<=\w) (?=[(\[])", "", line.strip().replace("\t", " "))
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    except csv.Error:
        return [line]


def _unbroken(lines: list[str]) -> list[str]:
    """A quoted header may run over lines. It is joined on the last of them, so that the numbers hold."""
    for number in range(len(lines) - 1):
        if lines[number].count('"') % 2 and lines[number + 1].count('"') % 2:
            lines[number : number + 2] = "", f"{lines[number]} {lines[number + 1]}"
    return lines


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith("#")


def _filled(row: Row) -> int:
    return sum(map(bool, row))


def _commonest(counts: Iterable[int]) -> int:
    return collections.Counter(counts).most_common(1)[0][0]


def _has_numbers(row: Row) -> bool:
    return any(_NUMBER.fullmatch(cell) or _DATE.fullmatch(cell) for cell in row)


def _named_header(rows: dict[int, Row], comments: set[int], is_key: IsKey) -> int | None:
    """The row that names a key column and has data below it. Titles may name one too, as in "Date: ..."."""
    body = [row for number, row in rows.items() if number not in comments][-_LAST_LINES:]
    width = _commonest(map(_filled, body))
    best = None
    run = 0
    for number, row in rows.items():
        names_key = any(is_key(header(cell)) for cell in row[:20] if cell)
        has_date = any(_DATE.fullmatch(cell) and not cell.isdigit() for cell in row)
        fits = len(row) == len(body[-1]) if number in comments else _filled(row) >= width - 1
        if names_key and fits and not has_date and _filled(row) > 1:
            if best is None or best in comments or _filled(row) > _filled(rows[best]):
                best = number
        elif best is not None and number not in comments and _has_numbers(row) and _filled(row) >= width:
            run = run + 1
            if run > 1:
                break
    return best


def _unnamed_header(rows: dict[int, Row], comments: set[int]) -> tuple[int | None, int] | None:
    """The row above the first dates, if it is a header, and the row of those dates."""
    body = {number: row for number, row in rows.items() if number not in comments}
    width = _commonest(map(len, body.values()))
    above: list[int] = []
    for number, row in body.items():
        if len(row) >= width and _filled(row) > 1 and any(map(_DATE.fullmatch, row[:3])):
            if len(above) > 1 and _is_units(body[above[-1]]):
                above.pop()
            return (above[-1] if above else None), number
        if _filled(row) >= max(width - 1, 2) or (len(row) == width and not row[0]):
            above.append(number)
    return None


def _is_units(row: Row) -> bool:
    cells = [cell.strip("()[]") for cell in row]
    return any(map(is_unit, cells)) and not any(_DATE.fullmatch(cell) for cell in cells)


def _plain_headers(first: Row, comments: list[str], notes: Notes) -> list[Header]:
    """For a file without a header, such as a series of the KNMI Climate Explorer."""
    if not _DATE.fullmatch(first[0]) or _filled(first) != 2:
        raise notes.error(
            None,
            "No header names a column of dates or years. Add one, as date,station,rain. A table with a "
            "column for each year must be transposed, so that time runs down the rows.",
        )
    notes.say("There is no header, so the first column is taken as the time and the second as the values.")
    stated = (unit for line in comments for unit in re.findall(r"\[([^\]]+)\]", line) if is_unit(unit))
    return [header("time"), Header("value", "value", next(stated, None), None)]


def _with_header(rows: dict[int, Row], comments: set[int], top: int) -> tuple[list[Header], int]:
    headers = [header(cell) for cell in rows[top]]
    below = next((number for number in rows if number > top and number not in comments), None)
    if below is None or not _is_units(rows[below]) or any(map(_NUMBER.fullmatch, rows[below])):
        return headers, top + 1
    for column, cell in zip(headers, rows[below], strict=False):
        if cell.strip("()[]-"):
            column.units = unit_spelling(cell.strip("()[]"))
    return headers, below + 1


def find_dialect(data: bytes, is_key: IsKey, notes: Notes) -> Dialect:
    """A key column is one that every such table has: the time, or the stations of a table of positions."""
    end = data.find(b"\n", _HEAD_BYTES)
    head = data[: None if end < 0 else end].split(b"\n", _HEAD_LINES)[:_HEAD_LINES]
    lines = _unbroken([line.decode(errors="replace") for line in head])
    comments = {number for number, line in enumerate(lines) if _is_comment(line)}

    readings = {}
    for separator in SEPARATORS:
        split = (_cells(line.lstrip("# ") if _is_comment(line) else line, separator) for line in lines)
        rows = {number: row for number, row in enumerate(split) if any(row)}
        widths = [len(row) for number, row in rows.items() if number not in comments][-_LAST_LINES:]
        if 2 * sum(width > 1 for width in widths) >= max(len(widths), 1):
            readings[separator] = rows
            if (top := _named_header(rows, comments, is_key)) is not None:
                headers, skipped = _with_header(rows, comments, top)
                break
    else:
        for separator, rows in readings.items():  # noqa: B007
            if found := _unnamed_header(rows, comments):
                top, skipped = found
                if top is None:
                    headers = _plain_headers(rows[skipped], [lines[one] for one in sorted(comments)], notes)
                else:
                    headers, skipped = _with_header(rows, comments, top)
                break
        else:
            raise notes.error(
                None,
                "No table is found in its first lines. It needs a header such as date,station,rain (or "
                "station,lon,lat for positions) and rows below. columns={'time': ...} names another header.",
            )

    sample = [row for number, row in rows.items() if number >= skipped and number not in comments]
    if not sample:
        raise notes.error(skipped, "There are no rows below this header. Pass a table with data.")
    headers += [header("") for _ in range(max(map(len, sample)) + 1 - len(headers))]
    notes.say(
        f"{notes.file} has columns parted by {SEPARATORS[separator]}, and data from line {skipped + 1}."
    )
    return Dialect(separator, headers, skipped, sample)
