"""The tail of each cell's mean, as a GEV with one shape for all cells."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xr_extremes._base.errors import ExtremesError
from xr_extremes._base.types import Array
from xr_extremes._cf.timeline import Timeline
from xr_extremes._core.margins import law
from xr_extremes._core.margins.estimate import fit_likelihood
from xr_extremes._core.margins.pooled import fit_shared_shape
from xr_extremes._core.margins.sample import Family, Sample
from xr_extremes._core.margins.threshold import Schedule, Split

_LEAST_BLOCKS = 10
_SHAPES = (-0.49, 0.8)


@dataclass(frozen=True)
class CellTails:
    """For the maximum of a year."""

    location: Array
    scale: Array
    shape: float


@dataclass(frozen=True)
class TailFitter:
    """By block maxima if there are `spans`, of which a year has `per_year`. Else by exceedances."""

    timeline: Timeline
    spans: list[tuple[slice, float]] | None
    per_year: float
    quantile: float
    separation: float

    @classmethod
    def choose(cls, timeline: Timeline, block: Any, quantile: float, separation: float) -> "TailFitter":
        steps = len(timeline.index)
        spans = None
        per_year = timeline.steps_per_year
        if isinstance(block, int | np.integer) or (block == "auto" and timeline.annual):
            size = 1 if block == "auto" else max(int(block), 1)
            spans = [(slice(k, k + size), 0.8 * size) for k in range(0, steps - size + 1, size)]
            per_year = per_year / size
        elif block is not None:
            spans = timeline.blocks(block).complete(0.8)[1]
            per_year = timeline.blocks_per_year(block)
            spans = None if block == "auto" and len(spans) < _LEAST_BLOCKS else spans
        if (count := steps * (1 - quantile) if spans is None else len(spans)) < _LEAST_BLOCKS:
            raise ExtremesError(
                f"The record is too short: it gives {count:.0f} maxima or exceedances a cell, and "
                f"downscaling needs {_LEAST_BLOCKS}. Use a longer record, or a lower quantile."
            )
        return cls(timeline, spans, per_year, quantile, separation)

    def maxima(self, series: Array) -> Array:
        assert self.spans is not None
        parts = ((series[:, span], least) for span, least in self.spans)
        return np.stack(
            [
                np.where(np.isfinite(p).sum(axis=1) >= least, np.fmax.reduce(p, axis=1), np.nan)
                for p, least in parts
            ],
            axis=1,
        )

    def split(self, series: Array) -> Split:
        schedule = Schedule(self.timeline.days, self.timeline.months, self.timeline.steps_by_month)
        return Split(series, None, self.quantile, schedule, self.separation or None, False)

    def __call__(self, series: Array, shape: float | None, cells: int | None = None) -> CellTails:
        """Of (cell, time) rows. A shape of None is estimated from the first `cells`."""
        split = self.split(series) if self.spans is None else None
        values = split.excesses if split else self.maxima(series)
        if shape is None:
            shared = fit_shared_shape(
                values[:cells],
                Family(split is not None, _SHAPES),
                None,
                np.arange(values.shape[1]),
                test=False,
            )
            shapes = shared["coefficient"][:, 2]
            shape = float(np.nanmedian(shapes)) if np.isfinite(shapes).any() else 0.0
        fit = fit_likelihood(Sample(values, Family(split is not None).with_shape(shape)))
        location, scale, _ = fit["coefficient"].T
        with np.errstate(all="ignore"):
            y = np.log(np.where(split.rate > 0, split.rate, np.nan) if split else self.per_year)
        location = law.level(y, split.thresholds if split else location, scale, np.array(shape))
        return CellTails(location, scale * np.exp(shape * y), shape)
