"""Choosing the extreme time steps."""

from typing import Any

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, check_count, check_fraction, listing, warn
from xr_extremes._base.types import Array
from xr_extremes._cf.cellwise import map_cells
from xr_extremes._cf.output import attributes, finish
from xr_extremes._cf.source import Source
from xr_extremes._cf.timeline import Timeline, duration_days
from xr_extremes._core.peaks import separated_peaks
from xr_extremes._core.risk import Risk
from xr_extremes._methods.margins.blocks import tail_sign, timeless
from xr_extremes._methods.regions import single_risk


def without_extra_dims(source: Source, values: xr.Variable, task: str) -> xr.Variable:
    """For work that has one answer for all of time and space."""
    extra = [dim for dim in values.dims if dim != source.optional_dim and dim not in source.sites.dims]
    if several := [dim for dim in extra if values.sizes[dim] > 1]:
        raise ExtremesError(
            f"{task} would differ along {listing(several)}. Select one value with sel, or loop over them."
        )
    return values.squeeze(extra)


def field_sizes(source: Source, values: xr.Variable, risk: Risk) -> Array:
    """The risk of each time step. This computes lazy data, since what is chosen depends on it."""
    values = values.set_dims({**source.sites.sizes, **values.sizes})

    def sizes(fields: Array) -> dict[str, Array]:
        return {"size": risk(fields.reshape(len(fields), -1))}

    return map_cells(sizes, [(values, source.sites.dims)], {"size": ((), float)}, "sizing events")["size"].values


def largest_steps(
    sizes: Array, timeline: Timeline, n: int | None, quantile: float | None, separation: Any
) -> Array:
    if not np.isfinite(sizes).any():
        raise ExtremesError("Every field is empty, so there are no events. Check the selection and the mask.")
    least = -np.inf if quantile is None else np.nanquantile(sizes, check_fraction("quantile", quantile))
    most = sizes.size if n is None else check_count("n", n)
    steps = separated_peaks(sizes, timeline.days, duration_days("separation", separation), most, least)
    if steps.size == 0:
        raise ExtremesError(f"No field exceeds the {quantile} quantile, {least:g}. Lower the quantile.")
    return steps


def events(
    source: Source, risk: Any, n: int | None, quantile: float | None, separation: Any, region: Any, tail: str
) -> xr.DataArray | xr.Dataset:
    sign, dim = tail_sign(tail), source.dim
    if source.data.ndim == 1:
        sizes = source.data.values.astype(float)
    else:
        values = without_extra_dims(source, source.data.variable, "The events")
        sizes = field_sizes(source, values, single_risk(source, risk, region))
    level = 0.95 if n is None and quantile is None else quantile
    steps = largest_steps(sign * sizes, source.timeline, n, level, separation)
    if n is not None and quantile is None and steps.size < n:
        warn(f"Only {steps.size} of the {n} events are more than {separation} apart. Shorten the separation.")
    result = timeless(source, list(map(str, source.raw.data_vars))).isel({dim: steps})
    result.coords["risk"] = (dim, sizes[steps], attributes("size of the event", source.units))
    result.attrs = {}
    return source.as_given(finish(result, source.raw, "events"))
