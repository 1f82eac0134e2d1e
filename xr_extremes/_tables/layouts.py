"""What the columns of values stand for: variables, stations, durations or months."""

import numpy as np
import xarray as xr

from xr_extremes._base.errors import listing
from xr_extremes._base.types import Array
from xr_extremes._cf.duration_axis import duration_coordinate
from xr_extremes._cf.units import conversion, convert, converts_to, pint_spelling
from xr_extremes._tables.cells import Axes, arrays_of
from xr_extremes._tables.headers import Header, hours_in
from xr_extremes._tables.rows import Rows
from xr_extremes._tables.stations import STATION, ids_of, station_column, station_coordinates
from xr_extremes._tables.times import month_number, times_of

LAYOUTS = ("variables", "stations")


def _measurements(rows: Rows, columns: list[int]) -> dict[int, Array]:
    values = {}
    for column in columns:
        header = rows.headers[column]
        is_flag = (
            header.variable.endswith(("flag", "quality", "attributes", "_qc")) or header.variable == "qc"
        )
        if not header.label or is_flag or (numbers := rows.numbers(column)) is None:
            rows.notes.warn(f"Column {column + 1}, {header.label!r}, holds no measurements and is left out.")
        else:
            values[column] = numbers
    return values


def _values(rows: Rows) -> dict[int, Array]:
    values = _measurements(rows, rows.having(None))
    if not values:
        # With no other data, this is the height of a wave or a river.
        for column in rows.having("height")[-1:]:
            rows.headers[column].role = None
            values = _measurements(rows, [column])
    if not values:
        raise rows.notes.error(rows.lines[0], "No column holds numbers. Check the header and decimal=.")
    return values


def _durations(rows: Rows, column: int) -> tuple[Array, Array]:
    texts, codes = rows.labels(column)
    hours = [hours_in(text) or hours_in(f"{text} {rows.headers[column].units}") for text in texts]
    if None in hours:
        place = hours.index(None)
        message = f"The duration {texts[place]!r} has no unit. Write '6h', or the header 'Duration (h)'."
        raise rows.notes.error(rows.lines[np.argmax(codes == place)], message)
    distinct, places = np.unique(np.array(hours, float), return_inverse=True)
    return distinct, places[codes]


def _layout(headers: list[Header], axes: Axes, is_listed: bool, rows: Rows) -> str:
    names = [header.name for header in headers]
    is_annual = not rows.having("time") and not rows.having("month")
    if "duration" not in axes and len(names) > 1 and all(map(hours_in, names)):
        return "durations"
    if is_annual and sum(month_number(name) is not None for name in names) >= 3:
        return "months"
    counts_up = [name.lstrip("0") for name in names] == [str(one + 1) for one in range(len(names))]
    parts = (12,) if is_annual else (24, 31)
    if counts_up and len(names) in parts and not is_listed:
        raise rows.notes.error(
            None,
            f"The columns 1 to {len(names)} may be months, days or hours. Name months Jan to Dec, give "
            "each day or hour a row, or pass layout='stations' if they are stations.",
        )
    if STATION in axes:
        return "variables"
    if len(names) == 1:
        return "stations" if is_listed else "variables"
    units = {pint_spelling(header.units) for header in headers if header.units}
    quantities = sum(header.is_quantity for header in headers)
    return "variables" if not is_listed and (len(units) > 1 or 2 * quantities >= len(names)) else "stations"


def _variable(dims: list[str], values: Array, header: Header, units: str | None, rows: Rows) -> xr.Variable:
    """`units` is for values whose unit the file does not state."""
    if (
        header.units
        and units
        and not (converts_to(header.units, units) and conversion(header.units, units) == (1, 0))
    ):
        rows.notes.warn(f"{header.name!r} keeps the file's unit {header.units!r}, and not units={units!r}.")
    units = header.units or units
    rows.notes.say(f"{header.name!r} is in {units}." if units else f"{header.name!r} has no stated unit.")
    return xr.Variable(dims, values, {"long_name": header.name} | ({"units": units} if units else {}))


def _is_same_kind(units: str, other: str) -> bool:
    """An amount is not a rate, since a table does not say in what time it fell."""
    return converts_to(units, other) and conversion(units, other, 1) == conversion(units, other, 2)


