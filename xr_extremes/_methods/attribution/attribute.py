"""attribute."""

from collections.abc import Mapping
from enum import IntEnum

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, check_fraction, choose
from xr_extremes._base.types import Array
from xr_extremes._cf.cellwise import elementwise
from xr_extremes._cf.output import attributes, finish, flag_attributes
from xr_extremes._cf.room import joint_sizes, require_room
from xr_extremes._cf.types import At, Date, Quantities
from xr_extremes._cf.units import difference_units
from xr_extremes._fit.fit import Fit
from xr_extremes._margins.attribution import below_threshold, overflowing_exp, period_of_variate
from xr_extremes._margins.base import IntervalMethod
from xr_extremes._margins.intervals import BOUND
from xr_extremes._margins.tail import TailMargin, with_tail
from xr_extremes._methods.attribution.event import Event, read_event
from xr_extremes._methods.attribution.periods import profiled
from xr_extremes._methods.margins.durations import at_one_set_of_durations
from xr_extremes._methods.margins.intervals import bound_labels
from xr_extremes._methods.margins.levels import level_attributes, period_of

_METHODS: tuple[IntervalMethod, ...] = ("profile", "delta")


class Finding(IntEnum):
    GOOD = 0
    IMPOSSIBLE_IN_REFERENCE = 1
    IMPOSSIBLE_IN_OWN_CLIMATE = 2
    IMPOSSIBLE_IN_BOTH = 3
    BELOW_THRESHOLD = 4
    UNSOUND_FIT = 5
    MISSING = 6


def _checked_margin(fit: Fit) -> TailMargin:
    if fit.kind == "downscaled":
        raise ExtremesError(
            "attribute needs a fit to a record, and this one is downscaled. Compare return_period(event, "
            "at=...) and return_period_interval in the two climates, or attribute the coarse data."
        )
    margin = with_tail(fit.margin)
    if not margin.settings.covariates:
        raise ExtremesError(
            "These margins are of a steady climate. Fit them with a covariate that follows the climate, as "
            "in fit_margins(location=['gmst'])."
        )
    return margin


def _method(margin: TailMargin, asked: str) -> IntervalMethod:
    """A fit that has no likelihood of its own takes the normal approximation."""
    method = choose("method", asked, _METHODS)
    if "delta" not in margin.interval_methods:
        raise ExtremesError(
            "These margins have no covariance, which the intervals need. Fit them without continuous and "
            "method, or pass level=None."
        )
    # A logarithmic location has a likelihood, though its levels cannot be profiled.
    own = "profile" in margin.interval_methods or (margin.of_maxima and margin.settings.pooling == "none")
    return method if own and margin.independent_values else "delta"


def _ratio(above: Array, below: Array) -> Array:
    with np.errstate(invalid="ignore", over="ignore"):
        return above / below


def _intensity_change(event: Event) -> xr.Variable:
    """Equally rare levels lie equally many scales from the location, as the shape does not change."""
    now = with_tail(event.now.margin)
    then = with_tail(event.then.margin)
    if now.family.proportional:
        return 100 * (now.scale / then.scale - 1)
    height = now.sign * event.value - now.location
    # Below a threshold the distribution can only shift.
    height = height if now.of_maxima else height.clip(min=0)
    return now.sign * (now.location - then.location + height * (1 - then.scale / now.scale))


def _estimates(event: Event) -> dict[str, xr.Variable]:
    period = period_of(event.now.margin, event.value)
    reference = period_of(event.then.margin, event.value)
    return {
        "probability_ratio": elementwise(_ratio, reference, period),
        "intensity_change": _intensity_change(event).where(event.value.notnull()),
        "return_period": period,
        "reference_return_period": reference,
    }


def _intervals(event: Event, method: IntervalMethod, level: float) -> dict[str, xr.Variable]:
    now = with_tail(event.now.margin)
    then = with_tail(event.then.margin)
    ends = profiled(event.now, event.value, [event.now.covariates, event.then.covariates], method, level)
    change = ends["change"]
    if now.family.proportional:
        change = 100 * xr.ufuncs.expm1(change)
    elif now.sign < 0:
        change = -change[{BOUND: slice(None, None, -1)}]

    in_tail = now.valid & ~below_threshold(now, event.value)
    in_reference_tail = then.valid & ~below_threshold(then, event.value)
    # A mere shift is the same for all levels, also below the threshold.
    known = now.valid & then.valid & (in_tail | (not now.settings.scale))
    return {
        "probability_ratio": elementwise(overflowing_exp, ends["log_ratio"]).where(
            in_tail & in_reference_tail
        ),
        "intensity_change": change.where(known),
        "return_period": period_of_variate(now, ends["variate"]).where(in_tail),
        "reference_return_period": period_of_variate(then, ends["reference_variate"]).where(
            in_reference_tail
        ),
    }


