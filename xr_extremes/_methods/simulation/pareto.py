"""Pareto events in data units, each with its rate a year."""

import functools
from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr

from xr_extremes._cf.output import attributes, of_single_steps
from xr_extremes._margins.base import Margin
from xr_extremes._margins.wild import tamed, tempered

_DAYS = 365.0
_LOWEST_MAXIMUM = -1.5  # On the Gumbel scale. One block maximum in ninety is lower.
_SLOPE_STEP = 0.01


def within_weather(
    level: Callable[[xr.Variable], xr.Variable], y: xr.Variable, per_year: float
) -> xr.Variable:
    """The `level` of block maxima at `y`, where far from its centre an event has ordinary weather.

    The variate y is passed exp(-y) times a block, and that cannot be more often than every day. Below its own
    maxima a GEV knows nothing, and a bounded one plunges there, so it goes on no more steeply than it ends.
    """
    y = y.clip(min=min(np.log(per_year / _DAYS), 0.0))
    end = level(xr.Variable((), _LOWEST_MAXIMUM))
    slope = (level(xr.Variable((), _LOWEST_MAXIMUM + _SLOPE_STEP)) - end) / _SLOPE_STEP
    own = level(y)
    line = (y - _LOWEST_MAXIMUM) * slope + end
    return own.where((y >= _LOWEST_MAXIMUM) | (own >= line), line)


def _weather(margin: Margin, y: xr.Variable) -> xr.Variable:
    if margin.of_maxima:
        return within_weather(margin.upper_from_gumbel, y, margin.settings.per_year)
    # Below 0 a value would be passed more than once a time step.
    return margin.upper_from_gumbel(y.clip(min=0.0))


def physical_levels(
    margin: Margin, y: xr.Variable, dims: Sequence[str], years: float, bounded: bool
) -> xr.Variable:
    """In data units, of events on the Gumbel scale that begin at the level of these `years`."""
    margin = tamed(margin, dims, bounded=bounded)
    return margin.sign * tempered(margin, dims, functools.partial(_weather, margin), y, years)


def with_frequency(events: xr.DataArray, rate: float) -> xr.DataArray:
    """The events share the `rate` a year of all such events equally. Each is one step, not a block."""
    count = events.sizes["realization"]
    attrs = attributes("rate of the event", "year-1")
    events = of_single_steps(events)
    return events.assign_coords(frequency=("realization", np.full(count, rate / count), attrs))
