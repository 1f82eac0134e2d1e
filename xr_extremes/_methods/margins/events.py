"""Choosing the extreme time steps."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, check_count, check_fraction, listing, warn
from xr_extremes._base.memory import require_memory
from xr_extremes._base.types import Array
from xr_extremes._cf.cellwise import deferred, map_cells, take
from xr_extremes._cf.output import attributes, finish
from xr_extremes._cf.source import Source
from xr_extremes._cf.timeline import duration_days
from xr_extremes._core.peaks import separated_peaks
from xr_extremes._methods.margins.blocks import tail_level, tail_sign, timeless
from xr_extremes._methods.margins.estimator import spanning
from xr_extremes._methods.regions import single_risk


def without_extra_dims(source: Source, values: xr.Variable, task: str) -> xr.Variable:
    """For work that has one answer for all of time and space."""
    extra = [dim for dim in values.dims if dim != source.optional_dim and dim not in source.sites.dims]
    if several := [dim for dim in extra if values.sizes[dim] > 1]:
        raise ExtremesError(
            f"{task} would differ along {listing(several)}. Select one value with sel, or loop over them."
        )
    return values.squeeze(extra)


def site_series(source: Source, task: str) -> Array:
    """(site, time), in memory."""
    require_memory(32.0 * source.data.size, task, "Select the region first.")
    values = without_extra_dims(source, source.data.variable, task)
    return np.ascontiguousarray(source.sites.flatten(values).reshape(-1, source.sites.size).T, float)


def field_sizes(source: Source, values: xr.Variable, risk: Callable[[Array], Array]) -> Any:
    """The risk of each time step."""

    def sizes(fields: Array) -> dict[str, Array]:
        return {"size": risk(fields.reshape(len(fields), -1))}

    inputs = [(spanning(values, source.data.variable, source.sites.dims), source.sites.dims)]
    return map_cells(sizes, inputs, {"size": ((), float)}, "sizing events")["size"].data


def largest_steps(sizes: Any, days: Array, n: int | None, quantile: float | None, separation: float) -> Any:
    """Lazy sizes stay lazy if `n` alone is given, since only then is the number of events known."""
    most = days.size if n is None else check_count("The number of events", n)
    level = None if quantile is None else check_fraction("quantile", quantile)
    sizes = sizes if level is None else np.asarray(sizes)
    lazy = not isinstance(sizes, np.ndarray)

    def choose_steps(sizes: Array) -> Array:
        if not np.isfinite(sizes).any():
            raise ExtremesError(
                "Every field is empty, so there are no events. Check the selection and the mask."
            )
        least = -np.inf if level is None else np.nanquantile(sizes, level)
        steps = separated_peaks(sizes, days, separation, most, least)
        if steps.size == 0:
            raise ExtremesError(f"No field exceeds the {level} quantile, {least:g}. Lower the quantile.")
        if level is None and steps.size < most:
            message = (
                f"Too few events: only {steps.size} of the {most} are more than {separation:g} days apart. "
                "Ask for fewer, or shorten the separation."
            )
            if lazy:
                raise ExtremesError(message)
            warn(message)
        return steps

    return deferred(choose_steps, (most,), int, sizes)


def events(
    source: Source, risk: Any, n: int | None, quantile: float | None, separation: Any, region: Any, tail: str
) -> xr.DataArray | xr.Dataset:
    sign = tail_sign(tail)
    dim = source.dim
    if source.data.ndim == 1:
        sizes = source.data.data.astype(float)
    else:
        values = without_extra_dims(source, source.data.variable, "The events")
        sizes = field_sizes(source, values, single_risk(source, risk, region))
    level = 0.95 if n is None and quantile is None else quantile
    level = None if level is None else tail_level(level, sign)
    steps = largest_steps(
        sign * sizes, source.timeline.days, n, level, duration_days("separation", separation)
    )
    whole = timeless(source, list(map(str, source.raw.data_vars)))
    whole.coords["risk"] = (dim, sizes, attributes("size of the event", source.units))
    if isinstance(steps, np.ndarray):
        result = whole.isel({dim: steps})
    else:
        taken = {name: take(v, dim, steps) for name, v in whole.variables.items() if dim in v.dims}
        coords = xr.Coordinates({name: v for name, v in taken.items() if name in whole.coords}, indexes={})
        result = (
            whole.drop_dims(dim)
            .assign_coords(coords)
            .assign({k: v for k, v in taken.items() if k not in coords})
        )
    result.attrs = {}
    return source.as_given(finish(result, source.raw, "events"))
