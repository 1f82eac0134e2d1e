"""Undoing or noticing what xarray's own methods did to a fit.

Settings are attributes, and ``xr.concat`` keeps only those of its first input. So each step also stores a
checksum of its settings as a variable, which stays with its numbers. Arithmetic changes it too.
"""

import json
import zlib
from collections.abc import Collection, Mapping

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, listing
from xr_extremes._base.types import Array
from xr_extremes._cf.cellwise import elementwise, unless
from xr_extremes._cf.output import attributes
from xr_extremes._cf.units import conversion, stated_units

# A checksum has 24 bits, so that single precision keeps it. The low ones cover what the parameters mean, and
# the high ones how they were estimated.
_MEANINGS = 2**14
_RECIPES = 2**10


def _rounded(value: object) -> object:
    """Estimates among the settings must give the same checksum through rounding."""
    if isinstance(value, Mapping):
        return {key: _rounded(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_rounded(item) for item in value]
    return f"{value:.4g}" if isinstance(value, float) else value


def _digest(settings: object, count: int) -> int:
    """Never 0, which multiplication would keep."""
    return 1 + zlib.crc32(json.dumps(_rounded(settings), sort_keys=True).encode()) % (count - 1)


def checksum(meaning: object, recipe: object = None, sizes: Mapping[str, int] | None = None) -> xr.Variable:
    value = _digest(recipe, _RECIPES) * _MEANINGS + _digest(meaning, _MEANINGS)
    sizes = sizes or {}
    values = np.full(tuple(sizes.values()), value, np.int32)
    return xr.Variable(tuple(sizes), values, attributes("checksum of the settings", "1"))


def _differing(stored: xr.Variable, expected: xr.Variable, modulus: int) -> xr.Variable:
    def differs(values: Array) -> Array:
        with np.errstate(invalid="ignore"):
            gaps = (np.asarray(values, float) - int(expected) + modulus / 2) % modulus - modulus / 2
        # Interpolation rounds, and a masked cell is NaN.
        return np.abs(gaps) > 1e-6

    return elementwise(differs, stored).astype(bool)


def verified(
    stored: xr.Variable | None, expected: xr.Variable, what: str, values: xr.Variable
) -> xr.Variable:
    """The values, unless the attributes misstate what they mean. Some released fits have no checksum."""
    if stored is None:
        return values
    message = (
        f"The attributes of this fit do not belong to its {what}. Fits with different settings or units were "
        "joined, as by xr.concat, or the fit was changed by arithmetic. Use each fit by itself and as it was "
        "made, and join or convert the results."
    )
    return unless(_differing(stored, expected, _MEANINGS), message, values)


def verify(stored: xr.Variable | None, expected: xr.Variable, what: str) -> None:
    """At once, for a step that reads its part of the fit anyway."""
    verified(None if stored is None else stored.compute(), expected, what, expected)


def other_recipe(stored: xr.Variable, expected: xr.Variable) -> xr.Variable:
    """True where the numbers were estimated with other settings than the attributes say."""
    return _differing(stored, expected, _MEANINGS * _RECIPES)


def collapsed(name: str, variable: xr.Variable, dims: Collection[str]) -> xr.Variable:
    """Without these dimensions, along which ``where`` and ``concat`` repeat a variable that has none."""
    repeated = [dim for dim in variable.dims if dim in dims]
    if not repeated:
        return variable
    highest = variable.max(repeated, keep_attrs=True)
    message = (
        f"{name} differs along {listing(repeated)}, as when fits are joined by xr.concat. Use each fit by "
        "itself, and join the results."
    )
    return unless(highest > variable.min(repeated), message, highest)


def unit_change(before: str | None, after: str | None, step_days: float) -> tuple[float, float]:
    """The factor and the offset. A unit that was only respelled, or corrected, changes no number."""
    if before == after or not (before and after):
        return 1.0, 0.0
    try:
        return conversion(before, after, step_days)
    except ExtremesError:
        return 1.0, 0.0


def in_units(variable: xr.Variable, units: str | None, step_days: float) -> xr.Variable:
    """``pint.to`` converts the variables of a fit one by one."""
    factor, offset = unit_change(stated_units(variable), units, step_days)
    return variable if (factor, offset) == (1.0, 0.0) else variable * factor + offset


def refuse_conversion(name: str, before: str | None, after: str | None, step_days: float) -> None:
    if unit_change(before, after, step_days) != (1.0, 0.0):
        raise ExtremesError(
            f"{name} was converted from {before!r} to {after!r} after the fit, whose coefficients are for "
            "the old unit. Convert the results instead, or fit the converted data."
        )
