"""Units. The user's spelling is carried unchanged, and parsed only to convert."""

import datetime
import functools
import numbers
import re
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xr_extremes._base.errors import ExtremesError, warn_once
from xr_extremes._base.types import Array

_CELSIUS = r"(deg(rees?)?[ _]?|°)?(c|celsius|centigrade)"
_FAHRENHEIT = r"(deg(rees?)?[ _]?|°)?(f|fahrenheit)"
# Whole strings that pint refuses, or reads as something else (C is a coulomb, mb a millibarn).
_SPELLINGS = {
    _CELSIUS: "degC",
    _FAHRENHEIT: "degF",
    r"(deg(rees?)?[ _]?|°)?(k|kelvins?)": "K",
    r"mb|mbar|millibars?": "millibar",
    r"kts?|knots?": "knot",
    r"gpm|m of water equivalent|m ?a\.?s\.?l\.?|met(er|re)s?": "m",
    r"kilomet(er|re)s?": "km",
    r"|1|-|none|unitless": "dimensionless",
}
_WATER_DENSITY = "1000 kg / m**3"
_NUMBER = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*")
_TEMPERATURES = ("K", "degC", "degF", "degR", "degree_Celsius", "degree_Fahrenheit", "degree_Rankine")
_DIFFERENCE_NAME = re.compile(r"_(anomaly|difference|range|change)$|^(difference|change)_|standard_error$")
_DIFFERENCE_METHOD = re.compile(r":\s*(range|standard_deviation)\b")
DIFFERENCE = "temperature: difference"
DURATION_UNITS = "days"


class Difference(str):
    """The unit of a difference of temperature, as the user spells it. It converts without an offset."""


class AssumedDays(float):
    """A time over which amounts fell that the metadata leave in doubt. A conversion that uses it warns."""


@functools.cache
def _registry() -> Any:
    """A registry of our own, since other libraries replace pint's shared one."""
    import pint

    return pint.UnitRegistry()


@functools.cache
def pint_spelling(units: str) -> str:
    text = units.strip()
    for pattern, spelling in _SPELLINGS.items():
        if re.fullmatch(pattern, text, flags=re.IGNORECASE):
            return spelling
    text = re.sub(r"(?<=[A-Za-z])(-?\d+)(?![A-Za-z_])", r"**\1", text.replace("^", "**"))
    return re.sub(r"\b(D|Day|DAY)\b", "day", re.sub(r"\.(?=[A-Za-z])", " ", text))


def is_temperature(units: str | None) -> bool:
    return pint_spelling((units or "").removeprefix("delta_")) in _TEMPERATURES


def stated_units(variable: xr.Variable | xr.DataArray) -> str | None:
    """The unit of the values once they are clean, marked if they are differences (CF 3.1.2)."""
    if variable.dtype.kind == "m":
        return DURATION_UNITS
    attrs = variable.attrs
    if not (units := attrs.get("units")):
        return None
    units = str(units)
    metadata = str(attrs.get("units_metadata", ""))
    implied = _DIFFERENCE_NAME.search(str(attrs.get("standard_name", ""))) or _DIFFERENCE_METHOD.search(
        str(attrs.get("cell_methods", ""))
    )
    differs = (
        "difference" in metadata or units.startswith("delta_") or (implied and "on_scale" not in metadata)
    )
    return Difference(units) if differs and is_temperature(units) else units


def unit_attributes(units: str | None) -> dict[str, str]:
    if units is None:
        return {}
    return {"units": str(units), **({"units_metadata": DIFFERENCE} if isinstance(units, Difference) else {})}


def in_days(durations: Array) -> Array:
    return durations / np.timedelta64(1, "D")


@functools.cache
def _parse(units: str) -> Any:
    try:
        return _registry().Unit(pint_spelling(units))
    except Exception as error:  # pint's parser raises many unrelated types.
        raise ExtremesError(
            f"The unit {units!r} is not understood. Spell it as CF does, such as 'K', 'mm/day' or 'm s-1'."
        ) from error


def _on_scale(units: str) -> str:
    return units.removeprefix("delta_")


def conversion(source: str, target: str, step_days: float = 1.0) -> tuple[float, float]:
    """The factor and offset from one unit to another.

    A mass of water per area meets a depth, and a rate meets the amount that falls in one time step.
    """
    factor, offset = _conversion(_on_scale(source), _on_scale(target), float(step_days))
    differs = any(isinstance(units, Difference) or units.startswith("delta_") for units in (source, target))
    return factor, 0.0 if differs else offset


