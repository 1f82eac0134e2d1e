"""From the Laplace scale back to data units, by a table for each site."""

import numpy as np

from xr_extremes._base.types import Array
from xr_extremes._core.jit import kernel

_LOWEST = -12.0
_PER_UNIT = 16
KNOTS = _LOWEST + np.arange(40 * _PER_UNIT + 1) / _PER_UNIT
_CACHED_SITES = 64


@kernel
def _look_up(tables: Array, fields: Array) -> None:
    last = tables.shape[1] - 1.001
    for first in range(0, fields.shape[1], _CACHED_SITES):
        stop = min(first + _CACHED_SITES, fields.shape[1])
        for event in range(fields.shape[0]):
            for site in range(first, stop):
                place = min(max((fields[event, site] - _LOWEST) * _PER_UNIT, 0.0), last)
                knot = int(place)
                low = tables[site, knot]
                fields[event, site] = low + (place - knot) * (tables[site, knot + 1] - low)


def look_up(tables: Array, fields: Array) -> Array:
    """In place. `tables` has the value of each site at the `KNOTS`, and `fields` is (event, site)."""
    _look_up(tables, fields)
    return fields
