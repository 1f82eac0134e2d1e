"""The tail of each cell's mean, as a GEV."""

from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from xr_extremes._base.errors import ExtremesError
from xr_extremes._base.threads import batches, map_threads
from xr_extremes._base.types import Array
from xr_extremes._cf.spans import blocks_of, blocks_per_year
from xr_extremes._cf.timeline import Timeline
from xr_extremes._core.margins import law, regional
from xr_extremes._core.margins.estimate import fit_likelihood
from xr_extremes._core.margins.pooled import fit_shared_shape, shared_shape_near
from xr_extremes._core.margins.sample import Family, Sample
from xr_extremes._core.margins.threshold import Split
from xr_extremes._core.peaks import cluster_peaks
from xr_extremes._core.resampling import Resampler

# The steps of each block, and how many of them must have a value.
Spans: TypeAlias = list[tuple[slice, float]]
# One for all cells, or one for each.
Shape: TypeAlias = Array | float

_LEAST_BLOCKS = 10
_LEAST_COVERAGE = 0.8
_SHAPES = (-0.49, 0.8)
_VALUES_A_TASK = 2**21


@dataclass(frozen=True)
class CellTails:
    """For the maximum of a year. Smoothed tails bring their (cell, 3, 3) `covariance`."""

    location: Array
    scale: Array
    shape: Shape
    covariance: Array | None = None


def keeping(series: Array, steps: Array) -> Array:
    """With NaN at the other steps, so that the timeline still holds."""
    return np.where(steps, series, np.nan)


def _blocks(timeline: Timeline, block: str | int | None) -> tuple[Spans | None, float]:
    """Also how many a year has. There are none where exceedances are to be used."""
    if block is None:
        return None, timeline.steps_per_year
    if block == "auto" and timeline.annual:
        block = 1
    if isinstance(block, int | np.integer):
        size = max(int(block), 1)
        starts = [start for run in timeline.runs for start in range(run.start, run.stop - size + 1, size)]
        spans = [(slice(start, start + size), _LEAST_COVERAGE * size) for start in starts]
        return spans, timeline.steps_per_year / size
    spans = blocks_of(timeline, block).complete(_LEAST_COVERAGE)[1]
    too_few = block == "auto" and len(spans) < _LEAST_BLOCKS
    return (None if too_few else spans), blocks_per_year(timeline, block)


def _maximum(values: Array, least: float) -> Array:
    enough = np.isfinite(values).sum(axis=1) >= least
    return np.where(enough, np.fmax.reduce(values, axis=1), np.nan)


def _shared_shape(values: Array, excesses: bool) -> float:
    steps = np.arange(values.shape[1])
    shapes = fit_shared_shape(values, Family(excesses, _SHAPES), None, steps, test=False)["coefficient"][:, 2]
    return float(np.nanmedian(shapes)) if np.isfinite(shapes).any() else 0.0


