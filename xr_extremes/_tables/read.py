"""The public function."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, choose
from xr_extremes._tables.headers import ROLES
from xr_extremes._tables.layouts import LAYOUTS, dataset
from xr_extremes._tables.notes import Notes
from xr_extremes._tables.numbers import Spelling
from xr_extremes._tables.rows import read_rows
from xr_extremes._tables.stations import STATION, listed_coordinates


def _path(argument: str, value: object) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise ExtremesError(f"{argument}= is a {type(value).__name__}. Pass the path of a CSV or Excel file.")
    return Path(value).expanduser()


def _spelling(decimal: str | None, na_values: Iterable[str | float] | str | float) -> Spelling:
    if decimal not in (None, ".", ","):
        raise ExtremesError(f"decimal={decimal!r} is unknown. Use '.' or ','.")
    gaps = na_values if isinstance(na_values, Iterable) and not isinstance(na_values, str) else [na_values]
    return Spelling(decimal, tuple(map(str, gaps)), is_given=decimal is not None)


def read_table(
    path: str | os.PathLike[str],
    *,
    stations: str | os.PathLike[str] | None = None,
    units: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
    na_values: Iterable[str | float] | str | float = (),
    columns: Mapping[str, str] | None = None,
    layout: str | None = None,
    encoding: str | None = None,
) -> xr.Dataset:
    """Read a CSV, text or Excel table of station data.

    The table may have a row for each time and station, or a column for each station, duration or month. Its
    separator, header and spelling of dates and numbers are found from the file. Where it can be read in two
    ways, the error names the line and the argument that settles it.

    Parameters
    ----------
    path : str or path
        A text file of up to 2 GB, or an .xlsx file, which needs ``xr_extremes[excel]``.
    stations : str or path, optional
        A second table with the columns station, lon and lat, and perhaps height and name.
    units : str, optional
        The unit of the first variable, if neither its header, as in ``Rain (mm)``, nor a row of units has it.
    dayfirst : bool, optional
        Whether 01/02/2000 is 1 February. It is needed only if no date of the file tells.
    decimal : {".", ","}, optional
        The decimal mark. It is needed only if no number of the file tells.
    sheet : str or int, optional
        The name of a sheet, or its number from 0. The default is the first that holds a table.
    na_values : list of str or float, optional
        Further spellings of a gap, beside such as NA, a dash and -999.
    columns : dict, optional
        Headers that are not recognised, as in ``{"time": "Beginn", "station": "Pegel"}``. The other keys
        are year, month, day, hour, minute, name, lon, lat, height and duration.
    layout : {"stations", "variables"}, optional
        What several columns of values are. By default they are variables if at least half are named like
        quantities, such as rain or gmst, or if their units differ.
    encoding : str, optional
        For text that is not UTF-8, UTF-16 or Windows-1252.

    Returns
    -------
    Dataset
        Variables over ``time`` and, where the table has them, ``station`` and ``duration``, with the
        coordinates ``lon``, ``lat`` and ``height``. A variable is named after its header, in lower case, or
        ``value`` if the headers name something else. The attribute ``comment`` says what was read and
        assumed. Whatever is dropped or retyped also gives an `ExtremesWarning`.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import xr_extremes as xe
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "gauges.csv")
    ...     _ = file.write_text("Date;Station;Rain (mm)\\n30.04.1990;007;12,5\\n")
    ...     table = xe.read_table(file)
    >>> table.rain.sel(station="007").item(), table.rain.units
    (12.5, 'mm')
    """
    file = _path("path", path)
    if dayfirst not in (None, True, False):
        raise ExtremesError(f"dayfirst={dayfirst!r} is unknown. Use True or False.")
    if not isinstance(columns, Mapping | None):
        raise ExtremesError(f"columns={columns!r} is no dict. Pass such as columns={{'time': 'Beginn'}}.")
    roles: dict[str, str] = {
        choose("columns", role, ROLES): str(one) for role, one in (columns or {}).items()
    }
    layout = None if layout is None else choose("layout", layout, LAYOUTS)
    spelling = _spelling(decimal, na_values)

    notes = Notes(file.name)
    keys = ("time", "year", "day", "month")
    rows = read_rows(file, keys, spelling, notes, columns=roles, sheet=sheet, encoding=encoding)
    table = dataset(rows, layout, units, dayfirst, is_listed=stations is not None)
    if stations is not None:
        if STATION not in table.dims:
            raise notes.error(None, "It names no stations to look up. Leave out stations=.")
        second = _path("stations", stations)
        own_notes = Notes(second.name, notes.sentences)
        listed = read_rows(
            second, ("lon", "lat"), _spelling(None, na_values), own_notes, columns={}, encoding=encoding
        )
        table = table.assign_coords(listed_coordinates(listed, table[STATION].values.astype(object)))

    first, last = (str(time)[:10] for time in np.take(table["time"].values, [0, -1]))
    places = f" at {table.sizes[STATION]:,} stations" if table.sizes.get(STATION, 1) > 1 else ""
    notes.say(f"{len(rows.frame):,} rows give {table.sizes['time']:,} times from {first} to {last}{places}.")
    kind = {"featureType": "timeSeries"} if STATION in table.dims else {}
    return table.assign_attrs(Conventions="CF-1.11", **kind, comment="\n".join(notes.sentences))
