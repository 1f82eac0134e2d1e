"""A text file or a sheet of a workbook, as UTF-8 with one line a row."""

import codecs
import csv
import datetime
import io
import itertools
import re
import zipfile
import zlib
from collections.abc import Iterable
from pathlib import Path

from xr_extremes._base.errors import listing
from xr_extremes._base.memory import require_memory
from xr_extremes._tables.notes import Notes

MOST_BYTES = 2 * 10**9
MOST_WORKBOOK_BYTES = 5 * 10**8  # Unpacked.
_MEMORY_A_BYTE = 6
_SPLIT = "Split it by station, or convert it to netCDF."
# Sheets are unpacked as they are read. The errors of both XML parsers are SyntaxErrors.
_DAMAGE = (zipfile.BadZipFile, zlib.error, SyntaxError, KeyError, OSError)
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def _require_size(size: int, most: int, notes: Notes) -> None:
    if size > most:
        raise notes.error(None, f"It holds {size / 1e9:.3g} GB, and the limit is {most / 1e9:g} GB. {_SPLIT}")
    require_memory(_MEMORY_A_BYTE * size, f"Reading {notes.file}", _SPLIT)


def _cell_text(value: object) -> str:
    if isinstance(value, datetime.datetime):
        # A spreadsheet holds a time as a fraction of a day, so 01:00 may be 00:59:59.999.
        return (value + datetime.timedelta(seconds=0.5)).isoformat(" ", "seconds")
    return "" if value is None else " ".join(str(value).split())


def _padded(value: object, number_format: str | None) -> object:
    """A format such as 00000 is how a spreadsheet keeps leading zeros."""
    if isinstance(value, int) and re.fullmatch("00+", number_format or ""):
        return str(value).zfill(len(str(number_format)))
    return value


def _first_cells(rows: Iterable[tuple[object, ...]]) -> int:
    """How many of the first cells are filled."""
    return sum(cell is not None for row in itertools.islice(rows, 100) for cell in row[:5])


def _from_workbook(path: Path, sheet: str | int | None, notes: Notes) -> bytes:
    try:
        import openpyxl
    except ImportError as error:
        raise notes.error(None, "Excel files need openpyxl. Install 'xr_extremes[excel]'.") from error
    with path.open("rb") as file:
        unpacked = sum(part.file_size for part in zipfile.ZipFile(file).infolist())
        _require_size(unpacked, MOST_WORKBOOK_BYTES, notes)
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        names = [page.title for page in book.worksheets]
        if sheet is None:
            counts = {page.title: _first_cells(page.values) for page in book.worksheets}
            filled = [name for name, count in counts.items() if count]
            # A cover sheet or one of notes may stand before the table.
            sheet = next(name for name, count in counts.items() if 3 * count >= max(counts.values()))
            if len(filled) > 1:
                notes.warn(f"Only {sheet!r} is read, of the sheets {listing(filled)}; sheet= takes another.")
        elif isinstance(sheet, int) and 0 <= sheet < len(names):
            sheet = names[sheet]
        if sheet not in names:
            raise notes.error(None, f"sheet={sheet!r} is not among its sheets, {listing(names)}.")
        page = book[sheet]
        page.reset_dimensions()  # Some programs state them wrongly.
        text = io.StringIO()
        writer = csv.writer(text, delimiter="\t", lineterminator="\n")
        width = 0
        for row in page.rows:
            cells = [_cell_text(_padded(cell.value, cell.number_format)) for cell in row]
            # A workbook does not store the empty cells at the end of a row.
            width = max(width, len(cells))
            writer.writerow(cells + [""] * (width - len(cells)))
    notes.say(f"The sheet {sheet!r} of {notes.file} is read.")
    return text.getvalue().encode()


def _encoding(data: bytes, notes: Notes) -> str:
    if marked := next((name for mark, name in _MARKS.items() if data.startswith(mark)), None):
        return marked
    head = data[:1000]
    if head.count(0) > len(head) / 3:
        return "utf-16-le" if head[0] else "utf-16-be"
    try:
        data.decode()
    except UnicodeDecodeError:
        notes.say(f"{notes.file} is not UTF-8, and is taken as Windows-1252; encoding= sets another.")
        return "cp1252"
    return "utf-8"


def _from_text(data: bytes, encoding: str | None, notes: Notes) -> bytes:
    if data.startswith((b"\x89HDF", b"CDF\x01", b"CDF\x02", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise notes.error(None, "It is neither text nor .xlsx. Save the table as CSV or .xlsx.")
    if encoding or not data.isascii() or b"\0" in data[:1000]:
        encoding = encoding or _encoding(data, notes)
        try:
            data = data.decode(encoding).lstrip("\ufeff").encode()
        except (UnicodeError, LookupError) as error:
            raise notes.error(None, f"It is not text in {encoding!r}. Pass its encoding=.") from error
    # Windows' line ends need no change.
    if re.search(rb"\r(?!\n)", data[:100_000].rstrip(b"\r")):
        data = re.sub(rb"\r+\n", b"\n", data).replace(b"\r", b"\n")
    return data.removesuffix(b"\x1a")


def content(path: Path, sheet: str | int | None, encoding: str | None, notes: Notes) -> bytes:
    try:
        _require_size(path.stat().st_size, MOST_BYTES, notes)
        with path.open("rb") as file:
            is_archive = file.read(4) == b"PK\x03\x04"
        data = b"" if is_archive else path.read_bytes()
    except OSError as error:
        raise notes.error(None, f"{str(path)!r} cannot be opened: {error.strerror}.") from error
    if is_archive:
        try:
            return _from_workbook(path, sheet, notes)
        except _DAMAGE as error:
            message = "It is no Excel workbook, or a damaged one. Save the table as .xlsx or CSV."
            raise notes.error(None, message) from error
    if sheet is not None:
        raise notes.error(None, f"It is text, which has no sheets. Leave out sheet={sheet!r}.")
    return _from_text(data, encoding, notes)
