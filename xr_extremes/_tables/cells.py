"""The cell of the array into which each row goes."""

import math

import numpy as np
import pandas as pd

from xr_extremes._base.memory import require_memory
from xr_extremes._base.types import Array
from xr_extremes._tables.notes import at_lines
from xr_extremes._tables.rows import Rows

MOST_VALUES = 5 * 10**8
_SPLIT = "Split the table by station or by period, or round times that differ from station to station."

Axes = dict[str, tuple[Array, Array]]  # The labels of each dimension, and the place of each row among them.


def _require_room(shape: tuple[int, ...], columns: int, rows: Rows) -> None:
    size = columns * math.prod(shape)
    array = f"An array of {' by '.join(f'{one:,}' for one in (*shape, columns) if one > 1)}"
    if size > MOST_VALUES:
        raise rows.notes.error(None, f"{array} is beyond the limit of {MOST_VALUES:,} values. {_SPLIT}")
    require_memory(16 * size, array, _SPLIT)


def _check_repeats(cell: Array, arrays: dict[int, Array], values: dict[int, Array], rows: Rows) -> None:
    for column, array in arrays.items():
        differs = ~np.isnan(values[column]) & (array[cell] != values[column])
        if differs.any():
            row = np.argmax(differs)
            other = np.argmax((cell == cell[row]) & (values[column] == array[cell[row]]))
            raise rows.notes.error(
                rows.lines[other],
                f"It gives {rows.headers[column].label!r} as {values[column][other]:g}, and line "
                f"{rows.lines[row]} as {values[column][row]:g}, for the same time and station. Remove one, "
                "or name the column that tells them apart with columns={'station': ...}.",
            )
    repeats = rows.lines[pd.Index(cell).duplicated()]
    rows.notes.warn(f"A time that is repeated without another value counts once, {at_lines(repeats)}.")


def arrays_of(values: dict[int, Array], axes: Axes, rows: Rows) -> dict[int, Array]:
    """Each column over the axes, with NaN where the table has no row."""
    shape = tuple(len(labels) for labels, _ in axes.values())
    _require_room(shape, len(values), rows)
    cell = np.zeros(len(rows.frame), np.intp)
    for labels, places in axes.values():
        cell *= len(labels)
        cell += places
    taken = np.zeros(math.prod(shape), bool)
    taken[cell] = True
    has_repeats = np.count_nonzero(taken) < len(cell)
    arrays = {}
    for column, numbers in values.items():
        wanted = ~np.isnan(numbers) if has_repeats else slice(None)
        arrays[column] = np.full(taken.size, np.nan)
        arrays[column][cell[wanted]] = numbers[wanted]
    if has_repeats:
        _check_repeats(cell, arrays, values, rows)
    return {column: array.reshape(shape) for column, array in arrays.items()}
