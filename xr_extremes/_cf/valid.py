"""The range outside which a file declares its values missing (CF 2.5.1), and whether it still holds."""

from collections.abc import Hashable, Mapping
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from xr_extremes._base.types import Array

RANGE_ATTRIBUTES = ("valid_range", "valid_min", "valid_max", "unpacked_valid_range")
_ROUNDING = 1e-6
_FEW = 3  # Distinct values outside the range, which are flags however often they occur.
_LARGE_SHARE = 0.01


def numbers_in(attrs: Mapping[Hashable, object], key: str) -> Array:
    """Those of an attribute. Text counts as none."""
    found = np.ravel(np.asarray(attrs.get(key, ())))
    return found if found.dtype.kind in "iuf" else np.empty(0)


def _stated_limits(data: xr.DataArray) -> list[Array]:
    """The lower and the upper one, each in its own type, and empty if there is none."""
    both = numbers_in(data.attrs, "valid_range")
    if both.size == 2:
        return [both[:1], both[1:]]
    return [numbers_in(data.attrs, key)[:1] for key in ("valid_min", "valid_max")]


def valid_range(data: xr.DataArray) -> tuple[float, float]:
    """In unpacked values, and a little wider, so that rounding leaves a value at the limit inside."""
    limits = _stated_limits(data)
    low = float(limits[0][0]) if limits[0].size else -np.inf
    high = float(limits[1][0]) if limits[1].size else np.inf
    if not low <= high:
        return -np.inf, np.inf

    # xarray moves the packing to the encoding as it unpacks, and leaves the range as it is.
    packing = {**data.encoding, **data.attrs}
    scale = float(next(iter(numbers_in(packing, "scale_factor")), 1))
    offset = float(next(iter(numbers_in(packing, "add_offset")), 0))
    slack = 0.0
    if (scale, offset) != (1, 0):
        stored_as_integers = np.dtype(data.encoding.get("dtype", data.dtype)).kind in "iu"
        slack = abs(scale) / 2 if stored_as_integers else 0.0
        # CF 8.1 wants the range packed. One of floats on packed integers, as NCEP writes, is not.
        if not (stored_as_integers and any(limit.size and limit.dtype.kind == "f" for limit in limits)):
            low, high = sorted((low * scale + offset, high * scale + offset))
    return low - max(slack, _ROUNDING * abs(low)), high + max(slack, _ROUNDING * abs(high))


def judge_range(values: Array, outside: Array) -> Literal["holds", "cuts", "stale"]:
    """xarray keeps a range through arithmetic. It then cuts through the values, or misses them all."""
    invalid = values[outside]
    valid = values[~outside & ~np.isnan(values)]
    distinct = pd.unique(invalid).size
    if valid.size == 0:
        return "holds" if distinct <= _FEW < invalid.size else "stale"
    if distinct <= _FEW:
        return "holds"
    share = invalid.size / (invalid.size + valid.size)
    gaps = np.maximum(valid.min() - invalid, invalid - valid.max())
    if share < 0.5 and np.median(gaps) > np.ptp(valid) > 0:
        return "holds"
    return "stale" if share > _LARGE_SHARE else "cuts"