def _stacked(arrays: dict[int, Array], name: str, rows: Rows) -> tuple[Array, Header]:
    """Columns of one quantity, along a last dimension and in one unit."""
    headers = [rows.headers[column] for column in arrays]
    units = next((header.units for header in headers if header.units), None)
    others = [header for header in headers if header.units not in (None, units)]
    for header in others:
        if not _is_same_kind(str(header.units), str(units)):
            raise rows.notes.error(
                None,
                f"{header.label!r} cannot be converted to {units}, the unit of the other columns. Give them "
                "one unit, or pass layout='variables'.",
            )
    if others:
        rows.notes.warn(f"{listing(header.label for header in others)} are converted to {units}.")
    columns = [convert(array, rows.headers[column].units, units) for column, array in arrays.items()]
    return np.stack(columns, axis=-1), Header(name, name, units, None)


def _require_distinct(labels: list[str], rows: Rows) -> None:
    seen = set()
    for label in labels:
        if label in seen:
            raise rows.notes.error(None, f"Two columns are called {label!r}. Give each its own header.")
        seen.add(label)


def _by_month(arrays: dict[int, Array], years: Array, rows: Rows) -> tuple[Array, Header, Array]:
    months = {column: month for column in arrays if (month := month_number(rows.headers[column].name))}
    if others := [rows.headers[column].label for column in arrays if column not in months]:
        rows.notes.warn(f"{listing(others)} are no months and are left out.")
    _require_distinct([str(month) for month in months.values()], rows)
    order = sorted(months, key=lambda column: months[column])
    values, header = _stacked({column: arrays[column] for column in order}, "value", rows)
    times = years.astype("M8[M]")[:, None] + np.array([months[column] - 1 for column in order])
    values = np.moveaxis(values, -1, 1)
    return values.reshape(-1, *values.shape[2:]), header, times.ravel().astype("M8[s]")


def dataset(
    rows: Rows, layout: str | None, units: str | None, dayfirst: bool | None, is_listed: bool
) -> xr.Dataset:
    """`is_listed` tells that a second table lists stations."""
    axes: Axes = {"time": times_of(rows, dayfirst)}
    values = _values(rows)
    coords: dict[str, xr.Variable] = {}
    if (column := station_column(rows)) is not None:
        ids, codes = axes[STATION] = ids_of(rows, column)
        coords = station_coordinates(rows, codes, len(ids))
    else:
        alone = station_coordinates(rows, np.zeros(len(rows.frame), int), 1)
        coords = {name: one.squeeze() for name, one in alone.items()}
    for column in rows.having("duration")[:1]:
        axes["duration"] = _durations(rows, column)
    if layout == "stations" and STATION in axes:
        raise rows.notes.error(None, "It has a column of stations. Leave out layout='stations'.")

    arrays = arrays_of(values, axes, rows)
    headers = [rows.headers[column] for column in arrays]
    labels = {dim: axis[0] for dim, axis in axes.items()}
    layout = layout or _layout(headers, axes, is_listed, rows)
    is_open = STATION not in axes and len(headers) > 1 and layout in LAYOUTS
    hint = f"; layout={LAYOUTS[layout == 'variables']!r} reads them otherwise" if is_open else ""
    shown = listing(header.label for header in headers)
    rows.notes.say(
        f"The columns {shown} are {layout}{hint}." if len(headers) > 1 else f"The values are from {shown}."
    )
    if layout == "variables":
        _require_distinct([*labels, *coords, *(header.variable for header in headers)], rows)
        found = list(zip(arrays.values(), headers, strict=True))
    elif layout == "months":
        stack, header, labels["time"] = _by_month(arrays, labels["time"], rows)
        found = [(stack, header)]
    elif layout == "stations":
        _require_distinct([header.name for header in headers], rows)
        labels[STATION] = np.array([header.name for header in headers], object)
        found = [_stacked(arrays, "value", rows)]
    else:
        hours = {column: float(hours_in(rows.headers[column].name) or 0) for column in arrays}
        _require_distinct([f"{one:g}h" for one in hours.values()], rows)
        labels["duration"] = np.sort(list(hours.values()))
        found = [_stacked({one: arrays[one] for one in sorted(hours, key=hours.__getitem__)}, "value", rows)]

    # Beside the data, the other columns are covariates with units of their own.
    data = next((header for _, header in found if not header.is_covariate), found[0][1])
    variables = {
        header.variable: _variable(list(labels), array, header, units if header is data else None, rows)
        for array, header in found
    }
    coords["time"] = xr.Variable("time", labels["time"], {"standard_name": "time", "axis": "T"})
    if STATION in labels:
        attrs = {"cf_role": "timeseries_id", "long_name": "station"}
        coords[STATION] = xr.Variable(STATION, labels[STATION].astype(str), attrs)
    if "duration" in labels:
        coords["duration"] = duration_coordinate(labels["duration"])
    return xr.Dataset(variables, coords)
