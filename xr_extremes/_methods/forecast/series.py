"""Observations and forecasts as plain series, and the blocks in which they are resampled."""

import numpy as np
import xarray as xr

from xr_extremes._base.types import Array
from xr_extremes._cf.sample import Sample
from xr_extremes._cf.series import without_extra_dims
from xr_extremes._cf.timeline import Timeline
from xr_extremes._core.resampling import Resampler
from xr_extremes._methods.forecast.margins import without_suspects

COMPONENTS = ("observed", "forecast")
TASK = "The forecast fit"
_LEAST_MONTHS = 6
_BLOCKS_OF_A_SHORT_RECORD = 12


def case_labels(observed: Sample) -> xr.Dataset:
    """The coordinates that are not about place."""
    return observed.data.coords.to_dataset().drop_dims(observed.sites.dims)


def as_series(observed: Sample, values: xr.Variable) -> Array:
    """(station, time)."""
    values = without_extra_dims(observed, values, TASK)
    through_time = observed.stacked(
        values.set_dims({observed.dim: observed.data.sizes[observed.dim], **values.sizes})
    )
    return observed.sites.flatten(through_time).T.astype(float)


def normalised(observed: Sample, forecast: xr.Variable, center: xr.Variable, spread: xr.Variable) -> Array:
    """(component, station, time), with NaN for suspect values."""
    both = (observed.data.variable, forecast)
    return without_suspects(np.array([as_series(observed, (one - center) / spread) for one in both]))


def month_blocks(timeline: Timeline) -> Resampler:
    """For the jackknife: months, merged where there are many, and shorter runs where there are few."""
    if timeline.dated:
        months = Resampler.of(timeline.month_numbers)
        if months.count >= _LEAST_MONTHS:
            return months.merged()
    return Resampler(np.arange(len(timeline.index))).merged(_BLOCKS_OF_A_SHORT_RECORD)
