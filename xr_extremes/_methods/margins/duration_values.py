"""Values that are held against a duration-dependent GEV. An amount is spread over its duration."""

from dataclasses import replace

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError
from xr_extremes._cf.duration_axis import duration_coordinate, hours_of, is_depth, own_hours
from xr_extremes._cf.output import attributes
from xr_extremes._cf.types import At, Quantities
from xr_extremes._cf.units import convert, magnitude
from xr_extremes._cf.windows import DURATION
from xr_extremes._fit.fit import Fit
from xr_extremes._fit.inputs import read_companion
from xr_extremes._methods.margins.durations import at_durations
from xr_extremes._methods.margins.placed import Placed, matching, moved, placed

_HOUR = 1 / 24


def _hours(where: Placed) -> xr.Variable:
    hours = own_hours(where.fit.sample)
    return xr.Variable((DURATION,) * hours.ndim, hours)


def _labelled(fit: Fit, values: xr.DataArray | xr.Dataset, at: At | None) -> tuple[Placed, xr.Variable]:
    """Values that name their durations are held against those."""
    asked, at = moved(fit, at)
    if DURATION in values.coords:
        hours = hours_of("The coordinate 'duration' of values", values[DURATION])
        values = values.assign_coords({DURATION: duration_coordinate(hours)})
        own = own_hours(asked.sample)
        if own.shape != hours.shape or not np.allclose(own, hours):
            if asked is not fit:
                raise ExtremesError("values and at name different durations. Leave them out of one.")
            asked = at_durations(fit, hours)
    given = read_companion(values, "values", asked.sample).in_given_order()
    where = matching(asked, given, at)
    rates = convert(given.data.variable, given.units, fit.sample.units, _HOUR)
    return where, rates / _hours(where) if is_depth(given.units) else rates


def placed_intensities(
    fit: Fit, values: Quantities | xr.Dataset, at: At | None
) -> tuple[Placed, xr.Variable]:
    if isinstance(values, xr.DataArray | xr.Dataset):
        return _labelled(fit, values, at)

    where = placed(fit, at)
    units = fit.sample.units
    rates = magnitude("values", values, units, _HOUR)
    # Only the rate of an amount depends on the time over which it fell.
    amounts = (rates != magnitude("values", values, units, 2 * _HOUR))[np.isfinite(rates) & (rates != 0)]
    if rates.ndim > 1 or amounts.any() != (amounts.size > 0 and amounts.all()):
        raise ExtremesError("values must be one list, of amounts or of intensities. Else pass a DataArray.")
    variable = xr.Variable(["value"] * rates.ndim, rates, attributes("value", units))
    if rates.ndim:
        shown = "mm" if amounts.any() else units
        labels = xr.Variable("value", convert(rates, units, shown, _HOUR), attributes("value", shown))
        where = replace(where, like=where.like.assign_coords(value=labels))
    return where, variable / _hours(where) if amounts.any() else variable
