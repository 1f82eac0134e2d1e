"""The event of an attribution, and its two climates."""

import datetime
import numbers
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, listing
from xr_extremes._base.types import Array
from xr_extremes._cf.align import site_indexers
from xr_extremes._cf.axes import has_dates
from xr_extremes._cf.covariates import block_years
from xr_extremes._cf.output import attributes
from xr_extremes._cf.sample import Sample
from xr_extremes._cf.types import At, Date, Quantities
from xr_extremes._cf.units import stated_units
from xr_extremes._fit.fit import Fit
from xr_extremes._fit.inputs import read_places
from xr_extremes._methods.margins.levels import placed_values
from xr_extremes._methods.margins.placed import Placed, placed

_DATE = re.compile(r"(\d{4})(?:-(0?[1-9]|1[0-2])(?:-(0?[1-9]|[12]\d|3[01])(?:[T ].*)?)?)?")
_REFERENCE = "reference_"

Values = dict[str, Quantities]


@dataclass(frozen=True)
class Event:
    """`now` and `then` are the margins in its own climate and in the reference. They share their labels."""

    value: xr.Variable
    now: Placed
    then: Placed


def _date_parts(given: object) -> tuple[int, ...] | None:
    """The year, month and day, as far as they are given. None for anything but a date."""
    if isinstance(given, xr.DataArray) and given.size == 1 and has_dates(given.variable):
        given = given.values.ravel()[0]
    if isinstance(given, str | np.datetime64 | datetime.date) or hasattr(given, "calendar"):
        match = _DATE.fullmatch(str(given).strip())
        return tuple(int(part) for part in match.groups() if part) if match else None
    return None


def _record_years(sample: Sample) -> Array:
    if not sample.has_data or sample.optional_dim is None:
        return np.empty(0)
    return np.floor(sample.timeline.years)


def _steps(sample: Sample, parts: tuple[int, ...], argument: str) -> Array:
    """The steps of the record within a year, month or day, or else the block that holds it."""
    years = _record_years(sample)
    if years.size == 0:
        raise ExtremesError(f"{argument} is a date, and this fit has lost its record. Pass values.")
    timeline = sample.timeline
    chosen = years == parts[0]
    if len(parts) > 1 and timeline.annual:
        month = xr.Dataset(coords={"time": xr.date_range(f"{parts[0]:04}-{parts[1]:02}", periods=1)})
        year = block_years(Sample(month), sample)
        chosen = chosen if year is None else years == float(year.values[0])
    elif len(parts) > 1:
        index = timeline.index
        stamps = 10_000 * years + 100 * (timeline.months + 1) + np.asarray(index.day)
        first = 10_000 * parts[0] + 100 * parts[1] + (parts[2] if len(parts) > 2 else 1)
        chosen = (stamps >= first) & (stamps <= first + (0 if len(parts) > 2 else 30))
        if not chosen.any() and timeline.step > 27:
            # Blocks of months are labelled with their first month.
            months_since = 12 * (parts[0] - years) + parts[1] - 1 - timeline.months
            chosen = (months_since >= 0) & (months_since < round(timeline.step / 30.4))
    if not chosen.any():
        raise ExtremesError(
            f"{argument}={'-'.join(f'{part:02}' for part in parts)!r} is not in the record, which runs from "
            f"{years.min():g} to {years.max():g}. Pass one of its dates, or values; a string of four digits "
            "is read as a year."
        )
    return np.flatnonzero(chosen)


def _in_time(fit: Fit) -> dict[str, xr.Variable]:
    """The covariates that change along the record, with their recorded values."""
    named = zip(fit.margin.settings.covariates, placed(fit).covariates, strict=True)
    sites = set(fit.margin["status"].dims)
    return {name: values for name, values in named if set(values.dims) - sites}


def _recorded(fit: Fit, parts: tuple[int, ...], argument: str) -> tuple[xr.Variable, Values]:
    """The most extreme value at a date, and the mean of each covariate over that date."""
    sample = fit.sample
    chosen = _steps(sample, parts, argument)
    steps = {sample.dim: chosen}
    values = sample.data.variable[steps]
    sign = fit.margin.sign
    extreme = sign * (sign * values).fillna(-np.inf).max(sample.dim)
    climate: Values = {}
    for name, covariate in _in_time(fit).items():
        mean = covariate[steps].mean(sample.dim) if sample.dim in covariate.dims else covariate
        labels = {dim: sample.raw[dim].variable for dim in mean.dims if dim in sample.raw.indexes}
        climate[name] = xr.DataArray(mean.drop_encoding(), labels).drop_attrs(deep=False)
    return extreme.where(xr.ufuncs.isfinite(extreme)), climate