def _status(event: Event, estimates: Mapping[str, xr.Variable]) -> xr.Variable:
    now = with_tail(event.now.margin)
    then = with_tail(event.then.margin)
    never_now = estimates["return_period"] == np.inf
    never_then = estimates["reference_return_period"] == np.inf
    no_fit = ~(now.valid & then.valid)
    # A later one overrules an earlier one.
    findings = {
        Finding.IMPOSSIBLE_IN_REFERENCE: never_then,
        Finding.IMPOSSIBLE_IN_OWN_CLIMATE: never_now,
        Finding.IMPOSSIBLE_IN_BOTH: never_now & never_then,
        Finding.BELOW_THRESHOLD: below_threshold(now, event.value) | below_threshold(then, event.value),
        Finding.UNSOUND_FIT: no_fit | (now["status"] != 0),
        Finding.MISSING: event.value.isnull() | (now["count"] == 0) & no_fit,
    }
    status = xr.zeros_like(estimates["probability_ratio"], np.int8)
    for finding, applies in findings.items():
        status = status.where(~applies, np.int8(finding))
    return status


def _significant(ratio_ends: xr.DataArray) -> xr.Variable:
    """A coordinate, so that the map of one variable can still show it."""
    ends = ratio_ends.variable
    excludes_one = (ends[{BOUND: 0}] > 1) | (ends[{BOUND: 1}] < 1)
    attrs = flag_attributes("whether the interval of the probability ratio excludes 1", {0: "no", 1: "yes"})
    return xr.Variable(excludes_one.dims, excludes_one.data.astype(np.int8), attrs)


def _descriptions(fit: Fit) -> dict[str, tuple[str, str | None]]:
    """The long name and the unit of each quantity."""
    name = fit.sample.name
    change = (f"change in intensity of {name}", difference_units(fit.sample.units))
    if with_tail(fit.margin).family.proportional:
        change = (f"relative change in intensity of {name}", "%")
    return {
        "probability_ratio": ("probability ratio", "1"),
        "intensity_change": change,
        "return_period": ("return period", "year"),
        "reference_return_period": ("return period in the reference climate", "year"),
    }


def attribute(
    fit: Fit,
    given: Quantities | xr.Dataset | Date,
    at: At | Date | int | None,
    reference: At | Date | int | None,
    level: float | None,
    method: str,
) -> xr.Dataset:
    margin = _checked_margin(fit)
    if reference is None:
        raise ExtremesError(
            "attribute needs the climate to compare with. Pass its covariates, as in "
            f"reference={{{margin.settings.covariates[0]!r}: ...}}, or a year of the record."
        )
    if margin.name == "d-gev":
        fit, at, reference = at_one_set_of_durations(fit, at, reference)
    event = read_event(fit, given, at, reference)
    asked = joint_sizes(event.value) | event.now.margin.sizes | event.then.margin.sizes
    require_room(asked, fit.lazy or event.value.chunks is not None, copies=8)
    estimates = _estimates(event)
    intervals = {}
    if level is not None:
        level = check_fraction("level", level)
        intervals = _intervals(event, _method(margin, method), level)

    def labelled(name: str, variable: xr.Variable, attrs: Mapping[str, object]) -> xr.DataArray:
        array = event.now.label(variable, name, attrs, "attribute", bound=bound_labels())
        del array.attrs["history"]
        return array

    arrays = []
    for name, (long_name, units) in _descriptions(fit).items():
        beside = f"{name}_interval status" if intervals else "status"
        arrays.append(
            labelled(name, estimates[name], attributes(long_name, units, ancillary_variables=beside))
        )
        if level is not None:
            attrs = attributes(f"{100 * level:g}% interval for the {long_name}", units)
            # The period in one climate is the same for each of the other climates.
            same = set(intervals[name].dims) - {BOUND, *estimates[name].dims}
            ends = intervals[name][dict.fromkeys(same, 0)].transpose(BOUND, *estimates[name].dims)
            arrays.append(labelled(f"{name}_interval", ends, attrs))
    arrays.append(labelled("event", event.value, level_attributes(fit.sample, "event value")))
    flags = flag_attributes("status of the attribution", {one.value: one.name.lower() for one in Finding})
    arrays.append(labelled("status", _status(event, estimates), flags))

    result = xr.Dataset(coords={name: one.variable for array in arrays for name, one in array.coords.items()})
    result = result.assign({array.name: array.variable for array in arrays})
    if intervals:
        result = result.assign_coords(significant=_significant(result["probability_ratio_interval"]))
    return finish(result, fit.sample.raw, "attribute")
