"""The maxima of blocks of time."""

from collections.abc import Callable, Sequence
from typing import Any, Literal

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, check_fraction, choose
from xr_extremes._cf.output import sample_attributes
from xr_extremes._cf.sample import STEP_DAYS, Sample
from xr_extremes._cf.timeline import Timeline

BLOCK_START = "start of the block"


def tail_sign(tail: str) -> Literal[1, -1]:
    """Lower tails are analysed as the upper tail of minus the data."""
    return 1 if choose("tail", tail, ["upper", "lower"]) == "upper" else -1


def tail_level(quantile: float, sign: int) -> float:
    """For a lower tail, 0.05 and 0.95 both mean the lowest twentieth."""
    return max(check_fraction("quantile", quantile), 1 - quantile) if sign < 0 else quantile


def _extreme(values: Any, axis: int, sign: int) -> Any:
    reduce: Any = (np.fmax if sign > 0 else np.fmin).reduce
    if isinstance(values, np.ndarray):
        return reduce(values, axis=axis)
    import dask.array

    def step(block: Any, axis: Any, keepdims: bool) -> Any:
        return reduce(block, axis=axis, keepdims=keepdims, initial=np.nan)

    return dask.array.reduction(values, step, step, axis=axis, dtype=values.dtype)


def _mean(values: Any, axis: int, _: float) -> Any:
    count = np.isfinite(values).sum(axis=axis)
    return np.nansum(values.astype(float), axis=axis) / np.where(count > 0, count, np.nan)


def _by_block(
    variable: xr.Variable, dim: str, spans: Sequence[Any], reduce: Callable[..., Any]
) -> xr.Variable:
    axis = variable.get_axis_num(dim)
    data = variable.data
    parts = [reduce(data[(slice(None),) * axis + (span,)], axis, least) for span, least in spans]
    return xr.Variable(variable.dims, np.stack(parts, axis=axis))


def _with_attrs(dataset: xr.Dataset, sample: Sample) -> xr.Dataset:
    cleaned = dataset.variables[sample.name]
    cleaned.attrs = dict(sample.data.attrs)
    cleaned.encoding = {}
    return dataset


def timeless(sample: Sample, keep: Sequence[str] = ()) -> xr.Dataset:
    """The cleaned data with the variables that do not change in time, and those in `keep`."""
    dataset = sample.dataset
    kept = {sample.name, *keep}
    dropped = [k for k in dataset.data_vars if sample.dim in dataset.variables[k].dims and k not in kept]
    dataset = dataset.drop_vars(dropped)
    # Not assign(), which aligns, and would take as long as the fit of a thousand cells.
    return dataset.copy(
        data={
            **{name: dataset.variables[name].data for name in dataset.data_vars},
            sample.name: sample.data.data,
        },
        deep=False,
    ).pipe(_with_attrs, sample)


def reduce_to_blocks(
    sample: Sample, block: object, min_coverage: float, sign: int, covariates: Sequence[str] = ()
) -> xr.Dataset:
    """The extreme of each block that is complete enough, and the mean of each covariate over it."""
    timeline = sample.timeline
    dim = sample.dim
    dataset = timeless(sample, covariates)
    min_coverage = check_fraction("min_coverage", min_coverage, closed=True)
    if block == "auto" and timeline.annual:
        return dataset
    if not timeline.dated:
        raise ExtremesError(
            f"block={block!r} needs dates, and {dim!r} has none. Assign dates, or leave block out."
        )
    blocks = timeline.blocks(block)
    kept, spans = blocks.complete(min_coverage)
    if kept.size == 0:
        raise ExtremesError(
            f"The record is too short: none of its blocks ({blocks.frequency}) is {min_coverage:.0%} "
            "complete. Use a longer record, a shorter block or a lower min_coverage."
        )

    def extreme(values: Any, axis: int, least: float) -> Any:
        complete = np.isfinite(values).sum(axis=axis, dtype=np.int32) >= least
        return np.where(complete, _extreme(values, axis, sign), values.dtype.type(np.nan))

    word = "maximum" if sign > 0 else "minimum"
    maxima = _by_block(sample.data.variable, dim, spans, extreme)
    maxima.attrs = sample_attributes(sample.data)
    maxima.attrs["long_name"] = f"block {word} of {maxima.attrs['long_name']}"
    maxima.attrs["cell_methods"] = f"{maxima.attrs.get('cell_methods', '')} {dim}: {word}".strip()
    maxima.attrs[STEP_DAYS] = sample.accumulation_days
    labels = xr.Variable(dim, blocks.labels[kept], {"standard_name": "time", "long_name": BLOCK_START})
    result = dataset.drop_dims(dim).assign_coords({dim: labels}).assign({sample.name: maxima})
    for name in covariates:
        if name in dataset.variables and dim in (variable := dataset.variables[name]).dims:
            result[name] = _by_block(variable.to_base_variable(), dim, spans, _mean)
            result[name].attrs = {**variable.attrs, "cell_methods": f"{dim}: mean"}
    return result


def block_days(sample: Sample) -> tuple[float, bool] | None:
    """The days that one value stands for, and whether it is a block's. None where the dates do not tell."""
    if not sample.has_data or sample.dates is None:
        return None
    dates = sample.raw.variables[sample.dates]
    index = dates.to_index().dropna().unique().sort_values()
    if index.size == 0:
        raise ExtremesError(f"{sample.name!r} in {sample.role} is empty along time. Check the selection.")
    timeline = Timeline(index, dated=True)
    marked = dates.attrs.get("long_name") == BLOCK_START
    first = timeline.index[0].day == 1
    if len(timeline.index) == 1:
        return (np.inf, True) if marked and first else None
    if timeline.annual:
        return timeline.year_days, True
    days = float(np.diff(timeline.days).min())
    return days, marked or (days > 27 and timeline.regular)
