"""The rows of a table, from pandas' C reader, each with the number of its line."""

import collections
import io
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from xr_extremes._base.errors import listing
from xr_extremes._base.types import Array
from xr_extremes._tables.categories import Coded, categories, compact, may_be_cut, text_type
from xr_extremes._tables.dialect import Dialect, find_dialect
from xr_extremes._tables.headers import POSITION_ROLES, Header, key
from xr_extremes._tables.notes import Notes, at_lines
from xr_extremes._tables.numbers import Spelling, decimal_mark, numbers
from xr_extremes._tables.source import content

# Those that the C reader takes itself. The rest cost a second pass.
_COMMON_GAPS = ["", "NA", "NaN", "nan", "N/A"]
_CELLS_A_PIECE = 1_000_000
_LEAST_ROWS = 2000


@dataclass
class Rows:
    frame: pd.DataFrame  # Its index holds the lines, and its columns are the keys of `headers`.
    headers: dict[int, Header]
    spelling: Spelling
    notes: Notes

    @property
    def lines(self) -> Array:
        return self.frame.index.to_numpy()

    def having(self, role: str | None) -> list[int]:
        return [column for column, header in self.headers.items() if header.role == role]

    def labels(self, column: int) -> tuple[Array, Array]:
        """The distinct texts in order of appearance, and the place of each row among them."""
        cells = self.frame[column].astype("category").array
        spellings = [*cells.categories.tolist(), ""]  # The code of an empty cell is -1.
        used = pd.unique(cells.codes)
        # macOS may save an accent apart from its letter.
        tidy = [
            unicodedata.normalize("NFC", " ".join(str(spellings[code]).split())) for code in used.tolist()
        ]
        places = np.zeros(len(spellings), np.int32)
        places[used], texts = pd.factorize(np.array(tidy, object))
        return texts, places[cells.codes]

    def numbers(self, column: int) -> Array | None:
        return numbers(self.frame[column], self.headers[column], self.spelling, self.notes)

    def drop(self, unwanted: Array) -> None:
        self.frame = self.frame[~unwanted]
        if self.frame.empty:
            raise self.notes.error(None, "No rows of data are left. Check its header, or pass columns=.")


def _body(data: bytes, skipped: int, notes: Notes) -> io.BytesIO:
    """The lines of data, with comments made empty. Without comments, nothing is copied."""
    body = io.BytesIO(data)
    for _ in range(skipped):
        body.readline()
    if data.find(b"#", body.tell()) < 0:
        return body
    text, count = re.subn(rb"(?m)^[ \t]*#(?!N/A).*", b"", body.read())
    if count:
        notes.say(f"Lines that begin with # are comments: {count:,} among the data.")
    return io.BytesIO(text)


