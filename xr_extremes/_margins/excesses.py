"""Running the fit of a tail over a threshold: the shift, the threshold and the bulk, and the excesses."""

from dataclasses import replace

import numpy as np
import xarray as xr

from xr_extremes._base.types import Array
from xr_extremes._core.exposure import Schedule
from xr_extremes._core.margins.bulk import KNOTS
from xr_extremes._core.margins.estimate import Estimate
from xr_extremes._core.margins.sample import Family
from xr_extremes._core.margins.sample import Sample as Rows
from xr_extremes._core.margins.shift import Shift
from xr_extremes._core.margins.threshold import Split
from xr_extremes._core.resampling import Resampler
from xr_extremes._margins.base import TERM, TERM_2
from xr_extremes._margins.estimator import Estimator, Outputs
from xr_extremes._margins.observations import Observations
from xr_extremes._margins.settings import MarginSettings
from xr_extremes._margins.streamed import digester_for, fit_streamed

KNOT = "knot"

_TAIL_SHARE = 0.02  # Of a whole year. Lower down, the seasons bend the tail.
_LEAST_EXCEEDANCES = 100


class ExcessEstimator(Estimator):
    cost = 0.25

    def __init__(self, settings: MarginSettings, family: Family, observations: Observations) -> None:
        # The slopes of the location are found before the likelihood, and are no part of it.
        super().__init__(settings, replace(family, location_slopes=0), observations)
        self.terms = family.owner.size
        self.schedule = self.timeline.schedule

    def _split(self, series: Array, thresholds: Array | None, schedule: Schedule, in_order: bool) -> Split:
        settings = self.settings
        # The kernels take a negative level for a quantile of the values above the atom.
        level = (settings.quantile or 0.0) * (-1 if settings.above_atom else 1)
        return Split(
            series,
            thresholds,
            level,
            schedule,
            settings.separation,
            in_order,
            least_quantile=self._least_quantile(schedule),
            where_clustered=settings.auto_clusters,
            between_values=bool(settings.location),
        )

    def _least_quantile(self, schedule: Schedule) -> float | None:
        """That to which a default threshold is raised, if the record is long enough for it."""
        if not (self.settings.auto_clusters and self.settings.above_atom):
            return None
        share_of_year = schedule.month_days.sum() / 365
        share = max(_TAIL_SHARE / share_of_year, _LEAST_EXCEEDANCES / schedule.days.size)
        return 1 - share if share < 1 else None

    def fit_tail(self, rows: Rows, split: Split) -> Estimate:
        return self.fit_apart(rows)

    def fit_rows(self, series: Array, thresholds: Array | None, covariates: Array | None) -> Estimate:
        if covariates is None or not self.settings.location:
            return self._fit_steady(series, thresholds, covariates)
        of_location, of_scale = np.split(covariates, [len(self.settings.location)], axis=1)
        quantile = max(self.settings.quantile or 0.0, self._least_quantile(self.schedule) or 0.0)
        months = Resampler.of(self.timeline.months)
        years = Resampler.of(self.timeline.season_years)
        shift = Shift(series, of_location, quantile, months, years)
        return shift.complete(self._fit_steady(shift.steady, None, of_scale if self.settings.scale else None))

    def _fit_steady(self, series: Array, thresholds: Array | None, covariates: Array | None) -> Estimate:
        """For series whose threshold does not move. The covariates are those of the scale."""
        if self.settings.pooling == "all":
            return self._fit_as_one_record(series, thresholds)
        apart = self.settings.pooling == "none"
        split = self._split(series, thresholds, self.schedule, in_order=covariates is not None or not apart)
        if apart:
            return split.complete(self.fit_tail(Rows(split.excesses, self.family, covariates), split))
        return split.complete(self.fit_pooled(split.excesses, covariates))

    def _fit_as_one_record(self, series: Array, thresholds: Array | None) -> Estimate:
        schedule = self.schedule.repeated(len(series))
        common = None if thresholds is None else thresholds[:1]
        split = self._split(series.reshape(1, -1), common, schedule, in_order=False)
        estimate = self.fit_tail(Rows(split.excesses, self.family), split)
        # The sites depend on each other, so these errors would be too small.
        estimate["covariance"][:] = np.nan
        return split.complete(estimate)

    @property
    def tail_rests_on_bulk(self) -> bool:
        return False

    def __call__(self, observations: Observations) -> dict[str, xr.Variable]:
        digester = digester_for(observations, self.settings)
        if digester is None or self.tail_rests_on_bulk:
            return super().__call__(observations)
        sign = self.settings.sign
        return fit_streamed(observations, sign, digester, self.fit_rows, self.outputs(), self.sizes())

    def sizes(self) -> dict[str, int]:
        return {TERM: self.terms, TERM_2: self.terms, KNOT: KNOTS}

    def outputs(self) -> Outputs:
        outputs = super().outputs()
        for name in ("threshold", "probability", "rate", "extremal_index"):
            outputs[name] = (self.by_site, float)
        if self.settings.auto_clusters:
            outputs["steepness"] = (self.by_site, float)
        for name in ("bulk_value", "bulk_probability"):
            outputs[name] = ((*self.by_site, KNOT), float)
        return outputs
