"""A sample as plain series, for work that has one answer for all of time and space."""

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, listing
from xr_extremes._base.memory import require_memory
from xr_extremes._base.types import Array
from xr_extremes._cf.sample import Sample


def extra_dims(sample: Sample) -> list[str]:
    """Those of the data that are neither time, pooled runs nor space."""
    return [str(dim) for dim in sample.data.dims if dim not in (sample.dim, *sample.runs, *sample.sites.dims)]


def without_extra_dims(sample: Sample, values: xr.Variable, task: str) -> xr.Variable:
    extra = [dim for dim in values.dims if dim not in (sample.optional_dim, *sample.runs, *sample.sites.dims)]
    if several := [dim for dim in extra if values.sizes[dim] > 1]:
        raise ExtremesError(
            f"{task} would differ along {listing(several)}. Select one value with sel, or pool independent "
            f"runs with dim={[sample.optional_dim or 'time', *several]}."
        )
    return values.squeeze(extra)


def site_series(sample: Sample, task: str) -> Array:
    """(site, time), in memory."""
    require_memory(32.0 * sample.data.size, task, "Select the region first.")
    values = without_extra_dims(sample, sample.data.variable, task)
    fields = sample.sites.flatten(sample.stacked(values)).reshape(-1, sample.sites.size)
    return np.ascontiguousarray(fields.T, float)


def sites_with_data(sample: Sample) -> Array:
    """All of them, if the sample is a bare grid."""
    if not sample.is_named or not sample.has_data or sample.data.chunks is not None:
        return np.ones(sample.sites.size, bool)
    present = sample.sites.anywhere(sample.data.variable.notnull())
    return present if present.any() else ~present