def _pieces(
    body: io.BytesIO, dialect: Dialect, types: dict[int, str], decimal: str | None, notes: Notes
) -> tuple[dict[int, list[Coded]], dict[int, list[pd.Series]]]:
    """Of the columns of text, which are those in `types`, and of the others."""
    columns = range(len(dialect.headers))
    texts = collections.defaultdict(list)
    others = collections.defaultdict(list)
    try:
        with pd.read_csv(
            body,
            sep=r"\s+" if dialect.separator == " " else dialect.separator,
            names=columns,
            index_col=False,
            dtype=types,
            keep_default_na=False,
            na_values={column: [""] if column in types else _COMMON_GAPS for column in columns},
            decimal="," if decimal == "," else ".",
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
            chunksize=max(_CELLS_A_PIECE // len(columns), _LEAST_ROWS),
        ) as reader:
            for piece in reader:
                for column, cells in piece.items():
                    if column in types:
                        texts[column].append(compact(cells.to_numpy()))
                    else:
                        others[column].append(cells)
    except pd.errors.ParserError as error:
        found = re.search(r"(line|row) (\d+)", str(error))
        line = dialect.skipped + int(found[2]) + (found[1] == "row") if found else None
        cause = "A quote is never closed" if "EOF" in str(error) else "It has more cells than the header"
        raise notes.error(line, f"{cause}. Correct the line, or begin it with # to leave it out.") from error
    return texts, others


def _parse(data: bytes, dialect: Dialect, decimal: str | None, notes: Notes) -> pd.DataFrame:
    # The first column and the unnamed may be dates or ids.
    types = {
        column: text_type(row[column] for row in dialect.sample if column < len(row))
        for column, header in enumerate(dialect.headers)
        if not header.label
        or header.role not in (None, *POSITION_ROLES)
        or (column, header.role) == (0, None)
    }
    body = _body(data, dialect.skipped, notes)
    start = body.tell()
    texts, others = _pieces(body, dialect, types, decimal, notes)
    if cut := [column for column in types if any(may_be_cut(distinct) for _, distinct in texts[column])]:
        body.seek(start)
        texts, others = _pieces(body, dialect, types | dict.fromkeys(cut, "object"), decimal, notes)

    columns = {
        column: categories(texts[column]) if column in types else pd.concat(others[column], ignore_index=True)
        for column in range(len(dialect.headers))
    }
    frame = pd.DataFrame(columns, copy=False)
    frame.index = frame.index + dialect.skipped + 1
    return frame


def _without_empty_rows(frame: pd.DataFrame) -> pd.DataFrame:
    suspects = frame[frame[0].isna()]
    empty = suspects.index[suspects.isna().all(axis=1)]
    return frame.drop(index=empty) if len(empty) else frame


def _check_widths(rows: Rows, separator: str) -> None:
    """Cells without a header are a sign that the cells of a row have shifted."""
    named = [column for column, header in rows.headers.items() if header.label]
    for column in set(rows.headers) - set(named):
        filled = rows.frame[column].notna().to_numpy()
        if not filled.any():
            del rows.headers[column]
        elif column > 0:
            raise rows.notes.error(
                rows.lines[filled][0],
                f"Cell {column + 1} holds {rows.frame[column][filled].iloc[0]!r} and has no header. Name the "
                "column, or put quotes around cells that hold the separator, such as decimal commas.",
            )
    if separator == " " and len(named) > 2 and (short := rows.frame[named[-1]].isna().to_numpy()).any():
        if short.all():
            message = (
                "The header has more words than the rows have cells. Put quotes around names with spaces."
            )
            raise rows.notes.error(rows.lines[0], message)
        rows.notes.warn(
            f"The last column has no value {at_lines(rows.lines[short])}. Spaces cannot show which cell "
            "is empty, so check that gaps are written as NA."
        )


def _check_short_rows(data: bytes, dialect: Dialect, rows: Rows) -> None:
    """pandas fills a short row from the left, though any of its cells may be the one that is absent."""
    last = max(rows.headers)
    separator = dialect.separator.encode()
    suspects = rows.frame.index[rows.frame[last].isna().to_numpy()].to_numpy()
    if last < 2 or separator == b" " or not len(suspects):
        return
    if data.count(separator) == last * (len(rows.frame) + 1):
        return
    ends = np.append(np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n")), len(data))
    counts = np.array(
        [data.count(separator, ends[line - 2], ends[line - 1]) for line in suspects if line > 1]
    )
    if len(short := suspects[suspects > 1][(counts > 0) & (counts < last)]):
        rows.notes.warn(f"There are too few cells {at_lines(short)}. The last are taken as the missing ones.")


def read_rows(
    path: Path,
    keys: tuple[str, ...],
    spelling: Spelling,
    notes: Notes,
    *,
    columns: Mapping[str, str],
    sheet: str | int | None = None,
    encoding: str | None = None,
) -> Rows:
    """`keys` are the roles by which the header is known, and `columns` gives the header of any role."""
    data = content(path, sheet, encoding, notes)
    given = {key(label): role for role, label in columns.items()}

    def role_of(header: Header) -> str | None:
        own = None if header.role in columns else header.role
        return given.get(key(header.label), given.get(key(header.name), own))

    dialect = find_dialect(data, lambda header: role_of(header) in keys, notes)
    for header in dialect.headers:
        header.role = role_of(header)
    if absent := set(columns) - {header.role for header in dialect.headers}:
        labels = listing(header.label for header in dialect.headers if header.label)
        raise notes.error(None, f"columns= names {listing(columns[one] for one in absent)}, not in {labels}.")

    numeric = [header.role in (None, *POSITION_ROLES) for header in dialect.headers]
    cells = {cell for row in dialect.sample for cell, wanted in zip(row, numeric, strict=False) if wanted}
    spelling = spelling.for_file(decimal_mark(cells), dialect.separator)
    if spelling.decimal == ",":
        notes.say("The comma is taken as the decimal mark.")
    frame = _without_empty_rows(_parse(data, dialect, spelling.decimal, notes))
    rows = Rows(frame, dict(enumerate(dialect.headers)), spelling, notes)
    _check_widths(rows, dialect.separator)
    _check_short_rows(data, dialect, rows)
    return rows