@functools.cache
def _conversion(source: str, target: str, step_days: float) -> tuple[float, float]:
    if pint_spelling(source) == pint_spelling(target):
        return 1.0, 0.0
    quantity = _registry().Quantity
    start = _parse(source)
    end = _parse(target)
    if start.dimensionality == end.dimensionality:
        offset = float(quantity(0.0, start).to(end).magnitude)
        return float((quantity(1.0, start) - quantity(0.0, start)).to(_interval(end)).magnitude), offset
    if "[temperature]" not in start.dimensionality:
        density = quantity(_WATER_DENSITY)
        step = quantity(step_days, "day")
        for mass in (0, 1, -1):
            for time in (0, 1, -1):
                bridged = quantity(1.0, start) * density**mass * step**time
                if bridged.dimensionality == end.dimensionality:
                    return float(bridged.to(end).magnitude), 0.0
    raise ExtremesError(
        f"Values in {source!r} cannot be converted to {target!r}. Pass the same kind of quantity, "
        "or correct the 'units' attribute."
    )


@functools.cache
def converts_to(units: str | None, target: str) -> bool:
    """False also where the unit is missing or not understood."""
    try:
        return bool(units and conversion(units, target))
    except ExtremesError:
        return False


def is_time(units: str) -> bool:
    """Stricter than `converts_to`, for which any pure number or angle is a count of time steps."""
    return converts_to(units, "day") and _parse(units).dimensionality == _parse("day").dimensionality


def is_rate(units: str) -> bool:
    """For a unit that is understood."""
    return "[time]" in _parse(units).dimensionality


def _interval(unit: Any) -> Any:
    return (_registry().Quantity(1.0, unit) - _registry().Quantity(0.0, unit)).units


def convert(values: Any, source: str | None, target: str | None, step_days: float = 1.0) -> Any:
    """Values in the target unit. Where either unit is unknown they are taken as they are."""
    if not source or not target:
        return values
    factor, offset = conversion(source, target, step_days)
    if isinstance(step_days, AssumedDays) and conversion(source, target, 2 * step_days)[0] != factor:
        warn_once(
            f"{source!r} is converted to {target!r} as if each amount fell in {step_days:.4g} days, which "
            "the metadata leave in doubt. Use the unit of the data, or set their cell_methods before the "
            "fit: 'time: sum over days' for totals, and 'time: maximum over days' or 'time: maximum "
            "(interval: 1 hour)' for maxima."
        )
    return values if (factor, offset) == (1.0, 0.0) else values * np.float64(factor) + offset


def difference_units(units: str | None) -> str | None:
    """The unit of a scale or a standard error: 1.5 degC of spread must not become 274.65 K."""
    if not units:
        return units
    spread = {"degC": "K", "degF": "degR"}.get(pint_spelling(units), units)
    return Difference(spread) if isinstance(units, Difference) else spread


def kilometres_per(units: str | None) -> float | None:
    """None if the unit is no length."""
    spelling = pint_spelling(units or "")
    if spelling in ("km", "m", "dimensionless") or spelling.startswith("deg"):
        return {"km": 1.0, "m": 1e-3}.get(spelling)
    try:
        length = _parse(spelling).dimensionality == _parse("km").dimensionality
    except ExtremesError:
        return None
    return conversion(spelling, "km")[0] if length else None


def is_quantity(value: object) -> bool:
    return hasattr(value, "magnitude") and hasattr(value, "dimensionality")


def _is_duration(value: object) -> bool:
    if isinstance(value, np.ndarray | pd.Index):
        return value.dtype.kind == "m"
    return isinstance(value, datetime.timedelta | np.timedelta64)


def magnitude(argument: str, value: Any, units: str | None, step_days: float = 1.0) -> Any:
    """A number, string, quantity, DataArray or list of those, as plain numbers in `units`."""
    if isinstance(value, xr.DataArray):
        plain = value.copy(data=in_days(value.data)) if value.dtype.kind == "m" else value
        converted = convert(plain, stated_units(value), units, step_days)
        # xarray would keep the old unit, and the limits that were stated in it.
        return (
            value
            if converted is value
            else converted.drop_attrs(deep=False).assign_attrs(unit_attributes(units))
        )
    if isinstance(value, list | tuple | range):
        return np.array([magnitude(argument, item, units, step_days) for item in value], dtype=float)
    if is_quantity(value):
        number = np.asarray(value.magnitude, dtype=float)
        source = f"{value.units:D}"
    elif _is_duration(value):
        number = in_days(np.asarray(pd.to_timedelta(np.ravel(value))).reshape(np.shape(value)))
        source = DURATION_UNITS
    elif isinstance(value, str) and (match := _NUMBER.fullmatch(value)):
        number = np.asarray(float(match[1]))
        source = match[2]
    elif isinstance(value, numbers.Real | np.ndarray) and np.asarray(value).dtype.kind in "iuf":
        return np.asarray(value, dtype=float)
    else:
        raise ExtremesError(
            f"{argument}={value!r} is not a number. Pass a number, a string such as "
            f"'30 {units or 'mm'}', a pint quantity or a DataArray."
        )
    if source and not units:
        raise ExtremesError(
            f"{argument}={value!r} has a unit, but the data have none. Set their 'units' attribute, "
            "or pass a plain number."
        )
    return np.asarray(convert(number, source, units, step_days))
