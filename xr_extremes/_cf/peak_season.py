"""Finding the blocks that lack the months in which a cell has its extremes."""

import functools
from collections.abc import Sequence

import numpy as np
import xarray as xr

from xr_extremes._base.types import Array
from xr_extremes._cf.cellwise import map_cells
from xr_extremes._cf.spans import Blocks, month_days
from xr_extremes._cf.stretches import Stretches
from xr_extremes._cf.timeline import Timeline
from xr_extremes._core.peak_season import peak_coverage
from xr_extremes._core.steps import starts_of

_BLOCK = "_block"


def month_labels(timeline: Timeline, blocks: Blocks) -> Array:
    """For each step, 12 times its block plus its month."""
    return 12 * blocks.of_steps + timeline.months


class PeakSeason:
    """Each cell has its own, which is learnt from the months in which its block extremes fell."""

    def __init__(self, timeline: Timeline, blocks: Blocks, sign: int) -> None:
        self.sign = sign
        self.extreme = np.fmax if sign > 0 else np.fmin
        self.days, self.stamped = month_days(timeline, blocks)
        self.labels = month_labels(timeline, blocks)
        steps = np.bincount(self.labels, minlength=self.days.size).reshape(self.days.shape)
        # Gauges that are read at different hours give a block more steps than a complete one needs.
        needed = np.minimum(blocks.expected / np.maximum(steps.sum(axis=1), 1), 1)
        self.steps = steps * needed[:, None]

    def _rows(self, labels: Array, extremes: Array, counts: Array) -> dict[str, Array]:
        """Of (cell, runs..., label) arrays."""
        lead = extremes.shape[:-1]
        by_month = np.full((*lead, self.days.size), np.nan)
        observed = np.zeros(by_month.shape)
        starts = starts_of(labels)
        by_month[..., labels[starts]] = self.extreme.reduceat(extremes, starts, axis=-1)
        observed[..., labels[starts]] = np.add.reduceat(counts, starts, axis=-1)

        shape = (lead[0], -1, *self.days.shape)
        with_values = np.minimum(observed.reshape(shape) / np.maximum(self.steps, 1e-9), 1)
        present = self.stamped * np.where(self.steps > 0, with_values, 1)
        coverage = peak_coverage(self.sign * by_month.reshape(shape), present, self.days)
        return {"coverage": coverage.reshape(*lead, -1)}

    def coverage(self, months: Stretches, dim: str, runs: Sequence[str]) -> xr.Variable:
        """Of every block, along `dim`. The `runs` are dimensions that share their season."""
        found = map_cells(
            functools.partial(self._rows, months.labels),
            [(part, (*runs, dim)) for part in (months.extremes, months.counts)],
            {"coverage": ((*runs, _BLOCK), float)},
            "finding the season",
            sizes={_BLOCK: len(self.days)},
        )["coverage"]
        return xr.Variable([*found.dims[:-1], dim], found.data)

    def coverage_of_series(self, values: Array, steps: Array) -> Array:
        """For one series, each of whose values stands for so many `steps`."""
        return self._rows(self.labels, values[None], steps[None])["coverage"][0]
