"""The rows of a table, from pandas' C reader, each with the number of its line."""

import io
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from xr_extremes._base.errors import listing
from xr_extremes._base.types import Array
from xr_extremes._tables.dialect import Dialect, find_dialect
from xr_extremes._tables.headers import POSITION_ROLES, Header, key
from xr_extremes._tables.notes import Notes, at_lines
from xr_extremes._tables.numbers import Spelling, decimal_mark, numbers
from xr_extremes._tables.source import content

# Those that the C reader takes itself. The rest cost a second pass.
_COMMON_GAPS = ["", "NA", "NaN", "nan", "N/A"]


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
        codes, distinct = pd.factorize(self.frame[column], use_na_sentinel=False)
        tidy = ["" if pd.isna(text) else " ".join(str(text).split()) for text in distinct.tolist()]
        merged, texts = pd.factorize(np.array(tidy, object))
        return texts, codes if len(texts) == len(tidy) else merged[codes]

    def numbers(self, column: int) -> Array | None:
        return numbers(self.frame[column], self.headers[column], self.spelling, self.notes)

    def drop(self, unwanted: Array) -> None:
        self.frame = self.frame[~unwanted]
        if self.frame.empty:
            raise self.notes.error(None, "No rows of data are left. Check its header, or pass columns=.")


def _parse(data: bytes, dialect: Dialect, decimal: str | None, notes: Notes) -> pd.DataFrame:
    body = data.split(b"\n", dialect.skipped)[-1]
    if b"#" in body:
        body, count = re.subn(rb"(?m)^[ \t]*#(?!N/A).*", b"", body)
        if count:
            notes.say(f"Lines that begin with # are comments: {count:,} among the data.")
    # The unnamed may be dates or ids. Categories keep leading zeros, and each text is then read only once.
    is_text = [not one.label or one.role not in (None, *POSITION_ROLES) for one in dialect.headers]
    is_text[0] = is_text[0] or dialect.headers[0].role is None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            frame = pd.read_csv(
                io.BytesIO(body),
                sep=r"\s+" if dialect.separator == " " else dialect.separator,
                names=range(len(is_text)),
                index_col=False,
                dtype={column: "category" for column, text in enumerate(is_text) if text},
                keep_default_na=False,
                na_values={column: [""] if text else _COMMON_GAPS for column, text in enumerate(is_text)},
                decimal="," if decimal == "," else ".",
                skip_blank_lines=False,
                skipinitialspace=True,
            )
    except pd.errors.ParserError as error:
        found = re.search(r"(line|row) (\d+)", str(error))
        line = dialect.skipped + int(found[2]) + (found[1] == "row") if found else None
        cause = "A quote is never closed" if "EOF" in str(error) else "It has more cells than the header"
        raise notes.error(line, f"{cause}. Correct the line, or begin it with # to leave it out.") from error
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
        rows.notes.warn(
            f"The last column has no value {at_lines(rows.lines[short])}. Spaces cannot show which cell "
            "is empty, so check that gaps are written as NA."
        )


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
    return rows
