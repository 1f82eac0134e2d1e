"""The values of a variable as native floats, with NaN for all that is missing. The input is not changed."""

from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, warn_once
from xr_extremes._base.types import Array
from xr_extremes._cf.codes import among_covariates, find_codes
from xr_extremes._cf.units import DURATION_UNITS, in_days
from xr_extremes._cf.valid import RANGE_ATTRIBUTES, judge_range, numbers_in, valid_range

_FILL = 9.9e19  # CMIP fills with 1e20, and netCDF with 9.97e36.
_FILL_ATTRIBUTES = ("_FillValue", "missing_value")
_APPLIED = (*_FILL_ATTRIBUTES, *RANGE_ATTRIBUTES, "scale_factor", "add_offset")


def _extremes(values: Array) -> tuple[float, float]:
    return float(np.fmin.reduce(values, axis=None)), float(np.fmax.reduce(values, axis=None))


def _without(values: Array, missing: tuple[float, ...]) -> Array:
    return np.where(np.isin(values, np.array(missing, dtype=values.dtype)), np.nan, values)


def _spelled(codes: tuple[float, ...]) -> str:
    return " and ".join(f"{code:.7g}" for code in codes)


@dataclass
class _Cleaner:
    """Cleans a whole array, or each chunk by itself, so that lazy data are still read only once."""

    name: str
    fills: tuple[float, ...]
    packing: tuple[float, float] | None
    valid: tuple[float, float]
    is_covariate: bool
    said: set[str] = field(default_factory=set)

    def __call__(self, values: Array) -> Array:
        native = np.float32 if values.dtype.kind == "f" and values.itemsize <= 4 else np.float64
        values = values.astype(native, copy=False)
        if values.size == 0:
            return self._unpacked(values)
        low, high = _extremes(values)
        # Each step returns the very array that it was given, unless it changes a value.
        for step in (self._below_fill, self._without_fills, self._unpack, self._valid, self._without_codes):
            if (cleaned := step(values, low, high)) is not values:
                values = np.asarray(cleaned)
                low, high = _extremes(values)
        return values

    def _warn(self, message: str) -> None:
        """Chunks are cleaned after the call has returned, and would each repeat it."""
        if message not in self.said:
            self.said.add(message)
            warn_once(message)

    def _below_fill(self, values: Array, low: float, high: float) -> Array:
        filled = low <= -_FILL or high >= _FILL
        return np.where(np.abs(values) < _FILL, values, np.nan) if filled else values

    def _without_fills(self, values: Array, low: float, high: float) -> Array:
        # Single precision rounds a fill such as -999.9.
        fills = tuple(float(values.dtype.type(fill)) for fill in self.fills if abs(fill) < _FILL)
        return _without(values, fills) if any(low <= fill <= high for fill in fills) else values

    def _unpacked(self, values: Array) -> Array:
        return values if self.packing is None else values * self.packing[0] + self.packing[1]

    def _unpack(self, values: Array, _low: float, _high: float) -> Array:
        return self._unpacked(values)

    def _valid(self, values: Array, low: float, high: float) -> Array:
        least, most = self.valid
        if not (low < least or high > most):
            return values
        outside = (values < np.float64(least)) | (values > np.float64(most))
        verdict = judge_range(values, outside)
        stated = f"the valid range of {self.name}, {least:.5g} to {most:.5g}"
        remedy = "delete its attributes valid_range, valid_min and valid_max"
        if verdict == "stale":
            self._warn(
                f"Too many values lie outside {stated}, as after a change of unit, so they are used as they "
                f"are. Mask any that are invalid with where(), and {remedy}."
            )
            return values
        if verdict == "cuts":
            self._warn(
                f"Values outside {stated}, are taken as missing, though they follow on from the others. If "
                f"the range dates from before a change of unit, {remedy}."
            )
        return np.where(outside, np.nan, values)

    def _without_codes(self, values: Array, low: float, high: float) -> Array:
        codes = find_codes(values, low, high)
        if self.is_covariate:
            codes = among_covariates(codes)
        if codes.doubtful:
            self._warn(
                f"{self.name} holds {_spelled(codes.doubtful)}, far from its other values. That may be a "
                "code for missing data, and is used as it is. If it is one, name it in the attribute "
                "missing_value, or mask it with where()."
            )
        if not codes.certain:
            return values
        self._warn(
            f"{self.name} holds {_spelled(codes.certain)}, far from its other values. That is taken as a "
            "code for missing data, and masked. Name it in the attribute missing_value to silence this."
        )
        return _without(values, codes.certain)


def _cleaner(data: xr.DataArray, is_covariate: bool) -> _Cleaner:
    attrs = data.attrs
    packed = "scale_factor" in attrs or "add_offset" in attrs
    return _Cleaner(
        name=repr(data.name),
        fills=tuple(float(fill) for key in _FILL_ATTRIBUTES for fill in numbers_in(attrs, key)),
        packing=(attrs.get("scale_factor", 1), attrs.get("add_offset", 0)) if packed else None,
        valid=valid_range(data),
        is_covariate=is_covariate,
    )


def durations_in_days(data: xr.DataArray) -> xr.DataArray:
    """With NaN for NaT. Limits and fills were in the unit of the file, which decoding has taken away."""
    if data.dtype.kind != "m":
        return data
    days = data.copy(deep=False, data=in_days(data.data))
    days.attrs = {key: value for key, value in data.attrs.items() if key not in _APPLIED}
    days.attrs["units"] = DURATION_UNITS
    days.encoding = {key: value for key, value in data.encoding.items() if key == "grid_mapping"}
    return days


def clean_values(data: xr.DataArray, *, is_covariate: bool = False) -> xr.DataArray:
    """Clean data are not copied. The result has none of the attributes that were applied to it."""
    data = durations_in_days(data)
    if data.dtype.kind not in "biuf":
        raise ExtremesError(
            f"{data.name!r} holds values of type {data.dtype}, not numbers. Use astype(float)."
        )
    clean = _cleaner(data, is_covariate)
    if data.chunks is None:
        values = clean(data.values)
    else:
        empty = clean(np.empty((0,) * max(data.ndim, 1), data.dtype))
        values = data.data.map_blocks(clean, dtype=empty.dtype, meta=empty)
    result = data.copy(deep=False, data=values)
    result.attrs = {key: value for key, value in data.attrs.items() if key not in _APPLIED}
    for pointer in ("grid_mapping", "cell_measures"):
        if names := data.encoding.get(pointer):
            result.attrs[pointer] = names
    result.encoding = {}
    return result
