"""The stations of a table, and their names and positions."""

import collections
import re

import numpy as np
import pandas as pd
import xarray as xr

from xr_extremes._base.errors import listing
from xr_extremes._base.types import Array
from xr_extremes._cf.units import convert, converts_to
from xr_extremes._tables.headers import POSITION_ROLES
from xr_extremes._tables.rows import Rows

STATION = "station"
_ATTRIBUTES = {
    "lon": {"standard_name": "longitude", "units": "degrees_east"},
    "lat": {"standard_name": "latitude", "units": "degrees_north"},
    "height": {"standard_name": "surface_altitude", "units": "m"},
}
_MANY_ROWS = 10  # Beside stations with so many, one with a single row is likely a slip.
_LIMITS = {"lon": 360, "lat": 90, "height": np.inf}


def station_column(rows: Rows) -> int | None:
    return next(iter(rows.having("station") + rows.having("name")), None)


def ids_of(rows: Rows, column: int) -> tuple[Array, Array]:
    """The ids in order of appearance, and the place of each row among them."""
    ids, codes = rows.labels(column)
    if (ids == "").any():
        line = rows.lines[np.argmax((ids == "")[codes])]
        raise rows.notes.error(line, f"{rows.headers[column].label!r} is empty. Give every row its station.")
    if (is_alike := pd.Index([_loose(one) for one in ids]).duplicated(keep=False)).any():
        alike = listing(ids[is_alike], 4)
        rows.notes.warn(f"Ids that differ only in case or leading zeros stay separate stations: {alike}.")
    counts = np.bincount(codes)
    if np.median(counts[codes[:: max(len(codes) // 1000, 1)]]) >= _MANY_ROWS and (counts == 1).any():
        rows.notes.warn(
            f"The stations {listing(ids[counts == 1], 4)} have one row each. Check their spelling."
        )
    return ids, codes


def _loose(station: str) -> str:
    return re.sub(r"^0+(?=\d)", "", station.casefold())


def _position(rows: Rows, column: int, codes: Array, count: int) -> xr.Variable:
    header = rows.headers[column]
    role = str(header.role)
    values = rows.numbers(column)
    if values is None or (np.abs(values) > _LIMITS[role]).any():
        row = 0 if values is None else np.argmax(np.abs(values) > _LIMITS[role])
        raise rows.notes.error(
            rows.lines[row],
            f"{header.label!r} holds {rows.frame[column].iloc[row]}. Give positions in decimal degrees, "
            "and heights in metres.",
        )
    known = ~np.isnan(values)
    last = np.full(count, np.nan)
    last[codes[known]] = values[known]
    if (moved := known & (values != last[codes])).any():
        rows.notes.warn(
            f"{header.label!r} changes within a station, first on line {rows.lines[moved][0]}, and the last "
            "is kept. If it holds the data, give it another header."
        )
    if role == "height" and converts_to(header.units, "m"):
        last = convert(last, header.units, "m")
    return xr.Variable(STATION, last, _ATTRIBUTES[role])


def station_coordinates(rows: Rows, codes: Array, count: int) -> dict[str, xr.Variable]:
    coords = {}
    for role in POSITION_ROLES:
        for column in rows.having(role)[:1]:
            coords[role] = _position(rows, column, codes, count)
    others = [one for one in rows.having("name") + rows.having("station") if one != station_column(rows)]
    for column in others[:1]:
        names, places = rows.labels(column)
        known = (names != "")[places]
        last = np.full(count, "", object)
        last[codes[known]] = names[places[known]]
        coords["station_name"] = xr.Variable(STATION, last.astype(str), {"long_name": "station name"})
    return coords


def _places(wanted: Array, ids: Array, names: Array, table: Rows) -> Array:
    """Of the wanted stations among those listed, or -1.

    A spreadsheet may have taken the leading zeros from one table, and the other may go by name.
    """
    exact, by_id, by_name = (collections.defaultdict[str, list[int]](list) for _ in range(3))
    for place, (station, name) in enumerate(zip(ids, names, strict=True)):
        exact[station].append(place)
        by_id[_loose(station)].append(place)
        by_name[_loose(name)].append(place)
    places = []
    for station in wanted:
        found = exact[station] or by_id[_loose(station)] or by_name[_loose(station)] or [-1]
        if len(found) > 1:
            message = f"{station!r} may be any of {listing(ids[found])}. Use the same id in both tables."
            raise table.notes.error(None, message)
        places.append(found[0])
    return np.array(places)


def listed_coordinates(table: Rows, wanted: Array) -> dict[str, xr.Variable]:
    """From a second table, with a row for each station."""
    column = station_column(table)
    if column is None and 0 in table.having(None):
        column = 0
        table.headers[0].role = "station"
    if column is None or not (table.having("lon") and table.having("lat")):
        raise table.notes.error(None, "The table of stations= needs the columns station, lon and lat.")
    ids, codes = ids_of(table, column)
    coords = station_coordinates(table, codes, len(ids))

    names = coords["station_name"].values if "station_name" in coords else ids
    places = _places(wanted, ids, names, table)
    if (places < 0).all():
        message = (
            f"It lists {listing(ids, 3)}, and none of {listing(wanted, 3)}. Pass stations= with those ids."
        )
        raise table.notes.error(None, message)
    if len(inexact := wanted[(places >= 0) & (ids[places] != wanted)]):
        table.notes.say(f"{listing(inexact)} are matched by name, or without case and leading zeros.")
    if (places < 0).any():
        table.notes.warn(f"No position is listed for {listing(wanted[places < 0])}.")
    return {
        name: xr.Variable(
            STATION, np.append(one.values, "" if one.dtype.kind == "U" else np.nan)[places], one.attrs
        )
        for name, one in coords.items()
    }