@dataclass(frozen=True)
class TailFitter:
    """By block maxima if there are `spans`, of which a year has `per_year`. Else by exceedances."""

    timeline: Timeline
    spans: Spans | None
    per_year: float
    quantile: float
    separation: float

    @classmethod
    def choose(
        cls, timeline: Timeline, block: str | int | None, quantile: float, separation: float
    ) -> "TailFitter":
        spans, per_year = _blocks(timeline, block)
        count = len(timeline.index) * (1 - quantile) if spans is None else len(spans)
        if count < _LEAST_BLOCKS:
            raise ExtremesError(
                f"The record is too short: it gives {count:.0f} maxima or exceedances a cell, and "
                f"downscaling needs {_LEAST_BLOCKS}. Use a longer record, or a lower quantile."
            )
        return cls(timeline, spans, per_year, quantile, separation)

    @property
    def steps_are_maxima(self) -> bool:
        return self.spans is not None and len(self.spans) >= len(self.timeline.index)

    def resampler(self, most: int) -> Resampler:
        """Of runs of whole blocks or years, where there are enough of them. Else of runs of steps."""
        steps = np.arange(len(self.timeline.index))
        labels = self.timeline.season_years
        if self.spans:
            labels = np.searchsorted([span.start for span, _ in self.spans[1:]], steps, "right")
        enough = np.ptp(labels) + 1 >= _LEAST_BLOCKS
        return Resampler.of(labels if enough else steps).merged(most)

    def maxima(self, series: Array) -> Array:
        assert self.spans is not None
        return np.stack([_maximum(series[:, span], least) for span, least in self.spans], axis=1)

    def split(self, series: Array) -> Split:
        return Split(series, None, self.quantile, self.timeline.schedule, self.separation or None, False)

    @property
    def first_steps(self) -> Array:
        assert self.spans is not None
        return np.array([span.start for span, _ in self.spans])

    def can_fit(self, series: Array) -> Array:
        return np.isfinite(self(series, 0.0).scale)

    def _annual(self, parameters: Array, y: Array, covariance: Array | None = None) -> CellTails:
        """The maximum of a year lies higher by `y`, the logarithm of the number of its blocks or clusters."""
        location, scale, shape = parameters.T
        growth, in_shape, _ = law.growth_derivatives(y, shape)
        stretch = np.exp(shape * y)
        if covariance is not None:
            chain = np.tile(np.eye(3), (len(scale), 1, 1))
            chain[:, 0, 1:] = np.column_stack([growth, scale * in_shape])
            chain[:, 1, 1:] = np.column_stack([stretch, scale * stretch * y])
            covariance = chain @ covariance @ chain.mT
        return CellTails(location + scale * growth, scale * stretch, shape, covariance)

    def _fitted(self, values: Array, split: Split | None, shape: float) -> CellTails:
        by_excesses = split is not None
        parameters = fit_likelihood(Sample(values, Family(by_excesses).with_shape(shape)))["coefficient"]
        if split is None:
            return replace(self._annual(parameters, np.log(self.per_year)), shape=shape)
        parameters[:, 0] = split.thresholds
        y = np.log(np.where(split.rate > 0, split.rate, np.nan))
        return replace(self._annual(parameters, y), shape=shape)

    def __call__(self, series: Array, shape: float | None, cells: int | None = None) -> CellTails:
        """Of (cell, time) rows. A shape of None is estimated from the first `cells`."""
        split = self.split(series) if self.spans is None else None
        values = self.maxima(series) if split is None else split.excesses
        if shape is None:
            shape = _shared_shape(values[:cells], split is not None)
        return self._fitted(values, split, shape)

    def jackknife(
        self, series: Array, shape: float, refits_shape: bool, blocks: Resampler
    ) -> list[CellTails]:
        """`shape` is that of the whole record."""
        maxima = np.empty(0) if self.spans is None else self.maxima(series)

        def tails_of(kept: Array) -> CellTails:
            split = self.split(keeping(series, kept)) if self.spans is None else None
            values = keeping(maxima, kept[self.first_steps]) if split is None else split.excesses
            family = Family(split is not None, _SHAPES)
            return self._fitted(
                values, split, shared_shape_near(values, family, shape) if refits_shape else shape
            )

        return blocks.jackknife(tails_of)

    def _statistics(self, series: Array, blocks: Resampler) -> dict[str, Array]:
        if self.spans is not None:
            own = {"origin": np.zeros(len(series)), "rate": np.full(len(series), self.per_year)}
            return own | regional.site_statistics(self.maxima(series), blocks.block[self.first_steps], False)
        split = self.split(series)
        peaks = cluster_peaks(series, split.thresholds, self.timeline.days, self.separation)
        own = {"origin": split.thresholds, "rate": split.rate}
        return own | regional.site_statistics(peaks - split.thresholds[:, None], blocks.block, True)

    def smoothed(self, series: Array, blocks: Resampler, centres: Array, amounts: bool) -> CellTails:
        """Each cell has its own shape, and all parameters borrow strength from the neighbours."""
        rows = batches(len(series), _VALUES_A_TASK // series.shape[1])
        parts = map_threads(lambda part: self._statistics(series[part], blocks), rows, "fitting cells")
        sites = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        family = Family(self.spans is None, _SHAPES)
        # A trend in the covariates would print the terrain onto the noise of the shape.
        covariates = np.empty((len(centres), 0))
        parameters, covariance = regional.smooth_parameters(sites, family, amounts, centres, covariates)
        if self.spans is not None:
            parameters = regional.admitting(self.maxima(series), parameters, False)
        parameters[:, 0] += sites["origin"]
        return self._annual(parameters, np.log(sites["rate"]), covariance)