def _climate(fit: Fit, given: At | Date | int, argument: str) -> Values:
    """The values of the covariates that an argument names."""
    names = fit.margin.settings.covariates
    parts = (int(given),) if isinstance(given, numbers.Integral) else _date_parts(given)
    if parts is not None:
        return _recorded(fit, parts, argument)[1]
    if isinstance(given, xr.DataArray):
        given = given.to_dataset(name=given.name if given.name not in (None, *given.coords) else "values")
    if isinstance(given, xr.Dataset):
        places = read_places(given, argument, fit.sample)
        if places.horizontal is not None and site_indexers(fit.sample, places) != {}:
            raise ExtremesError(
                f"{argument} gives other places, and attribute works at the fitted ones. Pass only the "
                "covariates in time, and select from the result."
            )
        given = {name: given[name].reset_coords(drop=True) for name in names if name in given.variables}
    if not isinstance(given, Mapping) or not given or set(given) - set(names):
        got = f"names {listing(given) or 'none of them'}" if isinstance(given, Mapping) else f"is {given!r}"
        raise ExtremesError(
            f"The covariates of the fit are {listing(dict.fromkeys(names))}, and {argument} {got}. Pass "
            f"their values, as in {argument}={{{names[0]!r}: ...}}, or a year of the record."
        )
    return {str(name): values for name, values in given.items()}


def _event_date(fit: Fit, event: object, has_climate: bool) -> tuple[int, ...] | None:
    """A whole number is a year if the record has that year. A value would need `at`."""
    if not (isinstance(event, numbers.Integral) and int(event) in _record_years(fit.sample)):
        return _date_parts(event)
    if has_climate:
        raise ExtremesError(
            f"event={event} could be a year of the record or a value. Pass '{event}' for the year, or "
            f"{event}.0 for the value."
        )
    return (int(event),)


def _carried(fit: Fit, event: object) -> Values:
    """The covariates that a field holds, or else those of its date."""
    if not isinstance(event, xr.DataArray | xr.Dataset):
        return {}
    holder = event.coords if isinstance(event, xr.DataArray) else event.variables
    held: Values = {name: event[name].reset_coords(drop=True) for name in _in_time(fit) if name in holder}
    dates = [_date_parts(one) for one in event.coords.values()]
    date = next((parts for parts in dates if parts and parts[0] in _record_years(fit.sample)), None)
    return (
        held if date is None or len(held) == len(_in_time(fit)) else _recorded(fit, date, "event")[1] | held
    )


def _completed(fit: Fit, event: object, given: Values) -> Values:
    """The climate of a value or a field."""
    if set(given) == set(fit.margin.settings.covariates):
        return given
    climate = _carried(fit, event) | given
    if lacking := [name for name in _in_time(fit) if name not in climate]:
        raise ExtremesError(
            f"The climate of the event lacks {listing(lacking)}. Pass at={{{lacking[0]!r}: ...}}, or give "
            "the event as a date or year of the record."
        )
    return climate


def _as_reference(now: Placed, own: Values, reference: Values) -> Placed:
    """The margins in the reference climate. Its lists get dimensions of their own."""
    variables = now.fit.sample.raw.variables
    apart: Values = {}
    for name, values in reference.items():
        array = placed(now.fit, {name: values}).like[name].reset_coords(drop=True)
        if name in array.dims:
            array = array.drop_vars(name).rename({name: _REFERENCE + name})
        apart[name] = array.rename(None)
    then = placed(now.fit, own | apart)
    for dim in set(now.like.dims) & set(then.like.dims) & set(then.margin.sizes):
        if not now.like.get_index(dim).equals(then.like.get_index(dim)):
            raise ExtremesError(f"reference has other labels along {dim!r} than the event. Give it the same.")
    labels = {}
    for name in reference:
        units = stated_units(variables[name]) if name in variables else None
        label = then.like.variables[name]
        labels[_REFERENCE + name] = (label.dims, label.data, attributes(f"{name} of the reference", units))
    new = {dim: then.like[dim].variable for dim in then.like.indexes if dim not in now.like.variables}
    return replace(then, like=now.like.assign_coords(new).assign_coords(labels))


def event_value(fit: Fit, event: Quantities | xr.Dataset | Date, at: At | None) -> xr.Variable:
    """In the units of the data."""
    if (date := _event_date(fit, event, has_climate=False)) is not None:
        return _recorded(fit, date, "event")[0]
    return placed_values(fit, event, at, in_data_units=True)[1]  # type: ignore[arg-type]


def read_event(
    fit: Fit, event: Quantities | xr.Dataset | Date, at: At | Date | int | None, reference: At | Date | int
) -> Event:
    own = {} if at is None else _climate(fit, at, "at")
    date = _event_date(fit, event, at is not None)
    if date is None:
        own = _completed(fit, event, own)
        now, value = placed_values(fit, event, own, in_data_units=True, argument="event")  # type: ignore[arg-type]
    else:
        value, recorded = _recorded(fit, date, "event")
        own = recorded | own
        now = placed(fit, own)
    then = _as_reference(now, own, _climate(fit, reference, "reference"))
    return Event(value, replace(now, like=then.like), then)
