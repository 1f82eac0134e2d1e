"""The record that events are lifted from, with the size of the event that starts at each step."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError
from xr_extremes._base.threads import batches
from xr_extremes._base.types import Array
from xr_extremes._cf.cellwise import deferred, take
from xr_extremes._cf.coverage import Coverage
from xr_extremes._cf.sample import Sample
from xr_extremes._core.scenarios import contrast, tail
from xr_extremes._core.scenarios.lifting import risk_coefficient
from xr_extremes._margins.base import Margin
from xr_extremes._methods.scenarios.measure import Measure
from xr_extremes._methods.scenarios.observed import episode_coverage, episode_sizes

# A record in memory is transformed in so many parts, or in more if they would be large.
_LEAST_PARTS = 32
_PART_VALUES = (2**16, 2**20)


@dataclass(frozen=True)
class SizedRecord:
    """Events have `length` steps. All its arrays are lazy if the `values` are.

    `trend` is the margin of each step, where the measure has that of one climate. `quantile` is the threshold
    for the risk coefficient.
    """

    sample: Sample
    values: xr.Variable
    trend: Margin | None
    measure: Measure
    length: int
    separation: float
    quantile: float
    min_coverage: float | None

    def fields(self, steps: Array | slice) -> xr.Variable:
        """In the climate of the measure."""
        dim = self.sample.dim

        def at_steps(variable: xr.Variable) -> xr.Variable:
            if dim not in variable.dims:
                return variable
            return variable[{dim: steps}] if isinstance(steps, slice) else take(variable, dim, steps)

        if self.trend is None:
            return at_steps(self.values)
        own = self.trend.with_arrays(**{name: at_steps(one) for name, one in self.trend._needed().items()})
        return self.measure.margin.from_gumbel(own.to_gumbel(at_steps(self.values)))

    def _of_steps(self, steps: slice) -> Array:
        measure = self.measure
        fields = self.fields(steps)
        survival = measure.survival(fields)
        pareto = measure.of_survival(survival)
        risks = pareto if measure.scale == "pareto" else measure.of_steps(fields)
        means = measure.of_rarity(contrast.mean_rarity, survival)
        spreads = measure.of_rarity(contrast.spread, survival)
        return np.stack([risks.data, means.data, spreads.data, pareto.data])

    @cached_property
    def _by_step(self) -> Array:
        """(risk, mean and spread of the rarity, risk on the Pareto scale)."""
        if self.values.chunks is not None:
            return self._of_steps(slice(None))
        steps = self.values.sizes[self.sample.dim]
        part_values = int(np.clip(self.values.size / _LEAST_PARTS, *_PART_VALUES))
        parts = batches(steps, part_values * steps // self.values.size)
        return np.concatenate([self._of_steps(part) for part in parts], axis=1)

    @cached_property
    def sizes(self) -> Array:
        """On the scale whose tail is fitted."""
        return self.measure.upper(episode_sizes(self._by_step[0], self.sample.timeline, self.length))

    @cached_property
    def pareto_sizes(self) -> Array:
        return episode_sizes(self._by_step[3], self.sample.timeline, self.length)

    @cached_property
    def coverage(self) -> Coverage:
        measure = self.measure
        weights = measure.risk.weights
        valid = measure.valid
        values = self.values
        if valid.chunks is None:
            weights = weights * measure.flat(valid)
        else:
            values = values.where(valid)
        by_maximum = measure.pareto_risk.level == 1
        by_step = Coverage.of(self.sample, values, weights, self.min_coverage, by_maximum)
        return episode_coverage(by_step, self.length)

    def counted(self, sizes: Array) -> Array:
        """Thin steps are gaps: the chance for each step comes from the others, and a year keeps its steps."""

        def checked(sizes: Array) -> Array:
            if np.isnan(sizes).all():
                raise ExtremesError(
                    "Gaps leave no whole event that covers the region. Pass min_coverage=0, a shorter "
                    "duration, or a region with data."
                )
            return sizes

        return deferred(checked, sizes.shape, float, np.where(self.coverage.counted, sizes, np.nan))

    @cached_property
    def coefficient(self) -> Array:
        quantile = self.quantile
        counted = self.counted(self.pareto_sizes)
        return deferred(lambda sizes: np.array(risk_coefficient(sizes, quantile)), (), float, counted)

    @cached_property
    def power(self) -> Array:
        """By which the contrast of a field grows with its size."""
        signs = np.array([[self.measure.sign], [1], [1]])
        by_step = signs * self._by_step[:3]
        return deferred(lambda rows: np.array(contrast.contrast_power(*rows)), (), float, by_step)

    @cached_property
    def curves(self) -> Array:
        """(median, lower, upper) of the size by period."""
        timeline = self.sample.timeline
        count = self.sizes.size
        time = (timeline.days[:count], timeline.season_years[:count], timeline.steps_per_year)
        separation = self.separation
        if timeline.regular:
            # Half way between two steps, so that stamps which wander do not move a peak.
            separation = (np.floor(separation / timeline.step + 0.01) + 0.5) * timeline.step

        def fitted(sizes: Array) -> Array:
            return tail.size_curves(sizes, *time, separation)

        return deferred(fitted, (3, tail.PERIODS.size), float, self.counted(self.sizes))
