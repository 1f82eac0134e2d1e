"""The GEV and the Gumbel distribution, for block maxima."""

from dataclasses import replace

import numpy as np
import xarray as xr

from xr_extremes._base.types import Array
from xr_extremes._cf.cellwise import elementwise, ordered
from xr_extremes._core.margins import law
from xr_extremes._core.margins.estimate import Estimate
from xr_extremes._core.margins.sample import SHAPE_LIMITS, Family, Sample
from xr_extremes._core.margins.status import Status
from xr_extremes._margins.estimator import Estimator
from xr_extremes._margins.observations import Observations
from xr_extremes._margins.settings import MarginSettings, Selection, refuse_conflicts
from xr_extremes._margins.tail import TailMargin

_LEAST_STEPS_OF_A_MONTH = 10


class _MaximaEstimator(Estimator):
    def __init__(self, settings: MarginSettings, family: Family, observations: Observations) -> None:
        super().__init__(settings, family, observations)
        timeline = self.timeline
        self.months = []
        if settings.per_year > 1 and timeline.regular:
            months = [timeline.months == month for month in np.flatnonzero(timeline.steps_by_month)]
            self.months = [steps for steps in months if steps.sum() >= _LEAST_STEPS_OF_A_MONTH]

    def fit_rows(self, series: Array, thresholds: Array | None, covariates: Array | None) -> Estimate:
        """A row that always lacks a month has fewer blocks a year than its levels would assume."""
        if not self.months:
            return self._fit_whole_years(series, covariates)
        seen = np.array([np.isfinite(series[:, steps]).any(axis=1) for steps in self.months])
        partial = np.asarray(seen.any(axis=0) & ~seen.all(axis=0))
        estimate = self._fit_whole_years(np.where(partial[:, None], np.nan, series), covariates)
        if self.settings.pooling != "all":
            estimate["status"][partial] = Status.PART_OF_YEAR
        return estimate

    def _fit_whole_years(self, series: Array, covariates: Array | None) -> Estimate:
        if self.settings.pooling == "none":
            return self.fit_apart(Sample(series, self.family, covariates))
        if self.settings.pooling != "all":
            return self.fit_pooled(series, covariates)
        estimate = self.fit_apart(Sample(series.reshape(1, -1), self.family))
        # The sites depend on each other, so these errors would be too small.
        estimate["covariance"][:] = np.nan
        return estimate


class Gev(TailMargin):
    """``exp(-(1 + shape * (x - location) / scale) ** (-1 / shape))`` (Coles 2001)."""

    name = "gev"
    estimator = _MaximaEstimator

    @classmethod
    def formula(cls) -> str:
        return Gev.name

    def upper_to_gumbel(self, values: xr.Variable) -> xr.Variable:
        return ordered(elementwise(law.variate, values, self.location, self.scale, self.shape), values.dims)

    def upper_from_gumbel(self, y: xr.Variable) -> xr.Variable:
        return ordered(elementwise(law.level, y, self.location, self.scale, self.shape), y.dims)

    def variate_of_period(self, years: xr.Variable) -> xr.Variable:
        return self.gumbel_of_period(years)

    def variate_of_chance(self, chance: Array) -> Array:
        return -np.log(-np.log(chance))

    def period_of_chance(self, chance: Array) -> Array:
        return 1 / (1 - chance**self.settings.per_year)


class Gumbel(Gev):
    """A GEV with the shape 0."""

    name = "gumbel"

    @classmethod
    def resolve(cls, settings: MarginSettings, selection: Selection) -> MarginSettings:
        other_shape = settings.shape_bounds not in (SHAPE_LIMITS, (0.0, 0.0)) or settings.pooling == "shape"
        refuse_conflicts({"A Gumbel distribution has shape 0. Leave shape out, or use 'gev'.": other_shape})
        return super().resolve(replace(settings, shape_bounds=(0.0, 0.0)), selection)
