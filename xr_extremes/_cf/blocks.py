"""The maxima of blocks of time."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, check_fraction, choose, warn
from xr_extremes._base.types import Array
from xr_extremes._cf.accumulation import step_attributes
from xr_extremes._cf.output import sample_attributes
from xr_extremes._cf.peak_season import PeakSeason, month_labels
from xr_extremes._cf.sample import Sample
from xr_extremes._cf.spans import blocks_of
from xr_extremes._cf.stretches import Stretches
from xr_extremes._cf.timeline import Timeline
from xr_extremes._core.block_peaks import scan_block
from xr_extremes._core.steps import may_have_own_step, own_lengths

BLOCK_START = "start of the block"
THINNING = 8
_NEARLY_ONE_EACH = 0.4
_FEW_EMPTY = 0.05  # Of the blocks.
_LEAST_OWN_STEPS = 3
_MOST_OWN_COVERAGE = 0.95  # A cell's own steps straddle the months, so that none seems quite full.
_LONGEST_MONTH = 31
_WORTH_COMPILING = 2**22  # Values.


def tail_sign(tail: str) -> Literal[1, -1]:
    """Lower tails are analysed as the upper tail of minus the data."""
    return 1 if choose("tail", tail, ["upper", "lower"]) == "upper" else -1


def tail_level(quantile: float, sign: int) -> float:
    """For a lower tail, 0.05 and 0.95 both mean the lowest twentieth."""
    return max(check_fraction("quantile", quantile), 1 - quantile) if sign < 0 else quantile


def block_extreme(values: Array, axis: int, sign: int) -> Array:
    function = np.fmax if sign > 0 else np.fmin
    if isinstance(values, np.ndarray):
        return function.reduce(values, axis=axis)
    import dask.array

    def step(block: Array, axis: tuple[int, ...], keepdims: bool) -> Array:
        return function.reduce(block, axis=axis, keepdims=keepdims, initial=np.nan)

    return dask.array.reduction(values, step, step, axis=axis, dtype=values.dtype)


def step_of_extreme(values: Array, axis: int, sign: int) -> Array:
    """The first one along the axis, and 0 where there is no value."""
    # This is several times as fast as argmax, which would copy the values to bring the axis last.
    count = values.shape[axis]
    countdown = np.arange(count, 0, -1, dtype=np.min_scalar_type(count))
    at_extreme = values == np.expand_dims(block_extreme(values, axis, sign), axis)
    left = (np.moveaxis(at_extreme, axis, -1) * countdown).max(axis=-1)
    return (count - left.astype(int)) % count


@dataclass(frozen=True)
class PeakSteps:
    """When in its block each extreme fell, and which was the extreme among every eighth step.

    Those are less rare, so the two show whether sites peak together less often as their values get rarer.
    """

    of_all: xr.Variable
    of_thinned: xr.Variable


def _thinned(block: Array, axis: int, first: int = 0) -> Array:
    return block[(slice(None),) * axis + (slice(first, None, THINNING),)]


def _chunk_peaks(axis: int, sign: int, starts: Array, chunk: Array, block_id: tuple[int, ...]) -> Array:
    """Along the axis: the two extremes of `PeakSteps` in one chunk, and their steps in its block."""
    start = starts[block_id[axis]]
    first = -start % THINNING
    nothing = np.full_like(chunk, np.nan, shape=(*chunk.shape[:axis], 1, *chunk.shape[axis + 1 :]))
    both = [one if one.shape[axis] else nothing for one in (chunk, _thinned(chunk, axis, first))]
    of_all, of_thinned = (step_of_extreme(one, axis, sign) for one in both)
    steps = [start + of_all, (start + first) // THINNING + of_thinned]
    extremes = [block_extreme(one, axis, sign) for one in both]
    return np.stack([*extremes, *steps], axis=axis).astype(chunk.dtype)


def _merged_peaks(sign: int, peaks: Array, axis: tuple[int], keepdims: bool) -> Array:
    """From those of `_chunk_peaks`, one chunk after the other."""
    by_chunk = np.moveaxis(peaks, axis[0], 0)
    by_chunk = by_chunk.reshape(-1, 2, 2, *by_chunk.shape[1:])
    winner = step_of_extreme(by_chunk[:, 0], 0, sign)
    merged = np.take_along_axis(by_chunk, winner[None, None], axis=0)
    return np.moveaxis(merged.reshape(4, *merged.shape[3:]), 0, axis[0])


def _both_steps(block: Array, axis: int, sign: int) -> Array:
    """Those of `PeakSteps`, one after the other along the axis."""
    if isinstance(block, np.ndarray):
        steps = [step_of_extreme(one, axis, sign) for one in (block, _thinned(block, axis))]
        return np.stack(steps, axis=axis).astype(np.int32)
    import dask.array

    def chunks(along: tuple[int, ...]) -> tuple[tuple[int, ...], ...]:
        return (*block.chunks[:axis], along, *block.chunks[axis + 1 :])

    meta = np.empty((0,) * block.ndim, block.dtype)
    if block.numblocks[axis] <= 2:
        whole = functools.partial(_both_steps, axis=axis, sign=sign)
        return block.rechunk({axis: -1}).map_blocks(whole, chunks=chunks((2,)), meta=meta.astype(np.int32))
    # A block of many chunks may not fit in memory, and is reduced piece by piece.
    of_chunk = functools.partial(_chunk_peaks, axis, sign, np.cumsum([0, *block.chunks[axis]]))
    peaks = block.map_blocks(of_chunk, chunks=chunks((4,) * block.numblocks[axis]), meta=meta)
    merge = functools.partial(_merged_peaks, sign)
    merged = dask.array.reduction(
        peaks, merge, merge, axis, keepdims=True, dtype=block.dtype, split_every=16, output_size=4, meta=meta
    )
    return merged[(slice(None),) * axis + (slice(2, None),)].astype(np.int32)


def _scanned(values: Array, spans: Sequence[slice], sign: int) -> tuple[Array, Array, Array]:
    """The extremes, counts and steps of the extremes in each span of the first axis."""
    table = values.reshape(len(values), -1).view()
    table.flags.writeable = False  # So that one compiled kernel serves all.
    extremes = np.full((len(spans), table.shape[1]), -sign * np.inf, values.dtype)
    counts, steps = np.zeros((2, *extremes.shape), np.int32)
    for block, span in enumerate(spans):
        scan_block(table[span], sign < 0, extremes[block], counts[block], steps[block])
    extremes[counts == 0] = np.nan
    shape = (len(spans), *values.shape[1:])
    return extremes.reshape(shape), counts.reshape(shape), steps.reshape(shape)


def _total(counts: Array, axis: int) -> Array:
    return counts.sum(axis=axis, dtype=np.int32)


def _count(values: Array, axis: int) -> Array:
    return np.isfinite(values).sum(axis=axis, dtype=np.int32)


def _mean(values: Array, axis: int) -> Array:
    count = _count(values, axis)
    return np.nansum(values.astype(float), axis=axis) / np.where(count > 0, count, np.nan)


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
    dataset = dataset.drop_vars(dropped) if dropped else dataset
    # Not assign(), which aligns, and would take as long as the fit of a thousand cells.
    return dataset.copy(
        data={
            **{name: dataset.variables[name].data for name in dataset.data_vars},
            sample.name: sample.data.data,
        },
        deep=False,
    ).pipe(_with_attrs, sample)


class BlockMaxima:
    """The extreme of each block that is complete enough. No block joins two runs."""

    def __init__(self, sample: Sample, block: object, min_coverage: float, sign: int) -> None:
        timeline = sample.timeline
        if not timeline.dated:
            raise ExtremesError(
                f"block={block!r} needs dates, and {sample.dim!r} has none. Assign dates, or leave block out."
            )
        self.sample = sample
        self.sign = sign
        self.blocks = blocks_of(timeline, block)
        self.min_coverage = check_fraction("min_coverage", min_coverage, closed=True)
        self.kept, spans = self.blocks.complete(self.min_coverage)
        if self.kept.size == 0:
            raise ExtremesError(
                f"The record is too short: none of its blocks ({self.blocks.frequency}) is "
                f"{min_coverage:.0%} complete. Use a longer record, a shorter block or a lower min_coverage."
            )
        self.spans = [span for span, _ in spans]
        self.least = xr.Variable(sample.dim, [least for _, least in spans])
        self._warn_of_lost_peaks()

    def _warn_of_lost_peaks(self) -> None:
        timeline = self.sample.timeline
        if timeline.regular or timeline.annual:
            return
        lost = len(timeline.index) - self.kept.size
        in_season = self.blocks.in_season > 0
        empty = np.count_nonzero(in_season & (self.blocks.present == 0))
        # In a dense list an empty block is a gap. In one of storms it is likelier a calm.
        has_calms = timeline.listed_months is None and empty > _FEW_EMPTY * in_season.sum()
        one_each = lost < _NEARLY_ONE_EACH * self.kept.size
        if has_calms and (timeline.missing == "dry" or not one_each):
            warn(
                f"The record lists events, and {empty} of {in_season.sum()} blocks have none. Those are left "
                "out, so unless they are gaps, levels from the other maxima are too high. Use "
                "fit_margins('gpd', threshold=...), with the threshold of the list."
            )
        elif lost > 0 and one_each:
            warn(
                f"The record has about one peak a block, and {lost} that share their block with a larger one "
                "are left out. If each is the peak of its own year, pass that block, such as 'YS-OCT'."
            )

    def _by_block(
        self, variable: xr.Variable, reduce: Callable[[Array, int], Array], spans: Sequence[slice] = ()
    ) -> xr.Variable:
        axis = variable.get_axis_num(self.sample.dim)
        data = variable.data
        parts = [reduce(data[(slice(None),) * axis + (span,)], axis) for span in spans or self.spans]
        return xr.Variable(variable.dims, np.stack(parts, axis=axis))

    @cached_property
    def _months(self) -> Stretches:
        labels = month_labels(self.sample.timeline, self.blocks)
        return Stretches.of(self.sample.data.variable, self.sample.dim, labels, self.sign)

    def _from_months(self, variable: xr.Variable, reduce: Callable[[Array, int], Array]) -> xr.Variable:
        """Lazy data are reduced to their months once, so that each chunk has one task."""
        firsts, stops = np.searchsorted(self._months.labels // 12, [self.kept, self.kept + 1]).tolist()
        spans = [slice(*ends) for ends in zip(firsts, stops, strict=True)]
        return self._by_block(variable, reduce, spans).transpose(*self.sample.data.dims)

    @cached_property
    def _scan(self) -> tuple[Array, Array, Array] | None:
        """That of `_scanned`, for a large array in memory whose steps lie one after the other."""
        data = self.sample.data
        if data.chunks is not None or data.size < _WORTH_COMPILING or data.dims[0] != self.sample.dim:
            return None
        return _scanned(data.values, self.spans, self.sign) if data.values.flags.c_contiguous else None

    @cached_property
    def _counts(self) -> xr.Variable:
        data = self.sample.data.variable
        if data.chunks is not None:
            return self._from_months(self._months.counts, _total)
        return self._by_block(data, _count) if self._scan is None else xr.Variable(data.dims, self._scan[1])

    @property
    def has_data(self) -> xr.Variable:
        """For each cell, in any run."""
        return (self._counts > 0).any([self.sample.dim, *self.sample.run_sizes])

    @cached_property
    def _peak_season(self) -> PeakSeason | None:
        """None where a block has no months to tell apart."""
        timeline = self.sample.timeline
        long_steps = timeline.annual or (timeline.regular and timeline.step > _LONGEST_MONTH)
        if long_steps or self.blocks.lengths.max() <= _LONGEST_MONTH or self.min_coverage == 0:
            return None
        return PeakSeason(timeline, self.blocks, self.sign)

    def _with_peak_season(self, complete: xr.Variable) -> xr.Variable:
        """A year that lacks July and August has most of its days, but not its hottest."""
        sample = self.sample
        whole = self._counts >= xr.Variable(sample.dim, self.blocks.expected[self.kept])
        if (complete.chunks is None and not (complete & ~whole).any()) or self._peak_season is None:
            return complete
        coverage = self._peak_season.coverage(self._months, sample.dim, list(sample.run_sizes))
        enough = coverage[{sample.dim: self.kept}] >= self.min_coverage - 1e-9
        if complete.chunks is not None:
            enough = enough.chunk(complete.chunksizes)
        return complete & (whole | enough)

    def _by_own_steps(self, complete: xr.Variable) -> xr.Variable:
        """A daily gauge among hourly ones lacks most steps, and no data."""
        dim = self.sample.dim
        timeline = self.sample.timeline
        doubtful = (~complete & (self._counts > _LEAST_OWN_STEPS)).sum(dim) > 1
        if not doubtful.any():
            return complete
        cells = tuple(np.argwhere(doubtful.values).T) if doubtful.ndim else None
        values = self.sample.data.variable.transpose(..., dim).values[cells]
        valid = np.isfinite(values)
        result = complete.transpose(..., dim).copy()
        rows = result.values[cells]
        for row in may_have_own_step(valid):
            steps = np.zeros(valid.shape[1])
            own = own_lengths(timeline.days, timeline.step_days, valid[row])
            steps[valid[row]] = own / timeline.step_days[valid[row]]
            rows[row] = np.array([steps[span].sum() for span in self.spans]) >= self.least.values
            if self._peak_season is not None:
                coverage = self._peak_season.coverage_of_series(values[row], steps)
                rows[row] &= coverage[self.kept] >= min(self.min_coverage, _MOST_OWN_COVERAGE)
        result.values[cells] = rows
        return result

    def _extremes(self) -> xr.Variable:
        data = self.sample.data.variable
        reduce = functools.partial(block_extreme, sign=self.sign)
        if data.chunks is not None:
            return self._from_months(self._months.extremes, reduce)
        return self._by_block(data, reduce) if self._scan is None else xr.Variable(data.dims, self._scan[0])

    def _attributes(self) -> dict[str, object]:
        sample = self.sample
        word = "maximum" if self.sign > 0 else "minimum"
        attrs = sample_attributes(sample.data)
        attrs["long_name"] = f"block {word} of {attrs['long_name']}"
        attrs["cell_methods"] = f"{attrs.get('cell_methods', '')} {sample.dim}: {word}".strip()
        return attrs | step_attributes(sample.accumulation_days)

    def _maxima(self) -> xr.Variable:
        complete = self._with_peak_season(self._counts >= self.least)
        if complete.chunks is None:
            complete = self._by_own_steps(complete)
        maxima = self._extremes().where(complete)
        return xr.Variable(maxima.dims, maxima.data, self._attributes())

    def steps(self) -> PeakSteps:
        values = self.sample.data.variable
        axis = values.get_axis_num(self.sample.dim)
        blocks = [values.data[(slice(None),) * axis + (span,)] for span in self.spans]
        if self._scan is not None:
            thinned = np.stack([step_of_extreme(_thinned(block, 0), 0, self.sign) for block in blocks])
            found = (self._scan[2], thinned.astype(np.int32))
            return PeakSteps(*(xr.Variable(values.dims, one) for one in found))
        both = np.concatenate([_both_steps(block, axis, self.sign) for block in blocks], axis=axis)
        steps = xr.Variable(values.dims, both)
        return PeakSteps(*(steps[{self.sample.dim: slice(first, None, 2)}] for first in (0, 1)))

    def _coords(self) -> dict[str, xr.Variable]:
        """The start of each block, and its run where those are stacked."""
        sample = self.sample
        starts = self.blocks.labels[self.kept]
        labels = xr.Variable(sample.dim, starts, {"standard_name": "time", "long_name": BLOCK_START})
        stacked = [run for run in sample.runs if run not in sample.run_sizes]
        runs = {run: sample.dataset.variables[run][self.blocks.first[self.kept]] for run in stacked}
        return {(sample.dates if stacked else None) or sample.dim: labels, **runs}

    def dataset(self, covariates: Sequence[str] = ()) -> xr.Dataset:
        """With the mean of each covariate over its block."""
        dim = self.sample.dim
        whole = timeless(self.sample, covariates)
        result = whole.drop_dims(dim).assign_coords(self._coords()).assign({self.sample.name: self._maxima()})
        for name in covariates:
            if name in whole.variables and dim in (variable := whole.variables[name]).dims:
                result[name] = self._by_block(variable.to_base_variable(), _mean)
                result[name].attrs = {**variable.attrs, "cell_methods": f"{dim}: mean"}
        return result


def reduce_to_blocks(
    sample: Sample, block: object, min_coverage: float, sign: int, covariates: Sequence[str] = ()
) -> xr.Dataset:
    """Annual values are their own maxima."""
    if block == "auto" and sample.timeline.annual:
        check_fraction("min_coverage", min_coverage, closed=True)
        return timeless(sample, covariates)
    return BlockMaxima(sample, block, min_coverage, sign).dataset(covariates)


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
