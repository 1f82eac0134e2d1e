"""Choosing the extreme time steps."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, check_count, check_fraction, warn
from xr_extremes._base.types import Array
from xr_extremes._cf.blocks import tail_level, tail_sign, timeless
from xr_extremes._cf.calendar import duration_days
from xr_extremes._cf.cellwise import deferred, map_cells, spanning, take
from xr_extremes._cf.coverage import Coverage, warn_of_thin_steps
from xr_extremes._cf.output import attributes, finish
from xr_extremes._cf.regions import single_risk
from xr_extremes._cf.sample import Sample
from xr_extremes._cf.series import without_extra_dims
from xr_extremes._cf.types import Duration, Functional, Region
from xr_extremes._core.peaks import separated_peaks


def field_sizes(sample: Sample, values: xr.Variable, risk: Callable[[Array], Array]) -> Array:
    """The risk of each time step."""

    def sizes(fields: Array) -> dict[str, Array]:
        return {"size": risk(fields.reshape(len(fields), -1))}

    inputs = [(spanning(values, sample.data.variable, sample.sites.dims), sample.sites.dims)]
    return map_cells(sizes, inputs, {"size": ((), float)}, "sizing events")["size"].data


def in_memory(sizes: Array, coverage: Coverage) -> tuple[Array, Coverage]:
    """From one reading of lazy data, which need not be repeated for the sizes of the chosen steps."""
    sizes, ranked, counted = np.asarray(np.stack([sizes, coverage.ranked, coverage.counted]))
    return sizes, Coverage(ranked > 0, counted > 0, coverage.settled)


def largest_steps(
    sizes: Array, days: Array, n: int | None, quantile: float | None, separation: float, coverage: Coverage
) -> Array:
    """Lazy sizes stay lazy if `n` alone is given, since only then is the number of events known."""
    most = days.size if n is None else check_count("The number of events", n)
    level = None if quantile is None else check_fraction("quantile", quantile)
    # As one array, so that lazy data are read once for both.
    both = np.stack([sizes, np.where(coverage.ranked, sizes, np.nan)])
    both = both if level is None else np.asarray(both)
    lazy = not isinstance(both, np.ndarray)
    settled = coverage.settled

    def least_size(sizes: Array) -> float:
        return -np.inf if level is None else float(np.nanquantile(sizes, level))

    def warn_of_gaps(all_sizes: Array, sizes: Array) -> None:
        thin = np.isnan(sizes) & ~np.isnan(all_sizes)
        if thin.any() and not settled:
            unchecked = separated_peaks(all_sizes, days, separation, most, least_size(all_sizes))
            warn_of_thin_steps(thin.sum(), np.isfinite(all_sizes).sum(), thin[unchecked].sum())

    def choose_steps(both: Array) -> Array:
        all_sizes, sizes = both
        warn_of_gaps(all_sizes, sizes)
        if not np.isfinite(sizes).any():
            raise ExtremesError(
                "Every field is empty, so there are no events. Check the selection and the mask."
            )
        least = least_size(sizes)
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

    return deferred(choose_steps, (most,), int, both)


def events(
    sample: Sample,
    risk: Functional | Region,
    n: int | None,
    quantile: float | None,
    separation: Duration,
    region: Region | None,
    tail: str,
    min_coverage: float | None,
) -> xr.DataArray | xr.Dataset:
    sample = sample.pooled()
    sign = tail_sign(tail)
    dim = sample.dim
    if sample.data.ndim == 1:
        sizes = sample.data.data.astype(float)
        everywhere = np.ones(sizes.size, bool)
        coverage = Coverage(everywhere, everywhere, settled=True)
    else:
        values = without_extra_dims(sample, sample.data.variable, "The events")
        measure = single_risk(sample, risk, region)
        sizes = field_sizes(sample, values, measure)
        by_maximum = measure.level == (1 if sign > 0 else 0)
        coverage = Coverage.of(sample, values, measure.weights, min_coverage, by_maximum)
    level = 0.95 if n is None and quantile is None else quantile
    level = None if level is None else tail_level(level, sign)
    if level is not None:
        sizes, coverage = in_memory(sizes, coverage)
    steps = largest_steps(
        sign * sizes, sample.timeline.days, n, level, duration_days("separation", separation), coverage
    )
    whole = timeless(sample, list(map(str, sample.raw.data_vars)))
    whole.coords["risk"] = (dim, sizes, attributes("size of the event", sample.units))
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
    return sample.as_given(finish(result, sample.raw, "events"))
