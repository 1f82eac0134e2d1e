"""The time over which an amount of water fell, from the cell methods (CF 7.3 and 7.4) and the time step."""

import re
from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass

import xarray as xr

from xr_extremes._cf.timeline import Timeline
from xr_extremes._cf.units import AssumedDays, conversion, converts_to, in_days, is_rate, is_time

STEP_DAYS = "extremes_step_days"  # On maxima and fits: the time over which their amounts fell.
STEP_ASSUMED = "extremes_step_assumed"

_ENTRY = re.compile(r"((?:\w+\s*:\s*)+)(\w+)((?:\s+(?!\w+\s*:)\w+)*)\s*(?:\(([^)]*)\))?")
_INTERVAL = re.compile(r"interval:\s*(\d+\.?\d*(?:[eE][-+]?\d+)?)\s*([A-Za-z]+)")
# These pick one of the values in a step, which stays the amount that it was.
_PICKING = ("maximum", "minimum", "max", "min", "median", "mode", "mid_range", "maximum_absolute_value")
_WIND = re.compile(r"wind|speed|velocity")
_PER_HOUR = re.compile(r"(?<![A-Za-z])(h|hr|hour|min|minute)(?![A-Za-z])")


@dataclass(frozen=True)
class _Method:
    name: str
    qualifier: str  # Such as "over days".
    interval_days: float | None


def _interval_days(remark: str) -> float | None:
    """The first that is a time: a method over several axes gives an interval for each."""
    for number, units in _INTERVAL.findall(remark):
        if is_time(units) and float(number) > 0:
            return float(number) * conversion(units, "day")[0]
    return None


def _time_methods(cell_methods: str, time_names: Collection[str]) -> list[_Method]:
    """In the order in which they were applied."""
    return [
        _Method(name.lower(), " ".join(qualifier.split()), _interval_days(remark))
        for axes, name, qualifier, remark in _ENTRY.findall(cell_methods)
        if set(re.findall(r"\w+", axes)) & {"time", *time_names}
    ]


def holds_extremes(data: xr.DataArray, dim: str) -> bool:
    """Whether its last cell method in time is a maximum or a minimum."""
    methods = _time_methods(str(data.attrs.get("cell_methods", "")), (dim,))
    return bool(methods) and methods[-1].name.startswith(("max", "min"))


def _of_picked(methods: list[_Method], step: float, units: str) -> float:
    """The last of the methods picks a value, and those before it made the values to pick from."""
    *earlier, picking = methods
    if picking.interval_days:
        return picking.interval_days
    if picking.qualifier == "over days" or any(method.qualifier == "within days" for method in earlier):
        return 1.0
    if earlier and earlier[-1].name == "sum" and earlier[-1].interval_days:
        return earlier[-1].interval_days
    if step < 1:
        return step
    # Maxima are taken to be of daily amounts, of which a unit such as mm/h raises doubt.
    return AssumedDays(1.0) if _PER_HOUR.search(units) else 1.0


def _of_combined(last: _Method, timeline: Timeline, units: str, bounded: bool) -> float:
    """For a sum or a mean."""
    whole_step = timeline.year_days if timeline.annual else timeline.accumulation_days
    if last.qualifier == "within days":
        # It describes daily values, and is silent on what was done with them.
        return AssumedDays(timeline.accumulation_days)
    if last.name == "mean" and not is_rate(units):
        # A mean of amounts is as large as each of them.
        if last.qualifier == "over days":
            return 1.0
        return last.interval_days or AssumedDays(timeline.accumulation_days)
    if not timeline.annual or bounded or last.qualifier == "over days":
        return whole_step
    # resample().max() keeps the cell methods of the days, so these may be annual maxima all the same.
    return AssumedDays(whole_step if last.name == "sum" else 1.0)


def accumulation_days(data: xr.DataArray, timeline: Timeline, dates: str) -> float:
    """`dates` names the coordinate that dates the data."""
    step = timeline.accumulation_days
    units = str(data.attrs.get("units", ""))
    time = data.coords.variables[dates]
    methods = _time_methods(str(data.attrs.get("cell_methods", "")), (dates, *map(str, time.dims)))
    picking = [place for place, method in enumerate(methods) if method.name in _PICKING]
    short = step <= 1 and not timeline.annual
    if not picking and (short or (timeline.annual and not methods and not _PER_HOUR.search(units))):
        return step
    if _WIND.search(str(data.attrs.get("standard_name", ""))) or not converts_to(units, "mm"):
        return step

    if picking and methods[-1].name != "sum":
        return _of_picked(methods[: picking[0] + 1], step, units)
    if methods and methods[-1].name in ("sum", "mean"):
        bounded = "bounds" in time.attrs or "bounds" in time.encoding
        return _of_combined(methods[-1], timeline, units, bounded)
    return AssumedDays(step)


def window_days(dataset: xr.Dataset) -> float | None:
    """For the maxima of running windows. Several durations have no one time, so a conversion warns."""
    duration = dataset.coords.variables.get("duration")
    if duration is None or duration.dtype.kind != "m" or duration.size == 0:
        return None
    days = float(in_days(duration.values).max())
    return days if duration.size == 1 else AssumedDays(days)


def step_attributes(days: float) -> dict[str, float]:
    """By which maxima and fits remember it."""
    return {STEP_DAYS: float(days), **({STEP_ASSUMED: 1} if isinstance(days, AssumedDays) else {})}


def remembered_days(days: float, attrs: Mapping[Hashable, object] | Mapping[str, object]) -> float:
    """`days` as it was stored among these attributes."""
    return AssumedDays(days) if STEP_ASSUMED in attrs else float(days)
