"""Finding the blocks that lack the months in which a cell has its extremes."""

import functools
from collections.abc import Sequence

import numpy as np
import xarray as xr

from xr_extremes._base.types import Array
from xr_extremes._cf.cellwise import map_cells
from xr_extremes._cf.spans import Blocks, month_days
from xr_extremes._cf.timeline import Timeline
from xr_extremes._core.peak_season import peak_coverage

_BLOCK = "_block"
_CHUNKS_MERGED = 8


def _starts(labels: Array) -> Array:
    return np.flatnonzero(np.diff(labels, prepend=-1))


def _reduce_stretches(function: np.ufunc, dtype: np.dtype, values: Array, labels: Array) -> Array:
    """One value for each stretch of equal labels along the last axis. Faster than reduceat on a view."""
    stretches = np.split(values, _starts(labels), axis=-1)[1:]
    reduced = [function.reduce(stretch, axis=-1, dtype=dtype) for stretch in stretches]
    return np.stack(reduced, axis=-1) if reduced else values.astype(dtype)


def _condensed(function: np.ufunc, dtype: np.dtype, values: Array, labels: Array) -> tuple[Array, Array]:
    """Fewer values, and their labels. Lazy ones are reduced in their chunks, so a label may come twice."""
    reduce = functools.partial(_reduce_stretches, function, dtype)
    if isinstance(values, np.ndarray):
        return reduce(values, labels), labels[_starts(labels)]
    import dask.array

    stretches = _starts(labels).size
    while True:
        *others, along = values.chunks
        kept = [part[_starts(part)] for part in np.split(labels, np.cumsum(along)[:-1])]
        chunks = (*others, tuple(part.size for part in kept))
        lazy_labels = dask.array.from_array(labels, (along,))
        values = dask.array.map_blocks(reduce, values, lazy_labels, chunks=chunks, meta=np.empty(0, dtype))
        labels = np.concatenate(kept)
        if labels.size <= 2 * stretches:
            return values, labels
        merged = np.add.reduceat(chunks[-1], np.arange(0, len(kept), _CHUNKS_MERGED))
        values = values.rechunk((*others, tuple(merged.tolist())))


class PeakSeason:
    """Each cell has its own, which is learnt from the months in which its block extremes fell."""

    def __init__(self, timeline: Timeline, blocks: Blocks, sign: int) -> None:
        self.sign = sign
        self.extreme = np.fmax if sign > 0 else np.fmin
        self.days, self.stamped = month_days(timeline, blocks)
        self.labels = 12 * blocks.of_steps + timeline.months
        steps = np.bincount(self.labels, minlength=self.days.size).reshape(self.days.shape)
        # Gauges that are read at different hours give a block more steps than a complete one needs.
        needed = np.minimum(blocks.expected / np.maximum(steps.sum(axis=1), 1), 1)
        self.steps = steps * needed[:, None]

    def _rows(self, labels: Array, extremes: Array, counts: Array) -> dict[str, Array]:
        """Of (cell, runs..., label) arrays."""
        lead = extremes.shape[:-1]
        by_month = np.full((*lead, self.days.size), np.nan)
        observed = np.zeros(by_month.shape)
        starts = _starts(labels)
        by_month[..., labels[starts]] = self.extreme.reduceat(extremes, starts, axis=-1)
        observed[..., labels[starts]] = np.add.reduceat(counts, starts, axis=-1)

        shape = (lead[0], -1, *self.days.shape)
        with_values = np.minimum(observed.reshape(shape) / np.maximum(self.steps, 1e-9), 1)
        present = self.stamped * np.where(self.steps > 0, with_values, 1)
        coverage = peak_coverage(self.sign * by_month.reshape(shape), present, self.days)
        return {"coverage": coverage.reshape(*lead, -1)}

    def coverage(self, data: xr.Variable, dim: str, runs: Sequence[str]) -> xr.Variable:
        """Of every block, along `dim`. The `runs` are dimensions that share their season."""
        data = data.transpose(..., dim)
        extremes, labels = _condensed(self.extreme, data.dtype, data.data, self.labels)
        counts, _ = _condensed(np.add, np.dtype(np.int32), np.isfinite(data.data), self.labels)
        found = map_cells(
            functools.partial(self._rows, labels),
            [(xr.Variable(data.dims, part), (*runs, dim)) for part in (extremes, counts)],
            {"coverage": ((*runs, _BLOCK), float)},
            "finding the season",
            sizes={_BLOCK: len(self.days)},
        )["coverage"]
        return xr.Variable([*found.dims[:-1], dim], found.data)

    def coverage_of_series(self, values: Array, steps: Array) -> Array:
        """For one series, each of whose values stands for so many `steps`."""
        return self._rows(self.labels, values[None], steps[None])["coverage"][0]
