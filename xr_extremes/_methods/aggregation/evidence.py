"""What the sample of a fit says about its aggregates, year by year. All is in the sign of the upper tail."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from xr_extremes._base.types import Array
from xr_extremes._cf.blocks import THINNING, step_of_extreme
from xr_extremes._cf.coverage import covers_enough, covers_nearly_all
from xr_extremes._core.maxstable.extent import Timing
from xr_extremes._core.steps import starts_of
from xr_extremes._methods.aggregation.regions import RegionSet
from xr_extremes._methods.aggregation.series import REGION, aggregate_series
from xr_extremes._methods.aggregation.simultaneous import holds_record

LEAST_YEARS = 8
_COMPLETE = 0.8
_SITE = "read_site"


@dataclass(frozen=True)
class SiteMaxima:
    """(year, site), with NaN for incomplete years. `steps` tell which fell together, where that is known."""

    values: Array
    steps: Array | None = None
    timing: Timing | None = None


class Evidence:
    """A threshold fit has whole fields. A fit of block maxima has only those, and when they fell."""

    def __init__(self, regions: RegionSet) -> None:
        self.regions = regions
        self.fit = regions.fit
        self.sample = self.fit.sample
        self.sign = self.fit.margin.sign if self.fit.has_margin else 1
        self.timeline = self.sample.pooled().timeline
        self.has_fields = holds_record(self.fit) and not self.timeline.annual
        starts = starts_of(self.timeline.season_years).tolist()
        self._years = [
            slice(*ends) for ends in zip(starts, [*starts[1:], len(self.timeline.index)], strict=True)
        ]

    @classmethod
    def of(cls, regions: RegionSet) -> "Evidence | None":
        """None if the fit holds no record at its sites, or too short a one."""
        fit = regions.fit
        sample = fit.sample
        if fit.kind not in ("plain", "hybrid") or not sample.has_data or sample.optional_dim is None:
            return None
        if set(sample.data.dims) != {sample.dim, *sample.run_sizes, *regions.sites.dims}:
            return None
        evidence = cls(regions)
        return evidence if len(evidence._years) >= LEAST_YEARS else None

    def _complete(self, values: Array) -> Array:
        """(year, column), from (step, column). A list of events has no usual length of a year."""
        starts = [year.start for year in self._years]
        lengths = np.diff([*starts, len(values)])[:, None]
        needed = np.median(lengths) if self.timeline.regular else lengths
        return np.add.reduceat(np.isfinite(values), starts, dtype=np.int32) >= _COMPLETE * needed

    @cached_property
    def _series(self) -> Array:
        """(step, risk), with NaN where too little of a region reports."""
        series = aggregate_series(self.regions)
        values, weight, count = (
            self.sample.stacked(part).transpose(..., REGION).values
            for part in (series.values, series.weight, series.count)
        )
        rule = covers_nearly_all if self.regions.risks[0].level in (0, 1) else covers_enough
        covered = np.column_stack([rule(*region) for region in zip(weight.T, count.T, strict=True)])
        return np.where(covered, self.sign * values, np.nan)

    def is_exact(self, risk: int) -> bool:
        """Whether `peaks` are the aggregate's own. Else they are of maxima that fell apart, and too high."""
        own = self.regions.risks[risk]
        most_extreme = own.level == (1 if self.sign > 0 else 0)
        return self.has_fields or most_extreme or np.count_nonzero(own.weights) == 1

    def _yearly(self, values: Array) -> Array:
        peaks = np.fmax.reduceat(values, [year.start for year in self._years])
        return np.where(self._complete(values), peaks, np.nan)

    def peaks(self, risk: int) -> Array:
        """The aggregate's maximum in each complete year."""
        peaks = self._yearly(self._series[:, [risk]])
        return peaks[np.isfinite(peaks)]

    def joint_years(self, levels: Array, how: str) -> Array:
        """For each complete year, whether all or any of the aggregates pass their levels at one step."""
        excess = self._series - levels
        peaks = self._yearly((np.min if how == "all" else np.max)(excess, axis=1, keepdims=True))
        return peaks[np.isfinite(peaks)] > 0

    def _read(self, sites: Array) -> list[Array]:
        """(step, site): the values, and any steps of their peaks. Each chunk is read once."""
        data = self.sample.data.variable
        variables = [data]
        if not self.has_fields and (stored := self.fit.peak_steps) is not None:
            steps = [stored.of_all, stored.of_thinned]
            variables += steps if all(set(one.dims) == set(data.dims) for one in steps) else []
        places = np.unravel_index(sites, self.regions.sites.shape)
        picked = {
            dim: xr.Variable(_SITE, at) for dim, at in zip(self.regions.sites.dims, places, strict=True)
        }
        read = xr.Dataset({number: one[picked] for number, one in enumerate(variables)}).compute()
        return [self.sample.stacked(one).transpose(..., _SITE).values for one in read.variables.values()]

    def _peak_rows(self, values: Array) -> Array:
        """(year, site): the step of the sample at which each year peaks."""
        if len(values) == len(self._years):
            return np.broadcast_to(np.arange(len(values))[:, None], values.shape)
        return np.array([year.start + step_of_extreme(values[year], 0, 1) for year in self._years])

    def _thinned_rows(self, values: Array) -> Array:
        """(phase, year, site): the peaks among every eighth step, from each first step."""
        longest = max(year.stop - year.start for year in self._years)
        by_year = np.full(
            (len(self._years), longest + -longest % THINNING, values.shape[1]), np.nan, np.float32
        )
        for own, year in zip(by_year, self._years, strict=True):
            own[: year.stop - year.start] = values[year]
        by_phase = by_year.reshape(len(by_year), -1, THINNING, values.shape[1])
        return step_of_extreme(by_phase, 1, 1).swapaxes(0, 1)

    def site_maxima(self, groups: Sequence[Array]) -> list[SiteMaxima]:
        """For each group of flat site numbers."""
        sites = np.unique(np.concatenate(groups))
        read = self._read(sites)
        columns = [np.searchsorted(sites, group) for group in groups]
        return [self._of_sites(*(array.take(own, axis=1) for array in read)) for own in columns]

    def _of_sites(
        self, values: Array, within: Array | None = None, thinned: Array | None = None
    ) -> SiteMaxima:
        values = self.sign * values
        rows = self._peak_rows(values)
        complete = self._complete(values)
        maxima = np.where(complete, np.take_along_axis(values, rows, axis=0), np.nan)
        if self.has_fields:
            within = rows - np.array([year.start for year in self._years])[:, None]
            return SiteMaxima(maxima, rows, Timing(within, self._thinned_rows(values), complete))

        present = np.isfinite(values)
        # A join with a fit that has no steps leaves gaps in them.
        if within is None or thinned is None or not (present.any() and np.isfinite(within[present]).all()):
            return SiteMaxima(maxima)
        # The maxima of different blocks are of different events.
        steps = np.take_along_axis(within, rows, axis=0) + rows * (within[present].max() + 2.0)
        return SiteMaxima(maxima, steps, Timing(within, thinned[None], present))
